"""Dates and clock times in their usual spellings."""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .calendar_columns import MONTHS
from .numbers import looks_like_number
from .options import Options
from .time_column import month_starts

# A year of two digits is the latest that is no further ahead than this.
_YEARS_AHEAD = 10
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_MONTH = r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
CLOCK = re.compile(
    r"(?:\d+ days?,? )?\d{1,6}:\d\d(?::\d\d(?:[.,]\d+)?|\.\d+)?(?: ?[ap]m)?(?:z|[-+]\d\d:?\d\d)?",
    re.I,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?((?:[ Tt_].*)?)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)((?:,? .*)?)")
_OTHER = re.compile(
    rf"\d{{4}}[-/]\d\d?|\d\d?/\d{{4}}|\d{{8}}t\d{{4,6}}z?"
    rf"|(?:[a-z]+,? )?(?:\d\d?(?:st|nd|rd|th|\.)?[- ]?)?{_MONTH}\.?[-, ]+\d.*"
    rf"|\d\d[- ]{_MONTH}|{_MONTH}['/]?\d\d|\d\d?{_MONTH}\d{{2,4}}|\d{{4}}[- ]{_MONTH}(?:[- ]\d.*)?",
    re.I,
)
_MONTH_AND_NUMBER = re.compile(rf"({_MONTH})\.?[-/ ']*(\d\d)|(\d\d)[- ]({_MONTH})", re.I)
_PERIODS = (
    re.compile(r"(?P<year>\d{4})[-_/:. ]*(?P<kind>[qm])(?P<number>\d\d?)", re.I),
    re.compile(r"(?P<kind>q)(?P<number>[1-4])[-_/:. ]*(?P<year>\d{4})", re.I),
    re.compile(r"(?P<number>[1-4])(?P<kind>q)[-_/:. ]*(?P<year>\d{4})", re.I),
)


def looks_like_time(cell: str) -> bool:
    patterns = (*_PERIODS, _YEAR_FIRST, _YEAR_LAST, CLOCK, _OTHER)
    return any(pattern.fullmatch(cell) for pattern in patterns) and not looks_like_number(cell)


def parse_times(
    name: str,
    cells: list[str],
    lines: Sequence[int],
    options: Options,
    stated: str,
    notes: list[str],
) -> pd.Index:
    """`stated` is the column's name and unit, which may give its spelling."""
    date_format, stated = options.date_format, stated.lower()
    if (
        date_format is None
        and re.search(r"\byy([-/.])mm\1dd", stated)
        and _YEAR_LAST.fullmatch(cells[0])
    ):
        cells = [("19" if cell >= "69" else "20") + cell for cell in cells]
    index = (
        _to_datetime(cells, date_format or "ISO8601")
        if date_format or _ISO.match(cells[0])
        else None
    )
    if index is None or (index.hasnans and not date_format):
        index = _in_any_spelling(name, cells, options.dayfirst, stated, notes)
    if index.hasnans:
        row = int(index.isna().argmax())
        raise ValueError(
            f"line {lines[row]} has {cells[row][:40]!r} in the time column {name!r}, which is not "
            "a date or a time. Correct it, or give its spelling with date_format="
        )
    short_years = date_format is None and re.fullmatch(r"(\d\d?[-/.]){2}\d\d( .*)?", cells[0])
    if short_years and not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        raise ValueError(
            f"dates such as {cells[0]!r} in column {name!r} are ambiguous: with the year last they "
            "are not in order. Give their spelling with date_format="
        )
    return index.rename(name)


def _in_any_spelling(
    name: str, cells: list[str], dayfirst: bool | None, stated: str, notes: list[str]
) -> Any:
    if all(CLOCK.fullmatch(cell) for cell in cells):
        return _clock_times(cells, stated, notes)
    if all(_MONTH_AND_NUMBER.fullmatch(cell) for cell in cells):
        return _months(name, cells, stated, notes)
    if dayfirst is None and (order := re.search(r"\b(?:(dd?)\W+mm?|mm?\W+dd?)\W+yy", stated)):
        dayfirst = bool(order[1])
    spelled = _in_iso_order(name, cells, dayfirst)
    index = _to_datetime(spelled, "ISO8601")
    # The lenient parser would swap an impossible month with the day, or invent a date.
    return (
        _to_datetime([c if _is_safe(c) else "" for c in spelled], "mixed")
        if index.hasnans
        else index
    )


def _months(name: str, cells: list[str], stated: str, notes: list[str]) -> Any:
    """For "Jan-15", whose number is a year, or else a day in a year that is not given."""
    parts = [re.sub(r"[\W\d]", "", cell)[:3].lower() for cell in cells]
    month = np.array([MONTHS.index(part) + 1 for part in parts])
    number = np.array([int(re.sub(r"\D", "", cell)) for cell in cells])
    by_month = np.mean(np.diff(month) != 0) > 0.5 if len(cells) > 1 else True
    if (
        by_month
        or not 1 <= number.min() <= number.max() <= 31
        or re.search("year|yy|month", stated)
    ):
        year = np.unwrap(number, period=100)
        year += (datetime.date.today().year + _YEARS_AHEAD - year.max()) // 100 * 100
        notes.append(f"{cells[0]!r} taken for a month of {year[0]} (override with date_format=)")
        return month_starts(year, month)
    if len(set(month)) == 1:
        raise ValueError(
            f"{cells[0]!r} in column {name!r} is ambiguous: its number may be a day or a year. "
            "Give its spelling with date_format="
        )
    year = np.append(0, np.cumsum(np.diff(month) < -6))
    leap = year[(month == 2) & (number == 29)]
    year += 2000 - leap[0] if len(leap) else 2001
    notes.append(f"{cells[0]!r} taken for a day, of {year[0]} as no year is given")
    return month_starts(year, month) + pd.to_timedelta(number - 1, "D")


def _is_safe(cell: str) -> bool:
    match = _YEAR_FIRST.fullmatch(cell)
    return (
        looks_like_time(cell) and not CLOCK.fullmatch(cell) and not (match and int(match[2]) > 12)
    )


def _to_datetime(cells: list[str], spelling: str) -> Any:
    with warnings.catch_warnings():
        # Offsets that change, as at the start of summer time, have only UTC in common.
        warnings.simplefilter("error", FutureWarning)
        try:
            index = pd.to_datetime(cells, format=spelling, errors="coerce")
            if not index.hasnans or index.tz is None:
                return index
        except (ValueError, FutureWarning, AttributeError):
            pass
    return pd.to_datetime(cells, format=spelling, errors="coerce", utc=True)


def _clock_times(cells: list[str], stated: str, notes: list[str]) -> Any:
    """Time since the first midnight; a recording may run through the next ones."""
    cells = [cell.replace(", ", " ").replace(",", ".") for cell in cells]
    short = [cell for cell in cells if re.fullmatch(r"\d+:[\d.]+", cell)]
    # A duration that grows from "59:59" to "1:00:00" began in minutes.
    grows = len(short) < len(cells) and cells[0] in short[:1] and int(short[-1].split(":")[0]) > 24
    if re.search(r"(?<![:\w])(mm?|min\w*):s", stated) or grows or any("." in c for c in short):
        parts = ([0.0, 0.0, *map(float, cell.split(":"))][-3:] for cell in cells)
        seconds = np.array(list(parts)) @ [3600, 60, 1]
        hours = np.append(0, np.cumsum(np.diff(seconds) < -1800))
        return pd.to_timedelta(np.round((seconds + 3600 * hours) * 1e6), "us")
    if short and not re.search(r"\bh\w*:m", stated):
        notes.append(
            f"{short[0]!r} taken for hours and minutes (override with date_format='%M:%S')"
        )
    if any(cell[-1].lower() == "m" for cell in cells):
        stamps = pd.to_datetime(
            [f"2000-01-01 {cell}" for cell in cells], format="mixed", errors="coerce"
        )
        times = stamps - pd.Timestamp("2000-01-01")
    else:
        times = pd.to_timedelta(
            [c if c.count(":") > 1 else f"{c}:00" for c in cells], errors="coerce"
        )
    midnights = (times.to_series().diff() < pd.Timedelta(hours=-12)).cumsum().to_numpy()
    return times + pd.to_timedelta(midnights, unit="D") if midnights[-1] else times


def _in_iso_order(name: str, cells: list[str], dayfirst: bool | None) -> list[str]:
    matches = [_YEAR_LAST.fullmatch(cell) for cell in cells]
    found = [match for match in matches if match]
    if dayfirst is None and found:
        dayfirst = any(int(match[1]) > 12 for match in found)
        doubtful = next((match[0] for match in found if int(match[1]) != int(match[2])), None)
        if doubtful and not dayfirst and all(int(match[2]) <= 12 for match in found):
            raise ValueError(
                f"the date {doubtful!r} in column {name!r} is ambiguous: either number may be the "
                "day or the month. Settle it with dayfirst=True or dayfirst=False"
            )

    def rewrite(cell: str, match: re.Match[str] | None) -> str:
        if match:
            first, second, year, rest = match.groups()
            day, month = (first, second) if dayfirst else (second, first)
            year = year if len(year) == 4 else ("19" if year >= "69" else "20") + year
        elif match := _YEAR_FIRST.fullmatch(cell):
            year, month, day, rest = match.groups()
        elif match := next(filter(None, (each.fullmatch(cell) for each in _PERIODS)), None):
            number = int(match["number"])
            month = str(3 * number - 2 if match["kind"] in "qQ" else number)
            year, day, rest = match["year"], "1", ""
        else:
            return cell
        clock = rest.lstrip(" ,Tt_").replace(",", ".")
        return f"{year}-{month:0>2}-{day:0>2} {clock}".rstrip()

    return [rewrite(cell, match) for cell, match in zip(cells, matches, strict=True)]
