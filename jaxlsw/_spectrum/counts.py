"""How many independent coefficients a window holds, for every interval, test and warning.

By Bartlett's formula 1/n = Σ_τ W(τ) ρ_p(τ) ρ_q(τ) / trials, with W the window's autocorrelation
and ρ those of two channels' coefficients. A complex coefficient counts as two.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.fourier import fast_length
from .._numerics.settings import own_settings
from .estimator import smoother_of
from .recipe import Recipe

# The share of unrelated Gaussian pairs whose coherence passes for more than chance.
_BY_CHANCE = 0.05


def independent_coefficients(
    recipe: Recipe, densities: jax.Array, memory: int | None = None
) -> jax.Array:
    """(entry, level, kept time), for channels with these spectra (channel, frequency).

    Coefficients that are `memory` apart, or more, are known to be unrelated.
    """
    dtype, period = densities.dtype, 2 * (densities.shape[1] - 1)
    lagged, near_ends = smoother_of(recipe).lag_weights(dtype)
    lagged = lagged[:, :memory]
    lags = np.arange(lagged.shape[1], dtype=np.int32)

    def one_level(level: tuple[jax.Array, jax.Array]) -> jax.Array:
        gain, weights = level
        covariance = pk.take(jnp.fft.irfft(densities * gain + _tiny(dtype)), lags % period, -1)
        correlation = covariance / covariance[:, :1]
        both_sides = weights * np.where(lags, 2, 1).astype(dtype)
        return pk.triangle(einsum("pt,qt->pq", correlation * both_sides, correlation))

    inverse = lax.map(one_level, (recipe.basis.power_gains(period, dtype), lagged)).T[..., None]
    one_coefficient = 0.5 if recipe.basis.is_complex else 1.0
    inverse = jnp.minimum(jnp.abs(inverse) * near_ends, one_coefficient)
    return recipe.independent().trials_in_windows(dtype) / inverse


@own_settings
def coefficients_of_noise(recipe: Recipe, like: jax.Array) -> jax.Array:
    """(..., level, kept time) for white noise, with the type and the trial axes of `like`."""
    return _of_noise(recipe, like) if recipe.counts is None else recipe.counts


@jitted(once=True)
def _of_noise(recipe: Recipe, like: jax.Array) -> jax.Array:
    memory = recipe.basis.halo() + 1
    lags = min(2 * recipe.margin + 1 if recipe.kernels else recipe.length, memory)
    period = fast_length(min(2 * (lags + int(recipe.basis.reach().max())), 2 * recipe.length))

    def one(_: jax.Array, recipe: Recipe) -> jax.Array:
        white = jnp.ones((1, period // 2 + 1), like.dtype)
        return independent_coefficients(recipe, white, memory)[0]

    return map_leading(one, like.ndim - 2)(like, recipe)


def chance_coherence(count: jax.Array, others: Any = 0) -> jax.Array:
    """The modulus that unrelated channels seldom pass, given so many others (Goodman, 1957)."""
    freedom = jnp.maximum(count / 2 - 1 - others, _tiny(count.dtype))
    return jnp.sqrt(1 - _BY_CHANCE ** (1 / freedom))


def _tiny(dtype: Any) -> float:
    return float(jnp.finfo(dtype).eps) ** 4
