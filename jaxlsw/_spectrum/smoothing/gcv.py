"""The generalised cross-validation score of a smoothing kernel."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.compiling import jitted
from ..._numerics.plan import block_size, budget
from ..._numerics.smoothing import mirror, smooth_levels
from ..estimator import standardise
from ..recipe import FAINT, Recipe

# R's floor on both periodograms, here relative to the channel's variance.
_LEAST = float(np.finfo(np.float64).eps)


@jitted()
def gcv_by_level(series: jax.Array, recipe: Recipe) -> jax.Array:
    """The score of each level, for a series (trial, channel, time); infinite without smoothing."""

    def smoothed(values: jax.Array) -> jax.Array:
        return smooth_levels(mirror(values, recipe.margin), recipe.kernels)

    weights: Any = 1
    shares = held = weights
    if recipe.weights is not None:
        weights = jnp.maximum(recipe.weights.astype(series.dtype), FAINT)
        weights = weights.repeat(len(series) // weights.shape[1], axis=1)
        shares = weights.mean(axis=1)[None]
        held = smoothed(shares)

    def one_channel(x: jax.Array) -> jax.Array:
        raw = jnp.mean(jnp.abs(recipe.basis.analyse(x)) ** 2 * weights, axis=1)[None]
        ratio = jnp.maximum(raw / shares, _LEAST) / jnp.maximum(smoothed(raw) / held, _LEAST)
        deviance = ((ratio - jnp.log(ratio) - 1) * shares)[0]
        return deviance.sum(-1) - 0.5 * (deviance[:, 0] + deviance[:, -1])

    channels = standardise(series)[0].swapaxes(0, 1)
    size = block_size(len(channels), budget(2**20) // (channels[0].size * recipe.basis.levels))
    total = jax.lax.map(one_channel, channels, batch_size=size).sum(axis=0)
    centre = jnp.array([k.weights[k.half_width] for k in recipe.kernels], total.dtype)
    return jnp.where(centre == 1, jnp.inf, total / (recipe.length * (1 - centre) ** 2))
