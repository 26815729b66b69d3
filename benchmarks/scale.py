"""Time and peak memory at large sizes, and how run and compile times grow."""

import warnings
from functools import partial

import jax
import numpy as np

import jaxlsw as lsw

from .first_calls import common_calls
from .report import Report, duration
from .timing import cold, warm


def _noise(length: int, channels: int) -> str:
    return f"x = np.random.default_rng(0).normal(size=({length}, {channels}))"


def _estimated(length: int, channels: int, levels: int | None = None) -> str:
    return (
        f"{_noise(length, channels)}\ns = jax.block_until_ready(lsw.estimate(x, levels={levels}))"
    )


LARGE = {
    "Estimate, 4 channels × 2²⁰": ("lsw.estimate(x)", _noise(2**20, 4)),
    "Estimate, 64 channels × 2¹⁶, `levels=8, stride=64`": (
        "lsw.estimate(x, levels=8, stride=64)",
        _noise(2**16, 64),
    ),
}


def _ten_times(report: Report) -> None:
    sizes, times = {"1,024 × 3": (1024, 3), "10,240 × 3": (10_240, 3), "1,024 × 30": (1024, 30)}, []
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        for size in sizes.values():
            times.append([warm(call, repeats=1)[0] for call in common_calls(*size).values()])
    rows = zip(common_calls(), *times, strict=True)
    report.table(
        "ten-times", ["Call", *sizes], ([f"`{name}`", *map(duration, own)] for name, *own in rows)
    )


def run(report: Report) -> None:
    rows = []
    for name, (work, setup) in LARGE.items():
        runs = [cold(work, setup, wide) for wide in (True, False)]
        rows.append([name, *(f"{duration(r.first)}, {r.peak_bytes / 1e9:.2f} GB" for r in runs)])
    report.table("scale", ["Work, with compilation", "float64", "float32"], rows)

    _ten_times(report)

    jax.config.update("jax_enable_x64", True)
    rows = []
    for power in (12, 14, 16, 18):
        x = np.random.default_rng(0).normal(size=(2**power, 4))
        times = warm(*(partial(lsw.estimate, x, smoothing=m) for m in (32, None)), repeats=3)
        each = [f"{duration(t)} ({1e9 * t / power / 2**power:.0f} ns)" for t in times]
        rows.append([f"{2**power:,}", *each])
    report.table("growth", ["T", "Daniell(32) (per T log₂T)", "Default kernel (per T log₂T)"], rows)

    rows = []
    sizes = [(3, 10, 100), (3, 3, 100), (3, 10, 1000), (8, 10, 10), (16, 10, 4), (32, 10, 4)]
    for channels, levels, replicates in sizes:
        work = f"lsw.bootstrap(key, s, {replicates}, method='percentile')"
        timed = cold(work, _estimated(1024, channels, levels))
        rows.append([str(channels), str(levels), str(replicates), duration(timed.compiling)])
    report.table("compiling", ["Channels", "Levels", "Replicates", "XLA compiling"], rows)
