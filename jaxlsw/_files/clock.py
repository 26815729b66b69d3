"""From the numbers in a time column to an index, for every format.

What the file states for that column comes first, then a rate that it states, and last a guess from
the numbers' size, which is noted.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs.time_axis import CLOCK_NAMES, ticks
from .._inputs.time_units import (
    DAY,
    dates_since,
    looks_like_years,
    name_words,
    seconds_per_unit,
    with_unit,
)
from .time_column import packed_dates

# Counts of days: the words that name each, its value on 1 January 1970, and its plausible range.
_DAY_COUNTS = {
    "MATLAB datenums": ({"datenum", "dnum", "matlab", "date", "datum"}, 719529, 6.2e5, 8.1e5),
    "Julian dates": ({"jd", "julian"}, 2440587.5, 2.3e6, 2.53e6),
    "modified Julian dates": ({"mjd"}, 40587, 0, 1.3e5),
    "a spreadsheet's days": ({"date", "datum"}, 25569, 1e4, 8e4),
}
_SUBSECOND = {1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns"}
# Unix time from 1989 to 2096.
_UNIX = 6e8, 4e9
# Steps in minutes that mark a datenum outside MATLAB, as no usual rate in Hz has them.
_LOGGED_EVERY = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180)
# In seconds: stamps that repeat are those of packets only if the packets come at least this often.
_SLOWEST_PACKETS = 2.0


def numeric_index(
    name: str,
    values: np.ndarray,
    notes: list[str],
    unit: str | None = None,
    rate: float | None = None,
    from_matlab: bool = False,
) -> pd.Index:
    """Dates if the numbers stand for any; else the numbers, under a name that states their unit."""
    if (dates := dates_since(values, unit or name)) is not None:
        return dates.rename(name or None)
    whole = bool(np.isfinite(values).all() and (values == values.round()).all())
    numbers: Any = values.astype(np.int64) if whole and np.abs(values).max() < 2**62 else values
    label, low, high = with_unit(name, unit), values.min(), values.max()
    stated = seconds_per_unit(label)
    # A column that is called "month" or "day" may still spell dates.
    if (stated or DAY) >= DAY and (dates := packed_dates(values)) is not None:
        return dates.rename(name or None)
    size = stated or unit_at_rate(values, rate)
    for each, symbol in _SUBSECOND.items():
        if size in (None, each) and _UNIX[0] < low * each <= high * each < _UNIX[1]:
            notes.append(f"its numbers taken for Unix time in {symbol}")
            return pd.to_datetime(numbers, unit=symbol, utc=True).rename(name or None)
    if size in (None, DAY) and (count := _day_count(name, values, from_matlab)):
        notes.append(f"its numbers taken for {count}")
        later = np.round((values - _DAY_COUNTS[count][1]) * DAY * 1e3)
        return pd.DatetimeIndex(later.astype("M8[ms]"), name=name or None)
    if size and not stated:
        notes.append(f"its unit follows from the stated rate of {rate:g} Hz")
        return pd.Index(values * size, name=with_unit(name, "s"))
    neutral = set(name_words(name)) <= CLOCK_NAMES | {"date", "decimal", "dec", "when", "datum"}
    if not stated and neutral and looks_like_years(values):
        notes.append("its numbers taken for years (override with sampling_rate=)")
        label = with_unit(name, "years") if name else "year"
    elif not (stated or whole) and " ".join(name_words(name)) in {"", *CLOCK_NAMES}:
        notes.append("its numbers taken for seconds (override with sampling_rate=)")
    return pd.Index(numbers, name=label or None)


def unit_at_rate(values: np.ndarray, rate: float | None) -> float | None:
    """Seconds in the unit, if the usual step is one sample in s, ms, µs, ns or samples."""
    if not rate or len(values) < 2:
        return None
    steps = np.diff(values)
    # Stamps may be rounded, so all the steps count but for pauses.
    step = np.mean(steps[steps <= 2 * np.quantile(steps, 0.9)]) if np.isfinite(steps).all() else 0
    return next(
        (size for size in (*_SUBSECOND, 1 / rate) if abs(step * size * rate - 1) < 0.05), None
    )


def _day_count(name: str, values: np.ndarray, from_matlab: bool) -> str | None:
    words, minutes = set(name_words(name)), np.ptp(values) / max(len(values) - 1, 1) * 1440
    timely = words <= CLOCK_NAMES
    if timely and (from_matlab or np.isclose(minutes, _LOGGED_EVERY, 0.002).any()):
        words = {"datenum"}
    fitting = (
        count
        for count, (names, _, least, most) in _DAY_COUNTS.items()
        if words & names and least < values.min() <= values.max() < most
    )
    return next(fitting, None)


def evenly_spaced(index: pd.Index, rate: float | None, notes: list[str]) -> pd.Index:
    """In place of row numbers where the file states a rate, or of stamps that packets share."""
    stamps, count = ticks(index), len(index)
    if isinstance(index, pd.RangeIndex) and index.name is None and rate:
        notes.append(f"sampled at {rate:g} Hz")
        return pd.Index(np.arange(count) / rate, name="time (s)")
    if stamps is None or count < 3:
        return index
    steps, dated = np.diff(stamps), index.dtype.kind in "mM"
    unit = (
        np.timedelta64(1, index.unit) / np.timedelta64(1, "s")
        if dated
        else seconds_per_unit(index.name) or 1
    )
    firsts = np.flatnonzero(steps > 0) + 1
    if (steps < 0).any() or np.mean(steps == 0) < 0.2 or len(firsts) < 3:
        return index
    elapsed = (stamps[firsts] - stamps[firsts[0]]) * unit
    measured = (firsts[-1] - firsts[0]) / elapsed[-1]
    # Stamps that also jump mean lost samples, which even spacing would hide.
    usual = np.median(np.diff(elapsed))
    late = np.abs(elapsed - (firsts - firsts[0]) / measured).max()
    if (
        usual > _SLOWEST_PACKETS
        or late > max(2 * usual, 0.1)
        or not (dated or seconds_per_unit(index.name) or CLOCK_NAMES & set(name_words(index.name)))
    ):
        return index
    nearest = rate or round(measured)
    rate = nearest if abs(nearest / measured - 1) < (0.05 if rate else 0.005) else measured
    notes.append(
        f"stamps repeat, as samples came in packets, so they were spaced evenly at {rate:g} Hz"
    )
    seconds = np.arange(count) / rate
    later = pd.to_timedelta(np.round(seconds * 1e9), "ns") if dated else seconds / unit
    return pd.Index(index[0] + later, name=index.name)
