"""Segments that are stationary and otherwise like the data's, and their highest scores.

Segments are independent, so each keeps its draws for as long as it is not cut. Those that need
more are laid end to end, several times over if there is room, to fill series of the data's shape.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.blocks import Index, window
from ..._numerics.plan import workers
from ..._numerics.progress import Advance
from ..._numerics.replicates import Batching
from ..._numerics.runner import Running, run_tiles
from ..._numerics.task import Task
from .scan import Scan, Segments, Span

# The most series in a batch, and the most numbers.
_BATCH, _BATCH_NUMBERS = 20, 2**21
# Added to a score's spread under the null, lest one that hardly varies make a trifle look large.
# Scores are sums of χ² terms with one degree of freedom, and this is the mean of one such term.
_LEAST_SPREAD = 1.0

Drawing = Callable[[np.random.Generator], np.ndarray]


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


@dataclass
class Surrogates:
    scan: Scan
    replicates: int
    batching: Batching
    advance: Advance
    # For each segment: how it is drawn, and each draw's highest scores (half-width, 4)
    drawings: dict[Span, Drawing] = field(default_factory=dict)
    highest: dict[Span, list[np.ndarray]] = field(default_factory=dict)

    def at_least(
        self,
        count: int,
        spans: list[Span],
        white: np.ndarray,
        observed: jax.Array,
        rng: np.random.Generator,
    ) -> NullScores:
        """So many draws of the whole series, which is `white` and has these periodograms."""
        self.drawings = {
            each: self.drawings.get(each) or self._drawing(white, each) for each in spans
        }
        have = [self.highest.setdefault(each, []) for each in spans]
        while min(map(len, have)) < count:
            self._draw_a_batch(white, observed, rng)
        count = min(map(len, have))
        return NullScores(np.max([each[:count] for each in have], axis=0))

    def _drawing(self, white: np.ndarray, span: Span) -> Drawing:
        (first, last), size = span, self.scan.bins.size
        if self.scan.has_long_blocks:
            return lambda rng: first + rng.permutation(last - first).astype(np.int32)
        return _random_phases(white[..., first * size : last * size], (last - first) * size)

    def _draw_a_batch(
        self, white: np.ndarray, observed: jax.Array, rng: np.random.Generator
    ) -> None:
        scan, (places, _, widths) = self.scan, self.scan.cells
        batch = int(np.clip(_BATCH_NUMBERS // white.size, workers(), _BATCH))
        numbers = observed.size + white.size * len(scan.spans)
        size = self.batching.of(batch, numbers, white.itemsize).width
        counts = {each: len(self.highest[each]) for each in self.drawings}
        layouts = [_layout(counts, scan.bins.count) for _ in range(batch)]
        length = scan.bins.count if scan.has_long_blocks else scan.bins.length
        drawn = [
            (
                _filled([self.drawings[each](rng) for each, _ in layout], length),
                Segments.of([slot for _, slot in layout], scan.bins.count),
            )
            for layout in layouts
        ]
        source = jax.device_put(jax.tree.map(lambda *each: np.stack(each), *drawn))
        found = run_tiles(
            Task(_scores, scan, observed), source, batch, size, 0, Running(self.batching.mesh)
        )
        for layout, scores in zip(layouts, np.asarray(found, float), strict=True):
            for span, (first, last) in layout:
                inside, highest = (places >= first) & (places < last), np.zeros((widths[-1] + 1, 4))
                np.maximum.at(highest, widths[inside], scores[inside])
                if len(self.highest[span]) < self.replicates:
                    self.highest[span].append(highest)
        self.advance(batch)


def _layout(counts: dict[Span, int], blocks: int) -> list[tuple[Span, Span]]:
    """The segments with the fewest draws, which are counted up, and their places in one series."""
    found: list[tuple[Span, Span]] = []
    used = 0
    while True:
        span = first, last = min(counts, key=counts.__getitem__)
        if used + last - first > blocks:
            return found
        found.append((span, (used, used + last - first)))
        counts[span], used = counts[span] + 1, used + last - first


def _filled(parts: list[np.ndarray], length: int) -> np.ndarray:
    """End to end, and then mirrored as far as need be."""
    joined = np.concatenate(parts, axis=-1)[..., :length]
    return np.pad(
        joined, [(0, 0)] * (joined.ndim - 1) + [(0, length - joined.shape[-1])], "reflect"
    )


def _random_phases(series: np.ndarray, length: int) -> Drawing:
    """The same in all channels, which keeps the whole cross-spectrum, however narrow a rhythm.

    Segments differ in length, so they are drawn on the host.
    """
    from scipy.fft import irfft, prev_fast_len, rfft

    # Two pieces of a quick length cover a segment sooner than one of an awkward length does.
    total = series.shape[-1]
    fast = prev_fast_len(total, True)
    rest = min(next(2**n for n in range(64) if 2**n >= 8 * (length - fast)), fast)
    pieces = [(fast, rfft(series[..., :fast]))] + [(rest, rfft(series[..., -rest:]))] * (
        length > fast
    )
    turns = np.exp(2j * np.pi * np.arange(256) / 256).astype(pieces[0][1].dtype)

    def draw(rng: np.random.Generator) -> np.ndarray:
        return _filled(
            [irfft(each * rng.choice(turns, each.shape[-1]), n) for n, each in pieces], length
        )

    return draw


def _scores(
    scan: Scan, observed: jax.Array, draws: tuple[jax.Array, Segments], start: Index, size: int
) -> jax.Array:
    """(size, cell, 4), for some of the draws."""

    def of_one(drawn: jax.Array, segments: Segments) -> jax.Array:
        # Blocks that far outlast the filters are nearly independent, and are quicker to permute.
        blocks = pk.take(observed, drawn, 1) if scan.has_long_blocks else scan.periodograms(drawn)
        return scan.scores(blocks, segments)

    own = jax.tree.map(lambda each: window(each, start, size, 0), draws)
    return jax.vmap(of_one)(*own) if size > 1 else of_one(*jax.tree.map(lambda a: a[0], own))[None]
