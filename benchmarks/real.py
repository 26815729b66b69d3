"""The estimate on a real recording, and on signals like real ones, beside two peers."""

import importlib.util
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import ndimage, signal

import jaxlsw as lsw

from . import signals
from .fit import PROCESSES
from .processes import PAPER, covariance, wavelet_process
from .report import Report

SERIES = 24
LEVELS = 6
KINDS = {
    "EEG-like, 2,048": (signals.eeg_like, 2048),
    "Seismic-like, 2,048": (signals.seismic_like, 2048),
    "Returns-like, 1,024": (signals.returns_like, 1024),
    "Climate-like, 600": (signals.climate_like, 600),
    "Climate-like, 60": (signals.climate_like, 60),
}

# From a series (time, channel) to its real coherence (level, time, channel, channel).
Method = Callable[[np.ndarray], np.ndarray]


def ours(x: np.ndarray, wavelet: str, **options: Any) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        return np.asarray(lsw.coherence(lsw.estimate(x, wavelet, **options)).values[:LEVELS])


def _normalised(s: np.ndarray) -> np.ndarray:
    size = np.sqrt(np.diagonal(s, axis1=-2, axis2=-1))
    return s / size[..., :, None] / size[..., None, :]


def _octaves(frequencies: np.ndarray) -> list[np.ndarray]:
    return [(frequencies > 0.5 ** (j + 1)) & (frequencies <= 0.5**j) for j in range(1, LEVELS + 1)]


def multitaper(x: np.ndarray, window: int = 512, hop: int = 16) -> np.ndarray:
    """Five Slepian tapers on a sliding window, with the co-spectrum summed over each octave."""
    padded = np.pad(x, [(window // 2,) * 2, (0, 0)], "reflect")
    frames = np.lib.stride_tricks.sliding_window_view(padded, window, axis=0)[::hop]
    frames = frames - frames.mean(axis=-1, keepdims=True)
    waves = np.fft.rfft(frames[:, :, None] * signal.windows.dpss(window, 3, 5))
    bands = (
        waves[..., at].reshape(*waves.shape[:2], -1) for at in _octaves(np.fft.rfftfreq(window))
    )
    s = np.stack([(band @ band.conj().mT).real for band in bands])
    return _normalised(s)[:, np.round(np.arange(len(x)) / hop).astype(int)]


def pycwt_coherence(x: np.ndarray, half_width: int | None = None) -> np.ndarray:
    """pycwt's Morlet transform over each octave, under its own smoothing or a flat window."""
    import pycwt

    morlet, count = pycwt.Morlet(), x.shape[1]
    transforms = [pycwt.cwt(each - each.mean(), 1, 1 / 6, wavelet=morlet) for each in x.T]
    scales, frequencies = transforms[0][1:3]
    s = np.empty((LEVELS, len(x), count, count))
    for p, q in zip(*np.tril_indices(count), strict=True):
        raw = (transforms[p][0] * transforms[q][0].conj()).real / scales[:, None]
        if half_width is None:
            smoothed = morlet.smooth(raw, 1, 1 / 6, scales).real
        else:
            smoothed = ndimage.uniform_filter1d(raw, 2 * half_width + 1, mode="mirror")
        s[..., p, q] = s[..., q, p] = [smoothed[at].sum(axis=0) for at in _octaves(frequencies)]
    return _normalised(s)


def planted_error(method: Method, draw: Callable[..., np.ndarray], series: int = SERIES) -> float:
    """The root mean square error over series, times and pairs, averaged over the levels."""
    rng, squares = np.random.default_rng(0), []
    for _ in range(series):
        x, truth = signals.planted(draw(rng), rng)
        squares.append(np.mean((method(x)[..., [0, 0, 1], [1, 2, 2]] - truth) ** 2, axis=(1, 2)))
    return float(np.sqrt(np.mean(squares, axis=0)).mean())


def near_copy(method: Method, channel: np.ndarray) -> float:
    """The least mean coherence at levels 1–5 with the same series plus 5% noise."""
    noise = 0.05 * channel.std() * np.random.default_rng(0).normal(size=len(channel))
    return float(method(np.column_stack([channel, channel + noise]))[:5, :, 0, 1].mean(1).min())


def among_others(method: Method, x: np.ndarray) -> float:
    """The most that a pair's coherence moves on average, at levels 1–5, when all are included."""
    together, moves = method(x)[:5], []
    for p in range(0, x.shape[1] - 1, 4):
        alone = method(x[:, p : p + 2])[:5, :, 0, 1]
        moves.append(np.abs(alone - together[..., p, p + 1]).mean(axis=1))
    return float(np.max(moves))


def beside_a_rhythm(method: Method) -> float:
    """The least mean coherence of white channels at 256 Hz that share 10 Hz or 50 Hz."""
    rng, time = np.random.default_rng(0), np.arange(2048)[:, None] / 256
    shared = (rng.normal(size=(2048, 2)) + 3 * np.sin(2 * np.pi * f * time) for f in (10, 50))
    return min(float(method(x)[..., 0, 1].mean(axis=1).min()) for x in shared)


def alternating_links(method: Method) -> np.ndarray:
    """Mean coherence at levels 1–3 of an LSW process in which it is 0.7, −0.7 and 0.7."""
    links = {j: lambda _, j=j: covariance([1, 1], -0.7 * (-1) ** j) for j in (1, 2, 3)}
    series = wavelet_process(links, "db4", 2048).draw(0, 8)
    return np.mean([method(x)[:3, :, 0, 1] for x in series], axis=(0, 2))


def error_over_the_papers(name: str, series: int = 40) -> float:
    process = PROCESSES[name]()
    x, truth = process.draw(2026, series), process.truth
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        auto, paper = (
            np.mean((lsw.estimate(x, truth.wavelet, **options).values - truth.values[None]) ** 2)
            for options in ({"smoothing": "auto"}, PAPER)
        )
    return float(auto / paper)


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    methods: dict[str, Method] = {
        f"{name}, {wavelet}": partial(ours, wavelet=wavelet, **options)
        for name, options in (
            ("The paper's", PAPER),
            ("Default", {}),
            ("Auto", {"smoothing": "auto"}),
        )
        for wavelet in ("haar", "db4")
    }
    rows = [
        [
            name,
            *(
                f"{planted_error(m, partial(kind, length=n, count=3)):.2f}"
                for m in methods.values()
            ),
        ]
        for name, (kind, n) in KINDS.items()
    ]
    report.table("planted-kinds", ["Signal, samples", *methods], rows)
    rows = [[name, f"{error_over_the_papers(name):.2f}"] for name in PROCESSES]
    report.table("auto-error", ["Process", "Squared error over the paper's"], rows)
    if report.recording is None:
        print("There is no --recording, so the table on real data is skipped.")
        return

    x = signals.read_recording(report.recording)
    methods["Multitaper, 512 samples"] = multitaper
    if importlib.util.find_spec("pycwt"):
        methods["pycwt"] = pycwt_coherence
        methods["pycwt, smoothed over 513"] = partial(pycwt_coherence, half_width=256)
    rows = []
    for name, method in methods.items():
        figures = [
            planted_error(method, partial(signals.stretches, x, length=2048, count=3)),
            min(near_copy(method, channel) for channel in x[:1024, ::3].T),
            among_others(method, x[:2048]),
            beside_a_rhythm(method),
        ]
        links = ", ".join(f"{each:.2f}" for each in alternating_links(method))
        rows.append(
            [name, *(f"{each:.2f}" for each in figures), links if "haar" not in name else "–"]
        )
    header = ["Method", "Planted error", "Near copy", "Among others", "Beside a rhythm"]
    report.table("real", [*header, "0.7, −0.7, 0.7"], rows)
