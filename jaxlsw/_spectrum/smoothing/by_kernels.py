"""Smoothing by kernels, whose grid is the kept times themselves."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from ... import core
from ..._inputs.on_disk import OnDisk
from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.blocks import Index, fill_blocks, window
from ..._numerics.local_means import by_gram_products
from ..._numerics.packed import mix_levels
from ..._numerics.plan import block_size, budget
from ..._numerics.smoothing import mirror, padded_weights, smooth_levels
from ..._numerics.task import Task
from ..correction import finish
from ..recipe import Recipe
from ..tiles import Chunk, as_in_core, as_source, as_whole, is_local, tile_coefficients, tile_size
from .smoother import Smoother


class ByKernels(Smoother):
    combines_levels = False

    def source(self, series: jax.Array, deviation: jax.Array) -> jax.Array:
        return series

    def estimate(
        self,
        source: jax.Array | OnDisk,
        deviation: jax.Array,
        first: Index,
        count: int,
        mesh: Mesh | None = None,
    ) -> tuple[jax.Array, jax.Array]:
        recipe, (trials, channels, _) = self.recipe, source.shape
        stride, levels = recipe.stride, recipe.basis.levels
        if by_gram_products(recipe.kernels, stride, trials, channels):
            size = tile_size(recipe, count, stride, trials * channels)
        else:
            size = tile_size(
                recipe, count, stride, levels * channels * max(trials, channels), 2**22
            )
            size = size if is_local(recipe, size) else count
        task, numbers = (
            Task(_tile, recipe, deviation, first),
            channels * (stride * trials + levels * channels),
        )
        return self._in_tiles(task, as_source(source, recipe, stride), count, size, numbers, mesh)

    def variance(self, truth: jax.Array) -> jax.Array:
        recipe = self.recipe
        return core.variance(
            truth,
            recipe.basis,
            recipe.smoothing,
            stride=recipe.stride,
            length=recipe.length,
            correction=recipe.correction(truth.dtype),
        )

    def periodograms(self, series: jax.Array, first: Index, count: int) -> list[jax.Array]:
        ones, recipes = (
            jnp.ones(series.shape[1], series.dtype),
            _and_unsigned(self.recipe.uncorrected()),
        )
        return [
            pk.lower(ByKernels(each).estimate(series, ones, first, count)[0]) for each in recipes
        ]

    def cut(self, values: jax.Array, first: Index, count: int) -> jax.Array:
        return window(values, first, count)

    def at_times(self, values: jax.Array, first: Index, count: int) -> jax.Array:
        return values

    def combined(self, periodograms: list[jax.Array], first: Index, count: int) -> list[jax.Array]:
        return periodograms

    def corrected(self, combined: list[jax.Array]) -> jax.Array:
        if not self.recipe.bias_correct:
            return combined[0]
        return mix_levels(self.recipe.correction(combined[0].dtype), combined[0])

    def reference(self, combined: list[jax.Array]) -> jax.Array:
        return mix_levels(self.recipe.reference(combined[-1].real.dtype), combined[-1])

    def average(self, values: jax.Array) -> jax.Array:
        recipe = _and_unsigned(self.recipe)[-1]
        levels = jnp.repeat(mirror(values, recipe.margin)[:, None], recipe.basis.levels, axis=1)
        return smooth_levels(levels, recipe.kernels)[..., :: recipe.stride]

    def share_that_counts(self, dtype: np.dtype) -> jax.Array:
        recipe = _and_unsigned(self.recipe)[-1]
        levels = mirror(recipe.weights.mean(axis=1, dtype=dtype)[None], recipe.margin)
        return smooth_levels(levels, recipe.kernels)[0, :, :: recipe.stride]

    def expected(self, truth: jax.Array) -> jax.Array:
        recipe = self.recipe
        if recipe.bias_correct is not True:
            seen = mix_levels(recipe.basis.leakage().astype(truth.dtype), truth)
            truth = mix_levels(recipe.correction(truth.real.dtype), seen)
        if recipe.stride > 1:
            return truth
        return smooth_levels(mirror(truth, recipe.margin), recipe.kernels)

    def lag_weights(self, dtype: np.dtype) -> tuple[jax.Array, jax.Array]:
        recipe, weights = self.recipe, self._weights(dtype)
        taps = weights.shape[1]
        waves = jnp.fft.rfft(weights, 2 * taps)
        lagged = jnp.fft.irfft(waves.real**2 + waves.imag**2)[:, : taps + 1]
        # Mirroring lays the window over itself, twice the distance to the end apart.
        times = np.arange(0, recipe.length, recipe.stride, dtype=np.int32)
        apart = np.minimum(2 * np.minimum(times, recipe.length - 1 - times), taps)
        return lagged, 1 + lagged[:, apart] / lagged[:, :1]

    def mixing(self, dtype: np.dtype) -> jax.Array:
        weights, matrix = self._weights(dtype), self.recipe.correction(dtype)
        return matrix[:, :, None] * matrix[:, None] * einsum("lu,nu->ln", weights, weights)

    def _weights(self, dtype: np.dtype) -> jax.Array:
        weights = padded_weights(self.recipe.kernels, dtype)
        return jnp.broadcast_to(weights, (self.recipe.basis.levels, weights.shape[1]))


def _tile(
    recipe: Recipe,
    deviation: jax.Array,
    first: Index,
    source: jax.Array | Chunk,
    start: Index,
    count: int,
) -> tuple[jax.Array, jax.Array]:
    """The paper's four steps, at `count` kept times."""
    series, recipe = as_whole(source, recipe)
    trials, channels, _ = series.shape
    by_products = by_gram_products(recipe.kernels, recipe.stride, trials, channels)
    runs, found = zip(
        *tile_coefficients(series, recipe, first + start, count, by_products), strict=True
    )
    # Moving sums are cut again, into pieces that stay in the cache.
    samples = max(
        budget(2**19) // (recipe.basis.levels * channels * (channels + 1)), 8 * recipe.margin, 1024
    )
    size = count if by_products else block_size(count, samples // recipe.stride)
    recipes = _and_unsigned(recipe)[: 1 + recipe.floors_relatively]

    def piece(found: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
        smoothed = [
            jnp.concatenate(
                [_smoothed(d, each.coarse(run)) for run, d in zip(runs, found, strict=True)]
            )
            for each in recipes
        ]
        return finish(smoothed, recipe, deviation)

    def cut(at: Index) -> list[jax.Array]:
        if size == count:
            return list(found)
        coarse = zip(map(recipe.coarse, runs), found, strict=True)
        return [window(d, at * each.stride, each.span(size)) for each, d in coarse]

    return fill_blocks(piece, count, size, 1, cut)


def _and_unsigned(recipe: Recipe) -> list[Recipe]:
    """The recipe and, if a weight may be negative, the same with none negative."""
    if not recipe.is_signed:
        return [recipe]
    return [recipe, recipe.but(kernels=tuple(each._unsigned for each in recipe.kernels))]


def _smoothed(d: jax.Array, recipe: Recipe) -> jax.Array:
    d, weights = recipe.split(d)
    return core.periodogram(
        as_in_core(d), recipe.smoothing, stride=recipe.stride, weights=weights, mirrored=False
    )
