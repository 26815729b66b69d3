"""`method="calibrated"`: the model's variance, taken from a smoother pilot.

Its numbers are those of release 0.1's default, and so its constants are fixed.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import materialise
from ..._numerics.smoothing import Kernel
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..._wavelets.inner_products import inverse_a, long_run_weights, matrix_a

# The pilot's window over the estimate's: steady enough for a variance, and still local.
PILOT_WIDTH = 3
# Weights that may be traced cannot be measured, so the flat window that is as steady is taken as
# a share of their half-width: for a Gaussian cut off at 4σ, and for any other taper.
_FLAT_SHARE_OF_GAUSSIAN, _FLAT_SHARE_OF_OTHERS = 0.45, 0.7
# Student's t has no variance below this, and the expansion of its quantile fails.
_LEAST_FREEDOM = 3
# The skew may lengthen a half-width of the interval twofold at most, or shorten it by a third.
_MOST_STRETCH = 0.5
# The table of Feldman and Cousins' interval, in standard errors: how far beyond z its true means
# go, its lowest estimate, and how many means and estimates it has.
_MEANS_BEYOND_Z, _LOWEST_ESTIMATE, _MEANS, _ESTIMATES = 12, -8, 600, 200
# Enough to exhaust float64.
_BISECTIONS = 50
# The pilot already follows the estimate part of the way; this share of the skew is left. Found by
# trial on the `coverage` benchmark's processes.
_SKEW_SHARE = 0.5
# Beyond this slope the first-order allowance for skew overshoots.
_MOST_SKEW = 0.25


class Pilot(NamedTuple):
    """All packed, unregularised and in the stored units."""

    # The estimate before flooring, which is unbiased, and a steadier one for the variance.
    centre: jax.Array
    wide: jax.Array
    # What the floor needs: each channel's deviation, and the reference of a relative floor.
    deviation: jax.Array
    reference: jax.Array | None


def pilot_of(s: Spectrum) -> Pilot:
    """For one trial. Values that came from the user are taken as they are."""
    origin, recipe, packed = s._origin, s._recipe, pk.pack(s._stored)
    centre, wide = (
        origin.linear(packed, s._series, each) for each in (recipe, pilot_recipe(recipe))
    )
    reference = origin.reference(packed, s._series, recipe) if recipe.floor == "relative" else None
    return Pilot(centre, wide, origin.deviation(packed, s._series), reference)


def pilot_recipe(recipe: Recipe) -> Recipe:
    """The unregularised estimator with flat kernels about three times as wide."""

    def widened(kernel: Kernel) -> Kernel:
        if kernel.free_weights is None:
            flat = (1 / np.sum(kernel.weights**2) - 1) / 2
        else:
            flat = (
                _FLAT_SHARE_OF_GAUSSIAN if kernel.family == "gaussian" else _FLAT_SHARE_OF_OTHERS
            ) * kernel.half_width
        # An unsmoothed estimate gets the default window for its pilot.
        wide = round(PILOT_WIDTH * flat) if flat > 0.5 else math.isqrt(recipe.length)
        return Kernel("daniell", (min(wide, (recipe.length - 2) // 2),))

    # Windows that the data chose are already as wide as they bear.
    kernels, corrected = (
        tuple(map(widened, recipe.kernels)),
        recipe.bias_correct or not recipe.basis.is_complex,
    )
    return recipe.but(kernels=kernels, regularise=False, bias_correct=corrected)


def _pilot_allowance(recipe: Recipe, alpha: float) -> Any:
    """(level, 1): Student's t over z, for the few coefficients behind a coarse level's pilot."""
    pilot = pilot_recipe(recipe)
    freedom = 2 * pilot.trials * pilot.samples / pilot.basis.scales().astype(pilot.samples.dtype)
    freedom = jnp.maximum(freedom, _LEAST_FREEDOM)
    return 1 + (_unified_interval(alpha)[0] ** 2 + 1) / (4 * freedom[:, None])


def _in_errors(value: jax.Array, error: jax.Array) -> jax.Array:
    """value / error, with a derivative that never squares the tiny error of a silent stretch."""
    error = jnp.where(error > 0, error, 1)
    size = jax.lax.stop_gradient(error)
    above, below = materialise((value / size, error / size))
    return above / below


def _skew(pilot: jax.Array, error: jax.Array, recipe: Recipe) -> jax.Array:
    """How fast the standard error grows with the entry itself, as (entry, level, time)."""
    wavelet, levels = recipe.basis.wavelet, recipe.basis.levels
    own = np.einsum("jjj->j", long_run_weights(wavelet, levels))
    if not recipe.bias_correct:
        own = np.diag(matrix_a(wavelet, levels)) ** 2
    elif recipe.share is not None:
        white = (inverse_a(wavelet, levels).sum(axis=1) * np.diag(matrix_a(wavelet, levels))) ** 2
        own = recipe.share * own + (1 - recipe.share) * white
    if recipe.kernels:
        squares = jnp.stack([jnp.sum(jnp.asarray(k.weights) ** 2) for k in recipe.kernels])
    else:
        squares = 1 / recipe.samples
    relative = (2 * own * squares / recipe.trials).astype(pilot.dtype)[:, None]
    pilot = jnp.where(pk.identity(pilot) == 1, jnp.maximum(pilot, 0), pilot)
    slope = _SKEW_SHARE * relative * _in_errors(pilot, error)
    return jnp.clip(slope, -_MOST_SKEW, _MOST_SKEW)


def calibrated_ends(
    centre: jax.Array, error: jax.Array, pilot: jax.Array, recipe: Recipe, alpha: float
) -> tuple[jax.Array, jax.Array]:
    """Both ends for packed estimates with the standard `error` that the `pilot` implies.

    An auto-spectrum cannot be negative, so its interval is Feldman and Cousins': the usual one
    far from zero, one-sided near it, and never empty.
    """
    recipe = recipe.independent()
    slope = _skew(pilot, error, recipe)
    error = error * _pilot_allowance(recipe, alpha).astype(error.dtype)
    z, *table = _unified_interval(alpha)
    grid, down, up = (column.astype(centre.dtype) for column in table)
    auto = pk.identity(centre) == 1
    ratio = _in_errors(centre, error)

    def stretched(reach: Any) -> jax.Array:
        return error * reach / (1 - jnp.clip(0.5 * slope * reach, -_MOST_STRETCH, _MOST_STRETCH))

    reach_down = jnp.where(auto, jnp.interp(ratio, grid, down), z)
    reach_up = jnp.where(auto, jnp.interp(ratio, grid, up), z)
    lower = centre + stretched(-reach_down)
    excludes_zero = ratio > grid[np.argmax(table[1] < table[0] - 1e-9) - 1]
    lower = jnp.where(auto & ~excludes_zero & ~jnp.isnan(ratio), 0, lower)
    return lower, jnp.where(auto, jnp.maximum(centre, 0), centre) + stretched(reach_up)


@cache
def _unified_interval(alpha: float) -> tuple[Any, ...]:
    """z, and for each unit-variance estimate x: x − lower, and upper − max(x, 0)."""
    from scipy.special import ndtr, ndtri

    z = float(-ndtri(alpha / 2))
    means = np.geomspace(1e-6, z + _MEANS_BEYOND_Z, _MEANS)

    def least_accepted(reach: np.ndarray) -> np.ndarray:
        return np.where(reach <= means, means - reach, (means**2 - reach**2) / (2 * means))

    # Each mean accepts the estimates with the highest likelihood ratio, up to mean + reach.
    low, high = np.zeros_like(means), np.full_like(means, z)
    for _ in range(_BISECTIONS):
        reach = (low + high) / 2
        short = ndtr(reach) - ndtr(least_accepted(reach) - means) < 1 - alpha
        low, high = np.where(short, reach, low), np.where(short, high, reach)
    grid = np.union1d(np.linspace(_LOWEST_ESTIMATE, 2 * z + 1, _ESTIMATES), [0, means[0] + high[0]])
    lower = np.interp(grid, means + high, means - means[0])
    upper = np.interp(grid, least_accepted(high), means)
    return z, grid, grid - lower, upper - np.maximum(grid, 0)
