"""How often nominal 95% intervals cover the truth, and how wide they are."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxlsw as lsw

from . import cases
from .cases import Case, chain, each_run, linked, of_process, pooled
from .processes import Process, autoregression, covariance, from_spectrum, wave, wavelet_process
from .report import Report, span

RUNS = 60
REPLICATES = 100

PROCESSES: dict[str, Callable[[], Process]] = {
    "Paper's example": lambda: from_spectrum(lsw.datasets.worked_example()),
    "Waves at levels 1–3, db2": lambda: wavelet_process(
        {j: lambda u, j=j: covariance([2 + wave(u), 1 + u], 0.8 - 0.3 * j) for j in (1, 2, 3)},
        "db2",
        512,
    ),
    "Time-varying VAR": lambda: autoregression(
        lambda u: (0.1 + 0.3 * u) * np.eye(3),
        lambda u: covariance([1, 1 + u, 2], 0.6 - 0.3 * u),
        length=512,
    ),
}


def coverage_cases(recording: Path | None) -> dict[str, Case]:
    shaped = cases.gaussian_eeg(recording)
    white_power = 0.5 ** np.arange(1, 12)[:, None]
    swing = 0.8 * np.cos(2 * np.pi * np.linspace(0, 1, cases.LENGTH))
    noise = linked(cases.white, 0.7, 1024, white_power).but(wavelet="haar", levels=None)
    return {name: of_process(make()) for name, make in PROCESSES.items()} | {
        "White noise": noise,
        "t₄ noise": linked(cases.student, 0.7, 1024, white_power).but(levels=None),
        "Resampled returns": replace(
            linked(cases.resampled_returns(), 0, 1024, white_power), coherence=np.nan
        ).but(levels=None),
        "EEG-like, half-width 256": linked(shaped, 0.7).but(smoothing=256),
        "A line in noise, half-width 256": linked(cases.hum, 0.7).but(smoothing=256),
        'EEG-like, a swinging link, "auto"': linked(shaped, swing).but(smoothing="auto"),
        'Waves, "auto"': of_process(PROCESSES["Waves at levels 1–3, db2"]()).but(smoothing="auto"),
        "EEG-like, bands": linked(shaped, 0.7).but(wavelet=cases.BANDS),
        "EEG-like, 10% gaps": linked(shaped, 0.7).with_gaps(0.1),
        "EEG-like, 12 trials": pooled(linked(shaped, 0.7, 256), 12),
        "Partial: EEG-like chain": chain(shaped, direct=True).but(smoothing=128),
    }


def measure(case: Case, statistic: Any, resampled: bool, runs: int, **options: Any) -> np.ndarray:
    """(run, 3, level): the share of times covered, whether all are, and the mean width."""

    def work(key: Any, x: Any) -> Any:
        s, at = case.estimate(x), (0, 0 if statistic is None else 1)
        if resampled:
            interval = lsw.bootstrap(key, s, REPLICATES, statistic=statistic, **options)
        else:
            interval = lsw.confidence_interval(s, statistic=statistic, **options)
        lower, upper = (end.real for end in interval.pair(*at))
        truth = _at_kept_times(case.power if statistic is None else case.coherence, s)
        truth = truth.astype(lower.dtype)
        inside = ((lower <= truth) & (truth <= upper)).astype(lower.dtype)
        covered = jnp.where(np.isnan(truth), jnp.nan, inside)
        shares = [jnp.nanmean(covered, axis=1), jnp.nanmin(covered, axis=1)]
        return jnp.stack([*shares, jnp.mean(upper - lower, axis=1)])

    return each_run(case, work, runs)


def mean_covered(case: Case, runs: int, **options: Any) -> np.ndarray:
    """(run, level): whether the interval holds the mean coherence over time."""

    def mean_coherence(s: lsw.Spectrum) -> jax.Array:
        return lsw.coherence(s).pair(0, 1)[:3].mean(axis=1)

    def work(key: Any, x: Any) -> Any:
        s = case.estimate(x)
        truth = _at_kept_times(case.coherence, s)[:3].mean(axis=1)
        band = lsw.bootstrap(key, s, REPLICATES, statistic=mean_coherence, **options)
        return (band.lower <= truth) & (truth <= band.upper)

    return each_run(case, work, runs)


def cross_spectra(runs: int = RUNS) -> list[list[str]]:
    """The paper's example, whose cross-spectra are zero at some levels and times."""
    truth, pairs = lsw.datasets.worked_example(), np.triu_indices(3, 1)
    true = np.asarray(truth.values)[:3, ::8, *pairs]

    @jax.jit
    def covered(key: jax.Array) -> jax.Array:
        first, second = jax.random.split(key)
        s = lsw.estimate(lsw.simulate(first, truth), stride=8)
        both = lsw.confidence_interval(s), lsw.bootstrap(second, s, REPLICATES)
        ends = jnp.array([[each.lower, each.upper] for each in both])[:, :, :3][..., *pairs]
        return (ends[:, 0] <= true[None]) & (true[None] <= ends[:, 1])

    shares = np.mean([covered(jax.random.key(run)) for run in range(runs)], axis=0)
    kinds = {"Zero": true == 0, "Not zero": true != 0}
    return [[name, *(span(each[at].mean()) for each in shares)] for name, at in kinds.items()]


def _at_kept_times(truth: Any, s: lsw.Spectrum) -> np.ndarray:
    kept = np.atleast_2d(truth)[: s.levels, :: s.stride]
    return np.broadcast_to(kept, (s.levels, len(s.time))).astype(np.float32)


def _row(recording: Path | None, name: str) -> list[str]:
    case, cells = coverage_cases(recording)[name], []
    link = lsw.partial_coherence if name.startswith("Partial") else lsw.coherence
    runs = RUNS // 2 if "missing" in case.options else RUNS
    for statistic, truth in ((None, case.power), (link, case.coherence)):
        for resampled in (False, True):
            known = np.isfinite(truth).any()
            shares = measure(case, statistic, resampled, runs).mean(axis=0) if known else None
            cells.append("–" if shares is None else span(shares[0, :3]))
    return [name, *cells, "–" if shares is None else f"{shares[2, :3].mean():.2f}"]


def run(report: Report) -> None:
    header = ["Cross-spectrum", "`confidence_interval`", "`bootstrap`"]
    report.table("coverage-cross", header, cross_spectra())
    rows = cases.in_processes(partial(_row, report.recording), coverage_cases(report.recording))
    header = ["Series", "Power: formula", "bootstrap", "Coherence: formula", "bootstrap", "Width"]
    report.table("coverage", header, rows)
