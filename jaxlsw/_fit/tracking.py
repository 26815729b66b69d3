"""A curve for each entry and level: its posterior, averaged over priors by their evidence."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.backend import einsum
from .._numerics.plan import budget
from .likelihood import Likelihood, Posterior
from .pooling import pool_levels
from .smooth import correlation_posteriors, smooth_posteriors
from .stepping import stepping_posteriors

KINDS = ("none", "constant", "smooth", "stepping")
# No prior is exactly right, so the spread takes the data at this weight (Grünwald, 2012).
_TEMPER = 2 / 3


class Tracks(NamedTuple):
    # (part, entry, level, bin): a power over its mean or a link, and the variance of its θ
    value: jax.Array
    variance: jax.Array
    # (part, entry, level, kind)
    chances: jax.Array
    # (entry, level): the first level of each one's run, and the effective number of parameters
    first: jax.Array
    freedom: jax.Array


def track(likelihood: Likelihood, is_link: jax.Array, wanted: jax.Array) -> Tracks:
    """For (part, entry, level, bin). Entries that are not `wanted` get arbitrary values."""
    *shape, levels, bins = likelihood.u.shape
    first, doubt = pool_levels(likelihood, is_link)
    together = (first[..., None] == first[:, None]).astype(doubt.dtype)
    pooled = likelihood.map(lambda each: einsum("ejl,celb->cejb", together, each).reshape(-1, bins))
    # Only the first level of a run is solved. Those come first, and the rest are skipped.
    leader = (first + levels * np.arange(np.prod(shape)).reshape(*shape, 1)).ravel()
    leads = (leader == jnp.arange(len(leader))) & jnp.tile(wanted.repeat(levels), shape[0])
    order = jnp.argsort(~leads, stable=True)
    size = min(max(budget(2**12) // bins, 8), len(order))
    blocks = jnp.pad(order, (0, -len(order) % size), "edge").reshape(-1, size)

    @jax.checkpoint
    def block(at: jax.Array, some: Likelihood) -> Any:
        nothing = some.u, some.u, some.u[:, :1].repeat(len(KINDS), axis=1)
        return lax.cond(leads[at[0]], lambda: _averaged(some, is_link), lambda: nothing)

    found = lax.map(lambda each: block(*each), (blocks, pooled.map(lambda each: each[blocks])))
    place = (jnp.cumsum(leads) - 1)[leader].reshape(*shape, levels)
    value, variance, chances = (each.reshape(-1, each.shape[-1])[place] for each in found)
    freedom = (
        jnp.sum(variance * pooled.information.reshape(variance.shape), axis=-1).mean(axis=0)
        * _TEMPER
    )
    return Tracks(value, variance + doubt[..., None], chances, first, freedom)


def _averaged(likelihood: Likelihood, is_link: jax.Array) -> tuple[jax.Array, ...]:
    """Kinds are equally likely before the data, and so are the priors of one kind."""
    smooth, stepping = (
        smooth_posteriors(likelihood, is_link),
        stepping_posteriors(likelihood, is_link),
    )
    none = Posterior(*(jnp.zeros_like(each[:1]) for each in smooth))
    direct = correlation_posteriors(likelihood, jnp.tanh(stepping.mean[-1] / 2))
    none, direct = (
        each._replace(evidence=jnp.where(is_link, each.evidence, -jnp.inf))
        for each in (none, direct)
    )
    every = none, smooth, direct, stepping
    smooth_count = len(smooth.evidence) - 1 + len(direct.evidence)
    kinds = np.repeat(range(len(KINDS)), [1, 1, smooth_count, len(stepping.evidence)])
    evidence, value, mean, variance = map(jnp.concatenate, zip(*every, strict=True))
    prior = -np.log(np.bincount(kinds)[kinds, None]).astype(mean.dtype)
    weights = jax.nn.softmax(evidence + prior, axis=0)[..., None]
    wary = jax.nn.softmax(evidence * _TEMPER + prior, axis=0)[..., None]
    spread = jnp.sum(
        wary * (variance / _TEMPER + (mean - jnp.sum(weights * mean, axis=0)) ** 2), axis=0
    )
    chances = jax.ops.segment_sum(weights[..., 0], kinds, len(KINDS)).T
    return jnp.sum(weights * value, axis=0), spread, chances
