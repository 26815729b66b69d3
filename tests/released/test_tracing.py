"""Each public call gives the same numbers eagerly, and under `jit` and `vmap`."""

import jax
import numpy as np
import pytest

from ..support import assert_close
from . import calls

ROUTINE = {("estimate", "long"), ("coherences", "wide"), ("forecast", "seasonal")}


@pytest.mark.parametrize(("name", "kind"), calls.marked(calls.CALLS, lambda *case: case in ROUTINE))
@pytest.mark.slow
def test_jit_of_vmap_gives_the_eager_numbers(name, kind):
    series = np.stack([calls.SERIES[kind](seed) for seed in range(2)])
    traced = jax.jit(jax.vmap(lambda x: calls.run(name, x)))(series)
    for number, x in enumerate(series):
        for found, expected in zip(traced, calls.run(name, x), strict=True):
            assert_close(*map(np.nan_to_num, (found[number], expected)), 1e-7)
