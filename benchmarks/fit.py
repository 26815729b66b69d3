"""The error of `fit`, beside the paper's estimate, GCV and the best window in hindsight."""

from collections.abc import Callable
from typing import Any

import numpy as np

import jaxlsw as lsw

from .processes import (
    PAPER,
    Process,
    autoregression,
    bump,
    covariance,
    from_spectrum,
    steps,
    true_coherence,
    wave,
    wavelet_process,
)
from .report import Report

SERIES = 100
HALF_WIDTHS = (8, 16, 24, 32, 48, 64, 96, 128, 192, 250)

PROCESSES: dict[str, Callable[[], Process]] = {
    "Slow: the paper's example": lambda: from_spectrum(lsw.datasets.worked_example()),
    "Slow: waves at levels 1 and 3, db2": lambda: wavelet_process(
        {
            1: lambda u: covariance([3 + 2 * wave(u), 2], 0.5),
            3: lambda u: covariance([2, 1 + 2 * u], 0.7 * wave(u, 0.75)),
        },
        "db2",
    ),
    "Slow: turning correlation, 4 channels": lambda: wavelet_process(
        {j: lambda u, j=j: covariance(np.full(4, 4 / j), 0.7 - 1.1 * u) for j in (1, 2, 3)}
    ),
    "Slow: time-varying VAR": lambda: autoregression(
        lambda u: [[0.7 - 1.2 * u, 0.15], [0.15, 0.3 + 0.3 * wave(u, 0.5)]],
        lambda u: covariance([1, 1 + u], 0.6 - 0.6 * u),
    ),
    "Slow: VAR with swelling noise, db4": lambda: autoregression(
        lambda u: 0.4 * np.eye(3),
        lambda u: covariance([1 + 3 * bump(u, 0.6, 0.17), 1, 2 - u], 0.5),
        "db4",
    ),
    "Slow: deep swings at three levels": lambda: wavelet_process(
        {
            j: lambda u, j=j: covariance(
                [2 + 1.4 * wave(u + 0.3 * j), 2 + 1.4 * wave(u - 0.2 * j, 0.6)],
                0.7 * wave(u + j / 4),
            )
            for j in (1, 2, 3)
        }
    ),
    "Slow: one channel, sym4": lambda: wavelet_process(
        {j: lambda u, j=j: [[j * (0.3 + bump(u, 0.3 * j, 0.25))]] for j in (1, 2)}, "sym4"
    ),
    "Slow: VAR with a lead": lambda: autoregression(
        lambda u: [[0.4, 0, 0], [0.6 * u, 0.2, 0], [0, 0.4, -0.3 * u]], lambda _: np.eye(3)
    ),
    "Faster: two and three cycles": lambda: wavelet_process(
        {1: lambda u: covariance([1.2 + wave(u, 3), 1.2 + wave(u + 0.125, 2)], 0.6)}
    ),
    "Steps: a level switches on": lambda: wavelet_process(
        {
            1: lambda _: covariance([1, 1, 1], 0.3),
            3: lambda u: steps(u, [0.25, 0.6], [0, 3, 1]) * covariance([1, 2, 1], 0.7),
        },
        "db2",
    ),
    "Steps: three, at levels 1 and 2": lambda: wavelet_process(
        {
            1: lambda u: covariance([steps(u, [0.3, 0.62], [1, 4, 2]), 2], 0.4),
            2: lambda u: covariance([2, steps(u, [0.8], [1, 4])], steps(u, [0.3], [0.7, -0.3])),
        }
    ),
    "Steps: switching VAR": lambda: autoregression(
        lambda u: steps(u, [0.37, 0.71], [0.6, -0.4, 0.2]) * np.eye(3),
        lambda u: covariance([1, 1, 1], steps(u, [0.37], [0.6, -0.2])),
    ),
    "Steps: one, on a trend": lambda: wavelet_process(
        {2: lambda u: covariance([2 + 4 * u, steps(u, [0.45], [2, 8]), 4], 0.5)}
    ),
    "Bursts: two of 40 samples": lambda: wavelet_process(
        {
            1: lambda u: covariance(
                np.full(2, steps(u, [0.3, 0.34, 0.7, 0.74], [1, 10, 1, 6, 1])), 0.5
            )
        }
    ),
    "Bursts: three smooth ones in a VAR": lambda: autoregression(
        lambda u: 0.3 * np.eye(2),
        lambda u: covariance([1 + 8 * sum(bump(u, c, 0.012) for c in (0.2, 0.55, 0.8)), 1], 0.4),
    ),
}


def squared_errors(s: lsw.Spectrum, truth: Any) -> np.ndarray:
    """(spectrum or coherence, series): mean squared errors, the second where there is power."""
    truth = np.asarray(truth)
    coherence, powered = true_coherence(truth)
    misses = (np.asarray(lsw.coherence(s).values) - coherence)[:, powered]
    return np.stack(
        [np.mean((s.values - truth) ** 2, axis=(1, 2, 3, 4)), np.mean(misses**2, axis=(1, 2, 3))]
    )


def _ratio(errors: np.ndarray, baseline: np.ndarray) -> str:
    ratio = errors.mean() / baseline.mean()
    error = np.std(errors - ratio * baseline, ddof=1) / baseline.mean() / len(errors) ** 0.5
    return f"{ratio:.3f} ± {error:.3f}"


def run(report: Report) -> None:
    tables: tuple[list[Any], list[Any]] = ([], [])
    for name, make in PROCESSES.items():
        process = make()
        x, wavelet, truth = process.draw(2026, SERIES), process.truth.wavelet, process.truth.values
        fits = [lsw.fit(each, wavelet) for each in x]
        fitted = np.stack(
            [squared_errors(lsw.Spectrum(f.spectrum.values[None]), truth)[:, 0] for f in fits], 1
        )
        # Padded to one width, the windows share one compilation.
        kernels = {
            m: lsw.kernel(np.pad(lsw.daniell(m).weights, max(HALF_WIDTHS) - m)) for m in HALF_WIDTHS
        }
        windows = {
            m: squared_errors(lsw.estimate(x, wavelet, smoothing=k, **PAPER), truth)
            for m, k in kernels.items()
        }
        chosen = [lsw.select_smoothing(each, wavelet, HALF_WIDTHS).half_width for each in x]
        by_gcv = np.stack([windows[m][:, i] for i, m in enumerate(chosen)], axis=1)
        for which, table in enumerate(tables[: x.shape[-1]]):
            best = min(windows, key=lambda m: windows[m][which].mean())
            ratios = [
                _ratio(each[which], windows[32][which]) for each in (fitted, by_gcv, windows[best])
            ]
            table.append([name, *ratios, best])
        tables[0][-1].append(f"{np.mean([f.converged for f in fits]):.0%}")
    header = ["Process", "`fit`", "GCV", "Best window", "Its half-width"]
    report.table("fit-spectrum", [*header, "Fits converged"], tables[0])
    report.table("fit-coherence", header, tables[1])
