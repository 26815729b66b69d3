"""The one estimator: survey the series, then transform, smooth, correct and floor it in tiles.

Series are (trial, channel, time). Spectra are packed, (entry, level, time), or are matrices,
(level, time, P, P).
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from .._numerics.blocks import block_size, budget, fill_blocks, window
from .._numerics.cholesky import safe_sqrt
from .._numerics.compiling import jitted
from .correction import Matrices, Packed
from .misfit import misfit, trusted_share
from .recipe import Recipe
from .smoothing.by_kernels import ByKernels
from .smoothing.by_windows import ByWindows, binned_periodogram
from .smoothing.smoother import Smoother
from .smoothing.window_choice import choose_windows, gains


def smoother_of(recipe: Recipe) -> Smoother:
    return ByKernels(recipe) if recipe.kernels else ByWindows(recipe)


def estimate_series(series: jax.Array, recipe: Recipe, mesh: Mesh | None = None) -> tuple[Any, ...]:
    """The matrices, where they were floored, the recipe with the data's choices, and the misfit."""
    source, deviation, recipe, misfits = _choose(series, recipe, mesh)
    matrices, floored = smoother_of(recipe).estimate(
        source, deviation, 0, recipe.points, Matrices, len(series), mesh
    )
    return matrices, floored, recipe, misfits


def estimate_packed(
    series: jax.Array, recipe: Recipe, first: Any = 0, count: int | None = None
) -> tuple[jax.Array, jax.Array]:
    """With no choice left to make: `count` kept times from `first`, and the floored."""
    smoother, deviation = smoother_of(recipe), deviation_of(series)
    source = smoother.source(series, deviation)
    return smoother.estimate(source, deviation, first, count or recipe.points, Packed, len(series))


def smoothed_periodogram(series: jax.Array, recipe: Recipe) -> jax.Array:
    """Packed, and neither corrected nor floored, for a series of order one."""
    smoother, ones = smoother_of(recipe.uncorrected()), jnp.ones(series.shape[1], series.dtype)
    source = smoother.source(series, ones)
    return smoother.estimate(source, ones, 0, recipe.points, Packed, len(series))[0]


def combined_periodograms(series: jax.Array, recipe: Recipe) -> list[jax.Array]:
    """What the smoother's `finish` takes, for a series of order one."""
    smoother = smoother_of(recipe)
    return smoother.combined(smoother.periodograms(series, 0, recipe.points), 0, recipe.points)


def with_choices(series: jax.Array, recipe: Recipe) -> Recipe:
    """The recipe with the share of the correction, and any windows, that this series chooses."""
    return _choose(series, recipe)[2]


def reference_of(series: jax.Array, recipe: Recipe) -> jax.Array:
    """What the relative floor of this series' estimate is relative to."""
    scaled, deviation = standardise(series)
    combined = combined_periodograms(scaled, recipe)
    return Packed.scale(smoother_of(recipe).reference(combined), deviation)


def deviation_of(series: jax.Array) -> jax.Array:
    _, channels, _ = series.shape
    size = block_size(channels, budget(2**20) // series[:, 0].size)

    def some(rows: jax.Array) -> jax.Array:
        centred = rows - jnp.mean(rows, axis=-1, keepdims=True)
        return safe_sqrt(jnp.mean(centred * centred, axis=(0, 2)))

    return fill_blocks(
        lambda at: some(window(series, at, size, 1)), channels, size, 0, recompute=False
    )


def standardise(series: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The series over each channel's standard deviation, and that deviation."""
    deviation = deviation_of(series)
    return series / jnp.where(deviation == 0, 1, deviation)[:, None], deviation


def _choose(series: jax.Array, recipe: Recipe, mesh: Mesh | None = None) -> tuple[Any, ...]:
    """The smoother's source, the deviations, the recipe with the data's choices, and the misfit."""
    deviation, misfits, share = survey(series, recipe)
    recipe = recipe.but(share=share)
    if recipe.kernels:
        return series, deviation, recipe, misfits
    binned = binned_periodogram(series, recipe, None, deviation, mesh)
    source, recipe = chosen_windows(binned, recipe, misfits)
    return source, deviation, recipe, misfits


@jitted()
def survey(series: jax.Array, recipe: Recipe) -> tuple[Any, Any, Any]:
    """Each channel's deviation and, if anything depends on them, the misfit and the share."""
    misfits = None
    if needs_misfit(recipe):
        misfits = misfit(series, recipe.basis.wavelet, recipe.whole_trials)
    return deviation_of(series), misfits, with_share(recipe, misfits).share


def needs_misfit(recipe: Recipe) -> bool:
    choosing = not (recipe.kernels or recipe.windows or recipe.basis.is_complex)
    return (
        choosing or recipe.bias_correct == "auto" or bool(recipe.bias_correct and recipe.regularise)
    )


def with_share(recipe: Recipe, misfits: Any) -> Recipe:
    return recipe.but(share=trusted_share(misfits) if recipe.bias_correct == "auto" else None)


@jitted()
def chosen_windows(binned: jax.Array, recipe: Recipe, misfits: Any) -> tuple[Any, Recipe]:
    correction = recipe.correction(binned.real.dtype)
    if recipe.windows:
        windows = replace(recipe.windows, gain=gains(binned, correction, recipe.bins))
    else:
        rhythmic = 1 if misfits is None else 1 - trusted_share(misfits)
        windows = choose_windows(
            binned, correction, rhythmic, recipe.bins, recipe.trials, recipe.basis
        )
    recipe = recipe.but(windows=windows)
    return ByWindows(recipe).from_bins(binned), recipe
