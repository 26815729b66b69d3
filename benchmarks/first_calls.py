"""What a user waits for the first time, in starts: the time of a process that only starts JAX."""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from .report import ROOT, Report, duration
from .timing import jax_alone, once

TURNS = 3


def common_calls(length: int = 1024, channels: int = 3) -> dict[str, Callable[[], Any]]:
    """Fourteen. The first gives the others their spectrum."""
    x = np.random.default_rng(0).normal(size=(length, channels))
    key, made = jax.random.key(0), []
    gappy, bands = x.copy(), lsw.bands(a=(0.05, 0.1), b=(0.1, 0.2))
    gappy[::17, 0] = np.nan
    return {
        "estimate": lambda: made.append(lsw.estimate(x)) or made[-1],
        "partial_coherence": lambda: lsw.partial_coherence(made[0]),
        "confidence_interval": lambda: lsw.confidence_interval(made[0], statistic=lsw.coherence),
        "variance": lambda: lsw.variance(made[0]),
        "bootstrap": lambda: lsw.bootstrap(key, made[0], 100),
        "coherence_test": lambda: lsw.coherence_test(key, made[0]),
        'estimate(smoothing="auto")': partial(lsw.estimate, x, smoothing="auto"),
        "estimate(x, bands)": partial(lsw.estimate, x, bands, stride=8),
        "stationarity_test": partial(lsw.stationarity_test, key, x),
        "change_points": partial(lsw.change_points, key, x),
        "fit": partial(lsw.fit, x),
        "granger": partial(lsw.granger, x, bands, stride=32),
        "forecast": partial(lsw.forecast, x, 5),
        "impute": partial(lsw.impute, gappy),
    }


def _in_a_new_process(*cache: str) -> np.ndarray:
    """(first or second, call), in seconds."""
    command = [sys.executable, "-m", __name__, *cache]
    return np.array(json.loads(subprocess.check_output(command, cwd=ROOT)))


def _command(recording: Path, folder: str, *options: str) -> float:
    command = [sys.executable, "-m", "jaxlsw", "analyse", recording, "--out", folder, *options]
    settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    return once(
        lambda: subprocess.run(command, env=settings, capture_output=True, check=True) and 0
    )


def _with_starts(work: Callable[[], Any], turns: int = TURNS) -> tuple[np.ndarray, np.ndarray]:
    """The medians in seconds and in starts, which are timed just before and after each turn."""
    seconds, starts = [], [np.median([jax_alone() for _ in range(3)])]
    for _ in range(turns):
        seconds.append(work())
        starts.append(np.median([jax_alone() for _ in range(3)]))
    ratios = [each / np.mean(starts[at : at + 2]) for at, each in enumerate(seconds)]
    return np.median(seconds, axis=0), np.median(ratios, axis=0)


def run(report: Report) -> None:
    with TemporaryDirectory() as folder:
        (first, second), starts = _with_starts(_in_a_new_process)
        _in_a_new_process(folder)
        cached, cached_starts = _with_starts(partial(_in_a_new_process, folder))
        rows = [
            ["The fourteen calls, with nothing cached", first.sum(), starts[0].sum()],
            ["The same after `cache_compilations()`", cached[0].sum(), cached_starts[0].sum()],
        ]
        for options in [(), ("--change-points",)] if report.recording else []:
            work = partial(_command, report.recording, f"{folder}/out", *options)
            name = f"`{' '.join(['jaxlsw analyse', *options])}` on the EEG, with nothing cached"
            rows.append([name, *_with_starts(work, 1 if options else TURNS)])
    header = ["New process", "Time", "In starts"]
    report.table("cold", header, ([name, duration(a), f"{b:.1f}"] for name, a, b in rows))
    each = zip(common_calls(), first, cached[0], second, strict=True)
    rows = [[f"`{name}`", *map(duration, times)] for name, *times in each]
    report.table("first-calls", ["Call", "First", "First, from the cache", "Again"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        lsw.cache_compilations(sys.argv[1])
    calls = common_calls().values()
    print(json.dumps([[once(call) for call in calls] for _ in range(2)]))
