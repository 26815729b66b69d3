"""The time stamps that follow a series."""

import warnings
from typing import Any

import numpy as np

from .calendars import calendar_of, from_microseconds
from .time_axis import ticks


def continue_time(time: Any, steps: int) -> Any:
    """The `steps` stamps that follow; sample numbers where the stamps are only labels."""
    ahead, numbers = np.arange(1, steps + 1), ticks(time)
    if numbers is None:
        return len(time) - 1 + ahead
    step = (numbers[-1] - numbers[0]) / (len(numbers) - 1)
    step = step if numbers.dtype.kind == "f" else max(round(step), 1)
    if isinstance(time, np.ndarray):
        return numbers[-1] + step * ahead
    import pandas as pd

    if calendar := calendar_of(time):
        months = _months_apart(time)
        if months and time[-1].day <= 28:
            return pd.Index(
                [_later(time[-1], months * int(i)) for i in ahead], object, name=time.name
            )
        return from_microseconds(numbers[-1] + step * ahead, calendar, time.name)
    if isinstance(time, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(
            numbers[-1] + step * ahead, freq=time.freq, name=time.name
        )
    if isinstance(time, pd.DatetimeIndex) and time.tz is not None:
        if not _follows_the_wall_clock(time):
            return (
                continue_time(time.tz_convert(None), steps).tz_localize("UTC").tz_convert(time.tz)
            )
        wall = _dates_after(time.tz_localize(None), steps, time.freq)
        if wall is not None:
            return wall.tz_localize(
                time.tz, ambiguous=np.ones(steps, bool), nonexistent="shift_forward"
            )
    elif (
        isinstance(time, pd.DatetimeIndex)
        and (dates := _dates_after(time, steps, time.freq)) is not None
    ):
        return dates
    if time.dtype.kind in "mM":
        return (time[-1] + pd.to_timedelta(step * ahead, unit=time.unit)).rename(time.name)
    return pd.Index(numbers[-1] + step * ahead, name=time.name)


def _follows_the_wall_clock(time: Any) -> bool:
    """Whichever is more regular; where both are, days follow the clock and hours do not."""
    steps = [each[1:] - each[:-1] for each in (time.tz_localize(None), time)]
    wall, elapsed = (np.sum(each != each.median()) for each in steps)
    return wall < elapsed or (wall == elapsed and steps[0].median() >= np.timedelta64(1, "D"))


def _dates_after(time: Any, steps: int, frequency: Any) -> Any:
    """By the calendar, for stamps with no zone; None if they follow none."""
    import pandas as pd

    with warnings.catch_warnings():
        # pandas will give an offset in place of a name; either serves here.
        warnings.filterwarnings("ignore", "A future version of pandas will return a BaseOffset")
        frequency = frequency or time.inferred_freq
    apart = time[1:] - time[:-1]
    if frequency is None and (apart == apart[0]).all() and apart[0] < pd.Timedelta(days=1):
        frequency = apart[0]
    if frequency is None and apart.median() == pd.Timedelta(days=1) and len(time) > 7:
        frequency = "B" if (time.day_of_week < 5).all() else None
    if frequency is None and (months := _months_apart(time)):
        ends = time.is_month_end.all()
        frequency = pd.offsets.MonthEnd(months) if ends else pd.DateOffset(months=months)
    if frequency is None and (time - time.normalize()).nunique() == 1:
        frequency = pd.offsets.Day(round(apart.median() / pd.Timedelta(days=1)))
    if frequency is None:
        return None
    dates = pd.date_range(time[-1], periods=steps + 1, freq=frequency, name=time.name)
    return dates[1:].as_unit(time.unit)


def _months_apart(time: Any) -> int:
    """Of the last stamps, if it is always the same and they keep their place in the month."""
    last = time[-24:]
    apart = np.diff([12 * stamp.year + stamp.month for stamp in last])
    days = [stamp.day for stamp in last]
    return int(apart[0]) if (apart == apart[0]).all() and max(days) - min(days) <= 3 else 0


def _later(stamp: Any, months: int) -> Any:
    year, month = divmod(12 * stamp.year + stamp.month - 1 + months, 12)
    return stamp.replace(year=year, month=month + 1)
