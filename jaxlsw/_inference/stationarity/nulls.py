"""Stationary series with the data's own time-averaged spectrum."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from ..._numerics.eigen import decorrelating
from ..._spectrum.estimator import standardise
from ..._spectrum.whitening import by_autoregression


class Gaussian(NamedTuple):
    """The signs of the cosine transform, flipped at random for all channels together.

    That leaves a stationary Gaussian series as likely as it was, and scatters any change over
    time. Simulating from the averaged wavelet spectrum would lose the dependence within levels.
    """

    series: jax.Array

    def draw(self, key: jax.Array) -> jax.Array:
        series, length = self.series, self.series.shape[-1]
        cosines = jnp.fft.rfft(jnp.concatenate([series, series[..., ::-1]], axis=-1))
        signs = jnp.where(jax.random.bernoulli(key, np.float32(0.5), (length + 1,)), 1, -1)
        return jnp.fft.irfft(cosines * signs.astype(series.dtype))[..., :length]


@jitted()
def with_normal_scores(key: jax.Array, series: jax.Array) -> jax.Array:
    """The series made again from Gaussian innovations of the same ranks.

    Channels may share their tails, so the innovations' Mahalanobis distances get χ scores too.
    """
    from scipy.special import gammaincinv, ndtri

    whitened, (_, channels, length) = by_autoregression(standardise(series)[0]), series.shape
    shares = (np.arange(length) + 0.5) / length

    def by_rank(values: jax.Array, scores: np.ndarray) -> jax.Array:
        return pk.take(jnp.asarray(scores, series.dtype), jnp.argsort(jnp.argsort(values)))

    # Counts leave clusters of innovations that differ only by the fitted filter's error. Noise of
    # that size keeps their order from following their neighbours.
    noise = jax.random.normal(key, series.shape, jnp.float32).astype(series.dtype)
    (normal,) = by_rank(
        whitened.innovations + noise * (math.log(length) / length) ** 0.5, ndtri(shares)
    )
    apart = einsum("pq,qt->pt", decorrelating(einsum("pt,qt->pq", normal, normal) / length), normal)
    squares = jnp.sum(apart**2, axis=0) + jnp.finfo(series.dtype).eps
    stretch = jnp.sqrt(by_rank(squares, 2 * gammaincinv(channels / 2, shares)) / squares)
    # Ranks would hide a NaN.
    return whitened.coloured(normal * stretch + 0 * series)
