"""What the estimator, and all inference, need of a way to smooth over time.

Series are (trial, channel, time). A smoother keeps periodograms (entry, level, point) on a grid
of its own, and says how to get from there to the times that the estimate is kept at.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh

from ..._numerics.blocks import block_size
from ..._numerics.progress import progress_bar
from ..._numerics.runner import Running, workers
from ..._numerics.sharding import run_tiles
from ..correction import Layout
from ..recipe import Recipe

# Coefficients of one level in a tile of products, and of all levels in a tile of entries.
PRODUCT_TILE, ENTRY_TILE = 2**17, 2**22
# A tile is at least this many times the margins that it shares. More would leave the cache.
_TILE_OVER_MARGINS = 2


@dataclass(frozen=True)
class Smoother(ABC):
    recipe: Recipe

    @abstractmethod
    def source(self, series: jax.Array, deviation: jax.Array) -> Any:
        """What tiles of the estimate are cut from."""

    @abstractmethod
    def tile_size(self, count: int, trials: int, channels: int) -> int:
        """How many of `count` kept times to estimate at once."""

    @abstractmethod
    def tile(
        self, source: Any, deviation: jax.Array, first: Any, count: int, layout: Layout
    ) -> tuple[jax.Array, jax.Array]:
        """The estimate at `count` kept times from `first`, and where it was floored."""

    @abstractmethod
    def periodograms(self, series: jax.Array, first: Any, count: int) -> list[jax.Array]:
        """What those times are made from. The last is a local mean with no negative weight."""

    @abstractmethod
    def cut(self, values: jax.Array, first: Any, count: int) -> jax.Array:
        """Of values on the whole grid, the part that `periodograms` gives."""

    @abstractmethod
    def at_times(self, values: jax.Array, first: Any, count: int) -> jax.Array:
        """From that part to those kept times."""

    @abstractmethod
    def combined(self, periodograms: list[jax.Array], first: Any, count: int) -> list[jax.Array]:
        """What `finish` takes. It is linear, so trials may be averaged before or after."""

    @abstractmethod
    def finish(
        self, combined: list[jax.Array], deviation: jax.Array, layout: Layout
    ) -> tuple[jax.Array, jax.Array]:
        """The estimate, corrected and floored, and where it was floored."""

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
    def expected(self, truth: jax.Array) -> jax.Array:
        """About the mean of the unregularised estimate, if this is the spectrum."""

    @abstractmethod
    def lag_weights(self, dtype: Any) -> tuple[jax.Array, jax.Array]:
        """W(τ) = Σ w(u) w(u + τ) as (level, τ ≥ 0), and its growth (level, time) near the ends."""

    @abstractmethod
    def mixing(self, dtype: Any) -> jax.Array:
        """(j, l, n): Σ over time of the weights with which levels l and n enter level j."""

    def undersmoothed(self) -> Recipe:
        """The recipe that intervals and tests use."""
        return self.recipe

    def estimate(
        self,
        source: Any,
        deviation: jax.Array,
        first: Any,
        count: int,
        layout: Layout,
        trials: int,
        mesh: Mesh | None = None,
    ) -> tuple[jax.Array, jax.Array]:
        """`tile`, for any number of times. On concrete arrays the cores share the work."""
        recipe, channels = self.recipe, len(deviation)
        size = self.tile_size(count, trials, channels)
        held = 6.0 * size * channels * (recipe.stride * trials + recipe.basis.levels * channels)
        with progress_bar(count, "estimate", None, " times") as advance:
            return run_tiles(
                partial(_Tile, kind=type(self), layout=layout),
                (source, deviation, recipe, first),
                count,
                size,
                layout.time_axis,
                Running(mesh, advance, held * deviation.itemsize),
            )


@dataclass(frozen=True)
class _Tile:
    size: int
    kind: type[Smoother]
    layout: Layout

    def __call__(self, arguments: Any, start: Any) -> tuple[jax.Array, jax.Array]:
        source, deviation, recipe, first = arguments
        return self.kind(recipe).tile(source, deviation, first + start, self.size, self.layout)


def points_in_tile(recipe: Recipe, count: int, step: int, samples: int) -> int:
    """How many of `count` points, `step` apart, make a tile of about so many samples."""
    margins = 2 * recipe.margin + step + recipe.basis.halo()
    tiles = count * step // max(samples, _TILE_OVER_MARGINS * margins)
    return block_size(count, -(-count // max(tiles - tiles % workers(), 1)))


def reciprocal(deviation: jax.Array) -> jax.Array:
    return 1 / lax.select(deviation == 0, jnp.ones_like(deviation), deviation)
