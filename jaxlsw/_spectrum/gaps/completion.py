"""Completing a checked series, for `impute` and for `estimate(missing="impute")`."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs.series import Series
from ..._numerics.backend import is_concrete
from ..._numerics.compiling import jitted
from ..._numerics.machine import require_memory
from .filling import WAVELET, Filled, block_length, fill_gaps

_SHORTEST = 16


def fill_series(series: Series, wavelet: str, evenness: float = 1.0) -> Filled:
    count, length = series.values.shape[-2:]
    if length < _SHORTEST:
        raise ValueError(
            f"A series of {length} samples is too short to impute; it needs {_SHORTEST}."
        )
    size = 4.0 * length * block_length(count, length) * count**2 * series.values.itemsize
    require_memory("The local covariances", size, "Impute fewer channels or samples at a time.", 5)
    return _fill(series.values, wavelet, evenness)


@jitted(1)
def _fill(series: jax.Array, wavelet: str, evenness: float) -> Filled:
    trials = series.reshape(-1, *series.shape[-2:])
    filled = jax.lax.map(lambda one: fill_gaps(one, wavelet, evenness), trials)
    return jax.tree.map(lambda each: each.reshape(series.shape[:-2] + each.shape[1:]), filled)


def complete(series: Series) -> tuple[Series, jax.Array | None]:
    """The series as several conditional draws on its trial axis, and where its gaps were.

    Their mean periodogram estimates the complete series' own, as conditional means' would not.
    """
    if is_concrete(series.values) and not np.isnan(np.asarray(series.values)).any():
        return series, None
    # A fully even spread steadies the means, but would give the draws too much fine power.
    draws = fill_series(series, WAVELET, evenness=0.25).draws
    gaps = jnp.isnan(series.values).mean(axis=-3, dtype=draws.dtype).mT
    return dataclasses.replace(
        series, values=draws.reshape(*draws.shape[:-4], -1, *draws.shape[-2:])
    ), gaps
