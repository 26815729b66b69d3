"""One permutation: each set's spectrum, their difference, and the mass of its runs over time.

Each unit's periodogram is smoothed once, as a permutation only changes their weights. Statistics
are (row, level, time).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._connectivity.measures import Measure
from ..._connectivity.windows import in_tiles, with_diagonal
from ..._numerics import packed as pk
from ..._numerics.backend import einsum, materialise
from ..._numerics.compiling import jitted
from ..._numerics.normalise import coherence_of
from ..._spectrum.estimator import combined_periodograms, smoother_of, standardise
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..intervals.ends import normal_quantile
from ..statistic.limits import Limits, Scale
from ..statistic.traced import TracedStatistic
from .design import Design

# A run is of times at which the difference is significant by itself (Maris and Oostenveld, 2007).
_THRESHOLD = normal_quantile(0.05)
# Past its end a trial counts this little: only where its whole set has ended.
_ENDED = 1e-6


class Units(NamedTuple):
    # The spectrum of all trials together.
    s: Spectrum
    deviation: jax.Array
    # Each (unit, entry, level, time), already times the weights (unit, level or 1, time).
    periodograms: list[jax.Array]
    weights: jax.Array
    constants: list[Any]
    # (level, time), if rows are skipped: where both sets have enough data
    enough: jax.Array | None = None
    # Where the statistic's spread does not depend on its size.
    scale: Scale | None = None


@jitted(2, 3)
def smooth_units(
    s: Spectrum, owners: jax.Array, sizes: tuple[int, int], measure: Measure | None
) -> Units:
    assert s._series is not None
    (series, deviation), recipe = standardise(s._series), s._recipe
    lengths = np.array(recipe.lengths or [recipe.length] * recipe.trials)[:, None]
    reaches: Any = np.where(np.arange(0, recipe.length, recipe.stride) < lengths, 1, _ENDED)
    reaches, alone = jnp.asarray(reaches[:, None], series.dtype), recipe.but(trials=1, lengths=None)
    own, enough, count = None, None, sum(sizes)
    if recipe.weights is not None:
        own = recipe.weights.swapaxes(0, 1)[:, :, None]
        held = lax.map(
            lambda each: smoother_of(alone.but(weights=each)).share_that_counts(series.dtype), own
        )
        enough = _in_both_sets(held, owners < sizes[0], recipe)
        # A measure's means are not divided by their weights, and so carry them already.
        reaches = jnp.maximum(held, _ENDED) if measure is None else reaches
    weights = jax.ops.segment_max(reaches, owners, count)
    shares = reaches * (weights / jax.ops.segment_sum(reaches, owners, count))[owners]

    def means(row: jax.Array, own: jax.Array | None) -> list[jax.Array]:
        if measure is None:
            return combined_periodograms(row, alone.but(weights=own))
        return list(in_tiles(row, alone.but(weights=own), measure).swapaxes(0, 1))

    def add(totals: Any, trial: Any) -> tuple[Any, None]:
        row, own, owner, share = trial
        parts = zip(totals, means(row[None], own), strict=True)
        return [total.at[owner].add(part * share) for total, part in parts], None

    shapes = jax.eval_shape(means, series[:1], None)
    zeros = [jnp.zeros((count, *each.shape), each.dtype) for each in shapes]
    return Units(
        s, deviation, lax.scan(add, zeros, (series, own, owners, shares))[0], weights, [], enough
    )


def _in_both_sets(held: jax.Array, in_first: jax.Array, recipe: Recipe) -> jax.Array:
    members = jnp.stack([in_first, ~in_first]).astype(held.dtype)
    trials = members.sum(axis=1)[:, None, None]
    return (recipe.enough_of(einsum("sn,nlt->slt", members, held) / trials, trials) > 0).all(axis=0)


@dataclass(frozen=True)
class Contrast:
    """A statistic of both sets. One of the user's own is `traced`; bare arrays have no quantity."""

    design: Design
    quantity: str | None
    traced: TracedStatistic | None
    measure: Measure | None = None

    def both(self, units: Units, in_first: Any) -> jax.Array:
        """(set, row, level, time)."""
        members = jnp.stack([in_first, ~in_first]).astype(units.weights.dtype)
        totals = einsum("su,ult->slt", members, units.weights)[:, None]
        means = [einsum("su,uelt->selt", members, each) / totals for each in units.periodograms]
        if measure := self.measure:
            trials = members.mean(axis=1) * units.s._recipe.trials
            values = jax.vmap(measure.value)(jnp.stack(means, axis=2), trials)
            return jax.vmap(lambda each: with_diagonal(each, measure))(values)
        return lax.map(lambda smoothed: self._of_one(units, smoothed), means)

    def _of_one(self, units: Units, smoothed: list[jax.Array]) -> jax.Array:
        s = units.s
        spectrum, floored = smoother_of(s._recipe).finish(smoothed, units.deviation)
        packed = pk.lower(spectrum)
        if self.traced is not None:
            flat = self.traced.flat(units.constants, s._with(_stored=spectrum, _floored=floored))
            return self.as_rows(flat)
        if self.quantity == "power":
            return pk.diagonal(packed)
        return coherence_of(packed, self.quantity != "coherence", True, s._recipe.null)

    def as_rows(self, flat: jax.Array) -> jax.Array:
        assert self.traced is not None
        shape = jax.tree.leaves(self.traced.shapes)[0].shape[:2] if self.quantity else (1, 1)
        return jnp.moveaxis(flat.reshape(*shape, -1), -1, 0)


@jitted(0)
def with_scale(contrast: Contrast, units: Units, limits: Limits) -> Units:
    pooled = contrast.both(units, np.ones(len(units.weights), bool))[0]
    return units._replace(scale=limits.around(pooled, pooled, pooled).scale(pooled))


def difference_of(units: Units, both: jax.Array) -> jax.Array:
    assert units.scale is not None
    return units.scale.forth(both[0]) - units.scale.forth(both[1])


def moments(contrast: Contrast, units: Units, key: jax.Array) -> tuple[jax.Array, ...]:
    """For one permutation: the difference as it is, as it is tested, and that squared."""
    both = contrast.both(units, contrast.design.draw(key))
    difference = difference_of(units, both)
    return both[0] - both[1], difference, difference * difference


class NullMoments(NamedTuple):
    """The difference's mean under the null, and one over its spread; 0 for what is not tested."""

    mean: jax.Array
    inverse_spread: jax.Array

    def excess(self, difference: jax.Array) -> jax.Array:
        """(sign, row, level, time): how far beyond the threshold it is, upwards and downwards."""
        score = (difference - self.mean) * self.inverse_spread
        return jnp.maximum(jnp.stack([score, -score]) - _THRESHOLD, 0)


def largest_mass(contrast: Contrast, units: Units, null: NullMoments, key: jax.Array) -> jax.Array:
    both = contrast.both(units, contrast.design.draw(key))
    return _so_far(null.excess(difference_of(units, both))).max()


def run_masses(excess: jax.Array) -> jax.Array:
    """(row, level, time): the whole excess of the run that each time is in."""
    return jnp.sum(_so_far(excess) + _so_far(excess[..., ::-1])[..., ::-1] - excess, axis=0)


def _so_far(excess: jax.Array) -> jax.Array:
    """The sum of each run up to each time, by doubling."""
    total, unbroken = excess, (excess > 0).astype(excess.dtype)
    for step in (2**power for power in range((excess.shape[-1] - 1).bit_length())):
        earlier = [
            jnp.pad(each[..., :-step], [(0, 0)] * 3 + [(step, 0)]) for each in (total, unbroken)
        ]
        total, unbroken = materialise((total + unbroken * earlier[0], unbroken * earlier[1]))
    return total
