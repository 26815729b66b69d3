"""Each trial's mean spectrum, Σ_f |H(f)|² X(f) X(f)ᴴ, and the vectors that describe it.

Spectra are (..., level, P, P), and of order one.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.backend import einsum
from .._numerics.matrix_functions import conjugated, of_matrices
from .._numerics.normalise import unit_matrices
from .._wavelets.ends import fade_in

# Of a stretch, the share at each end that is tapered.
_TAPER = 0.1
# Of a channel's usual power, so much is added; and of a matrix's mean power, at least so much.
_RIDGE, _LEAST_SHRINKAGE = 1e-4, 1e-4


def fourier_waves(series: jax.Array, windows: int) -> jax.Array:
    """(trial, window, channel, frequency), whose squares add up to the variance."""
    size = series.shape[-1] // windows
    starts = np.linspace(0, series.shape[-1] - size, windows).astype(int)
    stretches = jnp.stack([series[..., start : start + size] for start in starts], axis=1)
    time = (np.arange(size) + 0.5) / size
    taper = fade_in(np.minimum(np.minimum(time, 1 - time) / _TAPER, 1))
    taper = (taper * math.sqrt(2 / size / np.sum(taper**2))).astype(series.dtype)
    return jnp.fft.rfft((stretches - stretches.mean(axis=-1, keepdims=True)) * taper)


def mean_spectra(waves: jax.Array, gains: jax.Array) -> jax.Array:
    """Under power gains (level, frequency)."""
    parts = jnp.concatenate([waves.real, waves.imag], axis=-2)
    grams = einsum("...jpf,...qf->...jpq", parts[..., None, :, :] * gains[:, None], parts)
    (a, b), (c, d) = (jnp.split(each, 2, axis=-1) for each in jnp.split(grams, 2, axis=-2))
    return lax.complex(a + d, c - b)


def whitened(spectra: jax.Array, reference: jax.Array) -> jax.Array:
    """R^−½ S R^−½, with the channels at unit power first, so that their units do not matter."""
    power, unit = _powers(reference), jnp.eye(spectra.shape[-1], dtype=spectra.real.dtype)
    size = lax.rsqrt(power + _tiny(power))
    reference, spectra = (
        each * size[..., None] * size[..., None, :] + _RIDGE * unit for each in (reference, spectra)
    )
    return conjugated(of_matrices(lax.rsqrt, reference), spectra)


def shrunk(spectra: jax.Array, gains: jax.Array) -> jax.Array:
    """Towards their mean power, where a filter passes few frequencies for so many channels."""
    channels, gains = spectra.shape[-1], gains + _tiny(gains)
    passed = gains.sum(axis=-1) ** 2 / jnp.sum(gains**2, axis=-1)
    share = ((channels / (channels + 2 * passed)) ** 2 + _LEAST_SHRINKAGE)[:, None, None]
    mean = _powers(spectra).mean(axis=-1)[..., None, None]
    return (1 - share) * spectra + share * mean * jnp.eye(channels, dtype=mean.dtype)


def log_power(spectra: jax.Array) -> jax.Array:
    return jnp.log(_powers(spectra) + _tiny(spectra))


def coherency(spectra: jax.Array) -> jax.Array:
    return _above_diagonal(unit_matrices(spectra))


def tangent(spectra: jax.Array) -> jax.Array:
    """The logarithm's entries, weighted so that the vector has the matrix's norm."""
    logarithm = of_matrices(jnp.log, spectra)
    return jnp.concatenate([_powers(logarithm), 2**0.5 * _above_diagonal(logarithm)], axis=-1)


KINDS: dict[str, Callable[[jax.Array], jax.Array]] = {
    each.__name__: each for each in (tangent, log_power, coherency)
}


def _powers(spectra: jax.Array) -> jax.Array:
    return jnp.diagonal(spectra, 0, -2, -1).real


def _above_diagonal(matrices: jax.Array) -> jax.Array:
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    entries = matrices[..., rows, columns]
    return (
        jnp.concatenate([entries.real, entries.imag], -1) if jnp.iscomplexobj(entries) else entries
    )


def _tiny(like: jax.Array) -> float:
    return float(jnp.finfo(like.dtype).eps) ** 2
