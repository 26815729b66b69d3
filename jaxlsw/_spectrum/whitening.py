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

from .._numerics.autoregression import prediction_errors, usual_order
from .._numerics.fourier import fast_length
from .._numerics.shrinkage import shrink
from .._numerics.smoothing import moving_mean

# The chance that a long smooth spectrum shows a line. At 50 to 500 samples it is 2 to 4%, which
# only leaves that part of the spectrum noisier.
_FALSE_LINES = 1e-3
# A line is left in the residuals if they have so many times their usual power there. Found by trial
# on the `coverage` benchmark, where 0 to 2.5 served.
_LEFT = 2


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

    def without_gaps(self, weights: jax.Array | None) -> "Whitened":
        """The innovations of a bridge are not the data's, so others of those take their place."""
        if weights is None:
            return self
        trials, channels, length = self.innovations.shape
        rows, counts = (
            self.innovations.swapaxes(0, 1).reshape(channels, -1),
            (weights > 0).any(axis=0).ravel(),
        )
        others = jnp.nonzero(counts, size=len(counts))[0][
            jnp.cumsum(~counts) % jnp.maximum(counts.sum(), 1)
        ]
        mended = jnp.where(counts, rows, rows[:, others]).reshape(channels, trials, length)
        return _of_unit_variance(mended.swapaxes(0, 1), self.response)

    def coloured(self, innovations: jax.Array) -> jax.Array:
        """The series that these innovations make."""
        waves = jnp.fft.rfft(_on_circle(innovations, self.period)) * self.response
        return jnp.fft.irfft(waves)[..., : self.innovations.shape[-1]]


def by_autoregression(series: jax.Array) -> Whitened:
    """It takes out lines and steep slopes."""
    trials, _, length = series.shape
    period, tiny = fast_length(length + 2 * math.isqrt(length)), float(jnp.finfo(series.dtype).eps)
    # Coefficients shrink by Akaike's penalty.
    errors, taps = prediction_errors(
        centred(series), usual_order(length), lambda own, chance: shrink(own, 2 * chance / trials)
    )
    inverse = jnp.fft.rfft(taps, period)
    rounding = tiny**2 * jnp.sum(taps**2, axis=-1, keepdims=True)
    response = inverse.conj() / (inverse.real**2 + inverse.imag**2 + rounding)
    return _of_unit_variance(centred(errors), response)


def whiten(series: jax.Array) -> Whitened:
    """An autoregression, and then a smoothed periodogram for what that leaves."""
    (trials, _, length), tiny = series.shape, float(jnp.finfo(series.dtype).eps)
    first = by_autoregression(series)
    period = first.period
    waves = jnp.fft.rfft(_on_circle(first.innovations, period))
    power = jnp.mean(waves.real**2 + waves.imag**2, axis=0) / period
    power = power.at[:, 0].set(power[:, 1])
    smoothed = _smoothed_but_at_lines(power, first.density, block_length(length / trials))
    # The minimum-phase filter of that spectrum, by its cepstrum.
    cepstrum = jnp.fft.irfft(jnp.log(smoothed + tiny**2))
    rest = jnp.exp(jnp.fft.rfft(cepstrum[:, : period // 2].at[:, 0].multiply(0.5), period))
    return _of_unit_variance(jnp.fft.irfft(waves / rest)[..., :length], first.response * rest)


def _smoothed_but_at_lines(power: jax.Array, fitted: jax.Array, half_width: int) -> jax.Array:
    """The residuals' periodogram, smoothed over only three frequencies round a line.

    An autoregression blurs a line in noise, such as mains hum. Smoothing would blur it further,
    and a window would then seem to hold several times the independent coefficients that it does.
    """
    wide, narrow = moving_mean(power, half_width), moving_mean(power, 1)
    logs = jnp.log(fitted.at[:, 0].set(fitted[:, 1]) * narrow + jnp.finfo(power.dtype).tiny)
    # A sum of three exponential variables has the tail x² e⁻ˣ / 2, and a geometric mean of 2.5.
    surprise = math.log(power.shape[-1] / _FALSE_LINES)
    least = (surprise + 2 * math.log(surprise)) / 2.5
    is_line = logs - moving_mean(logs, 3 * half_width) > math.log(least)
    is_left = (is_line & (narrow > _LEFT * wide)).astype(power.dtype)
    return jnp.where(moving_mean(is_left, half_width) > 0, narrow, wide)


def _of_unit_variance(innovations: jax.Array, response: jax.Array) -> Whitened:
    tiny = float(jnp.finfo(innovations.dtype).eps)
    size = jnp.sqrt(jnp.mean(innovations**2, axis=(0, 2))[:, None] + tiny**2)
    return Whitened(innovations / size, (response * size).at[:, 0].set(0))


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
