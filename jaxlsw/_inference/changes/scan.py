"""The scan for a change: blocks of time to the left of a place, against those to its right.

Places are tried with windows of every dyadic size, which stop at the changes found so far. The
series is whitened. Periodograms are (level, block, P, P). They are scored in rows: one for each
level, and a last for all levels together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from ..._numerics import packed as pk
from ..._numerics.backend import materialise
from ..._numerics.compiling import jitted
from ..._numerics.plan import budget, steps_in_a_trip
from ..._spectrum.recipe import Recipe
from ..._spectrum.smoothing.by_windows import binned_matrices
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
# Entries that are scored together: a CPU's widest vector holds so many.
_LANES = 16

# (cell, entry): to the left of each place, and to its right
Sides = Any
# A segment's first whole block, and the one after its last.
Span = tuple[int, int]


class Segments(NamedTuple):
    """For each block."""

    # Its segment's span.
    first: jax.Array
    last: jax.Array

    @classmethod
    def of(cls, spans: list[Span], blocks: int) -> "Segments":
        """A block that is in none of them is a segment of no length."""
        ends = np.tile(np.arange(blocks, dtype=np.int32), (2, 1))
        for first, last in spans:
            ends[:, first:last] = [[first], [last]]
        return cls(*ends)


class _Windows(NamedTuple):
    # (3, cell): the first block, the place, and the block after the last
    ends: jax.Array
    # (2, cell, 1): the samples on each side
    sizes: jax.Array
    # (cell, 1): independent coefficients for each sample, or 0 if a side holds too few
    weights: jax.Array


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
        return binned_matrices(series, self.recipe, self.bins)

    def rows(self, periodograms: ArrayLike) -> np.ndarray:
        """(block, row, P, P) on the host."""
        levels = np.asarray(periodograms)
        total = np.tensordot(total_weights(self.recipe).astype(levels.real.dtype), levels, 1)
        return np.concatenate([levels, total[None]]).swapaxes(0, 1)

    def scores(self, periodograms: jax.Array, segments: Segments) -> jax.Array:
        """(cell, 4): of powers and of links, each for a change in a few entries and in many."""
        (levels, _, channels, _), dtype = periodograms.shape, periodograms.real.dtype
        samples, (place, half, _) = self.bins.samples.astype(dtype), self.cells
        first = jnp.maximum(place - half, segments.first[place])
        ends = jnp.stack([first, place, jnp.minimum(place + half, segments.last[place])])
        edges = pk.take(np.append(0, np.cumsum(samples)).astype(dtype), ends)
        ends, sizes = materialise((ends, jnp.maximum(jnp.diff(edges, axis=0), 1)[..., None]))
        (p, q), weights = np.tril_indices(channels, -1), total_weights(self.recipe).astype(dtype)
        powers = np.arange(channels)[None] * (channels + 1)
        links = np.stack([p * channels + q, p * (channels + 1), q * (channels + 1)])

        def one_row(total: jax.Array, row: Any) -> tuple[jax.Array, jax.Array]:
            number, span, weight = row
            own = jnp.where(number < levels, periodograms[jnp.minimum(number, levels - 1)], total)
            shortest = jnp.maximum(SHORTEST_SIDE * self.bins.size, FEWEST_COEFFICIENTS * span)
            windows = _Windows(ends, sizes, materialise((sizes.min(axis=0) >= shortest) / span))
            sums = _running_sums(own, samples)
            found = _summed(_of_a_power, powers, sums, windows, levels + 1)
            more = _summed(_of_a_link, links, sums, windows, levels + 1)
            return total + weight * own, jnp.concatenate([found, more])

        rows = jnp.arange(levels + 1), np.array(self.spans, dtype), np.append(weights, weights[:1])
        return lax.scan(one_row, jnp.zeros_like(periodograms[0]), rows)[1].sum(axis=0).T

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


def _running_sums(periodograms: jax.Array, samples: np.ndarray) -> jax.Array:
    """(block + 1, P²): over the samples before each block. Powers of order one keep them exact."""
    units = lax.rsqrt(jnp.diagonal(periodograms, 0, -2, -1).real.mean(axis=0) + 1e-12)
    terms = (periodograms * (units[:, None] * units)).reshape(len(samples), -1) * samples[:, None]

    def add(total: jax.Array, term: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (total + term,) * 2

    terms = jnp.pad(terms, [(1, 0), (0, 0)])
    return lax.scan(add, terms[0], terms, unroll=steps_in_a_trip())[1]


def _summed(
    score: Callable[..., jax.Array],
    entries: np.ndarray,
    sums: jax.Array,
    windows: _Windows,
    rows: int,
) -> jax.Array:
    """(2, cell): the squared scores of some `entries` (argument of `score`, entry) of one row.

    Only what stands out of so many in all `rows` is added, so that a few are not drowned.
    """
    count, cells = entries.shape[1], len(windows.weights)
    lanes = max(min(max(budget(0) // cells, _LANES), count), 1)
    least = np.array([2 * math.log(max(rows * count, 2)), 1], windows.sizes.dtype)[:, None, None]

    def add(totals: jax.Array, some: Any) -> tuple[jax.Array, None]:
        own = materialise(pk.take(sums, some[0], 1))
        ends = [[pk.take(own[:, i], at) for at in windows.ends] for i in range(len(entries))]
        squares = score(*((b - a, c - b) for a, b, c in ends), windows.sizes)
        return totals + jnp.maximum(
            materialise(squares * windows.weights * some[1]) - least, 0
        ), None

    # The last few lanes may be idle.
    columns = np.pad(entries, [(0, 0), (0, -count % lanes)]).astype(np.int32)
    in_use = (np.arange(columns.shape[1]) < count).reshape(-1, lanes).astype(least.dtype)
    steps = columns.reshape(len(entries), -1, lanes).swapaxes(0, 1), in_use
    return lax.scan(add, jnp.zeros((2, cells, lanes), least.dtype), steps)[0].sum(axis=-1)


def _audible(sums: Sides, sizes: Sides) -> list[jax.Array]:
    return [jnp.maximum(s.real, 0) + SILENCE * n for s, n in zip(sums, sizes, strict=True)]


def _of_a_power(sums: Sides, sizes: Sides) -> jax.Array:
    """The squared score of a change, as if every sample were independent."""
    (one, other), (before, after) = _audible(sums, sizes), sizes
    both = (one + other) / (before + after)
    return before * jnp.log(both * before / one) + after * jnp.log(both * after / other)


def _of_a_link(cross: Sides, first: Sides, second: Sides, sizes: Sides) -> jax.Array:
    """The same for a change in a correlation."""
    r, s = (
        each * lax.rsqrt(p * q)
        for each, p, q in zip(cross, _audible(first, sizes), _audible(second, sizes), strict=True)
    )
    share = sizes[0] / (sizes[0] + sizes[1])
    mean, change = s + share * (r - s), r - s
    room = jnp.maximum(1 - (mean * pk.conjugate(mean)).real, NEARLY_ONE)
    # A change of modulus has variance room², and one of phase has variance room.
    whole, along = (change * pk.conjugate(change)).real, (change * pk.conjugate(mean)).real
    return (whole * room + along * along) * (share * sizes[1]) / (room * room)
