"""How closely `fit` follows a link: published cases, and links planted in real EEG."""

from collections.abc import Callable
from typing import Any

import numpy as np

import jaxlsw as lsw

from . import cases, signals
from .report import Report, span

SERIES, TIME = 100, np.arange(400)
BANDS = lsw.bands(theta=(4, 8), alpha=(8, 13), beta=(13, 30))


def _boxcar() -> np.ndarray:
    response = TIME[:30] ** 8.6 * np.exp(-TIME[:30] / 0.547)
    curve = np.convolve((TIME // 57 % 2 == 1) & (TIME < 342), response)[:400]
    return 0.8 * curve / curve.max()


# Kampman and others (2024): the correlation, and the error of their Wishart process.
PUBLISHED = {
    "None": (0 * TIME, 0.016),
    "Constant": (0.8 + 0 * TIME, 0.023),
    "One cycle": (np.sin(2 * np.pi * TIME / 400), 0.073),
    "Three cycles": (np.sin(6 * np.pi * TIME / 400), 0.094),
    "Boxcar": (_boxcar(), 0.199),
    "Steps": (0.999 * (1 - 3 * TIME // 400), 0.178),
    "State transitions": (
        np.repeat([0.2, 0.6] * 6, [10, 30, 20, 50, 40, 10, 30, 60, 20, 50, 40, 40]),
        0.202,
    ),
}
METHODS: dict[str, Callable[..., lsw.Spectrum]] = {
    "`fit`": lambda *given, **options: lsw.fit(*given, **options).spectrum,
    '"auto"': lambda *given, **options: lsw.estimate(*given, smoothing="auto", **options),
}


def pairs(truth: np.ndarray, count: int, seed: int = 2026) -> np.ndarray:
    first, second = np.random.default_rng(seed).normal(size=(2, count, len(truth)))
    return np.stack([first, signals.mixed(first, second, truth)], axis=-1)


def covered(s: lsw.Spectrum, truth: np.ndarray, *at: Any) -> float:
    interval = lsw.confidence_interval(s, statistic=lsw.coherence)
    lower, upper = (np.asarray(end)[at] for end in (interval.lower, interval.upper))
    return float(np.mean((lower <= truth) & (truth <= upper)))


def published_error(s: lsw.Spectrum, truth: np.ndarray) -> float:
    misses = np.asarray(lsw.coherence(s).level(1))[..., 0, 1] - truth
    return float(np.sqrt(np.mean(misses**2, axis=-1)).mean())


def planted(
    method: Callable[..., lsw.Spectrum], unrelated: Any, bank: Any, series: int, seed: int = 2026
) -> tuple[float, float]:
    """The error of coherency, averaged over up to six levels, and its intervals' coverage."""
    rng, squares, held = np.random.default_rng(seed), [], []
    at = (slice(6), slice(None), [0, 0, 1], [1, 2, 2])
    for _ in range(series):
        x, truth = signals.planted(unrelated(rng, 2048, 3), rng)
        s = method(x, bank, sampling_rate=128)
        found = (lsw.coherency if s.is_complex else lsw.coherence)(s)
        squares.append(np.mean(np.abs(np.asarray(found.values)[at] - truth) ** 2, axis=(1, 2)))
        held.append(covered(s, np.abs(truth) if s.is_complex else truth, *at))
    return float(np.sqrt(np.mean(squares, axis=0)).mean()), float(np.mean(held))


def _picture() -> Any:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 2, figsize=(9, 5), sharex=True, sharey=True, layout="tight")
    for ax, name in zip(axes.flat, ["Constant", "Three cycles", "Boxcar", "Steps"], strict=True):
        truth = PUBLISHED[name][0]
        ax.plot(truth, "k", linewidth=1, label="truth")
        for label, method in METHODS.items():
            link = lsw.coherence(method(pairs(truth, 1)[0])).level(1)[:, 0, 1]
            ax.plot(link, label=label.strip("`"))
        ax.set_title(name, fontsize="medium")
    axes[0, 0].legend(frameon=False)
    figure.supxlabel("sample", fontsize="medium")
    figure.supylabel("coherence at level 1", fontsize="medium")
    return figure


def run(report: Report) -> None:
    rows, table = [], []
    for name, (truth, theirs) in PUBLISHED.items():
        spectra = [method(pairs(truth, SERIES)) for method in METHODS.values()]
        table.append([theirs, *(published_error(s, truth) for s in spectra)])
        held = covered(spectra[0], truth, slice(None), 0, slice(None), 0, 1)
        rows.append([name, *(f"{each:.3f}" for each in table[-1]), span(held)])
    rows.append(["Mean", *(f"{each:.3f}" for each in np.mean(table, axis=0)), "–"])
    report.table("published", ["Correlation", "Wishart process", *METHODS, "Covered"], rows)
    rows, eeg = [], cases.eeg(report.recording)
    for name, bank in {"Haar": "haar", "db4": "db4", "Theta, alpha, beta": BANDS}.items():
        found = [planted(method, eeg, bank, SERIES // 2) for method in METHODS.values()]
        rows.append([name, *(f"{error:.3f}" for error, _ in found), span(found[0][1])])
    report.table("planted-fit", ["Bank", *METHODS, "Covered"], rows)
    report.figure("fit", _picture())
