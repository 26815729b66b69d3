"""What the estimator, and all inference, need of a way to smooth over time.

Series are (trial, channel, time). A smoother keeps periodograms (entry, level, point) on a grid
of its own, and says how to get from there to the times that the estimate is kept at.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from jax.sharding import Mesh

from ..._numerics import packed as pk
from ..._numerics.blocks import Index
from ..._numerics.progress import progress_bar
from ..._numerics.runner import Running, run_tiles
from ..._numerics.task import Task
from ..correction import finish
from ..recipe import Recipe


@dataclass(frozen=True)
class Smoother(ABC):
    recipe: Recipe
    # Whether `combined` has applied the bias correction.
    combines_levels: ClassVar[bool]

    @abstractmethod
    def source(self, series: jax.Array, deviation: jax.Array) -> Any:
        """What tiles of the estimate are cut from."""

    @abstractmethod
    def estimate(
        self, source: Any, deviation: jax.Array, first: Index, count: int, mesh: Mesh | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """(level, time, P, P) at `count` kept times from `first`, and where it was floored."""

    @abstractmethod
    def periodograms(self, series: jax.Array, first: Index, count: int) -> list[jax.Array]:
        """What those times are made from. The last is a local mean with no negative weight."""

    @abstractmethod
    def cut(self, values: jax.Array, first: Index, count: int) -> jax.Array:
        """Of values on the whole grid, the part that `periodograms` gives."""

    @abstractmethod
    def at_times(self, values: jax.Array, first: Index, count: int) -> jax.Array:
        """From that part to those kept times."""

    @abstractmethod
    def combined(self, periodograms: list[jax.Array], first: Index, count: int) -> list[jax.Array]:
        """What `finish` takes. It is linear, so trials may be averaged before or after."""

    @abstractmethod
    def variance(self, truth: jax.Array) -> jax.Array:
        """Of one Gaussian trial's estimate before its floor. Both are (level, time, P, P)."""

    @abstractmethod
    def corrected(self, combined: list[jax.Array]) -> jax.Array:
        """The estimate before any floor, for any rows of a standardised series' periodograms."""

    @abstractmethod
    def reference(self, combined: list[jax.Array]) -> jax.Array:
        """What the relative floor is relative to."""

    @abstractmethod
    def average(self, values: jax.Array) -> jax.Array:
        """(row, level, point): the local mean of (row, sample)."""

    @abstractmethod
    def share_that_counts(self, dtype: np.dtype) -> jax.Array:
        """(level, kept time): the local mean of the recipe's weights."""

    @abstractmethod
    def expected(self, truth: jax.Array) -> jax.Array:
        """About the mean of the unregularised estimate, if this is the spectrum."""

    @abstractmethod
    def lag_weights(self, dtype: np.dtype) -> tuple[jax.Array, jax.Array]:
        """W(τ) = Σ w(u) w(u + τ) as (level, τ ≥ 0), and its growth (level, time) near the ends."""

    @abstractmethod
    def mixing(self, dtype: np.dtype) -> jax.Array:
        """(j, l, n): Σ over time of the weights with which levels l and n enter level j."""

    def undersmoothed(self) -> Recipe:
        """The recipe that intervals and tests use."""
        return self.recipe

    def finish(
        self, combined: list[jax.Array], deviation: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The estimate (level, time, P, P) and the floored, from a series over its `deviation`."""
        smoothed = [pk.unpack(pk.scale(each, deviation)) for each in combined]
        return finish(smoothed, self.recipe, deviation, self.combines_levels)

    def _in_tiles(
        self, task: Task, source: object, count: int, size: int, numbers: float, mesh: Mesh | None
    ) -> tuple[jax.Array, jax.Array]:
        """A kept time holds so many `numbers`, in some six copies of eight bytes."""
        with progress_bar(count, "estimate", None, " times") as advance:
            how = Running(mesh, advance, 48.0 * size * numbers)
            return run_tiles(task, source, count, size, 1, how)
