"""The one estimator: survey the series, then transform, smooth, correct and floor it in tiles.

Series are (trial, channel, time). Spectra are packed, (entry, level, time), or are matrices,
(level, time, P, P). On concrete arrays the tiles are shared among the cores.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh

from .._numerics import packed as pk
from .._numerics.blocks import block_size, budget, fill_blocks, window
from .._numerics.cholesky import safe_sqrt
from .._numerics.compiling import jitted
from .._numerics.progress import progress_bar
from .._numerics.runner import Running, workers
from .._numerics.sharding import run_tiles
from . import periodogram
from .correction import Layout, Matrices, Packed, finish, finish_binned, kernel_sets, mix_levels
from .misfit import misfit, trusted_share
from .recipe import Recipe
from .smoothing.window_choice import choose_windows, gains
from .smoothing.windows import Bins

# Coefficients of one level in a tile of products, and of all levels in a tile of entries.
_PRODUCT_TILE, _ENTRY_TILE = 2**17, 2**22
# A tile is at least this many times the margins that it shares. More would leave the cache.
_TILE_OVER_MARGINS, _LONG_TILE = 2, 6


def estimate_series(
    series: jax.Array, recipe: Recipe, choose: bool, mesh: Mesh | None = None
) -> tuple[Any, ...]:
    """The matrices, where they were floored, the recipe with the data's choices, and the misfit."""
    deviation, misfits, share = _survey(series, recipe, choose)
    recipe = recipe.but(share=share)
    source: Any = series
    if choose or recipe.windows is not None:
        source, recipe = _choose(_binned(series, deviation, recipe, mesh), recipe, misfits)
    matrices, floored = _in_tiles(
        source, deviation, recipe, 0, recipe.points, Matrices, len(series), mesh
    )
    return matrices, floored, recipe, misfits


def estimate_packed(
    series: jax.Array, recipe: Recipe, first: Any = 0, count: int | None = None
) -> tuple[jax.Array, jax.Array]:
    """Under a settled recipe: `count` kept times from `first` (default: all), and the floored."""
    deviation = deviation_of(series)
    source: Any = series
    if recipe.windows is not None:
        source = finish_binned(_binned(series, deviation, recipe), recipe)
    return _in_tiles(source, deviation, recipe, first, count or recipe.points, Packed, len(series))


def smoothed_periodogram(
    series: jax.Array, recipe: Recipe, first: Any = 0, count: int | None = None
) -> jax.Array:
    """Packed, and neither corrected nor floored, for a series of order one."""
    recipe, ones = recipe.uncorrected(), jnp.ones(series.shape[1], series.dtype)
    source: Any = series
    if recipe.windows is not None:
        source = finish_binned(binned_periodogram(series, recipe), recipe)
    return _in_tiles(source, ones, recipe, first, count or recipe.points, Packed, len(series))[0]


def binned_periodogram(series: jax.Array, recipe: Recipe, bins: Bins | None = None) -> jax.Array:
    """(entry, level, bin), for a series of order one."""
    return _binned(series, jnp.ones(series.shape[1], series.dtype), recipe, None, bins)


def before_finish(series: jax.Array, recipe: Recipe) -> list[jax.Array]:
    """What `finish` takes, packed. It is linear in the periodogram, so trials may be averaged."""
    if recipe.windows is None:
        return [smoothed_periodogram(series, recipe.but(kernels=k)) for k in kernel_sets(recipe)]
    times = jnp.arange(0, recipe.length, recipe.stride)
    binned = finish_binned(binned_periodogram(series, recipe), recipe)
    return [recipe.bins.at_times(each, times) for each in binned]


def settled(series: jax.Array, recipe: Recipe, choose: bool) -> Recipe:
    """The recipe with the share of the correction, and the windows, that this series chooses."""
    deviation, misfits, share = _survey(series, recipe, choose)
    recipe = recipe.but(share=share)
    return _choose(_binned(series, deviation, recipe), recipe, misfits)[1] if choose else recipe


def reference_of(series: jax.Array, recipe: Recipe) -> jax.Array:
    """What the relative floor of this series' estimate is relative to."""
    if recipe.windows is None:
        unsigned = recipe.uncorrected().but(kernels=kernel_sets(recipe)[-1])
        return mix_levels(recipe.reference(series.dtype), estimate_packed(series, unsigned)[0])
    deviation = deviation_of(series)
    binned = finish_binned(_binned(series, deviation, recipe), recipe)[-1]
    times = jnp.arange(0, recipe.length, recipe.stride)
    return Packed.scale(recipe.bins.at_times(binned, times), deviation)


def deviation_of(series: jax.Array) -> jax.Array:
    centred = series - jnp.mean(series, axis=-1, keepdims=True)
    return safe_sqrt(jnp.mean(centred * centred, axis=(0, 2)))


def standardise(series: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The series over each channel's standard deviation, and that deviation."""
    deviation = deviation_of(series)
    return series / jnp.where(deviation == 0, 1, deviation)[:, None], deviation


@jitted(2)
def _survey(series: jax.Array, recipe: Recipe, choose: bool) -> tuple[Any, Any, Any]:
    """Each channel's deviation and, if anything depends on them, the misfit and the share."""
    checked, misfits = recipe.bias_correct == "auto", None
    if (
        (choose and not recipe.basis.is_complex)
        or checked
        or (recipe.bias_correct and recipe.regularise)
    ):
        misfits = misfit(series, recipe.basis.wavelet, recipe.whole_trials)
    share = trusted_share(misfits) if checked and misfits is not None else None
    return deviation_of(series), misfits, share


@jitted()
def _choose(binned: jax.Array, recipe: Recipe, misfits: Any) -> tuple[Any, Recipe]:
    correction = recipe.correction(binned.real.dtype)
    if recipe.windows is None:
        rhythmic = 1 if misfits is None else 1 - trusted_share(misfits)
        windows = choose_windows(
            binned, correction, rhythmic, recipe.bins, recipe.trials, recipe.basis
        )
    else:
        windows = replace(recipe.windows, gain=gains(binned, correction, recipe.bins))
    recipe = recipe.but(windows=windows)
    return finish_binned(binned, recipe), recipe


def _binned(
    series: jax.Array,
    deviation: jax.Array,
    recipe: Recipe,
    mesh: Mesh | None = None,
    bins: Bins | None = None,
) -> jax.Array:
    """The periodogram (entry, level, bin) of the standardised series."""
    bins = bins or recipe.bins
    size = _tile_size(recipe, bins.count, bins.size, budget(_PRODUCT_TILE) // series[..., 0].size)
    return run_tiles(
        partial(_BinTile, samples=bins.size),
        (series, deviation, recipe),
        bins.count,
        size,
        -1,
        Running(mesh),
    )


@dataclass(frozen=True)
class _BinTile:
    size: int
    samples: int

    def __call__(self, arguments: Any, start: Any) -> jax.Array:
        series, deviation, recipe = arguments
        return Packed.scale(
            periodogram.binned(series, recipe, self.samples, start, self.size), _inverse(deviation)
        )


def _in_tiles(
    source: Any,
    deviation: jax.Array,
    recipe: Recipe,
    first: Any,
    count: int,
    layout: Layout,
    trials: int,
    mesh: Mesh | None = None,
) -> tuple[jax.Array, jax.Array]:
    channels, levels = len(deviation), recipe.basis.levels
    if recipe.windows is not None:
        size = block_size(count, max(budget(_ENTRY_TILE) // (8 * levels * channels**2), 8))
    elif periodogram.by_products(recipe, trials, channels):
        # A tile that is made in pieces need not fit the cache, and a longer one shares less.
        pieces = periodogram.in_pieces(recipe, trials * channels)
        samples = _LONG_TILE * (2 * recipe.margin + recipe.stride) * pieces
        size = _tile_size(
            recipe, count, recipe.stride, max(samples, budget(_PRODUCT_TILE) // (trials * channels))
        )
    else:
        samples = budget(_ENTRY_TILE) // (levels * channels * max(trials, channels))
        size = _tile_size(recipe, count, recipe.stride, samples)
        span = (size - 1) * recipe.stride + 1 + 2 * recipe.margin
        size = size if periodogram.passes_in_tiles(recipe, span) else count
    held = 6.0 * size * channels * (recipe.stride * trials + levels * channels) * deviation.itemsize
    with progress_bar(count, "estimate", None, " times") as advance:
        arguments, how = (source, deviation, recipe, first), Running(mesh, advance, held)
        return run_tiles(
            partial(_Tile, layout=layout), arguments, count, size, layout.time_axis, how
        )


def _tile_size(recipe: Recipe, count: int, step: int, samples: int) -> int:
    """How many of `count` points, `step` apart, make a tile of about so many samples."""
    margins = 2 * recipe.margin + step + recipe.basis.halo()
    tiles = count * step // max(samples, _TILE_OVER_MARGINS * margins)
    return block_size(count, -(-count // max(tiles - tiles % workers(), 1)))


@dataclass(frozen=True)
class _Tile:
    """`size` kept times of the estimate, in the data's stored units."""

    size: int
    layout: Layout

    def __call__(self, arguments: Any, start: Any) -> tuple[jax.Array, jax.Array]:
        source, deviation, recipe, first = arguments
        first, count, kernels = first + start, self.size, kernel_sets(recipe)
        done = partial(finish, recipe=recipe, deviation=deviation, layout=self.layout)
        if recipe.windows is not None:
            times = (first + jnp.arange(count, dtype=jnp.int32)) * recipe.stride
            return done([recipe.bins.at_times(each, times) for each in source], Packed)
        inverse = _inverse(deviation)
        if periodogram.by_products(recipe, *source.shape[:2]):
            smoothed = periodogram.products(source, recipe, first, count, kernels)
            return done([Matrices.scale(each, inverse) for each in smoothed], Matrices)

        # Entry by entry, the work is cut again, into pieces that stay in the cache.
        d = periodogram.coefficients(source, recipe, first, count)
        entries = len(pk.pairs(len(deviation))[0]) * recipe.basis.levels
        size = block_size(
            count, max(budget(2**18) // entries, 8 * recipe.margin, 1024) // recipe.stride
        )
        span = (size - 1) * recipe.stride + 1 + 2 * recipe.margin

        def piece(d: jax.Array) -> tuple[jax.Array, jax.Array]:
            return done(periodogram.entries(d * inverse[:, None], recipe, kernels), Packed)

        return fill_blocks(
            piece,
            count,
            size,
            self.layout.time_axis,
            lambda at: window(d, at * recipe.stride, span),
        )


def _inverse(deviation: jax.Array) -> jax.Array:
    return 1 / lax.select(deviation == 0, jnp.ones_like(deviation), deviation)
