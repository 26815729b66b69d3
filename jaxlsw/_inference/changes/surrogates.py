"""Series that are stationary between the changes found so far, and otherwise like the data."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.blocks import Index, window
from .scan import Scan, Segments

Drawing = Callable[[np.random.Generator], np.ndarray]


def highest_scores(
    null: "Surrogates",
    observed: jax.Array,
    segments: Segments,
    draws: jax.Array,
    start: Index,
    size: int,
) -> jax.Array:
    """(size, half-width, 4), for some of the draws."""
    widths = null.scan.cells[2]

    def highest(drawn: jax.Array) -> jax.Array:
        scores = null.scan.scores(null.periodograms(drawn, observed), segments)
        return jax.ops.segment_max(scores, widths, widths[-1] + 1)

    own = window(draws, start, size, 0)
    return highest(own[0])[None] if size == 1 else jax.vmap(highest)(own)


@dataclass(frozen=True)
class Surrogates:
    """Each segment's Fourier transform with random phases, the same in all channels.

    That keeps its whole cross-spectrum, however narrow a rhythm. Segments differ in length, so
    they are drawn on the host.
    """

    scan: Scan

    @staticmethod
    def drawing(series: np.ndarray, edges: list[int], segments: Segments) -> Drawing:
        from scipy.fft import irfft, prev_fast_len, rfft

        def pieces(first: int, last: int) -> list[tuple[int, int]]:
            # Two of a quick length cover a segment sooner than one of an awkward length does.
            fast = prev_fast_len(last - first, True)
            rest = next(2**n for n in range(64) if 2**n >= 8 * (last - first - fast))
            return [(last - min(rest, fast), last)] * (first + fast < last) + [
                (first, first + fast)
            ]

        spans = [each for first, last in pairwise(edges) for each in pieces(first, last)]
        spectra = [rfft(series[..., first:last]) for first, last in spans]
        turns = np.exp(2j * np.pi * np.arange(256) / 256).astype(spectra[0].dtype)

        def draw(rng: np.random.Generator) -> np.ndarray:
            drawn = np.empty_like(series)
            for (first, last), each in zip(spans, spectra, strict=True):
                drawn[..., first:last] = irfft(
                    each * rng.choice(turns, each.shape[-1]), last - first
                )
            return drawn

        return draw

    def periodograms(self, drawn: jax.Array, observed: jax.Array) -> jax.Array:
        return self.scan.periodograms(drawn)


@dataclass(frozen=True)
class Permutations(Surrogates):
    """Blocks that far outlast the filters are nearly independent, and are quicker to permute."""

    @staticmethod
    def drawing(series: np.ndarray, edges: list[int], segments: Segments) -> Drawing:
        group = np.asarray(segments.first)
        return lambda rng: np.lexsort((rng.random(len(group)), group)).astype(np.int32)

    def periodograms(self, drawn: jax.Array, observed: jax.Array) -> jax.Array:
        return pk.take(observed, jnp.asarray(drawn))
