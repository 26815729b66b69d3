"""Time stamps: their order, their regularity and the sampling rate that they imply."""

import re
from typing import Any

import numpy as np

from .calendars import calendar_of, microseconds
from .checks import warn
from .time_units import DAY, YEAR, looks_like_years, name_words, seconds_per_unit

# Names for a clock, whose floats are seconds, and all the names of a time axis.
CLOCK_NAMES = frozenset({"t", "time", "times", "timestamp"})
TIME_NAMES = CLOCK_NAMES | {"date", "sample"}


def ticks(index: Any) -> np.ndarray | None:
    """The stamps as numbers in their own unit, or None if they are only labels."""
    if calendar_of(index):
        return microseconds(index)
    if hasattr(index, "asi8") and index.asi8 is not None:
        return index.asi8
    values = np.asarray(index)
    return values if values.dtype.kind in "iuf" else None


def check_time(time: Any, length: int, joins: tuple[int, ...] = ()) -> tuple[Any, float | None]:
    """The stamps as an index, and their rate in Hz if they are regular and have a unit."""
    index = as_index(time)
    if index.ndim != 1 or len(index) != length:
        raise ValueError(
            f"time must have one stamp for each of {length} samples, not {index.shape}."
        )
    numbers = ticks(index)
    if numbers is None:
        if index.has_duplicates:
            row = int(index.duplicated().argmax())
            raise ValueError(
                f"The time label {index[row]!r} is repeated at row {row}. Drop or merge the "
                "repeated rows."
            )
        return index, None
    absent = np.asarray(index.isna()) if hasattr(index, "isna") else np.isnan(numbers)
    if absent.any():
        raise ValueError(f"The time stamp at row {absent.argmax()} is missing.")
    _check_order(index, numbers)
    if joins and numbers.dtype.kind == "f":
        # A pause is no irregularity.
        steps = np.diff(numbers, prepend=numbers[0])
        steps[list(joins)] = np.delete(steps, [0, *joins]).mean()
        numbers = numbers[0] + np.cumsum(steps)
    return index, _rate(index, numbers)


def as_index(time: Any) -> Any:
    if not hasattr(time, "isna"):
        array = np.array(time)
        if array.dtype.kind in "iuf" or array.ndim != 1:
            return array
    import pandas as pd

    index = time if isinstance(time, pd.Index) else pd.Index(time)
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            "The rows have a MultiIndex. Keep only its time level, and pass trials as leading axes."
        )
    if hasattr(index.dtype, "numpy_dtype") and index.dtype.kind in "iufmM":
        index = _on_numpy(index)
    if ticks(index) is None and index.inferred_type in ("date", "datetime", "string"):
        # Text is read as dates only in the one spelling that cannot be misread.
        spelled = index.inferred_type != "string" or re.match(r"\d{4}-\d\d", str(index[0]))
        try:
            return pd.to_datetime(index, format="ISO8601") if spelled else index
        except (ValueError, TypeError):
            return index
    return index


def _on_numpy(index: Any) -> Any:
    """For Arrow's types and pandas' nullable ones."""
    import pandas as pd

    if index.dtype.kind in "iuf":
        numbers = (
            index.to_numpy(float, na_value=np.nan)
            if index.hasnans
            else index.to_numpy(index.dtype.numpy_dtype)
        )
        return pd.Index(numbers, name=index.name)
    zone = getattr(index.dtype.pyarrow_dtype, "tz", None)
    stamps = pd.Index(index.array.__arrow_array__().to_numpy(), name=index.name)
    return stamps.tz_localize("UTC").tz_convert(zone) if zone else stamps


def _check_order(index: Any, numbers: np.ndarray) -> None:
    wrong = np.flatnonzero(numbers[1:] <= numbers[:-1])
    if not len(wrong):
        return
    row = int(wrong[0]) + 1
    if numbers[row] == numbers[row - 1]:
        raise ValueError(
            f"The time stamp {index[row]} is repeated at row {row}. Drop or merge "
            "the duplicate rows."
        )
    raise ValueError(
        f"The time stamps are not sorted in increasing order: {index[row]} at row {row} follows "
        f"{index[row - 1]}. Sort the rows by time, for example with sort_index()."
    )


def _rate(index: Any, numbers: np.ndarray) -> float | None:
    elapsed = (numbers - numbers[0]).astype(float)
    if len(elapsed) < 2:
        return None
    name = getattr(index, "name", None)
    unit = seconds_per_unit(name)
    dated = hasattr(index, "to_timestamp") or index.dtype.kind in "mM"
    if calendar_of(index):
        unit = 1e-6
    elif dated:
        stamps = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        unit = np.timedelta64(1, stamps.unit) / np.timedelta64(1, "s")
        elapsed = (stamps.asi8 - stamps.asi8[0]).astype(float)
    elif (
        unit is None
        and numbers.dtype.kind == "f"
        and " ".join(name_words(name)) in {"", *CLOCK_NAMES}
    ):
        in_years = name is None and 1700 < numbers[0] < 2200 and elapsed[1] > 1 / 400
        unit = (YEAR if looks_like_years(numbers) else None) if in_years else 1.0

    steps, mean = np.diff(elapsed), elapsed[-1] / (len(elapsed) - 1)
    # Rounded stamps, and months, stray from a straight line by a part of one step.
    if np.abs(elapsed / mean - np.arange(len(elapsed))).max() < 0.4:
        return None if unit is None else float(f"{1 / (mean * unit):.12g}")
    usual = np.median(steps)
    if dated and unit is not None:
        days = steps * unit / DAY
        if (
            abs(np.median(days) - 1) < 0.1
            and days.min() > 0.9
            and days.max() < 12
            and days.mean() < 1.7
        ):
            return None
    worst = int(np.abs(np.log(steps / usual)).argmax())
    if abs(np.log(steps[worst] / usual)) > 0.2:
        warn(
            f"The time axis is irregular: the step from {index[worst]} to {index[worst + 1]} is "
            f"{steps[worst] / usual:.3g} times the usual one. Samples are treated as evenly "
            "spaced; resample them, or add any absent rows as NaN, and skip or impute them."
        )
    return None
