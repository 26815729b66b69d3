"""Time that is split over columns: year, month and so on, or a column for each month."""

import numpy as np
import pandas as pd

from .._inputs.time_units import name_words
from .time_column import month_starts

Columns = dict[str, np.ndarray]
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Each part's names, and its least and greatest value. "mm" is the month, and after that the minute.
_PARTS = {
    "year": ("year yr yyyy yy y jahr annee année ano año anno", 0, 2400),
    "month": ("month mon mo mm m mth mnth monat mois mes", 1, 12),
    "quarter": ("quarter qtr q qrt quartal trimestre", 1, 4),
    "day": ("day dy dd d da tag jour dia", 1, 31),
    "doy": ("doy dayofyear yday jday day", 1, 366),
    "week": ("week wk woche", 1, 53),
    "hour": ("hour hr hh h stunde", 0, 24),
    "minute": ("minute min mn mi mm", 0, 59),
    "second": ("second sec ss", 0, 60),
}


def as_numbers(cells: list[str]) -> np.ndarray | None:
    """A column of months' names, or of Q1 to Q4, as their numbers."""
    numbers = {name: i for i, name in enumerate(MONTHS, 1)} | {f"q{i}": i for i in range(1, 5)}
    found = [numbers.get(cell[:3].lower()) for cell in cells]
    return None if None in found else np.array(found, float)


def named_parts(columns: Columns) -> dict[str, str]:
    """For each part of a date, the column whose name and values fit it."""
    found: dict[str, str] = {}
    for part, (names, least, most) in _PARTS.items():
        for name, values in columns.items():
            fits = "".join(name_words(name)) in names.split() and not any(map(str.isdigit, name))
            if (
                fits
                and part not in found
                and name not in found.values()
                and _within(values, least, most)
            ):
                found[part] = name
    # With no hour, "min" is a least temperature and "mm" is rain.
    for part, larger in (("hour", {"day", "doy"}), ("minute", {"hour"}), ("second", {"minute"})):
        if not larger & found.keys():
            found.pop(part, None)
    return found


def repeats_the_dates(name: str, values: np.ndarray, dates: pd.DatetimeIndex) -> bool:
    """Whether this column is named for a part of a date, and holds that part."""
    parts = [part for part, (names, *_) in _PARTS.items() if name.lower() in names.split()]
    held = {"doy": dates.day_of_year, "week": dates.isocalendar().week} if parts else {}
    return any(np.array_equal(values, held[p] if p in held else getattr(dates, p)) for p in parts)


def calendar_index(columns: Columns, unnamed: set[str]) -> tuple[pd.Index, list[str]] | None:
    """Dates from separate columns, and those columns' names."""
    parts = named_parts(columns)
    if "year" in parts and len(parts) > 1:
        dates = _dates({part: columns[name] for part, name in parts.items()})
        sure = len(parts["year"]) > 1 or (dates is not None and dates.is_monotonic_increasing)
        return (dates, list(parts.values())) if dates is not None and sure else None
    # With no names, the first columns must count through the calendar in order.
    leading = [name for name in columns if name in unnamed]
    if len(leading) < 3 or not _within(columns[leading[0]], 1500, 2400):
        return None
    order = [
        "year",
        "quarter" if columns[leading[1]].max() == 4 else "month",
        "day",
        "hour",
        "minute",
    ]
    for count in range(1, min(len(order), len(leading) - 1) + 1):
        values = {part: columns[name] for part, name in zip(order[:count], leading, strict=False)}
        if not _within(values[order[count - 1]], *_PARTS[order[count - 1]][1:]):
            return None
        dates = _dates(values)
        if dates is not None and dates.is_unique:
            return (dates, leading[:count]) if count > 1 and dates.is_monotonic_increasing else None
    return None


def unfolded(columns: Columns, unnamed: set[str]) -> tuple[pd.Index, np.ndarray, list[str]] | None:
    """A row for each year and a column for each month or quarter, as one series; and the rest."""
    first = named_parts(columns).get("year", next(iter(columns)))
    others = [name for name in columns if name != first]
    if set(MONTHS) <= {name.lower()[:3] for name in others}:
        others.sort(key=lambda name: (*MONTHS, name.lower()[:3]).index(name.lower()[:3]))
    years = columns[first]
    if len(years) < 2 or not _within(years, 1000, 2400) or set(np.diff(years)) not in ({1}, {-1}):
        return None
    short = [name.lower()[:3] for name in others]
    spellings = (MONTHS, [str(i) for i in range(1, 13)], [f"{i:02}" for i in range(1, 13)])
    if (
        set(others) <= unnamed
        and len(others) == 12
        or any(short[:12] == list(each) for each in spellings)
    ):
        count = 12
    elif short[:4] == ["q1", "q2", "q3", "q4"] and "q5" not in short:
        count = 4
    else:
        return None
    if short[count : count + 1] == ["13"]:
        return None
    order = np.argsort(years)
    values = np.column_stack([columns[name][order] for name in others[:count]]).ravel()
    months = np.tile(np.arange(1, 13, 12 // count), len(years))
    return (
        month_starts(np.repeat(years[order], count), months).rename("date"),
        values,
        others[count:],
    )


def _within(values: np.ndarray, least: int, most: int) -> bool:
    return bool(((values == np.round(values)) & (values >= least) & (values <= most)).all())


def _dates(parts: Columns) -> pd.DatetimeIndex | None:
    year = parts["year"]
    if year.max() < 100:
        year = year + np.where(year >= 69, 1900, 2000)
    month = parts.get("month", 3 * parts.get("quarter", np.ones_like(year)) - 2)
    in_year = parts.get("doy", 7 * parts.get("week", np.ones_like(year)) - 6)
    day = parts.get("day", np.ones_like(year))
    if "month" in parts and ("day" in parts or not {"doy", "week"} & parts.keys()):
        dates = month_starts(year, month) + pd.to_timedelta(day - 1, "D")
        if (dates.month != month).any():
            return None
    elif {"doy", "week", "day"} & parts.keys():
        dates = month_starts(year, 0 * year + 1) + pd.to_timedelta(
            np.maximum(in_year, day) - 1, "D"
        )
    else:
        dates = month_starts(year, month)
    seconds = sum(
        parts.get(part, 0 * year) * size
        for part, size in (("hour", 3600), ("minute", 60), ("second", 1))
    )
    return pd.DatetimeIndex(dates + pd.to_timedelta(seconds, "s"), name="date")
