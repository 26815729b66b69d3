"""Time and peak memory at large sizes, and how run and compile times grow."""

from functools import partial

import jax
import numpy as np

import jaxlsw as lsw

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


def run(report: Report) -> None:
    rows = []
    for name, (work, setup) in LARGE.items():
        runs = [cold(work, setup, wide) for wide in (True, False)]
        rows.append([name, *(f"{duration(r.first)}, {r.peak_bytes / 1e9:.2f} GB" for r in runs)])
    report.table("scale", ["Work, with compilation", "float64", "float32"], rows)

    jax.config.update("jax_enable_x64", True)
    rows = []
    for power in (12, 14, 16, 18):
        x = np.random.default_rng(0).normal(size=(2**power, 4))
        times = warm(*(partial(lsw.estimate, x, smoothing=m) for m in (32, None)), repeats=3)
        each = [f"{duration(t)} ({1e9 * t / power / 2**power:.0f} ns)" for t in times]
        rows.append([f"{2**power:,}", *each])
    report.table("growth", ["T", "Daniell(32) (per T log₂T)", "Default kernel (per T log₂T)"], rows)

    rows = []
    for length in (1024, 4096, 16384):
        rng = np.random.default_rng(0)
        x = rng.normal(size=(length, 3))
        holed = np.where(rng.random(x.shape) < 0.1, np.nan, x)
        works = (partial(lsw.fit, x), partial(lsw.impute, holed), partial(lsw.forecast, x, 5))
        rows.append([f"{length:,}", *map(duration, warm(*works, repeats=1))])
    report.table("modelling-time", ["T, of 3 channels", "`fit`", "`impute`", "`forecast`"], rows)

    rows = []
    sizes = [(3, 10, 100), (3, 3, 100), (3, 10, 1000), (8, 10, 10), (16, 10, 4), (32, 10, 4)]
    for channels, levels, replicates in sizes:
        work = f"lsw.bootstrap(key, s, {replicates}, method='percentile')"
        timed = cold(work, _estimated(1024, channels, levels))
        rows.append([str(channels), str(levels), str(replicates), duration(timed.compiling)])
    report.table("compiling", ["Channels", "Levels", "Replicates", "XLA compiling"], rows)
