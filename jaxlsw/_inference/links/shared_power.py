"""The allowance for power that rises and falls in two channels at once.

A shared burst leaves a window with few coefficients that count, so chance gives a large
coherence. Surrogates move the bursts apart, and so would take that for a link.
"""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.cholesky import safe_sqrt
from ..._numerics.smoothing import moving_mean
from ..._spectrum.estimator import smoothed_periodogram
from ..._spectrum.recipe import Recipe
from ..._spectrum.whitening import residuals
from ..._wavelets.averages import averages

# Samples that are all the same for this far on each side are a dropout.
_STILL = 4


def power_allowance(
    series: jax.Array, given: jax.Array, recipe: Recipe, permuted: bool
) -> jax.Array:
    """(entry, level, time): the factor, up to 1, that takes shared power out of a coherence.

    `series` is what is tested, and `given` the data that it came from. What all trials share is
    left out if they are `permuted`, as the surrogates then keep it.
    """
    moves = jnp.diff(given, axis=-1, prepend=given[..., :1]) != 0
    found = residuals(series) * (moving_mean(moves.astype(series.dtype), _STILL) > 0)
    energy = found**2
    if permuted:
        energy /= moving_mean(energy.mean(axis=0), 2) + 1e-12
    # Energy counts as far as one coefficient reaches.
    reach = np.minimum(np.ceil(recipe.basis.scales() / 2), recipe.length // 2)
    with_ones = jnp.concatenate([energy, jnp.ones_like(energy[:, :1])], axis=1)
    moments = smoothed_periodogram(with_ones, recipe.but(basis=averages(reach)))
    channels = series.shape[1]
    products, means = moments[: -channels - 1], moments[-channels - 1 : -1]
    excess = products / (pk.outer(means) + 1e-30) - 1

    # A link shares power too, and that part must stay. Signs measure it, as no burst sways them.
    signs = smoothed_periodogram(jnp.sign(found), recipe.but(basis=averages(0 * reach)))
    link = jnp.sin(np.pi / 2 * signs) ** 2
    excess -= link * pk.outer(safe_sqrt(pk.diagonal(excess)))
    return pk.outer(jnp.sign(means)) * jax.lax.rsqrt(1 + jnp.maximum(excess, 0))
