"""The estimator on a recording that stays on disk.

Each chunk is estimated as a series of its own. Its ends are dropped as far as the filters and the
window reach, unless they are the recording's, so the answer is that for the whole series.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .._inputs import on_disk
from .._inputs.on_disk import OnDisk
from .._numerics.compiling import jitted
from .._numerics.gathering import host_buffer
from .._numerics.progress import progress_bar, repeated_progress
from .correction import Matrices
from .estimator import chosen_windows, needs_misfit, smoother_of, with_share
from .misfit import binned_power, misfit_of_power, segments
from .recipe import Recipe
from .smoothing.by_windows import binned_periodogram
from .smoothing.windows import Bins

# A chunk is at least this many times the part of it that is dropped.
_CHUNK_OVER_ENDS = 4


def can_stream(recipe: Recipe, channels: int) -> bool:
    """Whether the recording is longer than a chunk, and neither end needs the other."""
    return recipe.basis.boundary != "periodic" and _plan(recipe, channels)[2] < recipe.length


def estimate_on_disk(recording: OnDisk, recipe: Recipe, mesh: Mesh | None) -> tuple[Any, ...]:
    """As `estimate_series`."""
    _, exponent, power = recording.units
    deviation = jnp.asarray(np.sqrt(power) * 2.0**-exponent, recording.dtype)
    misfits = misfit_on_disk(recording, recipe.basis.wavelet) if needs_misfit(recipe) else None
    recipe = with_share(recipe, misfits)

    def estimate(source: Any, recipe: Recipe) -> Any:
        return smoother_of(recipe).estimate(source, deviation, 0, recipe.points, Matrices, 1, mesh)

    def binned(chunk: jax.Array, own: Recipe) -> jax.Array:
        with progress_bar(1, "estimate", None, " chunks") as advance:
            found = binned_periodogram(chunk, own, Bins(own.length, size), deviation, mesh)
            advance(1)
        return found

    if recipe.kernels:
        return *_joined(estimate, recording, recipe, 1), recipe, misfits
    size = recipe.bins.size
    source, recipe = chosen_windows(_joined(binned, recording, recipe, -1), recipe, misfits)
    return *estimate(source, recipe), recipe, misfits


def misfit_on_disk(recording: OnDisk, wavelet: str) -> jax.Array:
    length = recording.source.shape[0]
    starts, size = segments(length)
    power = sum(np.asarray(_power(recording.stretch(int(at), size), wavelet)) for at in starts)
    return _misfit(power, wavelet, size, length / size)


_power, _misfit = jitted(1)(binned_power), jitted(1, 2, 3)(misfit_of_power)


def _plan(recipe: Recipe, channels: int) -> tuple[int, int, int]:
    """In samples: from one point to the next, what an end loses, and a chunk."""
    step = recipe.stride if recipe.kernels else recipe.bins.size
    end = ((recipe.basis.halo() + recipe.margin) // step + 2) * step
    size = max(on_disk.CHUNK // channels // step * step, 2 * _CHUNK_OVER_ENDS * end)
    return step, end, size + recipe.length % step


def _joined(
    work: Callable[[jax.Array, Recipe], Any], recording: OnDisk, recipe: Recipe, axis: int
) -> Any:
    length, channels = recording.source.shape
    step, end, size = _plan(recipe, channels)
    starts = [*range(0, length - size, size // step * step - 2 * end), length - size]

    def room(part: jax.Array) -> np.ndarray:
        shape = list(part.shape)
        shape[axis] = -(-length // step)
        return host_buffer(tuple(shape), part.dtype)

    whole = None
    with repeated_progress(len(starts)):
        for start in starts:
            found = work(recording.stretch(start, size), recipe.but(length=size))
            whole = jax.tree.map(room, found) if whole is None else whole
            # Each chunk writes over the far end of the one before it.
            lost = end // step if start else 0
            for into, part in zip(jax.tree.leaves(whole), jax.tree.leaves(found), strict=True):
                into, part = (np.moveaxis(np.asarray(each), axis, 0) for each in (into, part))
                into[start // step :][lost : len(part)] = part[lost:]
    return jax.device_put(whole, may_alias=True)
