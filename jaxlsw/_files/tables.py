"""Text tables and workbooks, as columns of numbers and an index of dates."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.checks import warn
from .._numerics import plan
from .._numerics.arguments import listing
from . import cells, quick
from .assembly import Found, check_names
from .calendar_columns import as_numbers
from .dates import looks_like_time, parse_times
from .layout import Table, find_table
from .numbers import (
    FreeText,
    as_free_text,
    choose_decimal,
    decimal_evidence,
    looks_like_number,
    parse_numbers,
)
from .options import Options
from .time_column import names_the_time


def read_text(path: Path, options: Options) -> Found:
    cells.check_size(path.stat().st_size)
    found = None
    if plan.pandas_reader(path.stat().st_size):
        with suppress(ValueError):
            found, encoding = _from_text(*quick.read_large(path, options), options)
            wanted = options.columns or found.columns
            # An error must name its line, which only the careful reading knows.
            errors = (
                each for each in map(found.columns.get, wanted) if isinstance(each, Exception)
            )
            if any(options.columns or not isinstance(each, FreeText) for each in errors):
                found = None
    if found is None:
        text, encoding = cells.decode(path.read_bytes(), options.encoding)
        rows, delimiter = cells.split_text(text, options.delimiter)
        table = find_table(rows, options.header, delimiter == " ")
        found, _ = _from_text(table, delimiter, encoding, options)
    foreign = [name for name in options.columns or found.columns if not name.isascii()]
    if foreign and encoding == cells.GUESSED_CODE_PAGE and not options.encoding:
        warn(
            f"{path.name} is not UTF-8, so it was read as Windows-1252. "
            f"If {listing(foreign, 3)} is misspelt, name the code page with encoding=."
        )
    return found


def _from_text(table: Table, delimiter: str, encoding: str, options: Options) -> tuple[Found, str]:
    notes = [encoding, f"separator: {cells.DELIMITERS.get(delimiter, 'none')}"]
    return _from_table(table, delimiter, notes, options), encoding


def read_workbook(path: Path, options: Options) -> Found:
    rows, sheet = cells.read_workbook(path, options.sheet)
    return _from_table(find_table(rows, options.header, False), "", [f"sheet {sheet!r}"], options)


def _from_table(table: Table, delimiter: str, notes: list[str], options: Options) -> Found:
    names = [" ".join(name.split()) or f"X{p + 1}" for p, name in enumerate(table.names)]
    check_names(names, options)
    text, time = dict(zip(names, table.columns, strict=True)), options.time
    unnamed = {name for name, given in zip(names, table.names, strict=True) if not given}
    units = {name: unit for name, unit in zip(names, table.units, strict=True) if unit}
    parsed = {name for name, column in text.items() if isinstance(column, np.ndarray)}
    notes += table.notes

    dated = [
        name
        for name, column in text.items()
        if name not in parsed and _is_dated(name, column, names[0], options)
    ]
    chosen = time if isinstance(time, str) else dated[0] if dated and time else None
    index, guesses = None, list[str]()
    if chosen in dated:
        stated = f"{chosen} {units.get(chosen, '')}"
        index = parse_times(chosen, text[chosen], table.lines, options, stated, guesses)
        index = index.rename(None) if chosen in unnamed else index
    elif (
        chosen is not None
        and chosen not in parsed
        and not any(map(looks_like_number, text[chosen][:50]))
    ):
        index = pd.Index(text.pop(chosen), name=chosen)
    if index is not None:
        notes.append(f"time from column {chosen!r} (override with time=)")
    notes += guesses
    notes += [f"left out the dates in {name!r}" for name in dated if name != chosen]

    text = {name: column for name, column in text.items() if name not in dated}
    evidence = {decimal_evidence(column) for name, column in text.items() if name not in parsed}
    columns: dict[str, Any] = {}
    for name, column in text.items():
        try:
            if name in parsed:
                columns[name] = column
                continue
            decimal = options.decimal or choose_decimal(name, column, delimiter, evidence)
            columns[name] = parse_numbers(name, column, table.lines, decimal)
        except ValueError as error:
            months = (
                as_numbers(column)
                if name in unnamed or len(name) < 4 or names_the_time(name)
                else None
            )
            columns[name] = as_free_text(error, column) if months is None else months
    notes += ["decimal comma"] * ("," in evidence or table.has_commas)
    return Found(columns, notes, index, unnamed, table.rate, table.codes, units=units)


def _is_dated(name: str, column: list[str], first: str, options: Options) -> bool:
    if options.date_format is not None:
        return name == (options.time if isinstance(options.time, str) else first)
    sample = [cell for cell in column[:50] if cell]
    return 2 * sum(map(looks_like_time, sample)) > len(sample)
