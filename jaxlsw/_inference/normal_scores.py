"""Gaussian innovations with the ranks of the data's, so that no single value owns a statistic."""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import plan
from .._numerics.backend import einsum, is_concrete
from .._numerics.compiling import jitted
from .._numerics.eigen import decorrelating
from .._spectrum.estimator import standardise
from .._spectrum.whitening import by_autoregression


def normal_scores(key: jax.Array, innovations: Any) -> Any:
    """For (trial, channel, time) of unit variance.

    Channels may share their tails, so the Mahalanobis distances get χ scores too.
    """
    trials, channels, length = innovations.shape
    rows, (of_normal, of_squares) = _dithered(key, innovations), _scores(trials * length, channels)
    rows = np.asarray(rows) if is_concrete(rows) and plan.host_sort(rows) else rows
    normal = _by_rank(rows, of_normal)
    squares = _squared_distances(normal)
    squares = np.asarray(squares) if isinstance(rows, np.ndarray) else squares
    stretch = (_by_rank(squares, of_squares) / squares) ** 0.5
    # Ranks would hide a NaN.
    return (normal * stretch + 0 * rows).reshape(channels, trials, -1).swapaxes(0, 1)


@jitted(once=True)
def _dithered(key: jax.Array, innovations: jax.Array) -> jax.Array:
    """(channel, sample). Counts leave clusters of innovations that differ only by the fitted
    filter's error. Noise of that size keeps their order from following their neighbours."""
    rows = innovations.swapaxes(0, 1).reshape(innovations.shape[1], -1)
    noise = jax.random.normal(key, rows.shape, jnp.float32).astype(rows.dtype)
    return rows + noise * (math.log(rows.shape[1]) / rows.shape[1]) ** 0.5


@lru_cache(1)
def _scores(count: int, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The quantiles of the normal and of the χ² distribution."""
    from scipy.special import gammaincinv, ndtri

    shares = (np.arange(count) + 0.5) / count
    return ndtri(shares), 2 * gammaincinv(channels / 2, shares)


def _by_rank(values: Any, scores: np.ndarray) -> Any:
    """Of (row, sample)."""
    scores = scores.astype(values.dtype)
    if not isinstance(values, np.ndarray):
        return jax.vmap(lambda row: jnp.zeros_like(row).at[jnp.argsort(row)].set(scores))(values)
    found = np.empty_like(values)
    np.put_along_axis(found, np.argsort(values), scores, axis=-1)
    return found


@jitted(once=True)
def _squared_distances(normal: jax.Array) -> jax.Array:
    covariance = einsum("pt,qt->pq", normal, normal) / normal.shape[1]
    apart = einsum("pq,qt->pt", decorrelating(covariance), normal)
    return jnp.sum(apart**2, axis=0, keepdims=True) + jnp.finfo(normal.dtype).eps


@jitted(once=True)
def with_normal_scores(key: jax.Array, series: jax.Array) -> jax.Array:
    """The series made again from Gaussian innovations of the same ranks."""
    whitened = by_autoregression(standardise(series)[0])
    return whitened.coloured(normal_scores(key, whitened.innovations))
