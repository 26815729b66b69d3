"""Smoothing by kernels, whose grid is the kept times themselves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.blocks import block_size, budget, fill_blocks, window
from ..._numerics.smoothing import Kernel, mirror
from .. import periodogram
from ..correction import Layout, Matrices, Packed, finish, mix_levels
from .smoother import ENTRY_TILE, PRODUCT_TILE, Smoother, points_in_tile, reciprocal

# A tile that is made in pieces need not fit the cache, and a longer one shares less.
_LONG_TILE = 6


class ByKernels(Smoother):
    def source(self, series: jax.Array, deviation: jax.Array) -> jax.Array:
        return series

    def tile_size(self, count: int, trials: int, channels: int) -> int:
        recipe = self.recipe
        if periodogram.by_products(recipe, trials, channels):
            pieces = periodogram.in_pieces(recipe, trials * channels)
            samples = _LONG_TILE * (2 * recipe.margin + recipe.stride) * pieces
            samples = max(samples, budget(PRODUCT_TILE) // (trials * channels))
            return points_in_tile(recipe, count, recipe.stride, samples)
        samples = budget(ENTRY_TILE) // (recipe.basis.levels * channels * max(trials, channels))
        size = points_in_tile(recipe, count, recipe.stride, samples)
        return size if periodogram.passes_in_tiles(recipe, recipe.span(size)) else count

    def tile(
        self, source: jax.Array, deviation: jax.Array, first: Any, count: int, layout: Layout
    ) -> tuple[jax.Array, jax.Array]:
        recipe, inverse = self.recipe, reciprocal(deviation)
        kernels = self._kernel_sets()[: 1 + recipe.floors_relatively]
        if periodogram.by_products(recipe, *source.shape[:2]):
            smoothed = periodogram.products(source, recipe, first, count, kernels)
            scaled = [Matrices.scale(each, inverse) for each in smoothed]
            return finish(scaled, Matrices, recipe, deviation, layout)

        # Entry by entry, the work is cut again, into pieces that stay in the cache.
        runs, found = recipe.runs(), periodogram.coefficients(source, recipe, first, count)
        entries = len(pk.pairs(len(deviation))[0]) * recipe.basis.levels
        size = block_size(
            count, max(budget(2**18) // entries, 8 * recipe.margin, 1024) // recipe.stride
        )

        def piece(found: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
            parts = []
            for run, d in zip(runs, found, strict=True):
                coarse = [recipe.but(kernels=each).coarse(run) for each in kernels]
                parts.append(periodogram.entries(d * inverse[:, None], coarse))
            smoothed = [jnp.concatenate(each, axis=1) for each in zip(*parts, strict=True)]
            return self.finish(smoothed, deviation, layout)

        def cut(at: Any) -> list[jax.Array]:
            coarse = zip(map(recipe.coarse, runs), found, strict=True)
            return [window(d, at * each.stride, each.span(size)) for each, d in coarse]

        return fill_blocks(piece, count, size, layout.time_axis, cut)

    def periodograms(self, series: jax.Array, first: Any, count: int) -> list[jax.Array]:
        plain, ones = self.recipe.uncorrected(), jnp.ones(series.shape[1], series.dtype)
        smoothers = (ByKernels(plain.but(kernels=each)) for each in self._kernel_sets())
        return [
            each.estimate(series, ones, first, count, Packed, len(series))[0] for each in smoothers
        ]

    def cut(self, values: jax.Array, first: Any, count: int) -> jax.Array:
        return window(values, first, count)

    def at_times(self, values: jax.Array, first: Any, count: int) -> jax.Array:
        return values

    def combined(self, periodograms: list[jax.Array], first: Any, count: int) -> list[jax.Array]:
        return periodograms

    def finish(
        self, combined: list[jax.Array], deviation: jax.Array, layout: Layout
    ) -> tuple[jax.Array, jax.Array]:
        return finish(combined, Packed, self.recipe, deviation, layout)

    def corrected(self, combined: list[jax.Array]) -> jax.Array:
        if not self.recipe.bias_correct:
            return combined[0]
        return mix_levels(self.recipe.correction(combined[0].dtype), combined[0])

    def reference(self, combined: list[jax.Array]) -> jax.Array:
        return mix_levels(self.recipe.reference(combined[-1].real.dtype), combined[-1])

    def average(self, values: jax.Array) -> jax.Array:
        recipe = self.recipe.but(kernels=self._kernel_sets()[-1])
        levels = jnp.repeat(mirror(values, recipe.margin)[:, None], recipe.basis.levels, axis=1)
        return periodogram.smooth_levels(levels, recipe)[..., :: recipe.stride]

    def expected(self, truth: jax.Array) -> jax.Array:
        recipe = self.recipe
        if recipe.bias_correct is not True:
            seen = mix_levels(recipe.basis.leakage().astype(truth.dtype), truth)
            truth = mix_levels(recipe.correction(truth.real.dtype), seen)
        if recipe.stride > 1:
            return truth
        return periodogram.smooth_levels(mirror(truth, recipe.margin), recipe)

    def lag_weights(self, dtype: Any) -> tuple[jax.Array, jax.Array]:
        recipe, weights = self.recipe, self._weights(dtype)
        taps = weights.shape[1]
        waves = jnp.fft.rfft(weights, 2 * taps)
        lagged = jnp.fft.irfft(waves.real**2 + waves.imag**2)[:, : taps + 1]
        # Mirroring lays the window over itself, twice the distance to the end apart.
        times = np.arange(0, recipe.length, recipe.stride, dtype=np.int32)
        apart = np.minimum(2 * np.minimum(times, recipe.length - 1 - times), taps)
        return lagged, 1 + lagged[:, apart] / lagged[:, :1]

    def mixing(self, dtype: Any) -> jax.Array:
        weights, matrix = self._weights(dtype), self.recipe.correction(dtype)
        return matrix[:, :, None] * matrix[:, None] * einsum("lu,nu->ln", weights, weights)

    def _weights(self, dtype: Any) -> jax.Array:
        weights = jnp.stack([self.recipe.padded_weights(k, dtype) for k in self.recipe.kernels])
        return jnp.broadcast_to(weights, (self.recipe.basis.levels, weights.shape[1]))

    def _kernel_sets(self) -> list[tuple[Kernel, ...]]:
        """The kernels and, if a weight may be negative, the same with none negative."""
        kernels = self.recipe.kernels
        return [kernels, tuple(each._unsigned for each in kernels)][: 1 + self.recipe.is_signed]
