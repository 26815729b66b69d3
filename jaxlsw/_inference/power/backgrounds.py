"""Background spectra: each takes series (trial, channel, time) to (channel, real FFT's bins)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._numerics import lapack
from ..._numerics.backend import einsum

Background = Callable[[jax.Array, int], jax.Array]
# Of the polynomial in log frequency, and steps of Fisher scoring.
_DEGREE, _STEPS = 3, 8


def red_noise(series: jax.Array, size: int) -> jax.Array:
    """AR(1), with Marriott and Pope's (1954) correction for the bias of its coefficient."""
    x = series - series.mean(axis=-1, keepdims=True)
    now, before = x[..., 1:], x[..., :-1]
    rho = 2 * jnp.mean(now * before, axis=(0, 2)) / jnp.mean(now**2 + before**2, axis=(0, 2))
    length = x.shape[-1]
    rho = jnp.clip(rho + (1 + 3 * rho) / length, 1 / length - 1, 1 - 1 / length)[:, None]
    innovation = jnp.mean((now - rho[None] * before) ** 2, axis=(0, 2))[:, None]
    cosines = np.cos(2 * np.pi * np.fft.rfftfreq(size))[None].astype(x.dtype)
    return innovation / ((1 - rho) ** 2 + 2 * rho * (1 - cosines))


def smooth(series: jax.Array, size: int) -> jax.Array:
    """AR(1) times the exponential of a cubic in log frequency, by Whittle's likelihood.

    That holds power laws such as 1/f, with a knee, but no peak narrower than a few octaves.
    """
    length, dtype = series.shape[-1], series.dtype
    taper = np.minimum(1, 5 * np.sin(np.pi * (np.arange(length) + 0.5) / length)) ** 2
    taper = (taper / np.sqrt(taper @ taper)).astype(dtype)[None, None]
    waves = jnp.fft.rfft((series - series.mean(axis=-1, keepdims=True)) * taper)
    ratio = (jnp.mean(waves.real**2 + waves.imag**2, axis=0) / red_noise(series, length))[:, 1:]

    def terms(size: int) -> np.ndarray:
        # The slowest octaves hold too few frequencies to bend the curve by themselves.
        octaves = np.log(np.fft.rfftfreq(size) + 8 / length)
        octaves = (octaves - octaves[0]) / (octaves[-1] - octaves[0])
        return np.polynomial.legendre.legvander(2 * octaves - 1, _DEGREE).astype(dtype)

    design = terms(length)[1:]
    root = lapack.invert_lower(lapack.cholesky(jnp.asarray(design.T @ design)))

    def score(_: int, weights: jax.Array) -> jax.Array:
        misses = ratio * jnp.exp(-einsum("pk,fk->pf", weights, design)) - 1
        step = einsum("mk,ml,fl,pf->pk", root, root, design, misses)
        return weights + step / jnp.maximum(jnp.abs(step).sum(axis=1, keepdims=True) / 2, 1)

    weights = lax.fori_loop(0, _STEPS, score, jnp.zeros((len(ratio), _DEGREE + 1), dtype))
    return red_noise(series, size) * jnp.exp(einsum("pk,fk->pf", weights, terms(size)))


BACKGROUNDS: dict[str, Background] = {"ar1": red_noise, "smooth": smooth}
