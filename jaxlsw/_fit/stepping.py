"""Markov chain priors for a curve that may jump, solved exactly on a grid of θ."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.chain import forward_backward
from .information import local_mean
from .likelihood import Likelihood, Posterior, value_of

# Values of θ on the grid. The variance of rounding to them is added to the posterior's.
_STATES = 32
# Over the whole series: the jumps expected, and the standard deviation of a random walk between.
_JUMPS, _WALKS = np.array([1.5, 5, 16, 50, 1.5, 5]), np.array([0, 0, 0, 0, 1.0, 1.0])


def stepping_posteriors(likelihood: Likelihood, is_link: jax.Array) -> Posterior:
    """For (curve, bin). The evidence is relative to θ = 0."""
    dtype, bins = likelihood.u.dtype, likelihood.u.shape[-1]
    # The grid spans what local means reach.
    counts = 4 * likelihood.information.mean(axis=-1)
    local = likelihood.map(lambda each: local_mean(each, counts)).peak()
    low, high = local.min(axis=-1) - 0.5, local.max(axis=-1) + 0.5
    spacing = (high - low) / (_STATES - 1)
    # (state, curve)
    grid = low + spacing * np.arange(_STATES, dtype=dtype)[:, None]
    by_bin = likelihood.map(lambda each: each.T[:, None])
    logs = by_bin.at(grid)[0] + by_bin.u + by_bin.v
    highest = lax.stop_gradient(logs.max(axis=1, keepdims=True))
    seen = jnp.exp(logs - highest)

    landing = spacing * jax.nn.sigmoid(grid) * jax.nn.sigmoid(-grid) + 1e-12
    jump = np.minimum(_JUMPS / bins, 0.25).astype(dtype)[:, None, None]
    walk = jnp.minimum((_WALKS**2 / bins / 2).astype(dtype)[:, None, None] / spacing**2, 0.25)

    def stay(chances: jax.Array) -> jax.Array:
        padded = jnp.concatenate([chances[:, :1], chances, chances[:, -1:]], axis=1)
        return (1 - jump) * ((1 - 2 * walk) * chances + walk * (padded[:, 2:] + padded[:, :-2]))

    values = value_of(grid, is_link)
    moments = jnp.stack([values, grid - low, (grid - low) ** 2])
    found, _, totals = forward_backward(
        jnp.broadcast_to(landing, (len(_JUMPS), *grid.shape)),
        seen,
        lambda now, _: stay(now) + jump * landing,
        lambda later, _: stay(later) + jump * jnp.sum(landing * later, axis=1, keepdims=True),
        lambda chances, _: jnp.sum(moments[:, None] * chances, axis=2),
        axis=1,
    )
    value, mean, square = found.transpose(1, 2, 3, 0)
    evidence = jnp.sum(jnp.log(totals) + highest[:, None], axis=(0, 2))
    variance = jnp.maximum(square - mean**2, 0) + spacing[:, None] ** 2 / 12
    return Posterior(evidence, value, mean + low[:, None], variance)
