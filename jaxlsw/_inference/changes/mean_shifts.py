"""Steps in one channel's mean, under noise of unknown spectrum. This runs on the host.

The coefficients of the cosine transform are nearly independent, so steps are fitted by weighted
least squares and judged by Whittle's likelihood. The noise's spectrum is fitted afresh under each
hypothesis, and need only fall with frequency. So a random walk or a smooth trend counts as noise.
"""

import math
from typing import NamedTuple

import numpy as np

from .place import Place
from .steps import ROUNDING, SHORTEST, Steps

# One step may hide behind others, so the search goes on for so many that do not pay.
_LOOK_AHEAD = 3
# Fitting k steps together costs T·k² for each, so a series with more is searched in halves.
_MOST_TOGETHER = 24
# Samples on each side of a step, in the search for plain ones.
_SIDES = 4, 8, 16, 32


class Shift(NamedTuple):
    place: Place
    size: float
    p_value: float


def mean_shifts(row: np.ndarray, alpha: float, confidence: float) -> list[Shift]:
    """Any false one has chance `alpha`, and an interval misses with chance `confidence`."""
    if not np.ptp(row):
        return []
    row = row.astype(float)
    plain = _plain_steps(row, alpha)
    if len(plain) > _MOST_TOGETHER:
        return _in_halves(row, plain, alpha, confidence)
    fit = Steps.fitted(row, plain)
    best, surplus = fit, 0.0
    while len(fit.places) < min(len(best.places) + _LOOK_AHEAD, len(row) // (2 * SHORTEST)):
        place = int(fit.gains(0, len(row)).argmax())
        more = Steps.fitted(fit.row, [*fit.places, place], fit)
        ratio = (fit.deviance - more.deviance) / more.inflation(place)
        surplus, fit = surplus + ratio - more.threshold(alpha), more
        if surplus > 0:
            best, surplus = fit, 0.0
        if len(best.places) > _MOST_TOGETHER:
            return _in_halves(row, best.places, alpha, confidence)
    fit = best.relocated()
    while fit.places:
        p_values = {}
        # The least prominent first, as one that fails spares the others their test.
        for prominence, place in sorted((fit.prominence(at), at) for at in fit.places):
            # The evidence takes four more fits, and is at most the square of the prominence.
            hopeless = fit.p_value(prominence**2) > alpha
            p_values[place] = 1.0 if hopeless else fit.p_value(fit.evidence(place))
            if p_values[place] > alpha:
                fit = fit.without(place).relocated(beside=place)
                break
        else:
            return [
                Shift(fit.locate(place, confidence), float(size), p_values[place])
                for place, size in zip(fit.places, fit.sizes, strict=True)
            ]
    return []


def _plain_steps(row: np.ndarray, alpha: float) -> list[int]:
    """Those that show between a few samples on each side, if together they pay for themselves.

    The search starts from them. One by one, many steps or a short shift would pass for red noise.
    """
    from scipy.ndimage import maximum_filter1d

    sums, least = np.cumsum(np.append(0, row - row.mean())), 2 * math.log(len(row) / alpha)
    free, places = np.ones(len(row) + 1, bool), []
    for side in (each for each in _SIDES if 8 * each <= len(row)):
        sizes = np.pad(np.abs(sums[2 * side :] - 2 * sums[side:-side] + sums[: -2 * side]), side)
        # The median of a normal variable's size is 0.6745 standard deviations.
        clear = sizes > math.sqrt(least) * np.median(sizes[side:-side]) / 0.6745
        for at in np.flatnonzero(clear & (sizes == maximum_filter1d(sizes, 2 * side + 1))):
            if free[at - side + 1 : at + side].all():
                free[at] = False
                places.append(int(at))
    if not places:
        return []
    edges = np.array([0, *sorted(places), len(row)])
    levels = np.repeat(np.diff(sums[edges]) / np.diff(edges), np.diff(edges))
    gain = Steps.fitted(row, []).deviance - Steps.fitted(row - levels + ROUNDING * row, []).deviance
    return sorted(places) if gain > len(places) * least else []


def _in_halves(row: np.ndarray, known: list[int], alpha: float, confidence: float) -> list[Shift]:
    """Each half is searched with an eighth of the other, and has half of the chance of an error."""
    between = np.add(known[1:], known[:-1]) // 2
    middle, margin = len(row) // 2, len(row) // 16
    # As far from any known step as the middle allows.
    cut = int(np.clip(between[np.abs(between - middle).argmin()], middle - margin, middle + margin))
    before, start = mean_shifts(row[: cut + margin], alpha / 2, confidence), cut - margin
    after = (
        shift._replace(place=Place(*(start + at for at in shift.place)))
        for shift in mean_shifts(row[start:], alpha / 2, confidence)
    )
    found = [shift for shift in before if shift.place.location < cut]
    # One step that lies on the cut may be placed on either side of it.
    taken = max((shift.place.latest for shift in found[-1:]), default=-1)
    found += [each for each in after if each.place.location >= cut and each.place.location > taken]
    return [shift._replace(p_value=min(2 * shift.p_value, 1)) for shift in found]


def shift_at(row: np.ndarray, places: list[int], at: int) -> tuple[float, float]:
    """The size of a step at a known place, beside others, and twice its log likelihood ratio."""
    fit = Steps.fitted(row.astype(float), [*places, at])
    return float(fit.sizes[fit.places.index(at)]), fit.evidence(at)
