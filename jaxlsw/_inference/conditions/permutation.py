"""The cluster permutation test: runs of times with a large effect, against the largest by chance.

An effect is a task of a key. It gives two arrays (row, level, time) for one permutation: the effect
as it is shown, and as it is tested.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics.backend import materialise
from ..._numerics.compiling import jitted
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import Batching
from ..._numerics.task import Task
from ..intervals.ends import normal_quantile
from ..p_values import p_value

# A run is of times at which the effect is significant by itself (Maris and Oostenveld, 2007).
_THRESHOLD = normal_quantile(0.05)
# Permutations that measure the effect's mean and spread by chance, before those that test it.
_FOR_MOMENTS = 100


class Permutations(NamedTuple):
    key: jax.Array
    replicates: int
    batching: Batching
    progress: bool | None

    def test(
        self, effect: Task, observed: jax.Array, tested: Any, numbers: int
    ) -> tuple[jax.Array, jax.Array]:
        """Corrected p-values, and the mean by chance of the effect as it is shown.

        `tested` is (level, time). One permutation holds about so many `numbers`.
        """
        keys, size = jax.random.split(self.key), (numbers, observed.dtype.itemsize)
        with progress_bar(_FOR_MOMENTS + self.replicates, "permutations", self.progress) as tick:
            first = self.batching.of(_FOR_MOMENTS, *size)
            bias, null = _null_moments(first.sum(Task(_moments, effect), keys[0], tick), tested)
            rest = self.batching.of(self.replicates, *size)
            largest = rest.stack(Task(_largest_mass, effect, null), keys[1], tick)
        return _p_values(observed, null, largest), bias


def _moments(effect: Task, key: jax.Array) -> tuple[jax.Array, ...]:
    shown, tested = effect(key)
    return shown, tested, tested * tested


@jitted(once=True)
def _null_moments(totals: Any, tested: jax.Array) -> tuple[jax.Array, "NullMoments"]:
    bias, mean, squares = (total / _FOR_MOMENTS for total in totals)
    variance = squares - mean * mean
    varies = tested & (variance > _FOR_MOMENTS * jnp.finfo(mean.dtype).eps * squares)
    inverse = jnp.where(varies, jax.lax.rsqrt(jnp.where(varies, variance, 1)), 0)
    return bias, NullMoments(mean, inverse)


def _largest_mass(effect: Task, null: "NullMoments", key: jax.Array) -> jax.Array:
    return _so_far(null.excess(effect(key)[1])).max()


@jitted(once=True)
def _p_values(observed: jax.Array, null: "NullMoments", largest: jax.Array) -> jax.Array:
    masses = run_masses(null.excess(observed))
    # The data's own arrangement may be drawn again, and must then count despite rounding.
    reached = masses * (1 - jnp.finfo(masses.dtype).eps ** 0.5)
    exceedances = len(largest) - jnp.searchsorted(jnp.sort(largest), reached).astype(masses.dtype)
    return jnp.where(jnp.isnan(observed.sum()), jnp.nan, p_value(exceedances, len(largest)))


class NullMoments(NamedTuple):
    """The effect's mean under the null, and one over its spread; 0 for what is not tested."""

    mean: jax.Array
    inverse_spread: jax.Array

    def excess(self, effect: jax.Array) -> jax.Array:
        """(sign, row, level, time): how far beyond the threshold it is, upwards and downwards."""
        score = (effect - self.mean) * self.inverse_spread
        return jnp.maximum(jnp.stack([score, -score]) - _THRESHOLD, 0)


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
