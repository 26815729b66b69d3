"""Telling the columns that count time or rows from the channels."""

import numpy as np
import pandas as pd

from .._inputs.time_axis import TIME_NAMES
from .._inputs.time_units import name_words, seconds_per_unit

_ALWAYS = TIME_NAMES - {"t", "sample"} | {"datetime", "index", "unnamed", "zeit", "datum"}
# These can also name a channel, such as T for temperature, so the values must run in order too.
_IF_ORDERED = {"t", "n", "no", "nr", "i", "k", "id", "idx", "obs", "row", "step", "frame", "epoch"}
_IF_ORDERED |= {"sample", "samples", "year", "month", "week", "period", "unix", "elapsed", "temps"}
_IF_ORDERED |= {"yr", "yyyy", "yyyymm", "yyyymmdd", "ym", "yearmonth", "quarter", "counter", "seq"}
_IF_ORDERED |= {"datenum", "jd", "mjd", "julian"}
_COUNTERS = {"packet", "package", "counter", "seq", "sequence", "index", "frame", "sample"}


def names_the_time(name: str) -> bool:
    return bool(set(name_words(name)) & (_ALWAYS | _IF_ORDERED) or seconds_per_unit(name))


def is_called_time(name: str) -> bool:
    return bool(set(name_words(name)) & _ALWAYS)


def counts_time(name: str, values: np.ndarray, first: bool) -> bool:
    words = set(name_words(name))
    early = np.diff(values[:64])
    if not names_the_time(name) and name != "#" and (early > 0).any() and (early < 0).any():
        return False
    finite = np.isfinite(values)
    steps = np.diff(values if finite.all() else values[finite])
    if words and words <= _ALWAYS - {"index"} | _IF_ORDERED and words & _ALWAYS:
        return True
    if len(steps) < 2:
        return False
    ordered = (
        max(map(np.count_nonzero, (steps >= 0, steps <= 0))) >= 0.9 * len(steps) and steps.any()
    )
    if ordered and (names_the_time(name) or name == "#"):
        return True
    if words & {"time", "timestamp"} and seconds_per_unit(name) and first:
        return True
    strict = (steps > 0).all() or (steps < 0).all()
    if strict and len(steps) >= 16 and packed_dates(values) is not None:
        return True
    even = np.ptp(steps) <= 0.01 * abs(steps[0])
    if first:
        return bool(strict and (even or len(steps) >= 16))
    return bool(strict and even and (len(steps) >= 16 or (steps[0] == 1 and values[0] in (0, 1))))


def wraps_round(name: str, values: np.ndarray) -> bool:
    """Whether this counts up and starts again, as a packet's number does."""
    if len(values) < 9 or not values[0].is_integer() or not (values == np.round(values)).all():
        return False
    steps = np.diff(values)
    if not (steps < 0).any():
        return False
    if set(name_words(name)) & _COUNTERS:
        # Packets may be lost, or hold several samples.
        return bool(np.mean(steps >= 0) > 0.7 and np.median(steps[steps >= 0]) <= 2)
    restarts = (values[1:] == values.min()) & (values[:-1] == values.max())
    return bool(np.mean(steps == 1) >= 0.75 and np.mean((steps == 1) | restarts) >= 0.97)


def follows(values: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether this is the same time in another unit, but for rounding."""
    if len(values) < 16 or stamps[-1] == stamps[0] or not values[-1] > values[0]:
        return False
    if not (np.isfinite(values).all() and np.isfinite(stamps).all()):
        return False
    rise = values[-1] - values[0]
    elapsed = (stamps - stamps[0]) * 1.0
    return bool(
        np.abs((values - values[0]) / rise - elapsed / elapsed[-1]).max() < 0.2 / len(values)
    )


def packed_dates(values: np.ndarray) -> pd.Index | None:
    """From yyyymmdd with any of hh, mm and ss; or consecutive yyyymm, yyyy.mm or yyyyq."""
    if not np.isfinite(values).all() or values.min() < 1000:
        return None
    digits = len(f"{values.max():.0f}")
    if digits in (8, 10, 12, 14) and (values == values.round()).all():
        spelling = "%Y%m%d%H%M%S"[: digits - 2]
        dates = pd.to_datetime(
            values.astype(np.int64).astype(str), format=spelling, errors="coerce"
        )
        return (
            None
            if dates.hasnans or not 1800 <= dates.year.min() <= dates.year.max() <= 2200
            else dates
        )
    if digits not in (4, 5, 6) or len(values) < 3:
        return None
    scaled, (base, per_year) = (
        values * (100 if digits == 4 else 1),
        (10, 4) if digits == 5 else (100, 12),
    )
    year, part = np.divmod(scaled.round().astype(np.int64), base)
    valid = (
        np.allclose(scaled, scaled.round(), rtol=0) and 1 <= part.min() <= part.max() <= per_year
    )
    # Months may be absent here and there, but a counter's steps would not skip to each new year.
    steady = np.median(np.abs(np.diff(year * per_year + part))) in (1, 3) and np.ptp(year) > 0
    return (
        month_starts(year, (part - 1) * 12 // per_year + 1)
        if valid and steady and year.max() < 2400
        else None
    )


def month_starts(year: np.ndarray, month: np.ndarray) -> pd.DatetimeIndex:
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    return pd.DatetimeIndex(months.astype("M8[s]"))
