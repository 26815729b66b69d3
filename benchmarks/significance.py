"""Size and power of the tests, at a nominal 5%."""

from functools import partial
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxlsw as lsw

from . import cases, signals
from .cases import Case, chain, each_run, linked, pooled
from .report import Report, span

# Shares of all times need fewer runs than verdicts on a whole series do.
RUNS, WHOLE_RUNS = 100, 400
# 99 replicates give p = 0.05 exactly as often as 199 do.
REPLICATES = 99


def link_rejections(case: Case, runs: int, **options: Any) -> np.ndarray:
    """(run, 4) for the first pair: the share rejected at levels 1–3, and if any is a discovery."""

    def work(key: Any, x: Any) -> Any:
        test = lsw.coherence_test(key, case.estimate(x), REPLICATES, **options)
        rejected = jnp.mean(test.p_values[:3, :, 0, 1] < 0.0501, axis=1)
        return jnp.append(rejected, test.significant[..., 0, 1].any().astype(rejected.dtype))

    return each_run(case, work, runs)


def stationarity_rejections(
    case: Case, runs: int, replicates: int = REPLICATES, **options: Any
) -> np.ndarray:
    """(run, joint or a channel): how often p ≤ 0.05."""

    def work(key: Any, x: Any) -> Any:
        test = lsw.stationarity_test(key, x, replicates=replicates, **case.options, **options)
        return jnp.stack([jnp.mean(p < 0.0501) for p in (test.p_value, test.channel_p_values)])

    return each_run(case, work, runs)


def link_cases(recording: Path | None) -> dict[str, Case]:
    eeg = cases.eeg(recording)
    return {
        "White noise": linked(cases.white),
        "EEG": linked(eeg),
        'EEG, "auto"': linked(eeg).but(smoothing="auto"),
        "EEG, bands": linked(eeg).but(wavelet=cases.BANDS),
        "EEG, 10% gaps": linked(eeg).with_gaps(0.1),
        "EEG, 12 trials with a stimulus": pooled(linked(cases.with_stimuli(eeg), length=256), 12),
        "EEG, shared bursts": linked(cases.with_stimuli(eeg)),
        "EEG, shared dropout": linked(cases.with_dropout(eeg)),
        "Returns, shared volatility": linked(signals.returns_like),
        "Counts of mean 0.02": linked(cases.counts),
        "9–11 Hz rhythms": linked(cases.rhythms),
        "Twice-integrated noise": linked(cases.twice_integrated),
        "EEG, coherence 0.8": linked(eeg, 0.8),
        "Partial: ends of a white chain": chain(cases.white),
        "Partial: ends of an EEG chain": chain(eeg),
        "Partial: link in the white chain": chain(cases.white, direct=True),
        "Partial: link in the EEG chain": chain(eeg, 0.8, direct=True).but(smoothing=128),
    }


def stationarity_cases(recording: Path | None) -> dict[str, Case]:
    late = np.arange(512) >= 256
    doubling = Case(lambda rng: cases.white(rng, 512, 2) * np.sqrt(1 + late)[:, None])
    return {
        "White noise": linked(cases.white, length=512),
        "Gaussian, with EEG's spectrum": linked(cases.gaussian_eeg(recording), 0.6, 512),
        "Shuffled stock returns": cases.shuffled_returns(),
        "Correlation 0.6 to −0.2": linked(cases.white, np.where(late, -0.2, 0.6), 512),
        "Variances double": doubling,
    }


def _link_row(recording: Path | None, name: str) -> list[str]:
    case, direct = link_cases(recording)[name], name.startswith("Partial")
    runs = RUNS // 2 if direct or "missing" in case.options else RUNS
    rates = link_rejections(case, runs, partial=direct).mean(axis=0)
    return [name, span(rates[:3]), "–" if direct or np.any(case.coherence) else span(rates[3])]


def _stationarity_row(recording: Path | None, name: str) -> list[str]:
    rates = stationarity_rejections(stationarity_cases(recording)[name], WHOLE_RUNS).mean(axis=0)
    return [name, *map(span, rates)]


def run(report: Report) -> None:
    eeg = report.recording
    rows = cases.in_processes(partial(_link_row, eeg), link_cases(eeg))
    report.table("links", ["Series", "Rejected", "Any discovery"], rows)
    rows = cases.in_processes(partial(_stationarity_row, eeg), stationarity_cases(eeg))
    report.table("stationarity", ["Series", "Joint", "One channel"], rows)
