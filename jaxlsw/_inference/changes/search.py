"""Splitting a series, round by round, until no segment holds a change of power or of a link.

Each round whitens every segment on its own, and tests the best place of each against the highest
scores of surrogates, so the chance of adding any false change is `alpha`.
"""

from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.compiling import jitted
from ..._numerics.progress import Advance
from ..._numerics.replicates import Batching
from ..._numerics.runner import Running, run_tiles
from ..._numerics.task import Task
from ..normal_scores import normal_scores
from ..p_values import p_value
from .describe import Sides, strongest
from .place import Place, innovations, locate
from .scan import SHORTEST_SIDE, Scan, Segments
from .surrogates import Permutations, Surrogates, highest_scores

# Surrogates come in batches, as a round with no change shows that after the first few.
_BATCH, _BATCH_NUMBERS = 20, 2**25
# A score so many times the highest of an earlier round's surrogates needs no new ones. Merely
# beating them will not do: a cut changes the null, and one p-value of 0.03 then read 0.0025.
_CERTAIN = 2
# Added to a score's spread under the null, lest one that hardly varies make a trifle look large.
# Scores are sums of χ² terms with one degree of freedom, and this is the mean of one such term.
_LEAST_SPREAD = 1.0


class Change(NamedTuple):
    place: Place
    p_value: float
    # The channels and pairs that fix its place. A step in the mean has none, and stays put.
    groups: list[list[int]]


class NullScores(NamedTuple):
    """The surrogates' highest scores (replicate, half-width, 4)."""

    draws: np.ndarray

    def standardised(self, scores: np.ndarray, widths: np.ndarray) -> np.ndarray:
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


@jitted(0, once=True)
def periodograms_of(scan: Scan, series: jax.Array) -> jax.Array:
    return scan.periodograms(series)


@jitted(0, once=True)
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
    # (time,), if the series was cut: True at the first sample after each cut
    starts: np.ndarray | None = None
    null_scores: NullScores | None = None

    def run(self, key: jax.Array, changes: list[Change]) -> list[Change]:
        rounds: dict[Place, int] = {}
        for number in count():
            if not (found := self._round(jax.random.fold_in(key, number), changes)):
                break
            changes = sorted(changes + found)
            rounds |= {change.place: number for change in found}
        # A window that spans two changes can put a third between them. So one that was found before
        # both of its neighbours is tested again. No two such are neighbours.
        when = [-1, *(rounds.get(change.place, -1) for change in changes), -1]
        doubted = [
            each
            for each, a, own, b in zip(changes, when, when[1:], when[2:], strict=False)
            if 0 <= own < min(a, b)
        ]
        if doubted:
            others = [each for each in changes if each not in doubted]
            again = self._round(key, others, draw=False)
            cuts = [each.place.location for each in others]
            sure = np.searchsorted(cuts, [each.place.location for each in again])
            changes = sorted(
                others
                + [each for each in doubted if np.searchsorted(cuts, each.place.location) in sure]
            )
        # Each was placed within a window. Now that its neighbours are known, all data count.
        for i, change in enumerate(changes):
            first, near, last = edges_of(changes, self.scan.bins.length)[i : i + 3]
            if change.groups:
                place = locate(self.series, change.groups, first, near, last, self.confidence)
                changes[i] = change._replace(place=place)
        return changes

    def _round(self, key: jax.Array, changes: list[Change], draw: bool = True) -> list[Change]:
        """The best new change in each segment, if it is clear. `draw` allows new surrogates."""
        scan, edges = self.scan, edges_of(changes, self.scan.bins.length)
        parts = (slice(*ends) for ends in pairwise(edges))
        white = np.concatenate(
            [
                innovations(self.series[..., at], None if self.starts is None else self.starts[at])
                for at in parts
            ],
            -1,
        )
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

        def beyond(least: float, null: NullScores) -> list[Change]:
            standardised, found = null.standardised(scores, widths), []
            for start, end in limits:
                inside = (places >= start + SHORTEST_SIDE) & (places <= end - SHORTEST_SIDE)
                best = np.where(inside, standardised, -np.inf).argmax()
                p = p_value(np.sum(null.highest >= standardised[best]), self.replicates)
                if inside.any() and p <= self.alpha and standardised[best] > least:
                    at, half = int(places[best]), int(halves[best])
                    blocks = max(at - half, start), at, min(at + half, end)
                    sides = (np.asarray(periodograms)[a:b] for a, b in pairwise(blocks))
                    groups = strongest(Sides(scan, *sides).scores())
                    first, near, last = (min(each * scan.bins.size, edges[-1]) for each in blocks)
                    place = locate(self.series, groups, first, near, last, self.confidence)
                    found.append(Change(place, float(p), groups))
            return found

        if self.null_scores and not draw:
            return beyond(-np.inf, self.null_scores)
        earlier = self.null_scores
        if earlier and (found := beyond(_CERTAIN * earlier.highest.max(), earlier)):
            return found
        drawn = self._draw(key, white, edges, (periodograms, segments), scores)
        self.null_scores = drawn or self.null_scores
        return beyond(-np.inf, drawn) if drawn else []

    def _draw(
        self,
        key: jax.Array,
        white: np.ndarray,
        edges: list[int],
        observed: tuple[jax.Array, Segments],
        scores: np.ndarray,
    ) -> NullScores | None:
        """None as soon as so many surrogates beat the data that no change can be found."""
        scan, rng = self.scan, np.random.default_rng(np.asarray(jax.random.key_data(key)))
        null = Permutations if scan.has_long_blocks else Surrogates
        draw = null.drawing(white, edges, observed[1])
        draws: list[np.ndarray] = []
        batch = int(np.clip(_BATCH_NUMBERS // draw(rng).size, 2, _BATCH))
        size = self.batching.of(
            batch, observed[0].size + white.size * len(scan.spans), white.itemsize
        ).width
        task, how = Task(highest_scores, null(scan), *observed), Running(self.batching.mesh)
        while len(draws) < self.replicates:
            drawn = jnp.asarray(np.stack([draw(rng) for _ in range(batch)]))
            more = run_tiles(task, drawn, batch, size, 0, how)
            draws += list(np.asarray(more, float)[: self.replicates - len(draws)])
            self.advance(batch)
            so_far = NullScores(np.array(draws))
            above = np.sum(so_far.highest >= so_far.standardised(scores, scan.cells[2]).max())
            if p_value(above, self.replicates) > self.alpha:
                return None
        return so_far
