"""Each channel's own Fourier spectrum, and the residuals that are left when it is divided out.

They let inference keep the rhythms and the heavy tails that the wavelet model lacks. Series are
(trial, channel, time) and of order one; densities are at the T + 1 frequencies of a circle of 2T.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.cholesky import safe_sqrt
from .._numerics.smoothing import moving_mean

# A peak of this many times its surroundings is a line, such as mains hum, and is kept sharp.
_LINE = 3.0
# A line's height rests on a few frequencies and sways every count, so it is taken on the high side.
_LINE_MARGIN = 2.4
# The share of the series under each end of the taper.
_TAPERED = 0.1
_LONGEST_ORDER = 24


def density(series: jax.Array) -> jax.Array:
    """(channel, frequency). A taper keeps a steep spectrum from leaking into its weak end."""
    length = series.shape[-1]
    from_end = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) / length
    taper = np.sin(np.pi / 2 * np.minimum(from_end / _TAPERED, 1)) ** 2
    taper = (taper / np.sqrt(np.sum(taper**2))).astype(series.dtype)
    return _smoothed(jnp.fft.rfft(_centred(series) * taper, 2 * length), _LINE_MARGIN)


def whiten(series: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The residuals of the series and its mirror image, and the causal filter that undoes that."""
    (waves, smoothed), length = _cosines(series), series.shape[-1]
    cepstrum = jnp.fft.irfft(jnp.log(smoothed))[:, :length]
    response = jnp.exp(jnp.fft.rfft(cepstrum.at[:, 0].multiply(0.5), 2 * length))
    return jnp.fft.irfft(waves / response), response


def flattened(series: jax.Array, share: Any) -> jax.Array:
    """The series with this share of its spectrum's rises and falls taken out, and no delay."""
    waves, smoothed = _cosines(series)
    return jnp.fft.irfft(waves * smoothed ** (-share / 2))[..., : series.shape[-1]]


def residuals(series: jax.Array) -> jax.Array:
    """Of each channel's autoregression, by Burg's lattice, scaled to unit variance.

    The filter is short, so a burst or a change stays where it is.
    """
    length = series.shape[-1]
    order = min(max(length // 64, 4), _LONGEST_ORDER, length // 4)

    def stage(errors: Any, lag: jax.Array) -> tuple[Any, None]:
        known = jnp.arange(length) > lag
        ahead, behind = (
            jnp.where(known, each, 0) for each in (errors[0], jnp.roll(errors[1], 1, -1))
        )
        shared, whole = (
            jnp.mean(each, axis=(0, 2), keepdims=True)
            for each in (2 * ahead * behind, ahead * ahead + behind * behind)
        )
        reflection = shared / (whole + 1e-16)
        # The first samples have too short a past, and keep the errors of a lower order.
        early = errors[0] * safe_sqrt(1 - reflection**2)
        return (
            jnp.where(known, ahead - reflection * behind, early),
            behind - reflection * ahead,
        ), None

    found = jax.lax.scan(stage, (_centred(series),) * 2, jnp.arange(order))[0][0]
    return found * jax.lax.rsqrt(jnp.mean(found**2, axis=(0, 2), keepdims=True) + 1e-16)


def _centred(series: jax.Array) -> jax.Array:
    return series - series.mean(axis=-1, keepdims=True)


def _cosines(series: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The transform of the series and its mirror image, and the density that it shows."""
    centred = _centred(series)
    waves = jnp.fft.rfft(jnp.concatenate([centred, centred[..., ::-1]], axis=-1))
    return waves, _smoothed(waves / (2 * series.shape[-1]) ** 0.5)


def _smoothed(waves: jax.Array, line_weight: float = 1) -> jax.Array:
    trials, length = len(waves), waves.shape[-1] - 1
    power = jnp.mean(waves.real**2 + waves.imag**2, axis=0)
    # Centring and mirroring leave nothing at the first and the last frequency.
    power = power[:, np.clip(np.arange(length + 1), 1, max(length - 1, 1))]
    power = moving_mean(power, 2) + float(jnp.finfo(power.dtype).eps) ** 2
    widest = max(round((length / trials) ** (1 / 3)), 1)

    def widely(values: jax.Array) -> jax.Array:
        # The slowest frequencies, where a spectrum may be steep, get narrower windows.
        smooth, narrow = values, widest // 4
        for half in (narrow, widest):
            smooth = jnp.where(np.arange(length + 1) > 4 * half, moving_mean(values, half), smooth)
        return smooth

    lines = jnp.maximum(power - _LINE * jnp.exp(widely(jnp.log(power))), 0)
    return widely(power - lines) + line_weight * lines
