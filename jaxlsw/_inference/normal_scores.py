"""Gaussian innovations with the ranks of the data's, so that no single value owns a statistic."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.backend import einsum
from .._numerics.compiling import jitted
from .._numerics.eigen import decorrelating
from .._spectrum.estimator import standardise
from .._spectrum.whitening import by_autoregression


@jitted(once=True)
def normal_scores(key: jax.Array, innovations: jax.Array) -> jax.Array:
    """For (trial, channel, time) of unit variance.

    Channels may share their tails, so the Mahalanobis distances get χ scores too.
    """
    from scipy.special import gammaincinv, ndtri

    (trials, channels, _), dtype = innovations.shape, innovations.dtype
    rows = innovations.swapaxes(0, 1).reshape(channels, -1)
    count = rows.shape[1]
    shares = (np.arange(count) + 0.5) / count

    def by_rank(values: jax.Array, scores: np.ndarray) -> jax.Array:
        def of_a_row(row: jax.Array) -> jax.Array:
            return jnp.zeros_like(row).at[jnp.argsort(row)].set(scores.astype(dtype))

        return jnp.vectorize(of_a_row, signature="(t)->(t)")(values)

    # Counts leave clusters of innovations that differ only by the fitted filter's error. Noise of
    # that size keeps their order from following their neighbours.
    noise = jax.random.normal(key, rows.shape, jnp.float32).astype(dtype)
    normal = by_rank(rows + noise * (math.log(count) / count) ** 0.5, ndtri(shares))
    apart = einsum("pq,qt->pt", decorrelating(einsum("pt,qt->pq", normal, normal) / count), normal)
    squares = jnp.sum(apart**2, axis=0) + jnp.finfo(dtype).eps
    stretch = jnp.sqrt(by_rank(squares, 2 * gammaincinv(channels / 2, shares)) / squares)
    # Ranks would hide a NaN.
    return (normal * stretch + 0 * rows).reshape(channels, trials, -1).swapaxes(0, 1)


@jitted(once=True)
def with_normal_scores(key: jax.Array, series: jax.Array) -> jax.Array:
    """The series made again from Gaussian innovations of the same ranks."""
    whitened = by_autoregression(standardise(series)[0])
    return whitened.coloured(normal_scores(key, whitened.innovations))
