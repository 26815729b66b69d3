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

from ..._numerics import packed as pk
from ..._numerics.backend import einsum, materialise
from ..._numerics.compiling import jitted
from ..._spectrum.correction import Packed, finish
from ..._spectrum.estimator import before_finish, standardise
from ..._spectrum.normalise import coherency_packed, modulus
from ..._spectrum.result import Spectrum
from ..bootstrap.statistic import TracedStatistic
from ..intervals.ends import fisher
from .design import Design

# A run is of times at which the difference is beyond this many standard deviations.
_THRESHOLD = 2.0
# Past its end a trial counts this little: only where its whole set has ended.
_ENDED = 1e-6


class Units(NamedTuple):
    # The spectrum of all trials together.
    s: Spectrum
    deviation: jax.Array
    # Each (unit, entry, level, time), already times the weights (unit, time).
    periodograms: list[jax.Array]
    weights: jax.Array
    constants: list[Any]


@jitted(2)
def smooth_units(s: Spectrum, owners: jax.Array, count: int) -> Units:
    assert s._series is not None
    (series, deviation), recipe = standardise(s._series), s._recipe
    lengths = np.array(recipe.lengths or [recipe.length] * recipe.trials)[:, None]
    reaches: Any = np.where(np.arange(0, recipe.length, recipe.stride) < lengths, 1, _ENDED)
    reaches, alone = jnp.asarray(reaches, series.dtype), recipe.but(trials=1, lengths=None)
    weights = jax.ops.segment_max(reaches, owners, count)
    shares = reaches * (weights / jax.ops.segment_sum(reaches, owners, count))[owners]

    def add(totals: Any, trial: Any) -> tuple[Any, None]:
        row, owner, share = trial
        parts = zip(totals, before_finish(row[None], alone), strict=True)
        return [total.at[owner].add(part * share) for total, part in parts], None

    shapes = jax.eval_shape(before_finish, series[:1], alone)
    zeros = [jnp.zeros((count, *each.shape), each.dtype) for each in shapes]
    return Units(s, deviation, lax.scan(add, zeros, (series, owners, shares))[0], weights, [])


@dataclass(frozen=True)
class Contrast:
    """A statistic of both sets. One of the user's own is `traced`; bare arrays have no quantity."""

    design: Design
    quantity: str | None
    traced: TracedStatistic | None

    def both(self, units: Units, in_first: Any) -> jax.Array:
        """(set, row, level, time)."""
        members = jnp.stack([in_first, ~in_first]).astype(units.weights.dtype)
        totals = einsum("su,ut->st", members, units.weights)[:, None, None]
        means = [einsum("su,uelt->selt", members, each) / totals for each in units.periodograms]
        return lax.map(lambda smoothed: self._of_one(units, smoothed), means)

    def _of_one(self, units: Units, smoothed: list[jax.Array]) -> jax.Array:
        s = units.s
        packed, floored = finish(smoothed, Packed, s._recipe, units.deviation, Packed)
        if self.traced is not None:
            flat = self.traced.flat(
                units.constants, s._with(_stored=pk.unpack(packed), _floored=floored)
            )
            shape = jax.tree.leaves(self.traced.shapes)[0].shape[:2] if self.quantity else (1, 1)
            return jnp.moveaxis(flat.reshape(*shape, -1), -1, 0)
        if self.quantity == "power":
            return pk.diagonal(packed)
        values = coherency_packed(packed, self.quantity != "coherence", definite=True)
        return modulus(values) if s.is_complex else values

    def difference(self, both: jax.Array) -> jax.Array:
        """On a scale where its spread does not depend on its size."""
        if self.quantity in ("coherence", "partial coherence"):
            both = fisher(both)
        elif self.quantity == "power":
            both = jnp.log(both + 1e-30)
        return both[0] - both[1]


@dataclass(frozen=True)
class Moments:
    """For one permutation: the difference as it is, as it is tested, and that squared."""

    contrast: Contrast

    def __call__(self, units: Units, key: jax.Array) -> tuple[jax.Array, ...]:
        both = self.contrast.both(units, self.contrast.design.shuffled(key))
        difference = self.contrast.difference(both)
        return both[0] - both[1], difference, difference * difference


class Chance(NamedTuple):
    """The difference's mean by chance, and one over its spread; 0 for what is not tested."""

    mean: jax.Array
    inverse_spread: jax.Array

    def excess(self, difference: jax.Array) -> jax.Array:
        """(sign, row, level, time): how far beyond the threshold it is, upwards and downwards."""
        score = (difference - self.mean) * self.inverse_spread
        return jnp.maximum(jnp.stack([score, -score]) - _THRESHOLD, 0)


@dataclass(frozen=True)
class LargestMass:
    contrast: Contrast

    def __call__(self, arguments: tuple[Units, Chance], key: jax.Array) -> jax.Array:
        units, chance = arguments
        both = self.contrast.both(units, self.contrast.design.shuffled(key))
        return _so_far(chance.excess(self.contrast.difference(both))).max()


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
