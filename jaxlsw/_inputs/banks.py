"""`bands` and `morlet`, and the filter bank that `wavelet` makes on a given series."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._wavelets.analytic import MORLET_HALF_BAND, Analytic
from .._wavelets.bank import FilterBank
from .._wavelets.ends import BOUNDARIES
from .checks import check_basis, check_between, check_choice, check_count
from .labels import Labels
from .periods import SECONDS, is_slow

# Morlet's default range: clear of the Nyquist frequency, and down to this many cycles in all.
_HIGHEST, _LEAST_CYCLES = 0.35, 6


@dataclass(frozen=True)
class Bands:
    """Frequencies that are not yet tied to a sampling rate. Made by `bands` or `morlet`."""

    kind: str
    names: tuple[str, ...]
    # A (low, high) for each name; for "morlet", one range, either end of which may be None.
    ranges: tuple[tuple[Any, Any], ...]
    voices: int = 0
    # Whether any was given as a period, which means nothing without a rate.
    needs_rate: bool = False


def bands(**ranges: Any) -> Bands:
    """Named frequency bands, to pass as `wavelet`. They are the levels, in the order given.

    Each is (low, high), in Hz where the rate is known and else in cycles per sample, or two
    periods such as ("2 years", "7 years"). A band's power is the variance within it.

    >>> x = lsw.datasets.eu_stock_returns()
    >>> lsw.estimate(x, lsw.bands(fast=(0.2, 0.4), slow=(0.05, 0.2))).level("slow").shape
    (1024, 4, 4)
    """
    if not ranges:
        raise ValueError("bands needs at least one band, such as alpha=(8, 13).")
    checked = []
    for name, band in ranges.items():
        if isinstance(band, str) or not hasattr(band, "__len__") or len(band) != 2:
            raise TypeError(f"The band {name!r} must be (low, high), not {band!r}.")
        checked.append(_range(f"The band {name!r}", *band))
    return Bands("bands", tuple(ranges), tuple(checked), 0, _has_periods(*ranges.values()))


def morlet(low: Any = None, high: Any = None, voices: int = 4) -> Bands:
    """Morlet wavelets from `high` down to `low`, `voices` to an octave, to pass as `wavelet`.

    The units are those of `bands`. By default they run from 0.35 cycles per sample down to six
    cycles in the series.

    >>> lsw.estimate(lsw.datasets.eu_stock_returns(), lsw.morlet(0.05, 0.2, 2)).levels
    5
    """
    span = _range("Morlet's range", low, high, single=True)
    return Bands("morlet", (), (span,), check_count("voices", voices), _has_periods((low, high)))


def _has_periods(*ranges: Any) -> bool:
    return any(isinstance(end, str) for band in ranges for end in band)


def _range(what: str, low: Any, high: Any, single: bool = False) -> tuple[Any, Any]:
    ends = [
        None if single and end is None else frequency_of(what, end, single) for end in (low, high)
    ]
    if None in ends:
        return ends[0], ends[1]
    first, last = sorted(map(float, ends)) if _has_periods((low, high)) else map(float, ends)  # type: ignore[arg-type]
    if first > last:
        raise ValueError(f"{what} is reversed: give (low, high), not ({low}, {high}).")
    if first == last and not single:
        raise ValueError(f"{what} is empty: its low and high ends are both {low}.")
    return first, last


def frequency_of(what: str, end: Any, positive: bool) -> float:
    if not isinstance(end, str):
        return 0.0 if end == 0 and not positive else check_between(f"{what}, at each end,", end, 0)
    period = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", end)
    unit = next(
        (size for name, size in SECONDS.items() if period and period[2] in (name, name[:-1])), None
    )
    if period is None or unit is None or not float(period[1]):
        raise ValueError(f"{what} has {end!r}, which is not a period in {', '.join(SECONDS)}.")
    return 1 / (float(period[1]) * unit)


def check_bank(wavelet: Any, levels: Any, align: Any, boundary: Any, labels: Labels) -> FilterBank:
    """Either kind of bank, for a series with these labels."""
    length, rate = labels.length, labels.sampling_rate
    if not isinstance(wavelet, Bands):
        return check_basis(wavelet, levels, align, boundary, length)
    if wavelet.needs_rate and rate is None:
        raise ValueError(
            "Periods need a sampling rate: pass sampling_rate=, or give a regular time index."
        )
    ends = [end for band in wavelet.ranges for end in band if end]
    if (
        rate
        and is_slow(rate)
        and labels.is_counted
        and not wavelet.needs_rate
        and max(ends, default=0) > rate / 2
    ):
        rate = None
    edges = (_band_edges if wavelet.kind == "bands" else _morlet_edges)(wavelet, length, rate)
    if levels not in (None, len(edges)):
        raise ValueError(f"There are {len(edges)} bands, which are the levels; not {levels}.")
    boundary = check_choice("boundary", "predict" if boundary is None else boundary, *BOUNDARIES)
    return Analytic(wavelet.kind, tuple(edges), wavelet.names, boundary)


def _band_edges(wanted: Bands, length: int, rate: float | None) -> list[tuple[float, float]]:
    edges = []
    for name, (low, high) in zip(wanted.names, wanted.ranges, strict=True):
        _check_span(f"The band {name!r}", low, high, length, rate)
        low, high = low / (rate or 1), min(high / (rate or 1), 0.5)
        if (high - low) * length < 2:
            raise ValueError(
                f"The band {name!r} is too narrow or too slow for {length} samples: it needs "
                f"{math.ceil(2 / (high - low))}. Widen it, or use a longer series."
            )
        edges.append((low, high))
    return edges


def _morlet_edges(wanted: Bands, length: int, rate: float | None) -> list[tuple[float, float]]:
    ((low, high),), unit = wanted.ranges, rate or 1
    high = max(_HIGHEST * unit, low or 0) if high is None else high
    low = min(_LEAST_CYCLES / length * unit, high) if low is None else low
    _check_span("Morlet's range", low, high, length, rate)
    steps = np.arange(math.floor(wanted.voices * math.log2(high / low) + 1e-9) + 1)
    centres = (high / unit * 0.5 ** (steps / wanted.voices)).tolist()
    return [(f * (1 - MORLET_HALF_BAND), f * (1 + MORLET_HALF_BAND)) for f in centres]


def _check_span(what: str, low: float, high: float, length: int, rate: float | None) -> None:
    if rate is None and high > 0.5:
        raise ValueError(
            f"{what} reaches {high:g}, which looks like Hz, but no sampling rate is known. Pass "
            "sampling_rate=, or give cycles per sample, up to 0.5."
        )
    # Months and years differ in length, so two samples are only about "2 years".
    slack = 0.02 if is_slow(rate) else 1e-9
    if rate is not None and high > rate / 2 * (1 + slack):
        cure = (
            ' For data this slow, give periods, such as ("2 years", "7 years").'
            if is_slow(rate)
            else ""
        )
        raise ValueError(
            f"{what} reaches {high:g} Hz, above the Nyquist frequency of {rate / 2:g} Hz.{cure}"
        )
    if 0 < low / (rate or 1) * length < 2:
        raise ValueError(
            f"{what} is too slow for {length} samples, which hold under two cycles of its low end. "
            "Raise that, or use a longer series."
        )
