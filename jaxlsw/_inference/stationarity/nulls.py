"""Stationary series with the data's own time-averaged spectrum."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.compiling import jitted
from ..._spectrum.estimator import standardise
from ..._spectrum.whitening import Whitened, block_length, whiten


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


class Permuted(NamedTuple):
    """Blocks of the innovations in another order, which keeps their tails and their links."""

    series: jax.Array
    whitened: Whitened

    def draw(self, key: jax.Array) -> jax.Array:
        length, (where, which) = self.series.shape[-1], jax.random.split(key)
        size = block_length(length)
        starts = size * jax.random.permutation(which, np.arange(length // size, dtype=np.int32))
        times = (starts[:, None] + np.arange(size, dtype=np.int32)).ravel()
        times = jnp.append(times, np.arange(len(times), length, dtype=np.int32))
        times += jax.random.randint(where, (), 0, length, jnp.int32)
        return self.whitened.coloured(pk.take(self.whitened.innovations, times % length, -1))


@jitted()
def with_normal_scores(key: jax.Array, series: jax.Array) -> Permuted:
    """Of the innovations, so that a few large values do not drown a change in the rest."""
    from scipy.special import ndtri

    whitened, length = whiten(standardise(series)[0]), series.shape[-1]
    # Counts leave clusters of innovations that differ only by the fitted filter's error. Noise of
    # that size keeps their order from following their neighbours.
    noise = jax.random.normal(key, series.shape, jnp.float32).astype(series.dtype)
    noisy = whitened.innovations + noise / (2 * block_length(length) + 1) ** 0.5
    scores = ndtri((np.arange(length) + 0.5) / length).astype(series.dtype)
    # Ranks would hide a NaN.
    whitened = whitened._replace(
        innovations=pk.take(scores, jnp.argsort(jnp.argsort(noisy))) + 0 * series
    )
    return Permuted(whitened.coloured(whitened.innovations), whitened)
