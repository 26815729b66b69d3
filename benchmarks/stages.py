"""Where a bootstrap's time goes, and where LAPACK overtakes element-wise algebra."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxlsw as lsw
from jaxlsw._inference.bootstrap.summaries import summarise
from jaxlsw._numerics import packed as pk
from jaxlsw._numerics.backend import materialise
from jaxlsw._numerics.floor import floor_eigenvalues
from jaxlsw._numerics.random import transposed_normal
from jaxlsw._numerics.replicates import Batching, Work, map_replicates
from jaxlsw._spectrum.estimator import estimate_packed
from jaxlsw._spectrum.simulate import checked_transfer
from jaxlsw._spectrum.simulator import draw_trials

from .report import Report, duration
from .speed import AS_R, paper_bootstrap, worked_series
from .timing import once, warm


@dataclass(frozen=True)
class _UpTo:
    """One replicate, stopped after `stage`."""

    stage: int

    def __call__(self, arguments: Any, key: jax.Array) -> jax.Array:
        transfer, recipe = arguments
        if self.stage == 0:
            z = transposed_normal(key, (10, 1024, 3), (2, 0, 1), transfer.dtype)
            return materialise(z)[:, 0]
        series = draw_trials(key, transfer, recipe)
        if self.stage == 1:
            return series
        return estimate_packed(series, recipe.but(regularise=self.stage == 3))[0]


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    _shares(report)
    _crossover(report)


def _shares(report: Report) -> None:
    x = worked_series()
    s, key = lsw.estimate(x, **AS_R), jax.random.key(0)
    arguments = (checked_transfer(s), s._recipe)
    stages: list[Callable[[], Any]] = [
        partial(map_replicates, _UpTo(stage), arguments, key, 100, Work(2**17, 8), Batching())
        for stage in range(4)
    ]
    stages += [lambda: summarise(stages[3](), (0.025, 0.5, 0.975)), paper_bootstrap(x, 100, AS_R)]
    totals = warm(*stages, repeats=21)
    names = [
        "Random numbers alone (the floor)",
        "The rest of simulation",
        "Transform, smoothing, correction, storing the draws",
        "Eigenvalue floor",
        "Quantiles and standard error",
        "Checks, transfer function, unpacking",
    ]
    spans = zip(names, np.diff(totals, prepend=0), strict=True)
    rows = [[name, duration(span), f"{span / totals[-1]:.0%}"] for name, span in spans]
    report.table(
        "stages", ["Stage", "Time", "Share"], [*rows, ["In all", duration(totals[-1]), "100%"]]
    )


def _floor_each(packed: jax.Array, _: jax.Array) -> jax.Array:
    return floor_eigenvalues(packed)[0][0]


def _crossover(report: Report) -> None:
    rows = []
    for channels in (2, 3, 4, 6, 8, 10, 12):
        packed = np.random.default_rng(0).normal(size=(channels * (channels + 1) // 2, 10240))
        row = [str(channels)]
        for most in (channels, 0):
            with mock.patch.object(pk, "MOST_ELEMENTWISE", most):
                jax.clear_caches()
                inputs = (jax.device_put(packed), jax.random.key(0), 8, Work(2**17, 8), Batching())
                work = partial(map_replicates, _floor_each, *inputs)
                first, (run_time,) = once(work), warm(work, repeats=3)
            row += [f"{1e6 * run_time / 8 / 10240:.2f} µs", duration(first - run_time)]
        rows.append(row)
    jax.clear_caches()
    report.table(
        "crossover", ["Channels", "Element-wise", "compiling", "LAPACK", "compiling"], rows
    )
