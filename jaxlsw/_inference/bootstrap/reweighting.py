"""Replicates of a measure of synchrony, by Rubin's (1981) Bayesian bootstrap.

Whole trials get random weights if there are enough of them, and otherwise blocks of time do.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from ..._connectivity.result import Synchrony
from ..._connectivity.windows import values_of, window_means
from ..._numerics import packed as pk
from ..._numerics.blocks import Index, window
from ..statistic.limits import Limits, limits_of_measure
from .resampling import TRIALS_TO_RESAMPLE
from .source import Draw, Source
from .statistics import Entries, Statistic


class Reweighted(Source):
    s: Any

    @property
    def block(self) -> int:
        """In samples: a whole trial, or a few coefficients and more in a longer window."""
        recipe = self.s._recipe
        if recipe.trials >= TRIALS_TO_RESAMPLE:
            return recipe.length
        memory = 4 * recipe.basis.scales().max()
        return math.ceil(max(memory, math.sqrt(memory * recipe.margin) / 2))

    @property
    def freedom(self) -> float:
        recipe = self.s._recipe
        return max(recipe.trials * max(recipe.samples.max() / self.block, 1) - 1, 2)

    def draw(self, key: jax.Array | None, first: Index, count: int, floor: bool) -> Draw:
        series, recipe, measure = self.s._series, self.s._recipe, self.s._measure
        if key is None:
            return Draw(series, window(pk.pack(self.s.values), first, count), self.s._floored)
        sizes, phase = jax.random.split(key)
        weights = jax.random.exponential(
            sizes, (len(series), 1, recipe.length // self.block + 2), series.dtype
        )
        start = jax.random.randint(phase, (), 0, self.block, jnp.int32) * (
            self.block < recipe.length
        )

        def weigh(times: jax.Array) -> jax.Array:
            return pk.take(
                weights, (jnp.clip(times, 0, recipe.length - 1) + start) // self.block, -1
            )

        means = window_means(recipe, measure, weigh, series, 0, recipe.points)
        return Draw(
            series, window(values_of(means, series, recipe, measure), first, count), self.s._floored
        )


@dataclass(frozen=True)
class Measured(Entries):
    def evaluate(
        self, source: Source, given: Any, first: Index, count: int, key: jax.Array | None
    ) -> jax.Array:
        return source.draw(key, first, count, False).packed


def reweighted(s: Synchrony) -> tuple[Source, Statistic, Any, Limits]:
    """The source, the statistic, what that is given, and its limits."""
    shape = (len(pk.pairs(len(s.channels))[0]), s.levels, s._recipe.points)
    return (
        Reweighted(s._unlabelled()),
        Measured(s.quantity, shape),
        (),
        limits_of_measure(s._measure),
    )
