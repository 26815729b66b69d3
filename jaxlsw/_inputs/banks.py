"""`bands`, `morlet` and `gabor`, and the filter bank that `wavelet` makes on a given series."""

import math
import re
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.backend import is_traced
from .._wavelets.analytic import MORLET_HALF_BAND, Analytic
from .._wavelets.bank import FilterBank
from .._wavelets.ends import BOUNDARIES
from .._wavelets.traced import Traced
from .checks import check_basis, check_between, check_choice, check_count
from .labels import Labels
from .periods import SECONDS, is_slow

# Morlet's default range: clear of the Nyquist frequency, and down to this many cycles in all.
_HIGHEST, _LEAST_CYCLES = 0.35, 6


@dataclass(frozen=True)
class Bands:
    """Frequencies, not yet tied to a sampling rate. Made by `bands`, `morlet` or `gabor`."""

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
    periods such as ("2 years", "7 years"). A band's power is the variance within it. In
    `estimate` and `features`, the edges may be traced.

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
        checked.append(tuple(band) if is_traced(band) else _range(f"The band {name!r}", *band))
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


def gabor(centres: Any, widths: Any) -> Bands:
    """Gaussian analytic filters, to pass as `wavelet`. They are the levels, in the order given.

    A width is the full width at half power, and one may serve all. The units are those of `bands`.
    In `estimate` and `features`, both may be traced.

    >>> x = lsw.datasets.eu_stock_returns().to_numpy()
    >>> lsw.estimate(x, lsw.gabor([0.1, 0.3], 0.05)).bands.round(3).tolist()
    [[0.075, 0.125], [0.275, 0.325]]
    """
    xp: Any = jnp if is_traced(centres, widths) else np
    centres, widths = (xp.atleast_1d(xp.asarray(each)) for each in (centres, widths))
    if centres.ndim > 1 or not len(centres) or widths.shape not in ((1,), centres.shape):
        raise ValueError(
            "gabor needs a list of centres, and one width or one for each; not the shapes "
            f"{centres.shape} and {widths.shape}."
        )
    if xp is np:
        centres = np.array([frequency_of("A Gabor filter's centre", c, False) for c in centres])
        widths = np.array([check_between("A Gabor filter's width", each, 0) for each in widths])
    with jax.numpy_dtype_promotion("standard"):
        ends = (list(centres + sign * widths / 2) for sign in (-1, 1))
        return Bands("gabor", (), tuple(zip(*ends, strict=True)))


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


def check_bank(
    wavelet: Any, levels: Any, align: Any, boundary: Any, labels: Labels, traced: bool = False
) -> FilterBank:
    """Any kind of bank, for a series with these labels. Some calls allow a `traced` one."""
    length, rate = labels.length, labels.sampling_rate
    if not isinstance(wavelet, Bands):
        return check_basis(wavelet, levels, align, boundary, length)
    if wavelet.needs_rate and rate is None:
        raise ValueError(
            "Periods need a sampling rate: pass sampling_rate=, or give a regular time index."
        )
    boundary = check_choice("boundary", "predict" if boundary is None else boundary, *BOUNDARIES)
    bank = (_traced if is_traced(wavelet.ranges) else _concrete)(wavelet, labels, boundary)
    if isinstance(bank, Traced) and not traced:
        raise TypeError("Only estimate and features take traced frequencies. Pass concrete ones.")
    if levels not in (None, bank.levels):
        raise ValueError(f"There are {bank.levels} bands, which are the levels; not {levels}.")
    return bank


def _concrete(wanted: Bands, labels: Labels, boundary: str) -> Analytic:
    rate, highest = labels.sampling_rate, max(end or 0 for band in wanted.ranges for end in band)
    if rate and _may_be_per_sample(wanted, labels) and highest > rate / 2:
        rate = None
    edges_of = {"bands": _band_edges, "morlet": _morlet_edges, "gabor": _gabor_edges}[wanted.kind]
    return Analytic(
        wanted.kind, tuple(edges_of(wanted, labels.length, rate)), wanted.names, boundary
    )


def _traced(wanted: Bands, labels: Labels, boundary: str) -> Analytic:
    edges, rate = jnp.array(wanted.ranges) * 1.0, labels.sampling_rate or 1.0
    edges /= jnp.where(_may_be_per_sample(wanted, labels) & (edges.max() > rate / 2), 1, rate)
    edges = jnp.where(edges[:, :1] < edges[:, 1:], edges, jnp.nan)
    return Traced(wanted.kind, edges, wanted.names, boundary)


def _may_be_per_sample(wanted: Bands, labels: Labels) -> bool:
    return bool(is_slow(labels.sampling_rate) and labels.is_counted and not wanted.needs_rate)


def _gabor_edges(wanted: Bands, length: int, rate: float | None) -> list[tuple[float, float]]:
    for low, high in wanted.ranges:
        what = f"The Gabor filter at {(low + high) / 2:g}"
        _check_span(what, 0, (low + high) / 2, length, rate)
        if (high - low) / (rate or 1) * length < 1:
            raise ValueError(
                f"{what} is too narrow for {length} samples: it needs "
                f"{math.ceil((rate or 1) / (high - low))}. Widen it, or use a longer series."
            )
    return [(float(low) / (rate or 1), float(high) / (rate or 1)) for low, high in wanted.ranges]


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
