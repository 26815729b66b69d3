"""The series between its changes: their means, their spectra, and how neighbours differ."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from ..._numerics.progress import Advance, silent
from ..._spectrum.correction import finish
from ..._spectrum.estimator import with_correction
from ..._spectrum.gaps.missing import Rows
from ..._spectrum.recipe import Recipe, unless_too_little
from ..._spectrum.smoothing.by_windows import binned_periodogram
from ..._spectrum.smoothing.windows import Bins
from .describe import Sides, what_changed
from .mean_shifts import mean_shifts, shift_at
from .place import innovations
from .scan import FEWEST_COEFFICIENTS, SILENCE, Scan
from .search import Change, blocks_within, edges_of, periodograms_of


def steps_in_the_mean(
    series: np.ndarray, alpha: float, confidence: float, advance: Advance = silent
) -> tuple[list[Change], np.ndarray]:
    """Of (channel, time): the changes, and each channel's step at each time.

    Steps of different channels whose intervals meet are one change, placed by the sharpest.
    """
    shifts, channels = np.zeros(series.shape), len(series)
    found = []
    for row in series if alpha else ():
        found.append(mean_shifts(row, alpha / channels, confidence))
        advance(1)
    changes: list[tuple[Change, set[int]]] = []
    each = [(shift, p) for p, own in enumerate(found) for shift in own]
    for (place, size, p_value), p in sorted(
        each, key=lambda a: a[0].place.latest - a[0].place.earliest
    ):
        meeting = (
            (change, named)
            for change, named in changes
            if p not in named and place.earliest <= change.place.location <= place.latest
        )
        change, named = next(meeting, (Change(place, p_value * channels, []), set()))
        changes += [] if named else [(change, named)]
        named.add(p)
        shifts[p, change.place.location] += size
    # At a place that is known, a smaller step is enough.
    least = NormalDist().inv_cdf(confidence / 2 / channels / max(len(changes), 1)) ** 2
    for change, named in changes:
        for p in set(range(channels)) - named:
            at = change.place.location
            size, evidence = shift_at(series[p], np.flatnonzero(shifts[p]).tolist(), at)
            shifts[p, at] = size * (evidence > least)
    return sorted({change.place.location: change for change, _ in changes}.values()), shifts


@dataclass(frozen=True)
class Segmentation:
    scan: Scan
    # (trial, channel, time)
    series: np.ndarray
    changes: list[Change]
    # As in `Search`.
    starts: np.ndarray | None = None

    @cached_property
    def edges(self) -> list[int]:
        return edges_of(self.changes, self.series.shape[-1])

    def at_changes(self, by_time: np.ndarray) -> np.ndarray:
        return by_time[:, self.edges[1:-1]].T

    @cached_property
    def deviations(self) -> np.ndarray:
        """(segment, channel). Dividing by them keeps a loud segment out of its neighbours."""
        steps = np.diff(self.series, prepend=self.series[..., :1])
        own = [steps[..., a + 1 : b].std(axis=(0, 2)) for a, b in pairwise(self.edges)]
        whole = steps.std(axis=(0, 2))
        return np.maximum(np.nan_to_num(own) / np.where(whole > 0, whole, 1), SILENCE)

    @cached_property
    def even(self) -> np.ndarray:
        """The series at one loudness. A steady mean is kept; a wandering one goes on unbroken."""
        even = np.empty_like(self.series)
        for (a, b), deviation in zip(pairwise(self.edges), self.deviations, strict=True):
            own = self.series[..., a:b]
            own = (own - own.mean(axis=-1, keepdims=True)) / deviation[:, None]
            # The level is carried over as far as one sample predicts the next.
            memory = np.sum(own[..., 1:] * own[..., :-1], -1) / (np.sum(own**2, -1) + 1e-30)
            jump = even[..., a - 1] - own[..., 0] if a else 0
            even[..., a:b] = own + (jump * np.maximum(memory, 0) ** 2)[..., None]
        return even

    def describe(self, trials: slice, levels: int, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """The scores (change, level, P, P), and those that chance does not explain."""
        shape = (len(self.changes), levels, *[self.series.shape[1]] * 2)
        scores, changed = np.zeros(shape), np.zeros(shape, bool)
        if not self.changes:
            return scores, changed
        even = self.even[trials]
        white = innovations(even / (even.std(axis=(0, 2), keepdims=True) + 1e-30), self.starts)
        # Noise stands in for silence, where the neighbours' leakage would look like links.
        silent = np.repeat(self.deviations <= SILENCE, np.diff(self.edges), axis=0).T
        noise = np.random.default_rng(0).standard_normal((len(white), silent.sum()))
        white[:, silent] = noise
        blocks, limits = (
            self.scan.rows(periodograms_of(self.scan, white)),
            blocks_within(self.scan, self.edges),
        )
        for i, (before, after) in enumerate(pairwise(limits)):
            if before[0] >= before[1] or after[0] >= after[1]:
                continue
            rise = (self.deviations[i + 1] / self.deviations[i]) ** 2
            found = Sides(self.scan, blocks[slice(*before)], blocks[slice(*after)]).scores(rise)
            named = what_changed(found, alpha / len(self.changes), bool(self.changes[i].groups))
            scores[i, : len(named)], changed[i, : len(named)] = found[:-1], named
        return scores, changed

    def spectrum(self, recipe: Recipe) -> tuple[np.ndarray, np.ndarray, Recipe, jax.Array | None]:
        """The estimate with each segment for its window, where it was floored, and its recipe.

        If the series was cut, the last is the share (level, segment) of coefficients that count.
        """
        bins, count, dtype = self.scan.bins, len(self.deviations), self.even.dtype
        own = recipe.but(length=bins.length)
        if self.starts is not None:
            own = Rows(np.ones((own.trials, bins.length), bool), self.starts).weigh(own)
        deviation, _, own = with_correction(jax.device_put(self.even), own)
        weights = _weights(bins, self.edges) * np.asarray(own.shares(bins, dtype))[..., None]
        held = weights.sum(axis=1, keepdims=True)
        binned = binned_periodogram(jax.device_put(self.even), own, bins)
        found = _means(binned, own, deviation, (weights / held).astype(dtype))
        stored, floored = (np.asarray(each)[:, :count] for each in found)
        ample = own.trials * np.diff(self.edges) / own.basis.scales()[:, None] / FEWEST_COEFFICIENTS
        enough = (
            None
            if self.starts is None
            else unless_too_little(held[:, 0, :count].astype(dtype), ample)
        )
        units = self.deviations.astype(dtype)
        return (
            stored * units[:, :, None] * units[:, None],
            floored,
            recipe.but(share=own.share),
            enough,
        )


def _weights(bins: Bins, edges: list[int]) -> np.ndarray:
    """(block, segment), with as many more of the last as let few shapes serve any number."""
    starts = bins.size * np.arange(bins.count)[:, None]
    inside = np.minimum(starts + bins.samples[:, None], edges[1:]) - np.maximum(starts, edges[:-1])
    # A block that straddles a change holds both sides, so it counts only where there is no other.
    weights = np.maximum(inside, 0) * np.where(inside < bins.samples[:, None], 1e-9, 1) + 1e-30
    spare = 4 ** math.ceil(math.log(len(edges) - 0.5, 4)) - len(edges) + 1
    return np.pad(weights / weights.sum(axis=0), [(0, 0), (0, spare)], "edge")


@jitted(once=True)
def _means(
    binned: jax.Array, recipe: Recipe, deviation: jax.Array, weights: jax.Array
) -> tuple[jax.Array, jax.Array]:
    weights = jnp.broadcast_to(weights, (binned.shape[1], *weights.shape[1:]))
    return finish([pk.unpack(einsum("elb,lbs->els", binned, weights))], recipe, deviation)
