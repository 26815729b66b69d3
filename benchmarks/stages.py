"""Where a bootstrap's time goes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw
from jaxlsw._inference.bootstrap.summaries import summarise
from jaxlsw._numerics.backend import materialise
from jaxlsw._numerics.random import transposed_normal
from jaxlsw._numerics.replicates import Batching
from jaxlsw._numerics.task import Task
from jaxlsw._spectrum.estimator import estimate_packed
from jaxlsw._spectrum.simulate import checked_transfer, draw_trials

from .jobs import AS_R, paper_bootstrap, worked_series
from .report import Report, duration
from .timing import warm


def _up_to(stage: int, transfer: jax.Array, recipe: Any, key: jax.Array) -> jax.Array:
    """One replicate, stopped after `stage`."""
    if stage == 0:
        z = transposed_normal(key, (10, 1024, 3), (2, 0, 1), transfer.dtype)
        return materialise(z)[:, 0]
    series = draw_trials(key, transfer, recipe)
    if stage == 1:
        return series
    return estimate_packed(series, recipe.but(regularise=stage == 3))[0]


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    x = worked_series()
    s, key = lsw.estimate(x, **AS_R), jax.random.key(0)
    arguments = (checked_transfer(s), s._recipe)
    stages: list[Callable[[], Any]] = [
        partial(Batching().of(100, 2**17, 8).stack, Task(_up_to, stage, *arguments), key)
        for stage in range(4)
    ]
    stages += [lambda: summarise((0.025, 0.5, 0.975), stages[3]()), paper_bootstrap(x, 100, AS_R)]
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
