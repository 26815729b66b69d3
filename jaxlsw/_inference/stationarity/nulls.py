"""Stationary series with the data's own time-averaged spectrum."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.compiling import jitted
from ..._spectrum.estimator import standardise
from ..._spectrum.whitening import by_autoregression
from ..normal_scores import normal_scores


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
    """The series made again from Gaussian innovations of the same ranks."""
    whitened = by_autoregression(standardise(series)[0])
    return whitened.coloured(normal_scores(key, whitened.innovations))
