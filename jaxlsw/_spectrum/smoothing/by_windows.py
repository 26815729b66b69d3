"""Smoothing by the `Windows` that the data chose, whose grid is fixed bins of time."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.blocks import block_size, budget
from ..._numerics.runner import Running
from ..._numerics.sharding import run_tiles
from .. import periodogram
from ..correction import Layout, Packed, finish, mix_levels, unless_uncorrected
from ..recipe import Recipe
from .smoother import ENTRY_TILE, PRODUCT_TILE, Smoother, points_in_tile, reciprocal
from .windows import Bins, Windows


class ByWindows(Smoother):
    @property
    def windows(self) -> Windows:
        assert self.recipe.windows is not None
        return self.recipe.windows

    def source(self, series: jax.Array, deviation: jax.Array) -> list[jax.Array]:
        return self.from_bins(binned_periodogram(series, self.recipe, deviation=deviation))

    def from_bins(self, binned: jax.Array) -> list[jax.Array]:
        return self._mixed(binned, self._own(binned))

    def tile_size(self, count: int, trials: int, channels: int) -> int:
        numbers = 8 * self.recipe.basis.levels * channels**2
        return block_size(count, max(budget(ENTRY_TILE) // numbers, 8))

    def tile(
        self, source: list[jax.Array], deviation: jax.Array, first: Any, count: int, layout: Layout
    ) -> tuple[jax.Array, jax.Array]:
        combined = [self.at_times(each, first, count) for each in source]
        return self.finish(combined, deviation, layout)

    def periodograms(self, series: jax.Array, first: Any, count: int) -> list[jax.Array]:
        binned = binned_periodogram(series, self.recipe)
        return [binned] * bool(self.recipe.bias_correct) + [self._own(binned)]

    def cut(self, values: jax.Array, first: Any, count: int) -> jax.Array:
        return values

    def at_times(self, values: jax.Array, first: Any, count: int) -> jax.Array:
        times = (first + jnp.arange(count, dtype=jnp.int32)) * self.recipe.stride
        return self.recipe.bins.at_times(values, times)

    def combined(self, periodograms: list[jax.Array], first: Any, count: int) -> list[jax.Array]:
        mixed = self._mixed(periodograms[0], periodograms[-1])
        return [self.at_times(each, first, count) for each in mixed]

    def finish(
        self, combined: list[jax.Array], deviation: jax.Array, layout: Layout
    ) -> tuple[jax.Array, jax.Array]:
        return finish(combined, Packed, self.recipe, deviation, layout, mixed=True)

    def corrected(self, combined: list[jax.Array]) -> jax.Array:
        return combined[0]

    def reference(self, combined: list[jax.Array]) -> jax.Array:
        return combined[-1]

    def average(self, values: jax.Array) -> jax.Array:
        bins = self.recipe.bins
        padded = jnp.pad(values, [(0, 0), (0, -bins.length % bins.size)])
        means = padded.reshape(len(values), 1, -1, bins.size).sum(axis=-1)
        means /= bins.samples.astype(values.dtype)
        return self._own(jnp.repeat(means, self.recipe.basis.levels, axis=1))

    def expected(self, truth: jax.Array) -> jax.Array:
        recipe = self.recipe
        binned = pk.take(truth, recipe.bins.nearest_kept(recipe.stride), -1)
        seen = mix_levels(recipe.basis.leakage().astype(truth.dtype), binned)
        return self.at_times(self.from_bins(seen)[0], 0, recipe.points)

    def lag_weights(self, dtype: Any) -> tuple[jax.Array, jax.Array]:
        recipe, bins = self.recipe, self.recipe.bins
        samples, lags = recipe.samples[:, None], jnp.arange(recipe.length, dtype=dtype)
        squares = jnp.sum(self.windows.weights(bins)[0] ** 2 / bins.samples.astype(dtype), -1)
        lagged = jnp.exp(-np.pi * (lags / samples) ** 2)
        lagged /= 2 * lagged.sum(axis=1, keepdims=True) - 1
        return lagged, self.at_times(squares, 0, recipe.points) / lagged[:, :1]

    def mixing(self, dtype: Any) -> jax.Array:
        bins, own = self.recipe.bins, jnp.diag(self.windows.gain)
        parts = jnp.stack([own, self.recipe.correction(dtype) - own])
        weights = jnp.stack(self.windows.weights(bins))[:, :, bins.count // 2]
        products = einsum("ujb,vjb->uvj", weights / bins.samples.astype(dtype), weights)
        return einsum("ujl,vjn,uvj->jln", parts, parts, products)

    def undersmoothed(self) -> Recipe:
        """Windows of the least error have a bias like their noise. It goes as the width squared,
        so this halves it; and the pull towards the mean over all times is all bias."""
        chosen, narrower = self.windows, math.sqrt(0.5)
        return self.recipe.but(
            windows=replace(
                chosen,
                width=narrower * chosen.width,
                flat=0 * chosen.flat,
                leak_width=narrower * chosen.leak_width,
                leak_flat=0 * chosen.leak_flat,
            )
        )

    def _own(self, binned: jax.Array) -> jax.Array:
        return einsum("ejb,jab->eja", binned, self.windows.weights(self.recipe.bins)[0])

    def _mixed(self, binned: jax.Array, own: jax.Array) -> list[jax.Array]:
        """The corrected estimate, and the floor's reference if it has one."""
        recipe, dtype = self.recipe, own.real.dtype

        def mix(matrix: jax.Array, gain: jax.Array) -> jax.Array:
            rest = einsum("jl,elb->ejb", matrix - jnp.diag(gain), binned)
            leak = einsum("ejb,jab->eja", rest, self.windows.weights(recipe.bins)[1])
            return gain[:, None] * own + leak

        def corrected() -> list[jax.Array]:
            found = [mix(recipe.correction(dtype), self.windows.gain)]
            if recipe.floors_relatively:
                found.append(mix(recipe.reference(dtype), jnp.diag(recipe.reference(dtype))))
            return found

        def plain() -> list[jax.Array]:
            weighted = jnp.diag(recipe.correction(dtype))[:, None] * own
            return [weighted] * (1 + recipe.floors_relatively)

        return unless_uncorrected(recipe, corrected, plain)


def binned_periodogram(
    series: jax.Array,
    recipe: Recipe,
    bins: Bins | None = None,
    deviation: jax.Array | None = None,
    mesh: Mesh | None = None,
) -> jax.Array:
    """(entry, level, bin), of the series over its `deviation`."""
    bins = bins or recipe.bins
    deviation = jnp.ones(series.shape[1], series.dtype) if deviation is None else deviation
    samples = budget(PRODUCT_TILE) // math.prod(series.shape[:-1])
    size, tile = points_in_tile(recipe, bins.count, bins.size, samples), partial(_Tile, bins.size)
    return run_tiles(tile, (series, deviation, recipe), bins.count, size, -1, Running(mesh))


@dataclass(frozen=True)
class _Tile:
    samples: int
    size: int

    def __call__(self, arguments: Any, start: Any) -> jax.Array:
        series, deviation, recipe = arguments
        binned = periodogram.binned(series, recipe, self.samples, start, self.size)
        return Packed.scale(binned, reciprocal(deviation))
