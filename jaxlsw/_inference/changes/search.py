"""Splitting a series, round by round, until no segment holds a change of power or of a link.

Each round whitens every segment on its own, and tests the best place of each against the highest
scores of surrogates, so the chance of adding any false change is `alpha`.
"""

from dataclasses import dataclass, field
from itertools import count, pairwise
from typing import NamedTuple

import jax
import numpy as np

from ..._numerics.compiling import jitted
from ..normal_scores import normal_scores
from ..p_values import p_value
from .describe import Sides, strongest
from .place import Place, innovations, locate
from .scan import SHORTEST_SIDE, Scan, Segments, Span
from .surrogates import Surrogates

# After so many surrogates, and each time so many more, the test stops if its outcome is settled.
_LOOK_AFTER = 20
# A score so many times their highest needs no more. That highest is about 4.5, and its tail falls
# by e in less than 1, so one more surrogate in thousands would reach the score.
_CERTAIN = 2


class Change(NamedTuple):
    place: Place
    p_value: float
    # The channels and pairs that fix its place. A step in the mean has none, and stays put.
    groups: list[list[int]]


@jitted(0, once=True)
def periodograms_of(scan: Scan, series: jax.Array) -> jax.Array:
    return scan.periodograms(series)


@jitted(0, once=True)
def _scores(scan: Scan, periodograms: jax.Array, segments: Segments) -> jax.Array:
    return scan.scores(periodograms, segments)


def edges_of(changes: list[Change], length: int) -> list[int]:
    return [0, *(change.place.location for change in changes), length]


def blocks_within(scan: Scan, edges: list[int]) -> list[Span]:
    size = scan.bins.size
    lasts = [*(edge // size for edge in edges[1:-1]), scan.bins.count]
    return [(-(-edge // size), last) for edge, last in zip(edges, lasts, strict=False)]


@dataclass
class Search:
    scan: Scan
    # (trial, channel, time), of order one
    series: np.ndarray
    null: Surrogates
    # For a false change, and for an interval that misses.
    alpha: float
    confidence: float
    # (time,), if the series was cut: True at the first sample after each cut
    starts: np.ndarray | None = None
    # The innovations of the last round's segments, by their first and last samples.
    _white: dict[tuple[int, int], np.ndarray | None] = field(default_factory=dict)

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
            again = self._round(key, others)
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

    def _round(self, key: jax.Array, changes: list[Change]) -> list[Change]:
        """The best new change in each segment, if it is clear."""
        scan, edges = self.scan, edges_of(changes, self.scan.bins.length)
        spans = [(a, b) for a, b in blocks_within(scan, edges) if b - a >= 2 * SHORTEST_SIDE]
        if not spans:
            return []
        self._white = {at: self._white.get(at, None) for at in pairwise(edges)}
        white = np.concatenate([self._innovations(*at) for at in pairwise(edges)], -1)
        white = white if scan.has_long_blocks else np.asarray(normal_scores(key, white))
        periodograms, (places, halves, widths) = periodograms_of(scan, white), scan.cells
        scores = np.asarray(_scores(scan, periodograms, Segments.of(spans, scan.bins.count)), float)
        inside = [(places >= a + SHORTEST_SIDE) & (places <= b - SHORTEST_SIDE) for a, b in spans]
        rng, replicates = (
            np.random.default_rng(np.asarray(jax.random.key_data(key))),
            self.null.replicates,
        )

        for wanted in [*range(_LOOK_AFTER, replicates, _LOOK_AFTER), replicates]:
            null = self.null.at_least(wanted, spans, white, periodograms, rng)
            by_segment = np.where(inside, null.standardised(scores, widths), -np.inf)
            best, cells = by_segment.max(axis=1), by_segment.argmax(axis=1)
            p = p_value(np.sum(null.highest >= best[:, None], axis=1), replicates)
            is_last = len(null.draws) == replicates
            clear = (p <= self.alpha) & (is_last | (best > _CERTAIN * null.highest.max()))
            if clear.any() or is_last or p.min() > self.alpha:
                break

        def change(segment: int) -> Change:
            (start, end), at, half = spans[segment], places[cells[segment]], halves[cells[segment]]
            blocks = [int(each) for each in (max(at - half, start), at, min(at + half, end))]
            sides = (scan.rows(np.asarray(periodograms)[:, a:b]) for a, b in pairwise(blocks))
            groups = strongest(Sides(scan, *sides).scores())
            first, near, last = (min(each * scan.bins.size, edges[-1]) for each in blocks)
            place = locate(self.series, groups, first, near, last, self.confidence)
            return Change(place, float(p[segment]), groups)

        return [change(int(each)) for each in np.flatnonzero(clear)]

    def _innovations(self, first: int, last: int) -> np.ndarray:
        """Of one segment. They only rank scores, for which float32 is ample and twice as quick."""
        if (found := self._white[first, last]) is None:
            starts = None if self.starts is None else self.starts[first:last]
            found = innovations(self.series[..., first:last], starts).astype(np.float32)
        self._white[first, last] = found
        return found
