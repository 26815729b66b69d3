"""Where exactly a change is: where one side's autoregression gives way to the other's.

The earlier side is predicted forwards and the later one backwards, so neither sees across the
change. Segments differ in length, so this runs on the host. Series are (trial, channel, time).
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from ..._numerics.vector_autoregression import Autoregression
from ..._spectrum.whitening import block_length
from .scan import SILENCE

# Of fitting both sides and moving the place, which stops sooner once that stays put.
_MOST_PASSES = 4


class Place(NamedTuple):
    """The first sample after a change, and the ends of an interval for it."""

    location: int
    earliest: int
    latest: int


def dithered(key: jax.Array, series: np.ndarray) -> np.ndarray:
    """At unit variance, plus the faintest noise, so that silence is noise like any other.

    It follows the key, as a chance feature of one fixed noise would recur in every silence.
    """
    spread = series.std(axis=(0, 2), keepdims=True)
    noise = np.random.default_rng([0, *np.asarray(jax.random.key_data(key))]).standard_normal(
        series.shape, series.dtype
    )
    return series / np.where(spread > 0, spread, 1) + SILENCE * noise


def innovations(series: np.ndarray, starts: np.ndarray | None = None) -> np.ndarray:
    """Each channel's own, of unit variance.

    Those at the start, or after any of the `starts` (time,), are predicted backwards.
    """
    found, time = np.empty_like(series), np.arange(series.shape[-1])
    ages = time if starts is None else time - np.maximum.accumulate(time * starts)
    for p in range(series.shape[1]):
        own = series[:, p : p + 1]
        model = Autoregression.of(
            own, None, None if starts is None else np.tile(ages, (len(own), 1))
        )
        errors, order = model.errors(own), model.taps.shape[-1] - 1
        early = np.flatnonzero(ages < order)
        if len(early):
            end = min(early[-1] + order + 1, len(time))
            errors[..., early] = model.errors(own[..., :end][..., ::-1])[..., end - 1 - early]
        found[:, p : p + 1] = errors / max(errors.std(), 1)
    return found


def locate(
    series: np.ndarray, groups: list[list[int]], first: int, near: int, last: int, alpha: float
) -> Place:
    """Between `first` and `last`, by the likelihood of each group of channels that changed."""
    for _ in range(_MOST_PASSES):
        gains, at = np.zeros(last - first), near - first
        for group in groups:
            own = series[:, group, first:last]
            before, after = own[..., :at], own[..., : at - 1 : -1]
            gains += Autoregression.of(before).log_likelihoods(own)
            gains -= Autoregression.of(after).log_likelihoods(own[..., ::-1])[::-1]
        curve = np.cumsum(gains) - gains
        least = min(len(curve) // 2, 4)
        best = first + least + int(curve[least : len(curve) - least + 1].argmax())
        if best == near:
            break
        near = best
    # A true log likelihood has a variance of twice its drift, and this one is tempered to that.
    # Where the sides differ greatly, only the quieter ratio is near enough to normal to say so.
    size = block_length(len(gains))
    sums = (np.convolve(side, np.ones(size), "valid") for side in np.split(gains, [near - first]))
    temper = min(np.var(each) / max(2 * abs(each.mean()), 1e-9) for each in sums)
    curve[:least] = curve[len(curve) - least + 1 :] = -np.inf
    return place_of(curve / max(temper, 1), first, alpha, series.shape[-1])


def place_of(log_likelihood: np.ndarray, first: int, alpha: float, length: int) -> Place:
    """The median, and the places whose likelihood ratio is not rejected (Siegmund, 1988)."""
    curve = log_likelihood - log_likelihood.max()
    chance = np.cumsum(np.exp(curve))
    likely = np.flatnonzero(curve >= math.log(alpha / 4))
    found = [np.searchsorted(chance, chance[-1] / 2), likely[0] - 1, likely[-1] + 1]
    return Place(*np.clip(first + np.array(found), 1, length - 1).tolist())
