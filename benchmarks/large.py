"""Speed at the size of real recordings, beside NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from . import gram_peer
from .jobs import AS_R, paper_bootstrap, worked_series
from .report import Report, duration
from .timing import once, warm

LEVELS = 7
# Channels, samples and stride.
SIZES = ((32, 30_720, 128), (64, 153_600, 256), (128, 153_600, 1024))


def recording(
    channels: int, length: int, rhythm: bool = True, dtype: Any = np.float64
) -> np.ndarray:
    x = np.random.default_rng(0).standard_normal((length, channels), dtype)
    x += (3 * rhythm * np.sin(0.3 * np.arange(length))[:, None]).astype(dtype)
    return x


def estimate(x: np.ndarray, stride: int, smoothing: Any = None) -> lsw.Spectrum:
    return lsw.estimate(x, "db4", levels=LEVELS, stride=stride, smoothing=smoothing or 2 * stride)


def _beside_numpy(report: Report) -> None:
    rows = []
    for rhythm in (True, False):
        for channels, length, stride in SIZES:
            x = recording(channels, length, rhythm)
            peer = partial(gram_peer.estimate, x, "db4", LEVELS, stride, not rhythm)
            ours, numpy = warm(
                partial(estimate, x, stride), peer, repeats=5 if channels == 32 else 1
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

    fit: Callable[[], Any] = partial(lsw.fit, recording(8, 8192, rhythm=False))
    row("`fit` of 8 × 8,192, first call; warm", once(fit), once(fit))
    report.table(
        "large-ratios", ["Work; what it is compared with", "Time", "The other", "Ratio"], rows
    )


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    _beside_numpy(report)
    _ratios(report)
