"""Splitting a series, round by round, until no segment holds a change of power or of a link.

Each round whitens every segment on its own, and tests the best place of each against the highest
scores of surrogates, so the chance of adding any false change is `alpha`.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count, pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.compiling import jitted
from ..._numerics.progress import Advance
from ..._numerics.replicates import Batching, Work
from ..._numerics.runner import Running
from ..._numerics.sharding import run_tiles
from ..normal_scores import normal_scores
from ..p_values import p_value
from .describe import Sides, strongest
from .place import Place, innovations, locate
from .scan import SHORTEST_SIDE, Scan, Segments
from .surrogates import Permutations, Surrogates

# Surrogates come in lots, as a round with no change shows that after the first few.
_LOT, _LOT_NUMBERS = 20, 2**25
# A score that hardly varies by chance must not make a trifle look large.
_LEAST_SPREAD = 1.0
# So many times the highest of an earlier round's surrogates is beyond doubt, and needs no new ones.
_CERTAIN = 2


class Change(NamedTuple):
    place: Place
    p_value: float
    # The channels and pairs that fix its place. A step in the mean has none, and stays put.
    groups: list[list[int]]


class Chance(NamedTuple):
    """The surrogates' highest scores (replicate, half-width, 4)."""

    draws: np.ndarray

    def standing(self, scores: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """(cell,): the observed scores in units of their spread by chance."""
        mean, spread = self.draws.mean(axis=0), self.draws.std(axis=0) + _LEAST_SPREAD
        return ((scores - mean[widths]) / spread[widths]).max(axis=1)

    @property
    def highest(self) -> np.ndarray:
        """(replicate,): each surrogate is measured against the others, as the data are."""
        n = len(self.draws)
        away = (self.draws - self.draws.mean(axis=0)) * n / (n - 1)
        others = np.maximum(self.draws.var(axis=0) * n / (n - 1) - away**2 / n, 0)
        return (away / (np.sqrt(others) + _LEAST_SPREAD)).max(axis=(1, 2))


@jitted(0)
def periodograms_of(scan: Scan, series: jax.Array) -> jax.Array:
    return scan.periodograms(series)


@jitted(0)
def _scores(scan: Scan, periodograms: jax.Array, segments: Segments) -> jax.Array:
    return scan.scores(periodograms, segments)


def edges_of(changes: list[Change], length: int) -> list[int]:
    return [0, *(change.place.location for change in changes), length]


def blocks_within(scan: Scan, edges: list[int]) -> list[tuple[int, int]]:
    """Each segment's first whole block, and the one after its last."""
    size = scan.bins.size
    lasts = [*(edge // size for edge in edges[1:-1]), scan.bins.count]
    return [(-(-edge // size), last) for edge, last in zip(edges, lasts, strict=False)]


@dataclass
class Search:
    scan: Scan
    # (trial, channel, time), of order one
    series: np.ndarray
    replicates: int
    # For a false change, and for an interval that misses.
    alpha: float
    confidence: float
    batching: Batching
    advance: Advance
    chance: Chance | None = None

    def run(self, key: jax.Array, changes: list[Change]) -> list[Change]:
        for number in count():
            if not (found := self._round(jax.random.fold_in(key, number), changes)):
                break
            changes = sorted(changes + found)
        # Each was placed within a window. Now that its neighbours are known, all data count.
        for i, change in enumerate(changes):
            first, near, last = edges_of(changes, self.scan.bins.length)[i : i + 3]
            if change.groups:
                place = locate(self.series, change.groups, first, near, last, self.confidence)
                changes[i] = change._replace(place=place)
        return changes

    def _round(self, key: jax.Array, changes: list[Change]) -> list[Change]:
        scan, edges = self.scan, edges_of(changes, self.scan.bins.length)
        white = np.concatenate([innovations(self.series[..., a:b]) for a, b in pairwise(edges)], -1)
        white = white if scan.has_long_blocks else np.asarray(normal_scores(key, white))
        limits, (places, halves, widths) = blocks_within(scan, edges), scan.cells
        first, last = np.tile(np.arange(scan.bins.count, dtype=np.int32), (2, 1))
        for start, end in limits:
            first[start:end], last[start:end] = start, end
        segments, periodograms = (
            Segments(jnp.asarray(first), jnp.asarray(last)),
            periodograms_of(scan, white),
        )
        scores = np.asarray(_scores(scan, periodograms, segments), float)

        def beyond(least: float, chance: Chance) -> list[Change]:
            standing, found = chance.standing(scores, widths), []
            for start, end in limits:
                inside = (places >= start + SHORTEST_SIDE) & (places <= end - SHORTEST_SIDE)
                best = np.where(inside, standing, -np.inf).argmax()
                p = p_value(np.sum(chance.highest >= standing[best]), self.replicates)
                if inside.any() and p <= self.alpha and standing[best] > least:
                    at, half = int(places[best]), int(halves[best])
                    blocks = max(at - half, start), at, min(at + half, end)
                    sides = (np.asarray(periodograms)[a:b] for a, b in pairwise(blocks))
                    groups = strongest(Sides(scan, *sides).scores())
                    first, near, last = (min(each * scan.bins.size, edges[-1]) for each in blocks)
                    place = locate(self.series, groups, first, near, last, self.confidence)
                    found.append(Change(place, float(p), groups))
            return found

        if self.chance and (found := beyond(_CERTAIN * self.chance.highest.max(), self.chance)):
            return found
        self.chance = self._draw(key, white, edges, (periodograms, segments), scores)
        return beyond(-np.inf, self.chance) if self.chance else []

    def _draw(
        self,
        key: jax.Array,
        white: np.ndarray,
        edges: list[int],
        observed: tuple[jax.Array, Segments],
        scores: np.ndarray,
    ) -> Chance | None:
        """None as soon as so many surrogates beat the data that no change can be found."""
        scan, rng = self.scan, np.random.default_rng(np.asarray(jax.random.key_data(key)))
        null = Permutations if scan.has_long_blocks else Surrogates
        draw = null.drawing(white, edges, observed[1])
        draws: list[np.ndarray] = []
        lot = int(np.clip(_LOT_NUMBERS // draw(rng).size, 2, _LOT))
        work = Work(observed[0].size + white.size * len(scan.spans), white.itemsize)
        size, how = self.batching.width(lot, work), Running(self.batching.mesh)
        while len(draws) < self.replicates:
            arguments = jnp.asarray(np.stack([draw(rng) for _ in range(lot)])), *observed
            more = run_tiles(partial(null, scan), arguments, lot, size, 0, how)
            draws += list(np.asarray(more, float)[: self.replicates - len(draws)])
            self.advance(lot)
            chance = Chance(np.array(draws))
            above = np.sum(chance.highest >= chance.standing(scores, scan.cells[2]).max())
            if p_value(above, self.replicates) > self.alpha:
                return None
        return chance
