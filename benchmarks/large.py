"""Speed and memory at the size of real recordings, beside NumPy and mne-connectivity."""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxlsw as lsw
from jaxlsw._inference.variance import formula
from jaxlsw._numerics.backend import einsum

from . import gram_peer
from .report import Report, duration
from .speed import AS_R, paper_bootstrap, worked_series
from .timing import cold, once, warm

LEVELS = 7
# Channels, samples and stride.
SIZES = ((32, 30_720, 128), (64, 153_600, 256), (128, 153_600, 1024))
HOUR = (256, 921_600, 2048)


def recording(
    channels: int, length: int, rhythm: bool = True, dtype: Any = np.float64
) -> np.ndarray:
    x = np.random.default_rng(0).standard_normal((length, channels), dtype)
    x += (3 * rhythm * np.sin(0.3 * np.arange(length))[:, None]).astype(dtype)
    return x


def estimate(x: np.ndarray, stride: int, smoothing: Any = None) -> lsw.Spectrum:
    return lsw.estimate(x, "db4", levels=LEVELS, stride=stride, smoothing=smoothing or 2 * stride)


def mne_coherence(x: np.ndarray) -> Any:
    """One Morlet frequency in each of our levels that it can take, at 256 Hz."""
    from mne_connectivity import spectral_connectivity_time

    frequencies = 1.5 * 2.0 ** np.arange(LEVELS)
    options = {"method": "coh", "sfreq": 256, "mode": "cwt_morlet", "verbose": "error"}
    return spectral_connectivity_time(x.T[None], frequencies, **options).get_data()


def _beside_numpy(report: Report) -> None:
    rows = []
    for rhythm in (True, False):
        for channels, length, stride in SIZES:
            x = recording(channels, length, rhythm)
            peer = partial(gram_peer.estimate, x, "db4", LEVELS, stride, not rhythm)
            ours, numpy = warm(
                partial(estimate, x, stride), peer, repeats=7 if channels == 32 else 1 + 2 * rhythm
            )
            name = (
                f"{channels} × {length:,}, stride {stride:,}, {'a rhythm' if rhythm else 'white'}"
            )
            rows.append([name, duration(ours), duration(numpy), f"{numpy / ours:.2f}"])
    report.table("large", ["Channels × samples", "jaxlsw", "NumPy", "× NumPy"], rows)


def _ratios(report: Report) -> None:
    channels, length, stride = SIZES[0]
    x, rows = recording(channels, length), []

    def row(name: str, first: float, second: float) -> None:
        rows.append([name, duration(first), duration(second), f"{first / second:.2f}"])

    row(
        '`"auto"` on the 32 channels; a fixed window',
        *warm(partial(estimate, x, stride, "auto"), partial(estimate, x, stride)),
    )
    few = warm(paper_bootstrap(worked_series(), 200, AS_R), repeats=3)[0] / 200
    many = once(paper_bootstrap(worked_series(), 10_000, AS_R)) / 10_000
    row("A replicate of the paper's bootstrap among 10,000; among 200", many, few)

    variance = partial(lsw.variance, lsw.estimate(recording(4, 2**16, rhythm=False)))
    (by_waves,) = warm(variance, repeats=1)
    with mock.patch.object(formula, "_WIDE_MARGIN", np.inf):
        jax.clear_caches()
        row("`variance` of 4 × 65,536; by direct sums, first call", by_waves, once(variance))
    fit: Callable[[], Any] = partial(lsw.fit, recording(8, 8192, rhythm=False))
    row("`fit` of 8 × 8,192, first call; warm", once(fit), once(fit))
    report.table(
        "large-ratios", ["Work; what it is compared with", "Time", "The other", "Ratio"], rows
    )


def _in_new_processes(report: Report) -> None:
    channels, length, stride = HOUR
    setup = "from benchmarks.large import *\nx = recording({}, {}, dtype=np.{})"
    hour = cold(f"estimate(x, {stride})", setup.format(channels, length, "float32"), False, True)
    blocks = jax.numpy.ones((length // stride // 10, channels, stride), "float32")
    grams = jax.jit(lambda d: einsum("bps,bqs->bpq", d, d))
    products = 10 * LEVELS * warm(partial(grams, blocks))[0]
    held = 4 * channels * (length + LEVELS * length // stride * channels)
    report.text(
        "hour",
        f"An hour of 256 channels at 256 Hz, in float32 with stride 2,048, takes "
        f"{duration(hour.second)}: "
        f"{(hour.second or 0) / products:.1f} times its Gram products alone. "
        "The whole process peaks "
        f"{(hour.peak_bytes - held) / 1e9:.1f} GB above the input and the result.",
    )
    works = {"jaxlsw": "lsw.coherence(estimate(x, 128))"}
    if importlib.util.find_spec("mne_connectivity"):
        works["mne-connectivity"] = "mne_coherence(x)"
    runs = {
        name: cold(work, setup.format(*SIZES[0][:2], "float64"), again=True)
        for name, work in works.items()
    }
    rows = [
        [name, duration(r.first), duration(r.second), f"{r.peak_bytes / 1e9:.2f} GB"]
        for name, r in runs.items()
    ]
    report.table("mne", ["Tool", "First call", "Second", "Peak memory"], rows)


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    _beside_numpy(report)
    _in_new_processes(report)
    _ratios(report)
