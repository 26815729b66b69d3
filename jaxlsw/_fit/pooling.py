"""Which neighbouring levels share one curve: the partition into runs with the most evidence.

Every run is tried, so the likelihood is taken as Gaussian here, in a few cosines of time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.backend import einsum
from .information import local_mean
from .likelihood import Likelihood
from .smooth import LEVEL_VARIANCE

# The curves that levels are compared on have up to half as many cycles.
_COSINES = 48
# Standard deviations of θ over time, and the cosines beyond which its spectrum falls as a step's.
_SIZES, _CORNERS = np.array([0.3, 0.8, 2.0]), np.array([1, 3, 9, 27])
# That two neighbours differ, before the data are seen.
_CUT = 0.1


class Pooling(NamedTuple):
    # (entry, level): the first level of each one's run
    first: jax.Array
    # (entry, level): the variance of the mean of θ that other partitions would add
    doubt: jax.Array


def pool_levels(likelihood: Likelihood, is_link: jax.Array) -> Pooling:
    """For (part, entry, level, bin). The real and imaginary parts of a link share their runs."""
    levels, bins = likelihood.u.shape[-2:]
    dtype, order = likelihood.u.dtype, np.arange(min(_COSINES, bins))
    information = likelihood.information.mean(axis=-1)
    near = likelihood.map(lambda each: local_mean(each, 4 * information))
    pilot = near.peak()
    # One step of Fisher scoring gives working values of constant variance.
    working = likelihood.information * pilot + likelihood.at(pilot)[1]
    cosines = np.cos(np.pi * order[:, None] * (np.arange(bins) + 0.5) / bins)
    cosines *= np.where(order, 2**0.5, 1)[:, None]
    scores = einsum("cejb,kb->cejk", working, cosines.astype(dtype))
    # Each level has a mean power of its own.
    scores *= is_link | (order > 0)
    variances, chances = (each.astype(dtype) for each in _priors(order))
    variances = variances * (is_link | (order > 0))
    at = np.arange(levels)
    # (first, last, level)
    inside = ((at[:, None, None] <= at) & (at <= at[:, None])).astype(dtype)

    def one(entry: tuple[jax.Array, jax.Array]) -> Pooling:
        score, weight = einsum("abj,cjk->cabk", inside, entry[0]), inside @ entry[1]
        ratio = weight[..., None, None] * variances
        gain = einsum("cabk,abhk->cabh", score**2, variances / (1 + ratio))
        evidence = jax.nn.logsumexp(0.5 * (gain - jnp.log1p(ratio).sum(-1)) + chances, axis=-1)
        evidence = evidence.sum(axis=0) + float(np.log(_CUT / (1 - _CUT)))
        likely, best = _run_chances(evidence), _best_firsts(evidence)
        variance = 1 / (weight + 1 / LEVEL_VARIANCE)
        mean, chosen = score[..., 0] * variance, (best[:, None] == best).astype(dtype)
        own = 1 / (chosen @ entry[1] + 1 / LEVEL_VARIANCE)
        miss = mean[..., None] - (entry[0][..., 0] @ chosen * own)[:, None, None]
        spread = (miss**2).mean(axis=0) + variance[..., None] - own
        return Pooling(best, jnp.maximum(einsum("ab,abj->j", likely, inside * spread), 0))

    with jax.default_matmul_precision("highest"):
        return lax.map(one, (scores.swapaxes(0, 1), bins * information[0]))


def _priors(order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each one's variances (prior, cosine) and its log chance: none, constant, then varying."""
    shapes = (order > 0) / (1 + (order / _CORNERS[:, None]) ** 2)
    shapes /= shapes.sum(axis=1, keepdims=True)
    varying = (_SIZES[:, None, None] ** 2 * shapes).reshape(-1, len(order))
    variances = np.vstack([0 * varying[:2], varying])
    variances[1:, 0] = LEVEL_VARIANCE
    return variances, np.log([0.25, 0.25] + [0.5 / len(varying)] * len(varying))


def _totals(evidence: jax.Array, combine: Any) -> jax.Array:
    """(level + 1,): over the partitions of the levels before each, from evidence (first, last)."""
    at = jnp.arange(len(evidence))

    def step(last: jax.Array, totals: jax.Array) -> jax.Array:
        ending = jnp.where(at <= last, totals[:-1] + evidence[:, last], -jnp.inf)
        return totals.at[last + 1].set(combine(ending))

    return lax.fori_loop(0, len(at), step, jnp.zeros(len(at) + 1, evidence.dtype))


def _run_chances(evidence: jax.Array) -> jax.Array:
    both = jnp.stack([evidence, evidence[::-1, ::-1].T])
    before, after = jax.vmap(lambda each: _totals(each, jax.nn.logsumexp))(both)
    logs = before[:-1, None] + evidence + after[-2::-1] - before[-1]
    return jnp.triu(jnp.exp(jnp.minimum(logs, 0)))


def _best_firsts(evidence: jax.Array) -> jax.Array:
    evidence, at = lax.stop_gradient(evidence), jnp.arange(len(evidence))
    ending = jnp.where(
        at[:, None] <= at, _totals(evidence, jnp.max)[:-1, None] + evidence, -jnp.inf
    )

    def back(first: jax.Array, level: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        return (jnp.where(level[0] < first, level[1], first),) * 2

    return lax.scan(back, at[-1] + 1, (at, ending.argmax(axis=0)), reverse=True)[1]
