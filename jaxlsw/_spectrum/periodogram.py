"""The smoothed periodogram of one tile of time, entry by entry or by matrix products.

Series are (trial, channel, time).
"""

from collections.abc import Iterator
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
    is_flat,
    rows_needed,
    strides_and_heads,
    windowed_grams,
)
from .._numerics.smoothing import Kernel, mirror, smooth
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
        recipe.stride >= 4 and all(is_flat(each) or each.boxes is None for each in recipe.kernels)
    )


def products(
    series: jax.Array, recipe: Recipe, first: Any, count: int, kernels: list[tuple[Kernel, ...]]
) -> list[jax.Array]:
    """(level, count, P, P) from kept time `first`, for each set of kernels."""
    margin, stride = recipe.margin, recipe.stride
    if in_pieces(recipe, series[..., 0].size):
        return [_products_in_pieces(series, recipe, first, count)]
    span = (count - 1) * stride + 2 * margin + 1 + stride
    found: list[list[jax.Array]] = [[] for _ in kernels]
    for level, d in enumerate(_mirrored(series, recipe, first * stride - margin, span)):
        for levels, each in zip(found, kernels, strict=True):
            kernel = each[level % len(each)]
            rows = d[..., margin - kernel.half_width :][..., : rows_needed(kernel, stride, count)]
            levels.append(windowed_grams(rows, kernel, stride, count) * (1 / len(series)))
    return [jnp.stack(levels) for levels in found]


def in_pieces(recipe: Recipe, rows: int) -> bool:
    """Whether even a few windows of so many trials and channels would overflow the cache."""
    shared = len(recipe.kernels) == 1 and is_flat(recipe.kernels[0])
    large = rows * (2 * recipe.margin + recipe.basis.halo()) > budget(_PIECE)
    return shared and large and passes_in_tiles(recipe, recipe.stride)


def _products_in_pieces(series: jax.Array, recipe: Recipe, first: Any, count: int) -> jax.Array:
    """The strides' products a few at a time, so that no piece holds a whole window's margins."""
    stride, taps = recipe.stride, 2 * recipe.margin + 1
    blocks = count + taps // stride
    size = block_size(blocks, 2.5 * recipe.basis.halo() / stride + 0.5)

    def piece(block: Any) -> Any:
        levels = _mirrored(series, recipe, (first + block) * stride - recipe.margin, size * stride)
        return [strides_and_heads(d, taps, stride) for d in levels]

    levels = fill_blocks(piece, blocks, size, 0)
    return jnp.stack(
        [flat_windows(grams, heads, taps, stride, count) for grams, heads in levels]
    ) / len(series)


def binned(series: jax.Array, recipe: Recipe, size: int, first: Any, count: int) -> jax.Array:
    """The mean (entry, level, count) in bins of `size` samples, from bin `first`."""
    inside = (first * size + jnp.arange(count * size) < recipe.length).reshape(count, size)
    grams = [
        block_grams(jnp.where(inside, d.reshape(*d.shape[:2], count, size), 0))
        for d in _mirrored(series, recipe, first * size, count * size)
    ]
    samples = len(series) * inside.sum(axis=1, dtype=series.dtype)
    return pk.triangle(jnp.stack(grams).transpose(2, 3, 0, 1)) / samples


def coefficients(series: jax.Array, recipe: Recipe, first: Any, count: int) -> jax.Array:
    """(level, trial, channel, time and margins): all that `count` kept times depend on."""
    span = recipe.span(count)
    if not passes_in_tiles(recipe, span):
        whole = mirror(recipe.weighted(recipe.basis.analyse(series)), recipe.margin)
        return window(whole, first * recipe.stride, span)
    levels = _mirrored(series, recipe, first * recipe.stride - recipe.margin, span)
    return jnp.stack(list(levels))


def passes_in_tiles(recipe: Recipe, span: int) -> bool:
    """Whether a tile of this many samples is much less work than the whole series."""
    return 4 * (span + recipe.basis.halo()) <= recipe.length and recipe.length > 2**13


def entries(d: jax.Array, recipe: Recipe, kernels: list[tuple[Kernel, ...]]) -> list[jax.Array]:
    """(entry, level, kept time) from `coefficients`, for each set of kernels."""
    levels, trials, channels, span = d.shape
    rows, columns = pk.pairs(channels)
    size = block_size(len(rows), budget(2**18) // (levels * trials * span))
    by_channel = d.swapaxes(0, 2)

    def some(start: Any) -> list[jax.Array]:
        left, right = (pk.take(by_channel, window(at, start, size)) for at in (rows, columns))
        raw = jnp.mean(left * pk.conjugate(right), axis=1)
        return [smooth_levels(raw, recipe.but(kernels=k))[..., :: recipe.stride] for k in kernels]

    return fill_blocks(some, len(rows), size, 0)


def smooth_levels(periodogram: jax.Array, recipe: Recipe) -> jax.Array:
    """Smooth (row, level, time and margins), each level by its own kernel."""
    groups = recipe.groups()
    if len(groups) == 1:
        return smooth(periodogram, groups[0][0], recipe.margin)
    parts = [smooth(periodogram[:, np.array(at)], kernel, recipe.margin) for kernel, at in groups]
    order = np.argsort([level for _, at in groups for level in at])
    return jnp.concatenate(parts, axis=1)[:, order]


def _mirrored(series: jax.Array, recipe: Recipe, start: Any, span: int) -> Iterator[jax.Array]:
    """Each level's coefficients (trial, channel, span) from `start`, mirrored beyond the ends."""
    length = recipe.length
    count = min(span, length)
    times = jnp.abs(start + jnp.arange(span))
    times = jnp.maximum(jnp.minimum(times, 2 * (length - 1) - times), 0)
    # A short span may lie wholly beyond an end, and so read from well inside.
    first = jnp.minimum(jnp.min(times), length - count)
    rows = times - first
    for d in recipe.basis.stretch(series, first, count):
        d = recipe.weighted(d, first)
        if count < span:
            yield materialise(pk.take(materialise(d), rows, -1))
        else:
            yield lax.cond(first == start, lambda d: d, lambda d: pk.take(d, rows, -1), d)
