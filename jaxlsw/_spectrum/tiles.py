"""Tiles of time: how long they are, and the coefficients that each depends on.

Series are (trial, channel, time), and coefficients are (level, trial, channel, time).
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .. import core
from .._inputs import on_disk
from .._inputs.on_disk import OnDisk
from .._numerics import packed as pk
from .._numerics import plan
from .._numerics.backend import materialise
from .._numerics.blocks import Index, window
from .._numerics.runner import Chunks
from .._numerics.smoothing import mirror
from .._wavelets.bank import Run
from .recipe import Recipe

# Coefficients of one level in a tile of Gram products, which stay in the cache.
_TILE = 2**17
# In wavelet coefficients.
_LARGE = 2**20


class Chunk(NamedTuple):
    series: jax.Array
    weights: np.ndarray | None


def as_whole(source: jax.Array | Chunk, recipe: Recipe) -> tuple[jax.Array, Recipe]:
    """A tile's source as a series of its own, with the recipe for that."""
    series, weights = source if isinstance(source, Chunk) else (source, recipe.weights)
    return series, recipe.but(length=series.shape[-1], weights=weights)


def tile_size(recipe: Recipe, count: int, step: int, rows: int, numbers: int = _TILE) -> int:
    """How many of `count` points, `step` apart, make a tile of so many trials times channels."""
    shared = 2 * recipe.margin + recipe.basis.halo()
    return plan.points_in_tile(count, step, shared, plan.budget(numbers) // rows)


def is_large(series: Any, recipe: Recipe) -> bool:
    """Its tiles are then run from Python, on every core and with progress, and not as a loop."""
    return series.ndim == 3 and series.size * recipe.basis.levels > _LARGE


def is_local(recipe: Recipe, count: int) -> bool:
    """Whether a tile of so many kept times is much less work than the whole series."""
    return plan.local_transform(recipe.span(count) + recipe.basis.halo(), recipe.length)


def as_source(series: jax.Array | OnDisk, recipe: Recipe, step: int) -> jax.Array | Chunks:
    """For the runner. A chunk of a recording on disk is estimated as a series of its own.

    Its ends are dropped as far as the filters and the window reach, unless they are the
    recording's, so the answer is that for the whole series.
    """
    if not isinstance(series, OnDisk):
        return series
    end, length = chunk_lengths(recipe, series.shape[1], step)

    def read(start: int) -> tuple[Chunk, np.int32]:
        first = min(max(start * step - end, 0), recipe.length - length)
        weights = (
            None
            if recipe.weights is None
            else np.asarray(recipe.weights)[..., first : first + length]
        )
        return Chunk(series.stretch(first, length), weights), np.int32(start - first // step)

    return Chunks(read, (length - 2 * end) // step)


def chunk_lengths(recipe: Recipe, channels: int, step: int) -> tuple[int, int]:
    """In samples: what is dropped at each end, and a chunk, of which that is a quarter at most."""
    end = ((recipe.basis.halo() + recipe.margin) // step + 2) * step
    return end, max(on_disk.CHUNK // channels // step * step, 8 * end) + recipe.length % step


def tile_coefficients(
    series: jax.Array, recipe: Recipe, first: Index, count: int, singly: bool = False
) -> list[tuple[Run, jax.Array]]:
    """Each run of levels, and its coefficients that `count` kept times depend on.

    The coefficients start with the first window, and may go on for a stride beyond the last.
    """
    stride, grid, runs = recipe.stride, recipe.grid, recipe.runs(singly)
    if grid == 1 and not (singly or is_local(recipe, count)):
        d = core.transform(series.mT, recipe.basis).transpose(1, 0, 3, 2)
        whole = mirror(recipe.weighted(d, runs[0].levels), recipe.margin)
        return [(runs[0], window(whole, first * stride, recipe.span(count)))]
    coarse = [recipe.coarse(run) for run in runs]
    reach = max(own.margin * run.step for own, run in zip(coarse, runs, strict=True))
    reach = -(-reach // grid) * grid
    start, span = first * stride - reach, count * stride + 2 * reach + grid
    found = zip(runs, coarse, mirrored_coefficients(series, recipe, start, span, runs), strict=True)
    return [
        (run, d[..., reach // run.step - own.margin :][..., : own.span(count) + own.stride - 1])
        for run, own, d in found
    ]


def as_in_core(d: jax.Array) -> jax.Array:
    """(trial, level, time, channel). XLA cancels this against the core's own transpose."""
    return d.transpose(1, 0, 3, 2)


def mirrored_coefficients(
    series: jax.Array, recipe: Recipe, start: Index, span: int, runs: list[Run]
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
    for (levels, step), d in zip(
        runs, recipe.basis.stretch(series, first, count, runs), strict=True
    ):
        d = recipe.weighted(d, levels, first, step)
        nearest = jnp.minimum((times[::step] + step // 2) // step, last // step)
        mirrored = partial(
            pk.take, index=jnp.minimum(nearest - first // step, count // step - 1), axis=-1
        )
        if count < span:
            yield materialise(mirrored(materialise(d)))
        else:
            yield lax.cond(inside, lambda d: d, mirrored, d)
