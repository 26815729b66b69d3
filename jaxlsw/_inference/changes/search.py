"""Splitting a series, round by round, until no segment holds a change.

Each round tests the best place of every segment against surrogates whose blocks are permuted
within the segments, so the chance of adding any false change is `alpha`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.compiling import jitted
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import Batching, Work, map_replicates
from .. import p_values
from .describe import Place, Sides
from .scan import SHORTEST_SIDE, Scan, Segments

# Surrogates come in this many lots, as a round with no change shows that after the first few.
_LOTS = 5
# Of a change's neighbourhood, this share of a block on each side is left out of both segments.
_GUARD = 0.5
# A score that hardly varies by chance must not make a trifle look large.
_LEAST_SPREAD = 1.0


class Change(NamedTuple):
    place: Place
    p_value: float


@jitted(0)
def _with_total(scan: Scan, binned: jax.Array) -> jax.Array:
    return scan.with_total(binned)


@jitted(0)
def _scores(scan: Scan, periodograms: jax.Array, segments: Segments) -> jax.Array:
    return scan.scores(periodograms, segments)


@dataclass
class Search:
    scan: Scan
    # (trial, channel, time), whitened
    series: jax.Array
    replicates: int
    alpha: float
    batching: Batching
    progress: bool | None

    def __post_init__(self) -> None:
        self.on_device = _with_total(self.scan, self.scan.binned(self.series))
        self.periodograms = np.asarray(self.on_device, np.result_type(self.on_device.dtype, float))

    def run(self, key: jax.Array) -> list[Change]:
        changes: list[Change] = []
        for number in range(self.scan.bins.count):
            found = self._round(jax.random.fold_in(key, number), changes)
            if not found:
                break
            changes = sorted(changes + found)
        # Each was placed within a window; now that its neighbours are known, all data count.
        for i, change in enumerate(changes):
            place = self.between_neighbours(changes, i).locate(self.series, self.alpha)
            changes[i] = change._replace(place=place)
        return changes

    def between_neighbours(self, changes: list[Change], i: int) -> Sides:
        limits, size = self._limits(changes), self.scan.bins.size
        place = int(np.clip(round(changes[i].place.location / size), 1, self.scan.bins.count - 1))
        first, last = min(limits[i][0], place - 1), max(limits[i + 1][1], place + 1)
        return Sides(self.scan, self.periodograms, first, place, last)

    def _limits(self, changes: list[Change]) -> list[tuple[int, int]]:
        """Each segment's first block and the one after its last, clear of the changes."""
        places = np.array([change.place.location for change in changes]) / self.scan.bins.size
        firsts = [0, *np.ceil(places + _GUARD).astype(int).tolist()]
        lasts = [*np.floor(places - _GUARD).astype(int).tolist(), self.scan.bins.count]
        return list(zip(firsts, lasts, strict=True))

    def _segments(self, changes: list[Change]) -> Segments:
        bins = self.scan.bins
        blocks = np.arange(bins.count, dtype=np.int32)
        first, last, group = blocks.copy(), blocks.copy(), blocks.copy()
        powers = np.diagonal(self.periodograms, 0, -2, -1).real.copy()
        for start, end in self._limits(changes):
            if start < end:
                first[start:end], last[start:end], group[start:end] = start, end, start
                powers[start:end] = powers[start:end].mean(axis=0)
        if bins.samples[-1] < bins.size:
            group[-1] = blocks[-1]
        units = jnp.asarray(1 / np.sqrt(powers + 1e-12), self.series.dtype)
        return Segments(jnp.asarray(first), jnp.asarray(last), jnp.asarray(group), units)

    def _round(self, key: jax.Array, changes: list[Change]) -> list[Change]:
        segments = self._segments(changes)
        observed = np.asarray(_scores(self.scan, self.on_device, segments), float)
        standing, by_chance = self._against_chance(key, segments, observed)
        (places, halves, _), found = self.scan.cells, []
        for first, last in self._limits(changes):
            inside = np.flatnonzero(
                (places >= first + SHORTEST_SIDE) & (places <= last - SHORTEST_SIDE)
            )
            if not len(inside) or len(by_chance) < self.replicates:
                continue
            best = inside[standing[inside].argmax()]
            p_value = p_values.p_value(np.sum(by_chance >= standing[best]), self.replicates)
            if p_value <= self.alpha:
                place, half = int(places[best]), int(halves[best])
                sides = Sides(
                    self.scan,
                    self.periodograms,
                    max(place - half, first),
                    place,
                    min(place + half, last),
                )
                found.append(Change(sides.locate(self.series, self.alpha), float(p_value)))
        return found

    def _against_chance(self, key: jax.Array, segments: Segments, observed: np.ndarray) -> Any:
        """Each cell's score and each surrogate's highest, in units of their spread by chance."""
        kept = self.on_device if self.scan.keeps_periodograms else None
        work = Work(
            self.on_device.size + self.series.size * len(self.scan.spans), self.series.itemsize
        )
        lot = max(-(-self.replicates // _LOTS), min(self.replicates, 20))
        draws, sizes = np.zeros((0, self.scan.cells[2, -1] + 1, 4)), self.scan.cells[2]
        with progress_bar(self.replicates, "change points", self.progress) as tick:
            while len(draws) < self.replicates:
                arguments, own = (self.series, kept, segments), jax.random.fold_in(key, len(draws))
                more = map_replicates(self.scan, arguments, own, lot, work, self.batching, tick)
                draws = np.concatenate([draws, more])[: self.replicates]
                count, mean, variance = len(draws), draws.mean(axis=0), draws.var(axis=0)
                spread = np.sqrt(variance) + _LEAST_SPREAD
                standing = ((observed - mean[sizes]) / spread[sizes]).max(axis=1)
                # Each surrogate is measured against the others, as the data are.
                away = (draws - mean) * count / (count - 1)
                others = np.maximum(variance * count / (count - 1) - away**2 / count, 0)
                by_chance = (away / (np.sqrt(others) + _LEAST_SPREAD)).max(axis=(1, 2))
                if 1 + np.sum(by_chance >= standing.max()) > self.alpha * (1 + self.replicates):
                    break
        return standing, by_chance
