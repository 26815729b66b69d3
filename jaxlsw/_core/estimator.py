"""The one estimator: transform, smooth, correct, floor.

Series are (trial, channel, time), and spectra are packed: (entry, level, time).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.blocks import block_size, budget, fill_blocks, window
from .._numerics.cholesky import safe_sqrt
from .._numerics.floor import floor_eigenvalues
from .._numerics.smoothing import mirror, smooth
from .._wavelets.transform import analyse
from .recipe import Recipe


def standardise(series: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The series over each channel's standard deviation, and that deviation."""
    centred = series - jnp.mean(series, axis=-1, keepdims=True)
    deviation = safe_sqrt(jnp.mean(centred * centred, axis=(0, 2)))
    return series / jnp.where(deviation == 0, 1, deviation)[:, None], deviation


def estimate_packed(
    series: jax.Array, recipe: Recipe, first: Any = 0, count: int | None = None
) -> tuple[jax.Array, jax.Array]:
    """The estimate at `count` kept times from `first` (default: all), and where it was floored."""
    return _by_tiles(series, recipe, first, count, lambda packed: packed, -1)


def floor_in_units(
    packed: jax.Array, deviation: jax.Array, tol: float | None
) -> tuple[jax.Array, jax.Array]:
    """The estimator's floor, for a spectrum of channels with these standard deviations."""
    units = pk.outer(deviation)[:, None, None]
    floored, touched = floor_eigenvalues(packed / jnp.where(units == 0, 1, units), tol)
    return floored * units, touched


def estimate_matrices(series: jax.Array, recipe: Recipe) -> tuple[jax.Array, jax.Array]:
    """The estimate as (level, time, P, P), unpacked tile by tile so that it is held once."""
    return _by_tiles(series, recipe, 0, None, pk.unpack, 1)


def _by_tiles(
    series: jax.Array, recipe: Recipe, first: Any, count: int | None, layout: Any, time_axis: int
) -> tuple[jax.Array, jax.Array]:
    count = recipe.points if count is None else count
    scaled, deviation = standardise(series)
    coefficients = mirror(analyse(scaled, recipe.basis), recipe.margin)
    units = pk.outer(deviation)[:, None, None]
    # A tile much shorter than the kernel would spend its time on the margins.
    samples = max(budget(2**18) // (len(units) * recipe.basis.levels), 8 * recipe.margin, 1024)
    size = block_size(count, samples // recipe.stride)
    span = (size - 1) * recipe.stride + 1 + 2 * recipe.margin

    def cut(start: Any) -> jax.Array:
        return window(coefficients, (first + start) * recipe.stride, span)

    def tile(piece: jax.Array) -> tuple[jax.Array, jax.Array]:
        packed = _corrected(piece, recipe)
        floored = jnp.zeros(packed.shape[1:], bool)
        if recipe.regularise:
            packed, floored = floor_eigenvalues(packed, recipe.tol)
        return layout(packed * units), floored

    return fill_blocks(tile, count, size, time_axis, cut)


def _corrected(coefficients: jax.Array, recipe: Recipe) -> jax.Array:
    """The smoothed, corrected periodogram of (level, trial, channel, time and margins)."""
    levels, trials, channels, span = coefficients.shape
    rows, columns = pk.pairs(channels)
    size = block_size(len(rows), budget(2**18) // (levels * trials * span))
    correction = recipe.correction.astype(coefficients.dtype)

    by_channel = coefficients.swapaxes(0, 2)

    def entries(start: Any) -> jax.Array:
        left, right = (pk.take(by_channel, window(at, start, size)) for at in (rows, columns))
        smoothed = smooth_levels(jnp.mean(left * right, axis=1), recipe)[..., :: recipe.stride]
        if recipe.bias_correct:
            smoothed = mix_levels(correction, smoothed)
        return smoothed

    return fill_blocks(entries, len(rows), size, 0)


def mix_levels(matrix: Any, packed: jax.Array) -> jax.Array:
    """A matrix applied along the level axis of (entry, level, time)."""
    return einsum("ejl,elt->ejt", jnp.broadcast_to(matrix, (len(packed), *matrix.shape)), packed)


def smooth_levels(periodogram: jax.Array, recipe: Recipe) -> jax.Array:
    """Smooth (row, level, time and margins), each level by its own kernel."""
    groups = recipe.groups()
    if len(groups) == 1:
        return smooth(periodogram, groups[0][0], recipe.margin)
    parts = [smooth(periodogram[:, np.array(at)], kernel, recipe.margin) for kernel, at in groups]
    return jnp.concatenate(parts, axis=1)[
        :, np.argsort([level for _, at in groups for level in at])
    ]
