"""The scan for a change: blocks of time to the left of a place, against those to its right.

Places are tried with windows of every dyadic size, which stop at the changes found so far. The
series is whitened. Periodograms are (block, row, P, P), with a row for each level and a last for
all levels together.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum, materialise
from ..._numerics.compiling import jitted
from ..._numerics.plan import block_size, budget
from ..._spectrum.recipe import Recipe
from ..._spectrum.smoothing.by_windows import binned_periodogram
from ..._spectrum.smoothing.windows import Bins

# In blocks: the least on each side of a change.
SHORTEST_SIDE = 2
# A level counts where each side holds this many of its independent coefficients.
FEWEST_COEFFICIENTS = 6
# Relative to the mean power: less than this is silence.
SILENCE = 1e-5
# Keeps the score of a correlation near ±1 finite.
NEARLY_ONE = 1e-3
# In samples: blocks so long may be permuted in place of drawing surrogate series.
LONG_BLOCK = 128
# Places are tried this many times in each half of a window.
_PLACES = 6


class Segments(NamedTuple):
    """For each block."""

    # Its segment's first block, and the one after its last.
    first: jax.Array
    last: jax.Array


@dataclass(frozen=True)
class Scan:
    recipe: Recipe
    bins: Bins
    # For each row, how many samples of all trials together make one independent coefficient.
    spans: tuple[float, ...]

    @cached_property
    def cells(self) -> np.ndarray:
        """(3, cell): the place, the half-width, and the half-width's number."""
        count, cells = self.bins.count, []
        for number in range(max((count - 1).bit_length() - 1, 1)):
            half = SHORTEST_SIDE << number
            places = range(SHORTEST_SIDE, count - SHORTEST_SIDE + 1, max(half // _PLACES, 1))
            cells += [(place, half, number) for place in places]
        return np.array(cells, np.int32).T

    def periodograms(self, series: jax.Array) -> jax.Array:
        packed = binned_periodogram(series, self.recipe, self.bins)
        total = einsum("elb,l->eb", packed, total_weights(self.recipe).astype(packed.real.dtype))
        return pk.unpack(jnp.concatenate([packed, total[:, None]], axis=1)).swapaxes(0, 1)

    def scores(self, periodograms: jax.Array, segments: Segments) -> jax.Array:
        """(cell, 4): of powers and of links, each for a change in a few entries and in many."""
        # Powers of order one keep the running sums exact.
        units = jax.lax.rsqrt(jnp.diagonal(periodograms, 0, -2, -1).real.mean(axis=0) + 1e-12)[None]
        dtype = units.dtype
        samples = self.bins.samples.astype(dtype)
        sums = periodograms * units[..., None] * (units * samples[:, None, None])[..., None, :]
        sums = materialise(
            jax.lax.associative_scan(jnp.add, jnp.pad(sums, [(1, 0)] + [(0, 0)] * 3))
        )
        edges, spans = (
            jnp.asarray(np.append(0, np.cumsum(samples)), dtype),
            np.array(self.spans, dtype),
        )
        channels = units.shape[-1]
        apart = np.tri(channels, k=-1, dtype=dtype)

        place, half, _ = self.cells
        first = jnp.maximum(place - half, segments.first[place])
        last = jnp.minimum(place + half, segments.last[place])
        before, after = edges[place] - edges[first], edges[last] - edges[place]
        shorter = jnp.minimum(before, after)[:, None]
        enough = shorter >= np.maximum(SHORTEST_SIDE * self.bins.size, FEWEST_COEFFICIENTS * spans)

        def one(cell: Any) -> jax.Array:
            (first, place, last), (before, after), weight = cell
            left, right = sums[place] - sums[first], sums[last] - sums[place]
            powers, links = _squared_scores(left, right, before, after)
            of_powers = _summed(powers * weight[:, None], len(spans) * channels)
            of_links = _summed(links * apart * weight[:, None, None], len(spans) * apart.sum())
            return jnp.stack(of_powers + of_links)

        sizes = jnp.maximum(before, 1), jnp.maximum(after, 1)
        size = block_size(len(place), budget(2**14) // sums[0].size)
        cells = ((first, place, last), sizes, enough / spans)
        return jax.lax.map(one, cells, batch_size=size if size > 1 else None)

    @property
    def has_long_blocks(self) -> bool:
        """Whether they so outlast the filters that they may be permuted."""
        return self.bins.size >= max(LONG_BLOCK, 8 * self.recipe.basis.scales().max())


def total_weights(recipe: Recipe) -> np.ndarray:
    """Of the levels, such that white noise counts alike at all of their frequencies."""
    return np.ones(recipe.basis.levels) if recipe.basis.is_complex else 1 / recipe.basis.scales()


def spans_of(recipe: Recipe) -> tuple[float, ...]:
    period = 2 * min(recipe.length, 2**15)
    gains = np.asarray(_gains(recipe.basis, period), float)
    gains = np.vstack([gains, total_weights(recipe) @ gains])
    return tuple((np.mean(gains**2, axis=1) / np.mean(gains, axis=1) ** 2 / recipe.trials).tolist())


@jitted(0, 1, once=True)
def _gains(basis: Any, period: int) -> jax.Array:
    return basis.power_gains(period, np.float32)


def _squared_scores(left: jax.Array, right: jax.Array, before: jax.Array, after: jax.Array) -> Any:
    """Of a change in each power and each correlation, as if every sample were independent."""
    share = before / (before + after)
    one, other = (
        jnp.maximum(jnp.diagonal(each, 0, -2, -1).real / size, 0) + SILENCE
        for each, size in ((left, before), (right, after))
    )
    both = share * one + (1 - share) * other
    powers = before * jnp.log(both / one) + after * jnp.log(both / other)
    units = materialise((jax.lax.rsqrt(one * before), jax.lax.rsqrt(other * after)))
    r, s = (
        each * unit[..., None] * unit[..., None, :]
        for each, unit in zip((left, right), units, strict=True)
    )
    mean, change = s + share * (r - s), r - s
    room = jnp.maximum(1 - (mean * pk.conjugate(mean)).real, NEARLY_ONE)
    # A change of modulus has variance room², and one of phase has variance room.
    whole, along = (change * pk.conjugate(change)).real, (change * pk.conjugate(mean)).real
    return powers, (whole * room + along * along) * (share * after) / (room * room)


def _summed(squares: jax.Array, entries: float) -> list[jax.Array]:
    """Only what stands out of so many entries is added, so that a few are not drowned."""
    thresholds = (2 * math.log(max(entries, 2)), 1.0)
    return [sum(jnp.maximum(row - least, 0) for row in squares).sum() for least in thresholds]  # type: ignore[union-attr]
