"""Smoothing by the `Windows` that the data chose, whose grid is fixed bins of time."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jax.typing import ArrayLike

from ... import core
from ..._inputs.on_disk import OnDisk
from ..._numerics import packed as pk
from ..._numerics.backend import einsum, materialise
from ..._numerics.blocks import Index
from ..._numerics.packed import mix_levels
from ..._numerics.plan import block_size, budget
from ..._numerics.progress import progress_bar
from ..._numerics.runner import Running, run_tiles
from ..._numerics.task import Task
from ..._wavelets import transform
from ..._wavelets.bank import Run, steps_within
from ..._wavelets.basis import Basis
from ..._wavelets.inner_products import fourth_products
from ..._wavelets.variance import entry_triples
from ..correction import unless_uncorrected
from ..recipe import Recipe
from ..tiles import Chunk, as_in_core, as_source, as_whole, mirrored_coefficients, tile_size
from .smoother import Smoother
from .windows import Bins, Windows


class ByWindows(Smoother):
    combines_levels = True

    @property
    def windows(self) -> Windows:
        assert self.recipe.windows is not None
        return self.recipe.windows

    def source(self, series: jax.Array, deviation: jax.Array) -> list[jax.Array]:
        return self.from_bins(binned_periodogram(series, self.recipe, deviation=deviation))

    def from_bins(self, binned: jax.Array) -> list[jax.Array]:
        return self._mixed(binned, self._own(binned))

    def estimate(
        self,
        source: list[jax.Array],
        deviation: jax.Array,
        first: Index,
        count: int,
        mesh: Mesh | None = None,
    ) -> tuple[jax.Array, jax.Array]:
        numbers = self.recipe.basis.levels * len(deviation) ** 2
        size = block_size(count, max(budget(2**19) // numbers, 8))
        return self._in_tiles(
            Task(_tile, self.recipe, deviation, first), source, count, size, numbers, mesh
        )

    def variance(self, truth: jax.Array) -> jax.Array:
        """These windows outlast the wavelets, so each bin adds its long-run variance."""
        recipe, bins, packed = self.recipe, self.recipe.bins, pk.pack(truth)
        dtype, triples = packed.dtype, entry_triples(truth.shape[-1])
        own = jnp.diag(self.windows.gain)
        parts = jnp.stack([own, recipe.correction(dtype) - own])
        products = fourth_products(recipe.basis.wavelet, recipe.basis.levels).astype(dtype)
        omega = einsum("ujm,vjn,mnhg->uvjhg", parts, parts, products)
        weights = jnp.stack(self.windows.weights(bins))
        pairs = weights[:, None] * weights[None] / bins.samples.astype(dtype)
        binned = pk.take(packed, bins.nearest_kept(recipe.stride), -1)

        def entry(at: jax.Array) -> jax.Array:
            cross, first, second = binned[at]
            r = cross[:, None] * cross[None] + first[:, None] * second[None]
            return einsum("uvjab,uvjb->ja", pairs, einsum("uvjhg,hgb->uvjb", omega, r))

        result = jnp.maximum(lax.map(entry, triples, batch_size=min(len(triples), 64)), 0)
        return pk.unpack(self.at_times(result, 0, recipe.points))

    def periodograms(self, series: jax.Array, first: Index, count: int) -> list[jax.Array]:
        binned = binned_periodogram(series, self.recipe)
        return [binned] * bool(self.recipe.bias_correct) + [self._own(binned)]

    def cut(self, values: jax.Array, first: Index, count: int) -> jax.Array:
        return values

    def at_times(self, values: jax.Array, first: Index, count: int) -> jax.Array:
        times = (first + jnp.arange(count, dtype=jnp.int32)) * self.recipe.stride
        return self.recipe.bins.at_times(values, times)

    def combined(self, periodograms: list[jax.Array], first: Index, count: int) -> list[jax.Array]:
        mixed = self._mixed(periodograms[0], periodograms[-1])
        return [self.at_times(each, first, count) for each in mixed]

    def corrected(self, combined: list[jax.Array]) -> jax.Array:
        return combined[0]

    def reference(self, combined: list[jax.Array]) -> jax.Array:
        return combined[-1]

    def average(self, values: jax.Array) -> jax.Array:
        means = self.recipe.bins.means(values)[:, None]
        return self._own(jnp.repeat(means, self.recipe.basis.levels, axis=1))

    def share_that_counts(self, dtype: np.dtype) -> jax.Array:
        bins = self.recipe.bins
        means = einsum("jb,jab->ja", self.recipe.shares(bins, dtype), self.windows.weights(bins)[0])
        return self.at_times(means, 0, self.recipe.points)

    def expected(self, truth: jax.Array) -> jax.Array:
        recipe = self.recipe
        binned = pk.take(truth, recipe.bins.nearest_kept(recipe.stride), -1)
        seen = mix_levels(recipe.basis.leakage().astype(truth.dtype), binned)
        return self.at_times(self.from_bins(seen)[0], 0, recipe.points)

    def lag_weights(self, dtype: np.dtype) -> tuple[jax.Array, jax.Array]:
        recipe, bins = self.recipe, self.recipe.bins
        samples, lags = recipe.samples[:, None], jnp.arange(recipe.length, dtype=dtype)
        squares = jnp.sum(self.windows.weights(bins)[0] ** 2 / bins.samples.astype(dtype), -1)
        lagged = jnp.exp(-np.pi * (lags / samples) ** 2)
        lagged /= 2 * lagged.sum(axis=1, keepdims=True) - 1
        return lagged, self.at_times(squares, 0, recipe.points) / lagged[:, :1]

    def mixing(self, dtype: np.dtype) -> jax.Array:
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
        return einsum("ejb,jab->eja", binned, self._weights()[0])

    def _weights(self) -> tuple[jax.Array, jax.Array]:
        recipe = self.recipe
        shares = (
            None if recipe.weights is None else recipe.shares(recipe.bins, self.windows.width.dtype)
        )
        return self.windows.weights(recipe.bins, shares)

    def _mixed(self, binned: jax.Array, own: jax.Array) -> list[jax.Array]:
        """The corrected estimate, and the floor's reference if it has one."""
        recipe, dtype = self.recipe, own.real.dtype
        if recipe.weights is not None:
            # Levels lose different bins, and each stands in for its own in the others' correction.
            binned = own + recipe.shares(recipe.bins, dtype) * (binned - own)

        def mix(matrix: jax.Array, gain: jax.Array) -> jax.Array:
            rest = einsum("jl,elb->ejb", matrix - jnp.diag(gain), binned)
            leak = einsum("ejb,jab->eja", rest, self._weights()[1])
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


def _tile(
    recipe: Recipe,
    deviation: jax.Array,
    first: Index,
    source: list[jax.Array],
    start: Index,
    count: int,
) -> tuple[jax.Array, jax.Array]:
    smoother = ByWindows(recipe)
    return smoother.finish(
        [smoother.at_times(each, first + start, count) for each in source], deviation
    )


def binned_periodogram(
    series: jax.Array | OnDisk,
    recipe: Recipe,
    bins: Bins | None = None,
    deviation: jax.Array | None = None,
    mesh: Mesh | None = None,
) -> jax.Array:
    """(entry, level, bin), of the series over its `deviation`."""
    bins = bins or recipe.bins
    return _by_bins(
        Task(_packed_means, deviation, recipe, bins.size), -1, series, recipe, bins, mesh
    )


def binned_matrices(series: jax.Array, recipe: Recipe, bins: Bins) -> jax.Array:
    """The same as (level, bin, P, P), in the series' own units."""
    return _by_bins(Task(_bin_means, recipe, bins.size), 1, series, recipe, bins, None)


def _by_bins(
    task: Task, axis: int, series: jax.Array | OnDisk, recipe: Recipe, bins: Bins, mesh: Mesh | None
) -> jax.Array:
    size = tile_size(recipe, bins.count, bins.size, series.shape[0] * series.shape[1])
    source = as_source(series, recipe, bins.size)
    with progress_bar(bins.count, "estimate", None, " bins") as advance:
        return run_tiles(task, source, bins.count, size, axis, Running(mesh, advance))


def _packed_means(deviation: jax.Array | None, *tile: Any) -> jax.Array:
    binned = pk.lower(_bin_means(*tile))
    if deviation is None:
        return binned
    return pk.scale(binned, 1 / jnp.where(deviation == 0, 1, deviation))


def _bin_means(
    recipe: Recipe, size: int, source: jax.Array | Chunk, first: Index, count: int
) -> jax.Array:
    """Of `count` bins of `size` samples, from the bin `first`."""
    series, recipe = as_whole(source, recipe)
    if count * size >= recipe.length and isinstance(recipe.basis, Basis):
        # One tile holds the whole series, so the levels can pass through one compiled loop.
        return transform.analyse(series, recipe.basis.cascade, partial(_level_means, recipe, size))
    return _tile_means(recipe, size, series, first, count)


def _level_means(recipe: Recipe, size: int, d: jax.Array, level: jax.Array) -> jax.Array:
    if recipe.weights is not None:
        recipe = recipe.but(weights=pk.take(recipe.weights, level[None]))
    # Stored, or XLA would filter inside the transpose that follows, one number at a time.
    d = recipe.weighted(materialise(d)[None], range(1))
    d = jnp.pad(d, [(0, 0)] * 3 + [(0, -recipe.length % size)])
    return _block_means(recipe, d, size, np.arange(d.shape[-1]) < recipe.length)[0]


def _tile_means(
    recipe: Recipe, size: int, series: jax.Array, first: Index, count: int
) -> jax.Array:
    # A bin's coefficients start with it, so they are early by half of a step, which is short.
    steps = steps_within(recipe.basis.longest_steps(), size, size)
    runs = [Run(range(j, j + 1), step) for j, step in enumerate(steps)]
    found, means = mirrored_coefficients(series, recipe, first * size, count * size, runs), []
    for step, d in zip(steps, found, strict=True):
        inside = first * size + jnp.arange(0, count * size, step) < recipe.length
        means.append(_block_means(recipe, d, size // step, inside))
    return jnp.concatenate(means)


def _block_means(recipe: Recipe, d: jax.Array, size: int, inside: ArrayLike) -> jax.Array:
    """Of those coefficients of one level, from `Recipe.weighted`, that are `inside` the series."""
    d, weights = recipe.split(d)
    if weights is not None:
        return core.block_periodogram(as_in_core(d), size, weights=weights * inside)
    share = jnp.reshape(inside, (-1, size)).mean(axis=1, dtype=d.real.dtype)[:, None, None]
    return core.block_periodogram(as_in_core(jnp.where(inside, d, 0)), size) * (1 / share)
