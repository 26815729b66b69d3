"""How much a recording says at each level, and means over as much time as says enough."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.backend import einsum
from .._numerics.plan import steps_in_a_trip
from .._spectrum.recipe import Recipe
from .._spectrum.smoothing.windows import Bins
from .._spectrum.whitening import by_autoregression

# A local mean holds about so many independent coefficients.
LOCAL = 24
# Of the fixed point in `independent_shares`.
_ITERATIONS = 3


def level_covariances(series: jax.Array, recipe: Recipe) -> jax.Array:
    """(channel, level, level): Bartlett's sum, for the levels' periodograms over their means."""
    whitened = by_autoregression(series)
    gains = recipe.basis.power_gains(whitened.period, series.dtype)

    def one(density: jax.Array) -> jax.Array:
        passed = gains * (density + float(jnp.finfo(series.dtype).eps) ** 4)
        passed /= passed.mean(axis=1, keepdims=True)
        return einsum("jf,lf->jl", passed, passed) / passed.shape[1]

    return lax.map(one, whitened.density)


def independent_shares(covariances: jax.Array) -> jax.Array:
    """(channel, level): coefficients for each sample, with what levels share counted only once.

    They tend to C⁻¹1, the weights of generalised least squares, and stay positive on the way.
    """
    shares = 1 / jnp.diagonal(covariances, 0, 1, 2)
    for _ in range(_ITERATIONS):
        shares /= einsum("pjl,pl->pj", covariances, shares)
    return shares


def observed_samples(recipe: Recipe, bins: Bins, gaps: Any, dtype: Any) -> jax.Array:
    """(channel or 1, bin), of all trials together. A recipe's weights are not allowed for."""
    own = recipe.lengths if recipe.weights is None else None
    lengths = np.array(own or [recipe.length] * recipe.trials)[:, None]
    samples = np.clip(lengths - bins.size * np.arange(bins.count), 0, bins.size).sum(axis=0)
    if gaps is None:
        return jnp.asarray(samples[None], dtype)
    return samples.astype(dtype) * jnp.maximum(1 - bins.means(gaps.T), 1 / bins.length)


def local_mean(values: jax.Array, counts: jax.Array, held: float = LOCAL) -> jax.Array:
    """Along the bins, each of which holds `counts` (...), by a two-sided exponential window."""
    decay = jnp.exp(-4 * counts / held)
    values = jnp.moveaxis(values, -1, 0)
    both = jnp.stack([values, values[::-1]], axis=1)

    def step(total: jax.Array, value: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (decay * total + value,) * 2

    sums = lax.scan(step, jnp.zeros_like(both[0]), both, unroll=steps_in_a_trip())[1]
    sums = jnp.moveaxis(sums[:, 0] + sums[::-1, 1] - values, 0, -1)
    rate, reach = (4 * counts / held)[..., None], jnp.arange(1, len(values) + 1, dtype=decay.dtype)
    weights = jnp.expm1(-rate * reach) / jnp.expm1(-rate)
    return sums / (weights + weights[..., ::-1] - 1)
