"""From a file's columns to the frame of channels: which is the time, and what is left out."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.checks import warn
from .._inputs.marks import Marks
from .._inputs.time_axis import ticks
from .._inputs.time_units import with_unit
from .._numerics.arguments import listing
from .calendar_columns import calendar_index, repeats_the_dates, unfolded
from .cells import Refusal, check_columns
from .clock import evenly_spaced, numeric_index
from .missing_codes import blank, warn_of_codes
from .numbers import FreeText
from .options import Options
from .time_column import counts_time, follows, wraps_round


@dataclass
class Found:
    """What a format's reader gives."""

    # Numbers, or the error that reading them gave, which matters only if the column is wanted.
    columns: dict[str, Any]
    notes: list[str]
    index: Any = None
    # The columns that the file gives no name, which are called X1, X2, … by their place in it.
    unnamed: set[str] = field(default_factory=set)
    # What the file itself states: a sampling rate in Hz, and codes for missing values.
    rate: float | None = None
    codes: tuple[float, ...] = ()
    # Whether the format says which are channels, so that none is taken for a time or a counter.
    all_channels: bool = False
    # The columns' stated units, and the column that the file marks as its index.
    units: dict[str, str] = field(default_factory=dict)
    time: str | None = None
    from_matlab: bool = False
    marks: Marks = field(default_factory=Marks)


class TrialFrames(list[pd.DataFrame]):
    """A frame for each trial. `attrs["read"]` says what was found, as a frame's does."""

    attrs: dict[str, str]


def check_names(names: list[str], options: Options) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated and (options.columns is None or set(repeated) & set(options.columns)):
        raise Refusal(f"the column name {listing(repeated)} is repeated. Rename one of them")
    asked = [*(options.columns or []), *([options.time] if isinstance(options.time, str) else [])]
    unknown = [name for name in asked if name not in names]
    if unknown:
        raise Refusal(f"it has no column {listing(unknown)}; there are {listing(names, 20)}")


def assemble_trials(found: list[Found], options: Options) -> TrialFrames:
    frames = TrialFrames(assemble(each, options) for each in found)
    lengths = " to ".join(dict.fromkeys(str(end(map(len, frames))) for end in (min, max)))
    rest = frames[0].attrs["read"].partition(" ")[2]
    frames.attrs = {"read": f"{len(frames)} trials of {lengths} {rest}"}
    return frames


def assemble(found: Found, options: Options) -> pd.DataFrame:
    notes = found.notes
    columns, index = (
        (found.columns, found.index) if found.all_channels else _set_time_aside(found, options)
    )
    words = [name for name, values in columns.items() if isinstance(values, FreeText)]
    if not options.columns and len(words) < len(columns):
        columns = {name: values for name, values in columns.items() if name not in words}
        notes += [f"left out {name!r}, which holds text" for name in words]
    if columns and set(columns) <= found.unnamed:
        columns = _numbered(columns, options.columns or [])
    names = options.columns or list(columns)
    if not names:
        raise ValueError(
            "no channel is left beside the time. Pass time=False to read every column as one"
        )
    check_columns(len(names))
    if absent := set(names) - columns.keys():
        raise ValueError(
            f"{listing(absent)} is the time, or is not there; the channels are "
            f"{listing(columns, 20)}"
        )
    for name in names:
        if isinstance(columns[name], Exception):
            raise columns[name]
    codes = found.codes if options.na_values is None else options.na_values
    columns = {name: blank(columns[name], codes) for name in names}
    notes += [
        f"{code:g} is a missing value, as the file says"
        for code in codes
        if options.na_values is None
    ]
    notes += warn_of_codes(columns) if options.na_values is None else []

    frame = pd.DataFrame(columns, index, copy=False)
    if len(frame) > 1 and ticks(frame.index) is not None and frame.index.is_monotonic_decreasing:
        frame = frame.iloc[::-1]
        notes.append("newest first, so reversed")
    if options.time or found.all_channels:
        frame.index = evenly_spaced(frame.index, found.rate, notes)
    missing = sum(int(np.isnan(values).sum()) for values in columns.values())
    notes += [f"{missing} missing values"] * bool(missing)
    count = f"{len(names)} channel{'s' * (len(names) > 1)}"
    shape = f"{len(frame)} rows of {count} ({listing(frame.columns)})"
    bad, joins = map(len, found.marks)
    notes += [f"stretches that are marked bad, as gaps: {bad}"] * bool(bad)
    notes += [f"joins between runs, which nothing is filtered across: {joins}"] * bool(joins)
    frame.attrs = found.marks.as_attrs(frame.index) | {"read": "; ".join([shape, *notes])}
    if units := {name: found.units[name] for name in names if found.units.get(name)}:
        frame.attrs["units"] = units
    return frame


def _numbered(columns: dict[str, Any], wanted: list[str]) -> dict[str, Any]:
    """Channels with no names, counted from X1; unless `wanted` can only be counting the file's."""
    channels = {f"X{p + 1}": values for p, values in enumerate(columns.values())}
    if set(wanted) <= channels.keys() or not set(wanted) <= columns.keys():
        return channels
    warn(
        f"The channels are {listing(channels)}, so {listing(wanted)} were taken to count the "
        "file's columns, with the time among them."
    )
    return columns


def _set_time_aside(found: Found, options: Options) -> tuple[dict[str, Any], Any]:
    """The columns that are channels, and the index."""
    time, index, notes, unnamed = options.time, found.index, found.notes, found.unnamed
    if time is True and found.time and found.time not in (options.columns or []):
        time = found.time
    # Without names, `columns` counts channels, and so cannot claim the time column.
    kept = set(options.columns or []) - (unnamed if set(found.columns) <= unnamed else set())
    numbers = {
        name: values for name, values in found.columns.items() if isinstance(values, np.ndarray)
    }
    if isinstance(time, str) and index is None and time not in numbers:
        raise found.columns[time]
    free = {name: values for name, values in numbers.items() if name not in kept and time}
    if (
        time is True
        and index is None
        and not options.columns
        and len(numbers) == len(found.columns) > 4
        and (long := unfolded(numbers, unnamed))
    ):
        notes.append("a row for each year, read as one series (keep the columns with time=False)")
        notes += [f"left out {listing(long[2])}"] * bool(long[2])
        unnamed.add("X1")
        return {"X1": long[1]}, long[0]

    counters = [
        name
        for name, values in numbers.items()
        if name == time
        or (
            name in free
            and counts_time(
                with_unit(
                    "" if name in unnamed else name,
                    found.units.get(name) if name == next(iter(numbers)) else None,
                ),
                values,
                index is None and name == next(iter(numbers)),
            )
        )
    ]
    wrapping = [
        name
        for name, values in free.items()
        if name != time and wraps_round("" if name in unnamed else name, values)
    ]
    clocks = [name for name in counters if name not in wrapping]
    used: list[str] = []
    guesses: list[str] = []
    if time is True and index is None and (calendar := calendar_index(numbers, unnamed)):
        index, used = calendar
    elif index is None and clocks:
        # Real times say more than row numbers do.
        name = min(clocks, key=lambda name: (name != time, np.all(np.diff(numbers[name]) == 1)))
        stated = found.units.get(name), found.rate, found.from_matlab
        index = numeric_index("" if name in unnamed else name, numbers[name], guesses, *stated)
        used = [name]
    if used:
        notes.append(
            f"time from column{'s' * (len(used) > 1)} {listing(used)} (override with time=)"
        )
        notes += guesses
    elif index is None:
        notes.append("no time column")
    if isinstance(index, pd.DatetimeIndex):
        counters += [
            name for name, values in free.items() if repeats_the_dates(name, values, index)
        ]
    if index is not None and (stamps := ticks(index)) is not None:
        counters += [name for name, values in free.items() if follows(values, stamps)]
    counters = [name for name in dict.fromkeys(counters + wrapping) if name not in used]
    empty = [
        name for name, values in free.items() if np.isnan(values).all() and name not in counters
    ]
    for names, reason in ((counters, "counts rows or time"), (empty, "is empty")):
        notes += [
            f"left out {name!r}, which {reason} (keep it with columns= or time=False)"
            for name in names
        ]
    aside = {*used, *counters, *empty}
    return {name: values for name, values in found.columns.items() if name not in aside}, index
