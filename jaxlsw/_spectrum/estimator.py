"""The one estimator: transform, smooth, correct, floor.

Series are (trial, channel, time), and spectra are packed: (entry, level, time).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.blocks import block_size, budget, fill_blocks, window
from .._numerics.cholesky import safe_sqrt
from .._numerics.floor import floor_eigenvalues
from .._numerics.relative_floor import floor_relative
from .._numerics.smoothing import mirror, smooth
from .misfit import misfit, trusted_share
from .recipe import Recipe
from .smoothing.window_choice import choose_windows, gains


def standardise(series: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The series over each channel's standard deviation, and that deviation."""
    centred = series - jnp.mean(series, axis=-1, keepdims=True)
    deviation = safe_sqrt(jnp.mean(centred * centred, axis=(0, 2)))
    return series / jnp.where(deviation == 0, 1, deviation)[:, None], deviation


def settle(series: jax.Array, recipe: Recipe, choose: bool) -> tuple[Recipe, jax.Array | None]:
    """The recipe with what these data decide, and their misfit if anything depends on it."""
    scaled, misfits = standardise(series)[0], None
    if choose or recipe.bias_correct == "auto" or (recipe.bias_correct and recipe.regularise):
        misfits = misfit(scaled, recipe.basis.wavelet, recipe.trials)
        trusted = trusted_share(misfits)
    if recipe.bias_correct == "auto":
        recipe = recipe.but(share=trusted)
    if choose or recipe.windows is not None:
        binned = recipe.bins.periodogram(recipe.basis.analyse(scaled))
        correction = recipe.correction(binned.dtype)
        if recipe.windows is None:
            windows = choose_windows(binned, correction, 1 - trusted, recipe.bins, recipe.trials)
        else:
            windows = replace(recipe.windows, gain=gains(binned, correction, recipe.bins))
        recipe = recipe.but(windows=windows)
    return recipe, misfits


def estimate_packed(
    series: jax.Array, recipe: Recipe, first: Any = 0, count: int | None = None
) -> tuple[jax.Array, jax.Array]:
    """The estimate at `count` kept times from `first` (default: all), and where it was floored."""
    return _by_tiles(series, recipe, first, count, lambda packed: packed, -1)


def floor_in_units(
    packed: jax.Array, deviation: jax.Array, tol: float | None, reference: jax.Array | None = None
) -> tuple[jax.Array, jax.Array]:
    """The estimator's floor, for a spectrum of channels with these standard deviations."""
    units = pk.outer(deviation)[:, None, None]
    divisor = jnp.where(units == 0, 1, units)
    if reference is None:
        floored, touched = floor_eigenvalues(packed / divisor, tol)
    else:
        floored, touched = floor_relative(packed / divisor, reference / divisor)
    return floored * units, touched


def reference_of(series: jax.Array, recipe: Recipe) -> jax.Array:
    """What the relative floor of this series' estimate is relative to."""
    scaled, deviation = standardise(series)
    cut, linear = _linear_steps(scaled, recipe, recipe.points, True)
    return linear(cut(0))[1] * pk.outer(deviation)[:, None, None]


def estimate_matrices(series: jax.Array, recipe: Recipe) -> tuple[jax.Array, jax.Array]:
    """The estimate as (level, time, P, P), unpacked tile by tile so that it is held once."""
    return _by_tiles(series, recipe, 0, None, pk.unpack, 1)


def _by_tiles(
    series: jax.Array, recipe: Recipe, first: Any, count: int | None, layout: Any, time_axis: int
) -> tuple[jax.Array, jax.Array]:
    count = recipe.points if count is None else count
    scaled, deviation = standardise(series)
    units = pk.outer(deviation)[:, None, None]
    # A tile much shorter than the kernel would spend its time on the margins.
    samples = max(budget(2**18) // (len(units) * recipe.basis.levels), 8 * recipe.margin, 1024)
    size = block_size(count, samples // recipe.stride)
    relative = recipe.regularise and recipe.floor == "relative"
    cut, linear = _linear_steps(scaled, recipe, size, relative)

    def tile(piece: jax.Array) -> tuple[jax.Array, jax.Array]:
        packed, reference = linear(piece)
        floored = jnp.zeros(packed.shape[1:], bool)
        if relative:
            packed, floored = floor_relative(packed, reference)
        elif recipe.regularise:
            packed, floored = floor_eigenvalues(packed, recipe.tol)
        return layout(packed * units), floored

    return fill_blocks(tile, count, size, time_axis, lambda start: cut(first + start))


def _linear_steps(
    scaled: jax.Array, recipe: Recipe, size: int, with_reference: bool
) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    """How to cut out `size` kept times, and to get their estimate and the floor's reference."""
    coefficients, dtype = recipe.basis.analyse(scaled), scaled.dtype
    if recipe.windows is None:
        mirrored = mirror(coefficients, recipe.margin)
        span = (size - 1) * recipe.stride + 1 + 2 * recipe.margin
        return (
            lambda start: window(mirrored, start * recipe.stride, span),
            lambda piece: _corrected(piece, recipe, with_reference),
        )
    bins, windows = recipe.bins, recipe.windows
    binned = bins.periodogram(coefficients)
    corrected, reference = (
        windows.smooth(binned, recipe.correction(dtype), windows.gain, bins),
        None,
    )
    if with_reference:
        reference = windows.smooth(
            binned, recipe.reference(dtype), jnp.diag(recipe.reference(dtype)), bins
        )
    return (
        lambda start: (start + jnp.arange(size, dtype=jnp.int32)) * recipe.stride,
        lambda times: jax.tree.map(lambda each: bins.at_times(each, times), (corrected, reference)),
    )


def _corrected(coefficients: jax.Array, recipe: Recipe, with_reference: bool) -> Any:
    """The smoothed, corrected periodogram of (level, trial, channel, time and margins)."""
    levels, trials, channels, span = coefficients.shape
    rows, columns = pk.pairs(channels)
    size = block_size(len(rows), budget(2**18) // (levels * trials * span))
    dtype, by_channel = coefficients.dtype, coefficients.swapaxes(0, 2)
    unsigned = tuple(kernel._unsigned for kernel in recipe.kernels)

    def entries(start: Any) -> Any:
        left, right = (pk.take(by_channel, window(at, start, size)) for at in (rows, columns))
        periodogram = jnp.mean(left * right, axis=1)
        smoothed = smooth_levels(periodogram, recipe)[..., :: recipe.stride]
        corrected = (
            mix_levels(recipe.correction(dtype), smoothed) if recipe.bias_correct else smoothed
        )
        if not with_reference:
            return corrected, None
        if any(a is not b for a, b in zip(unsigned, recipe.kernels, strict=True)):
            smoothed = smooth_levels(periodogram, recipe.but(kernels=unsigned))[
                ..., :: recipe.stride
            ]
        return corrected, mix_levels(recipe.reference(dtype), smoothed)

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
