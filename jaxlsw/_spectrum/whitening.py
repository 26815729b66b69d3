"""Each channel as white innovations and the causal filter that gives them its spectrum.

Intervals and tests redraw the innovations, and so keep the rhythms and the heavy tails that the
wavelet model lacks. Series are (trial, channel, time) and of order one.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.autoregression import prediction_errors
from .._numerics.fourier import fast_length
from .._numerics.shrinkage import shrink
from .._numerics.smoothing import moving_mean


class Whitened(NamedTuple):
    # Of unit variance.
    innovations: jax.Array
    # (channel, frequency), on a circle that is somewhat longer than the series
    response: jax.Array

    @property
    def period(self) -> int:
        return 2 * (self.response.shape[-1] - 1)

    @property
    def density(self) -> jax.Array:
        return self.response.real**2 + self.response.imag**2

    def coloured(self, innovations: jax.Array) -> jax.Array:
        """The series that these innovations make."""
        waves = jnp.fft.rfft(_on_circle(innovations, self.period)) * self.response
        return jnp.fft.irfft(waves)[..., : self.innovations.shape[-1]]


def whiten(series: jax.Array) -> Whitened:
    """An autoregression takes out lines and steep slopes, and a smoothed periodogram the rest."""
    trials, _, length = series.shape
    period, tiny = fast_length(length + 2 * math.isqrt(length)), float(jnp.finfo(series.dtype).eps)
    # The longest order is that of R's `ar`, and coefficients shrink by Akaike's penalty.
    order = min(int(10 * math.log10(length)), length // 4)
    errors, taps = prediction_errors(
        centred(series), order, lambda own, chance: shrink(own, 2 * chance / trials)
    )
    inverse = jnp.fft.rfft(taps, period)
    rounding = tiny**2 * jnp.sum(taps**2, axis=-1, keepdims=True)
    response = inverse.conj() / (inverse.real**2 + inverse.imag**2 + rounding)

    waves = jnp.fft.rfft(_on_circle(centred(errors), period))
    power = jnp.mean(waves.real**2 + waves.imag**2, axis=0) / period
    power = power.at[:, 0].set(power[:, 1])
    # The minimum-phase filter of that spectrum, by its cepstrum.
    cepstrum = jnp.fft.irfft(jnp.log(moving_mean(power, block_length(length / trials)) + tiny**2))
    rest = jnp.exp(jnp.fft.rfft(cepstrum[:, : period // 2].at[:, 0].multiply(0.5), period))
    innovations = jnp.fft.irfft(waves / rest)[..., :length]
    size = jnp.sqrt(jnp.mean(innovations**2, axis=(0, 2))[:, None] + tiny**2)
    return Whitened(innovations / size, (response * rest * size).at[:, 0].set(0))


def filtered(series: jax.Array, gain: jax.Array) -> jax.Array:
    """With no delay and mirrored ends, for a gain (channel, frequency) on any circle."""
    length, count = series.shape[-1], gain.shape[-1]
    gain = gain[:, np.round(np.linspace(0, count - 1, length + 1)).astype(np.int32)]
    waves = jnp.fft.rfft(jnp.concatenate([series, series[..., ::-1]], axis=-1))
    return jnp.fft.irfft(waves * gain)[..., :length]


def block_length(length: float) -> int:
    """T^⅓, the rate at which a block bootstrap's blocks, or a spectral window, should grow."""
    return max(round(length ** (1 / 3)), 1)


def centred(series: jax.Array) -> jax.Array:
    return series - series.mean(axis=-1, keepdims=True)


def unit_variance(series: jax.Array) -> jax.Array:
    power = jnp.mean(series**2, axis=(0, 2), keepdims=True)
    return series * lax.rsqrt(power + float(jnp.finfo(series.dtype).eps) ** 2)


def _on_circle(values: jax.Array, period: int) -> jax.Array:
    """With the mirror image of the start before it, so that a filter starts in its stride."""
    lead = np.arange(period - values.shape[-1])[::-1] % values.shape[-1]
    return jnp.concatenate([values, values[..., lead]], axis=-1)
