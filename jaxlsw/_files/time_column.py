"""Telling the columns that count time or rows from the channels."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs.time_axis import TIME_NAMES, name_words, seconds_per_unit

_ALWAYS = TIME_NAMES - {"t", "sample"} | {"datetime", "index", "unnamed", "zeit", "datum"}
# These can also name a channel, such as T for temperature, so the values must run in order too.
_IF_ORDERED = {"t", "n", "no", "nr", "i", "k", "id", "idx", "obs", "row", "step", "frame", "epoch"}
_IF_ORDERED |= {"sample", "samples", "year", "month", "week", "period", "unix", "elapsed", "temps"}


def names_the_time(name: str) -> bool:
    return bool(set(name_words(name)) & (_ALWAYS | _IF_ORDERED) or seconds_per_unit(name))


def counts_time(name: str, values: np.ndarray, first: bool) -> bool:
    words = set(name_words(name))
    steps = np.diff(values[np.isfinite(values)])
    if words and words <= _ALWAYS - {"index"} | _IF_ORDERED and words & _ALWAYS:
        return True
    if len(steps) < 2:
        return False
    ordered = max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.9 and steps.any()
    if ordered and (names_the_time(name) or name == "#"):
        return True
    if words & {"time", "timestamp"} and seconds_per_unit(name) and first:
        return True
    strict = (steps > 0).all() or (steps < 0).all()
    even = np.ptp(steps) <= 0.01 * abs(steps[0])
    if first:
        return bool(strict and (even or len(steps) >= 16))
    return bool(strict and even and (len(steps) >= 16 or (steps[0] == 1 and values[0] in (0, 1))))


def numeric_index(name: str, values: np.ndarray) -> pd.Index:
    """Dates if the numbers are yyyymmdd, spreadsheet days or Unix time; otherwise the numbers."""
    whole = bool(np.isfinite(values).all() and (values == values.round()).all())
    numbers: Any = values.astype(np.int64) if whole and np.abs(values).max() < 2**62 else values
    low, high = values.min(), values.max()
    if whole and 1800_01_01 <= low <= high <= 2200_01_01:
        dates = pd.to_datetime(numbers.astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            return dates.rename(name or None)
    if {"date", "datum"} & set(name_words(name)) and 1e4 < low <= high < 8e4:
        return pd.to_datetime(values, unit="D", origin="1899-12-30").round("ms").rename(name)
    for unit, size in (("s", 1), ("ms", 1e3)):
        if 6e8 * size < low <= high < 4e9 * size:
            return pd.to_datetime(numbers, unit=unit, utc=True).rename(name or None)
    return pd.Index(numbers, name=name or None)


def calendar_index(columns: dict[str, np.ndarray]) -> tuple[pd.Index, list[str]] | None:
    """Dates from separate year, month and perhaps day columns, and those columns' names."""
    parts = {name.lower(): name for name in columns}
    if not {"year", "month"} <= parts.keys():
        return None
    used = [part for part in ("year", "month", "day", "hour", "minute") if part in parts]
    frame = pd.DataFrame({"day": 1} | {part: columns[parts[part]] for part in used})
    dates = pd.DatetimeIndex(pd.to_datetime(frame, errors="coerce"), name="date")
    return None if dates.hasnans else (dates, [parts[part] for part in used])
