"""The one estimator: what the data choose, and then the core's four steps in tiles of time.

Series are (trial, channel, time). Spectra are (level, time, P, P), or else are called packed.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .._inputs.on_disk import OnDisk
from .._numerics import packed as pk
from .._numerics.blocks import Index, fill_blocks, window
from .._numerics.cholesky import safe_sqrt
from .._numerics.compiling import jitted
from .._numerics.plan import block_size, budget
from .misfit import misfit, misfit_on_disk, trusted_share
from .recipe import FAINT, Recipe
from .smoothing.by_kernels import ByKernels
from .smoothing.by_windows import ByWindows, binned_periodogram
from .smoothing.smoother import Smoother
from .smoothing.window_choice import choose_windows, gains

# The correction is whole up to so many channels beyond the first few for each coefficient, and gone
# at twice that. A few channels are left to the floor, as in the paper.
_UNCROWDED, _FEW_CHANNELS = 0.05, 8


class Estimate(NamedTuple):
    spectrum: jax.Array
    # (level, time): 1 where the floor raised a matrix
    floored: jax.Array
    # With the data's choices.
    recipe: Recipe
    # (channel,), if anything depends on it
    misfits: jax.Array | None


def smoother_of(recipe: Recipe) -> Smoother:
    return ByKernels(recipe) if recipe.kernels else ByWindows(recipe)


def estimate_series(
    series: jax.Array | OnDisk, recipe: Recipe, mesh: Mesh | None = None
) -> Estimate:
    source, deviation, recipe, misfits = choose(series, recipe, mesh)
    found = smoother_of(recipe).estimate(source, deviation, 0, recipe.points, mesh)
    (spectrum, floored), recipe = found, counted(recipe, deviation.dtype)
    # A value that is not shown was not floored either.
    floored = floored if recipe.held is None else floored * (recipe.held > 0)
    return Estimate(spectrum, floored, recipe, misfits)


def counted(recipe: Recipe, dtype: np.dtype) -> Recipe:
    """With what each of its windows holds, if any samples are left out."""
    return recipe if recipe.weights is None else recipe.but(held=_held(recipe, dtype))


@jitted(1)
def _held(recipe: Recipe, dtype: np.dtype) -> jax.Array:
    return recipe.enough_of(smoother_of(recipe).share_that_counts(dtype), recipe.trials)


def choose(
    series: jax.Array | OnDisk, recipe: Recipe, mesh: Mesh | None = None
) -> tuple[Any, jax.Array, Recipe, jax.Array | None]:
    """The smoother's source, the deviations, the recipe with the data's choices, and the misfit."""
    deviation, misfits, recipe = with_correction(series, recipe)
    if recipe.share is not None and series.shape[1] > _FEW_CHANNELS:
        recipe = recipe.but(
            share=jnp.minimum(recipe.share, _bearable_share(recipe, series.shape[1]))
        )
    if recipe.kernels:
        return series, deviation, recipe, misfits
    source, recipe = _with_windows(
        binned_periodogram(series, recipe, None, deviation, mesh), recipe, misfits
    )
    return source, deviation, recipe, misfits


def _bearable_share(recipe: Recipe, channels: int) -> float:
    """Of the correction, for so many channels and the finest level's window.

    The correction about triples the noise's variance. The least eigenvalue of P channels in n
    coefficients is then near (1 − √(3P/n))² (Marchenko and Pastur, 1967), which reaches the floor
    at P/n = 1/7, and a partial coherence takes in that noise from every other channel.
    """
    samples = recipe.kernels[0]._width if recipe.kernels else recipe.length
    crowding = (channels - _FEW_CHANNELS) / (recipe.whole_trials * samples / 2)
    return round(16 * float(np.clip(2 - crowding / _UNCROWDED, 0, 1))) / 16


def with_correction(
    series: jax.Array | OnDisk, recipe: Recipe
) -> tuple[jax.Array, jax.Array | None, Recipe]:
    """Each channel's deviation and misfit, and the recipe with its share of the bias correction."""
    choosing = not (recipe.kernels or recipe.windows or recipe.basis.is_complex)
    checking = recipe.bias_correct == "auto" or bool(recipe.bias_correct and recipe.regularise)
    wavelet = recipe.basis.wavelet if choosing or checking else None
    if isinstance(series, OnDisk):
        deviation = series.deviation
        misfits = None if wavelet is None else misfit_on_disk(series, wavelet)
    else:
        deviation, misfits = _deviation_and_misfit(series, wavelet, recipe.whole_trials)
    if misfits is not None and recipe.weights is not None:
        misfits = misfits * recipe.kept_share
    share = _trusted_share(misfits) if recipe.bias_correct == "auto" else None
    return deviation, misfits, recipe.but(share=share)


@jitted(1, 2)
def _deviation_and_misfit(
    series: jax.Array, wavelet: str | None, trials: float
) -> tuple[jax.Array, jax.Array | None]:
    return deviation_of(series), None if wavelet is None else misfit(series, wavelet, trials)


_trusted_share = jitted()(trusted_share)


@jitted()
def _with_windows(
    binned: jax.Array, recipe: Recipe, misfits: jax.Array | None
) -> tuple[list[jax.Array], Recipe]:
    correction, seen = recipe.correction(binned.real.dtype), binned
    shares = recipe.shares(recipe.bins, binned.real.dtype)
    if recipe.weights is not None:
        # For means over time, and for the other levels' leakage, an empty bin is an average one.
        mean = jnp.sum(binned * shares, -1, keepdims=True) / shares.sum(-1, keepdims=True)
        seen = jnp.where(shares > FAINT, binned, mean)
    if recipe.windows:
        windows = replace(recipe.windows, gain=gains(seen, correction, recipe.bins))
    else:
        rhythmic = 1 if misfits is None else 1 - trusted_share(misfits)
        windows = choose_windows(
            seen, correction, rhythmic, recipe.bins, recipe.trials, recipe.basis, shares
        )
    recipe = recipe.but(windows=windows)
    return ByWindows(recipe).from_bins(binned), recipe


def estimate_packed(
    series: jax.Array, recipe: Recipe, first: Index = 0, count: int | None = None
) -> tuple[jax.Array, jax.Array]:
    """With no choice left to make: `count` kept times from `first`, and the floored."""
    smoother, deviation = smoother_of(recipe), deviation_of(series)
    source = smoother.source(series, deviation)
    spectrum, floored = smoother.estimate(source, deviation, first, count or recipe.points)
    return pk.lower(spectrum), floored


def smoothed_periodogram(series: jax.Array, recipe: Recipe) -> jax.Array:
    """Packed, and neither corrected nor floored, for a series of order one."""
    smoother, ones = smoother_of(recipe.uncorrected()), jnp.ones(series.shape[1], series.dtype)
    return pk.lower(smoother.estimate(smoother.source(series, ones), ones, 0, recipe.points)[0])


def combined_periodograms(series: jax.Array, recipe: Recipe) -> list[jax.Array]:
    """What the smoother's `finish` takes, for a series of order one."""
    smoother = smoother_of(recipe)
    return smoother.combined(smoother.periodograms(series, 0, recipe.points), 0, recipe.points)


def reference_of(series: jax.Array, recipe: Recipe) -> jax.Array:
    """What the relative floor of this series' estimate is relative to, packed."""
    scaled, deviation = standardise(series)
    combined = combined_periodograms(scaled, recipe)
    return pk.scale(smoother_of(recipe).reference(combined), deviation)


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
