"""The smoothed periodogram of one tile of time, entry by entry or by matrix products.

Series are (trial, channel, time).
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import packed as pk
from .._numerics.backend import materialise
from .._numerics.blocks import block_size, budget, fill_blocks, window
from .._numerics.grams import (
    block_grams,
    flat_windows,
    hermitian,
    rows_needed,
    strides_and_edges,
    windowed_grams,
)
from .._numerics.smoothing import Kernel, mirror, smooth
from .._wavelets.bank import Run, steps_within
from .recipe import Recipe

# Products win once a stride holds this many coefficients of a level, over all channels and trials.
_LEAST_BLOCK = 96
# Moving averages cost the same at any width, and a product for each window does not.
_MOST_OVERLAP = 64
# Coefficients in the margins of a tile, beyond which it is made in pieces.
_PIECE = 2**16


def by_products(recipe: Recipe, trials: int, channels: int) -> bool:
    """Whether matrix products are the quicker way to smooth."""
    if channels < 2 or recipe.stride * trials * channels < _LEAST_BLOCK:
        return False
    overlap = (2 * recipe.margin + 1) / recipe.stride
    return overlap <= _MOST_OVERLAP or (
        recipe.stride >= 4 and all(each._flat or each.boxes is None for each in recipe.kernels)
    )


def products(
    series: jax.Array, recipe: Recipe, first: Any, count: int, kernels: list[tuple[Kernel, ...]]
) -> list[jax.Array]:
    """(level, count, P, P) from kept time `first`, for each set of kernels."""
    if in_pieces(recipe, series[..., 0].size):
        found = [_products_in_pieces(series, recipe, first, count)]
    else:
        levels = []
        runs = recipe.runs(singly=True)
        for run, d in zip(runs, _around(series, recipe, first, count, runs), strict=True):
            coarse = (recipe.but(kernels=each).coarse(run) for each in kernels)
            levels.append(
                [
                    windowed_grams(d[0, ..., : rows_needed(k, c.stride, count)], k, c.stride, count)
                    for c in coarse
                    for k in c.kernels
                ]
            )
        found = [jnp.stack(each) for each in zip(*levels, strict=True)]
    return [hermitian(each * (1 / len(series)), recipe.basis.is_complex) for each in found]


def in_pieces(recipe: Recipe, rows: int) -> bool:
    """Whether even a few windows of so many trials and channels would overflow the cache."""
    shared = len(recipe.kernels) == 1 and recipe.kernels[0]._flat > 0 and recipe.grid == 1
    large = rows * (2 * recipe.margin + recipe.basis.halo()) > budget(_PIECE)
    return shared and large and passes_in_tiles(recipe, recipe.stride)


def _products_in_pieces(series: jax.Array, recipe: Recipe, first: Any, count: int) -> jax.Array:
    """The strides' products a few at a time, so that no piece holds a whole window's margins."""
    stride, (kernel,) = recipe.stride, recipe.kernels
    blocks = rows_needed(kernel, stride, count) // stride
    size = block_size(blocks, 2.5 * recipe.basis.halo() / stride + 0.5)

    def piece(block: Any) -> Any:
        start, runs = (first + block) * stride - recipe.margin, recipe.runs(singly=True)
        levels = _mirrored(series, recipe, start, size * stride, runs)
        parts = (strides_and_edges(d[0], kernel, stride) for d in levels)
        return [(grams, *(jnp.moveaxis(each, 2, 0) for each in edges)) for grams, *edges in parts]

    levels = fill_blocks(piece, blocks, size, 0)
    return jnp.stack(
        [
            flat_windows(
                grams,
                firsts.transpose(1, 2, 0, 3),
                heads.transpose(1, 2, 0, 3),
                kernel,
                stride,
                count,
            )
            for grams, firsts, heads in levels
        ]
    )


def binned(series: jax.Array, recipe: Recipe, size: int, first: Any, count: int) -> jax.Array:
    """The mean (entry, level, count) in bins of `size` samples, from bin `first`."""
    # A bin's coefficients start with it, so they are early by half of a step, which is short.
    steps = steps_within(recipe.basis.longest_steps(), size, size)
    runs = [Run(range(j, j + 1), step) for j, step in enumerate(steps)]
    means = []
    for step, d in zip(
        steps, _mirrored(series, recipe, first * size, count * size, runs), strict=True
    ):
        times = first * size + jnp.arange(0, count * size, step).reshape(count, -1)
        inside = times < recipe.length
        sums = block_grams(jnp.where(inside, d.reshape(*d.shape[1:3], count, -1), 0))
        means.append(sums / (len(series) * inside.sum(axis=1, dtype=series.dtype))[:, None, None])
    matrices = hermitian(jnp.stack(means), recipe.basis.is_complex)
    return pk.triangle(matrices.transpose(2, 3, 0, 1))


def coefficients(series: jax.Array, recipe: Recipe, first: Any, count: int) -> list[jax.Array]:
    """By run, (level, trial, channel, time and margins): what `count` kept times depend on."""
    span = recipe.span(count)
    if recipe.grid == 1 and not passes_in_tiles(recipe, span):
        whole = mirror(recipe.weighted(recipe.basis.analyse(series)), recipe.margin)
        return [window(whole, first * recipe.stride, span)]
    return list(_around(series, recipe, first, count, recipe.runs()))


def passes_in_tiles(recipe: Recipe, span: int) -> bool:
    """Whether a tile of this many samples is much less work than the whole series."""
    return 4 * (span + recipe.basis.halo()) <= recipe.length and recipe.length > 2**13


def mean_product(left: jax.Array, right: jax.Array, smoothed: Any) -> jax.Array:
    return smoothed(jnp.mean(left * pk.conjugate(right), axis=1))


def entries(d: jax.Array, recipes: list[Recipe], of_pairs: Any = mean_product) -> list[jax.Array]:
    """(entry, level, kept time) from a run of `coefficients`, under each recipe's kernels.

    `of_pairs` gets both channels' (entry, trial, level, time), and a function that smooths.
    """
    levels, trials, channels, span = d.shape
    rows, columns = pk.pairs(channels)
    size = block_size(len(rows), budget(2**18) // (levels * trials * span))
    by_channel = d.swapaxes(0, 2)

    def some(start: Any) -> list[jax.Array]:
        left, right = (pk.take(by_channel, window(at, start, size)) for at in (rows, columns))
        return [of_pairs(left, right, partial(_at_kept_times, recipe)) for recipe in recipes]

    return fill_blocks(some, len(rows), size, 0)


def _at_kept_times(recipe: Recipe, values: jax.Array) -> jax.Array:
    smoothed = smooth_levels(values.reshape(-1, *values.shape[-2:]), recipe)[..., :: recipe.stride]
    return smoothed.reshape(*values.shape[:-1], -1)


def smooth_levels(periodogram: jax.Array, recipe: Recipe) -> jax.Array:
    """Smooth (row, level, time and margins), each level by its own kernel."""
    groups = recipe.groups()
    if len(groups) == 1:
        return smooth(periodogram, groups[0][0], recipe.margin)
    parts = [smooth(periodogram[:, np.array(at)], kernel, recipe.margin) for kernel, at in groups]
    order = np.argsort([level for _, at in groups for level in at])
    return jnp.concatenate(parts, axis=1)[:, order]


def _around(
    series: jax.Array, recipe: Recipe, first: Any, count: int, runs: list[Run]
) -> Iterator[jax.Array]:
    """Each run's coefficients from the start of its first window to a stride beyond its last."""
    stride, grid = recipe.stride, recipe.grid
    margins = [recipe.coarse(run).margin for run in runs]
    widest = -(-max(m * run.step for m, run in zip(margins, runs, strict=True)) // grid) * grid
    found = _mirrored(
        series, recipe, first * stride - widest, count * stride + 2 * widest + grid, runs
    )
    for run, margin, d in zip(runs, margins, found, strict=True):
        yield d[..., widest // run.step - margin :]


def _mirrored(
    series: jax.Array, recipe: Recipe, start: Any, span: int, runs: list[Run]
) -> Iterator[jax.Array]:
    """Each run's coefficients (level, trial, channel, span / step), mirrored beyond the ends."""
    last, grid = recipe.length - 1, math.lcm(*(run.step for run in runs))
    extent = (last // grid + 1) * grid
    count = min(span, extent)
    times = jnp.abs(start + jnp.arange(span))
    times = jnp.maximum(jnp.minimum(times, 2 * last - times), 0)
    # A short span may lie wholly beyond an end, and so read from well inside.
    first = jnp.minimum(jnp.min(times) // grid * grid, extent - count)
    inside = (start >= 0) & (start + span <= recipe.length)
    for (_, step), d in zip(runs, recipe.basis.stretch(series, first, count, runs), strict=True):
        d = recipe.weighted(d, first, step)
        nearest = jnp.minimum((times[::step] + step // 2) // step, last // step)
        mirrored = partial(
            pk.take, index=jnp.minimum(nearest - first // step, count // step - 1), axis=-1
        )
        if count < span:
            yield materialise(mirrored(materialise(d)))
        else:
            yield lax.cond(inside, lambda d: d, mirrored, d)
