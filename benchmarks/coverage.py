"""How often nominal 95% intervals cover the truth, and how wide they are."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from .processes import (
    PAPER,
    Process,
    autoregression,
    covariance,
    from_spectrum,
    true_coherence,
    wave,
    wavelet_process,
)
from .report import Report, mean_and_error

SERIES = 500
REPLICATES = 100
# Intervals are pointwise, so every 16th time measures the same coverage for less work.
STRIDE = 16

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
    "White noise, t₅": lambda: autoregression(
        lambda u: np.zeros((2, 2)), lambda u: covariance([1, 1], 0.5), length=512, freedom=5
    ),
}
METHODS = ("calibrated", "plug-in", "calibrated bootstrap", "percentile bootstrap")
QUANTITIES = ("spectrum", "coherence", "partial coherence")


def _all_three(s: lsw.Spectrum) -> tuple[Any, ...]:
    return s, lsw.coherence(s), lsw.partial_coherence(s)


def _ends(key: Any, s: lsw.Spectrum, method: str) -> list[tuple[Any, Any]]:
    """The lower and upper ends for each quantity that the method has."""
    if not method.endswith("bootstrap"):
        interval = lsw.confidence_interval(s, method=method.replace("-", ""))
        return [(interval.lower, interval.upper)]
    options: dict[str, Any] = {"method": method.split()[0], "progress": False}
    all_three = lsw.bootstrap(key, s, REPLICATES, statistic=_all_three, **options)
    ends = list(zip(all_three.lower, all_three.upper, strict=True))
    if options["method"] == "calibrated":
        # The spectrum as the default statistic has its own treatment of zero.
        spectrum = lsw.bootstrap(key, s, REPLICATES, **options)
        ends[0] = spectrum.lower, spectrum.upper
    return ends


def measure(
    process: Process, method: str, series: int, seed: int = 2026, **estimator: Any
) -> dict[str, Any]:
    """By kind of entry: coverage and width inside, and coverage at the ends; (series, level)."""
    found = []
    for i, x in enumerate(process.draw(seed, series)):
        s = lsw.estimate(x, process.truth.wavelet, stride=STRIDE, **estimator)
        found.append(np.array(_ends(jax.random.key(i), s, method)))
    spectrum, auto = (
        np.asarray(process.truth.values, float)[:, ::STRIDE],
        np.eye(len(s.channels), dtype=bool),
    )

    def mean(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return (values.mean(axis=-1) * where).sum(axis=-1) / where.sum(axis=-1)

    results = {}
    for quantity, (lower, upper) in zip(QUANTITIES, np.stack(found, axis=2), strict=False):
        truth, valid = spectrum, np.ones(spectrum.shape[:2], bool)
        kinds = {"auto-spectrum": auto, "cross-spectrum": ~auto}
        if quantity != "spectrum":
            (truth, valid), kinds = (
                true_coherence(spectrum, quantity != "coherence"),
                {quantity: ~auto},
            )
        inside, ends = valid & ~s.cone_of_influence, valid & s.cone_of_influence
        for kind, at in kinds.items():
            covered, width = (
                ((lower <= truth) & (truth <= upper))[..., at],
                (upper - lower)[..., at],
            )
            results[kind] = mean(covered, inside), mean(width, inside), mean(covered, ends)
    if len(auto) == 2:
        results.pop("partial coherence", None)
    return results


def _mean_coherence(s: lsw.Spectrum) -> jax.Array:
    return lsw.coherence(s).pair(0, 1)[:3].mean(axis=1)


def summary_covered(
    process: Process, method: str, series: int, seed: int = 2026, **estimator: Any
) -> np.ndarray:
    """(series, level): whether the interval holds the first pair's mean coherence over time."""
    truth = true_coherence(np.asarray(process.truth.values))[0][:3, ::STRIDE, 0, 1].mean(axis=1)
    options: dict[str, Any] = {"statistic": _mean_coherence, "method": method, "progress": False}
    covered = []
    for i, x in enumerate(process.draw(seed, series)):
        s = lsw.estimate(x, process.truth.wavelet, stride=STRIDE, **estimator)
        band = lsw.bootstrap(jax.random.key(i), s, REPLICATES, **options)
        covered.append((np.asarray(band.lower) <= truth) & (truth <= np.asarray(band.upper)))
    return np.array(covered)


def correlated_noise(wavelet: str) -> Process:
    return autoregression(lambda _: np.zeros((2, 2)), lambda _: covariance([1, 2], 0.7), wavelet)


def run(report: Report) -> None:
    rows = []
    for wavelet, method in itertools.product(("haar", "db4"), ("calibrated", "percentile")):
        covered = summary_covered(correlated_noise(wavelet), method, SERIES, **PAPER)
        rows.append([wavelet, method, *(mean_and_error(each, 100, 1) for each in covered.T)])
    report.table("summaries", ["Wavelet", "Method", "Level 1", "Level 2", "Level 3"], rows)

    rows = []
    for name, make in PROCESSES.items():
        process = make()
        for method in METHODS:
            for kind, (inside, width, ends) in measure(process, method, SERIES, **PAPER).items():
                known = np.isfinite(inside[0])
                fine = [mean_and_error(inside[:, j], 100, 1) if known[j] else "–" for j in range(3)]
                coarse = (
                    f"{100 * np.nanmin(inside[:, 3:].mean(axis=0)):.1f}" if known[3:].any() else "–"
                )
                at_ends = mean_and_error(np.nanmean(ends[:, :3], axis=1), 100, 1)
                rows.append(
                    [name, kind, method, *fine, coarse, at_ends, f"{np.nanmean(width[:, :3]):.2f}"]
                )
    rows.sort(key=lambda row: (list(PROCESSES).index(row[0]), row[1]))
    header = [
        "Process",
        "Entry",
        "Method",
        "Level 1",
        "Level 2",
        "Level 3",
        "Coarser, least",
        "Ends",
        "Width",
    ]
    report.table("coverage", header, rows)
