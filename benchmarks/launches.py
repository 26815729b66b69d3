"""Loop trips and operations in the programs that a GPU would get. It needs no GPU."""

from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxlsw as lsw

from .report import Report


def count(jaxpr: Any) -> np.ndarray:
    """Trips and operations, one after the other. A loop of unknown length counts once."""
    total = np.zeros(2, int)
    for equation in jaxpr.eqns:
        given = (getattr(each, "jaxpr", each) for each in jax.tree.leaves(equation.params))
        inner = [count(each) for each in given if hasattr(each, "eqns")]
        if equation.params.get("branches_platforms"):
            total += inner[-1]
        elif equation.primitive.name == "scan":
            length, unroll = equation.params["length"], equation.params["unroll"]
            total += length * inner[0] + [-(-length // unroll), 0]
        else:
            total += np.max(inner, axis=0) if inner else [0, 1]
    return total


def on_a_gpu(work: Callable[[Any], Any], x: np.ndarray) -> np.ndarray:
    jax.clear_caches()
    with mock.patch.object(jax, "default_backend", lambda: "gpu"):
        jaxpr = jax.make_jaxpr(work)(x)
    jax.clear_caches()
    return count(jaxpr.jaxpr)


def run(report: Report) -> None:
    works = {
        "`estimate`": lambda x: lsw.estimate(x).values,
        "`bootstrap`, 200 replicates": lambda x: lsw.bootstrap(jax.random.key(0), lsw.estimate(x)),
        "`variance`": lambda x: lsw.variance(lsw.estimate(x)).values,
        "`impute`": lambda x: lsw.impute(x).values,
        "`granger`": lambda x: (
            lsw.granger(x, lsw.bands(all=(0, 0.5)), order=4, smoothing=64).values
        ),
    }
    rows = [
        [name, *(f"{number:,}" for number in on_a_gpu(work, np.zeros((1024, 4))))]
        for name, work in works.items()
    ]
    report.table("launches", ["1,024 × 4", "Loop trips", "Operations, before fusion"], rows)
