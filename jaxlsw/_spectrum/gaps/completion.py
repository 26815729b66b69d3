"""Completing a checked series, for `impute` and for `estimate(missing="impute")`."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs.series import Series
from ..._numerics.backend import is_concrete, is_traced, where_it_is
from ..._numerics.blocks import Index
from ..._numerics.compiling import jitted, numbers_in_spectrum
from ..._numerics.machine import one_blas_thread, require_memory
from ..._numerics.progress import progress_bar
from ..._numerics.task import Task
from .filling import (
    ROUNDS,
    WAVELET,
    Filled,
    Filling,
    block_length,
    fill_again,
    finish_filling,
    start_filling,
)

_SHORTEST = 16


def fill_series(series: Series, wavelet: str, evenness: float = 1.0) -> Filled:
    count, length = series.values.shape[-2:]
    if length < _SHORTEST:
        raise ValueError(
            f"A series of {length} samples is too short to impute; it needs {_SHORTEST}."
        )
    size = 4.0 * length * block_length(count, length) * count**2 * series.values.itemsize
    require_memory("The local covariances", size, "Impute fewer channels or samples at a time.", 5)
    state, leading = _start(series.values, series.values.ndim - 2), series.values.shape[:-2]

    def one_round(state: Filling, number: Index) -> tuple[Filling, None]:
        return _of_each(Task(fill_again, wavelet, evenness, length, number), state), None

    rounds = np.arange(ROUNDS, dtype=np.int32)
    if is_traced(state):
        return _finish(jax.lax.scan(jax.checkpoint(one_round), state, rounds)[0], length, leading)
    # From Python, so that progress is shown and Ctrl-C is heard.
    with progress_bar(ROUNDS, "impute", None, " rounds") as advance, one_blas_thread():
        for number in rounds:
            state = jax.block_until_ready(one_round(state, number)[0])
            advance(1)
    return _finish(state, length, leading)


@jitted(work=lambda _, trials: numbers_in_spectrum(trials.x))
def _of_each(task: Task, trials: Any) -> Any:
    return jax.lax.map(task, trials)


@jitted(1, once=True)
def _start(series: jax.Array, leading: int) -> Filling:
    return jax.lax.map(start_filling, series.reshape(-1, *series.shape[leading:]))


@jitted(1, 2, once=True)
def _finish(state: Filling, length: int, leading: tuple[int, ...]) -> Filled:
    filled = jax.vmap(partial(finish_filling, length))(state)
    return jax.tree.map(lambda each: each.reshape(leading + each.shape[1:]), filled)


def complete(series: Series) -> tuple[Series, jax.Array | None]:
    """The series as several conditional draws on its trial axis, and where its gaps were.

    Their mean periodogram estimates the complete series' own, as conditional means' would not.
    """
    if is_concrete(series.values):
        with jax.ensure_compile_time_eval():
            if not np.isnan(where_it_is(series.values).sum()):
                return series, None
    # A fully even spread steadies the means, but would give the draws too much fine power.
    draws = fill_series(series, WAVELET, evenness=0.25).draws
    gaps = jnp.isnan(series.values).mean(axis=-3, dtype=draws.dtype).mT
    return dataclasses.replace(
        series, values=draws.reshape(*draws.shape[:-4], -1, *draws.shape[-2:])
    ), gaps
