"""The calendars of climate models, such as 360_day, whose stamps are cftime's objects."""

from typing import Any

import numpy as np

_UNITS = "microseconds since 1970-01-01"


def calendar_of(index: Any) -> str | None:
    first = index[0] if index.dtype == object and len(index) else None
    return getattr(first, "calendar", None) if type(first).__module__.startswith("cftime") else None


def microseconds(index: Any) -> np.ndarray:
    import cftime

    return np.asarray(cftime.date2num(list(index), _UNITS, calendar_of(index)), np.int64)


def from_microseconds(numbers: np.ndarray, calendar: str, name: Any) -> Any:
    import cftime
    import pandas as pd

    return pd.Index(cftime.num2date(numbers, _UNITS, calendar), object, name=name)


def decimal_years(index: Any) -> np.ndarray:
    days = {"360_day": 360, "all_leap": 366, "noleap": 365}.get(str(calendar_of(index)), 365.25)
    numbers = microseconds(index)
    start = index[0].year + (index[0].dayofyr - 1) / days
    return start + (numbers - numbers[0]) / (days * 86400e6)
