"""A table file as a DataFrame of channels, indexed by time."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.checks import listing, warn
from .._inputs.time_axis import ticks
from . import cells
from .dates import looks_like_time, parse_times
from .layout import Table, find_table
from .numbers import choose_decimal, decimal_evidence, looks_like_number, parse_numbers
from .time_column import calendar_index, counts_time, numeric_index

MOST_ARRAY_BYTES = 2**31


@dataclass(frozen=True)
class Reader:
    """The options of `read_series`."""

    columns: list[str] | None
    time: str | bool
    header: bool | None
    delimiter: str | None
    decimal: str | None
    dayfirst: bool | None
    date_format: str | None
    encoding: str | None
    sheet: str | int | None

    def read(self, path: Path) -> pd.DataFrame:
        size = path.stat().st_size
        if not path.is_file():
            raise ValueError("it is not a regular file")
        with open(path, "rb") as file:
            start = file.read(6)
        if start == b"\x93NUMPY":
            cells.check_size(size, MOST_ARRAY_BYTES)
            return self._from_array(path)
        cells.check_size(size)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old .xls workbook. Save it as .xlsx or .csv")
        if start.startswith(b"PK\x03\x04"):
            if path.suffix.lower() == ".npz":
                raise ValueError("it is an .npz archive. Open a saved result with lsw.load")
            rows, sheet = cells.read_workbook(path, self.sheet)
            return self._from_table(find_table(rows, self.header), "", [f"sheet {sheet!r}"])

        text, encoding = cells.decode(path.read_bytes(), self.encoding)
        rows, delimiter = cells.split_text(text, self.delimiter)
        notes = [encoding, f"separator: {cells.DELIMITERS.get(delimiter, 'none')}"]
        frame = self._from_table(find_table(rows, self.header), delimiter, notes)
        foreign = [name for name in frame.columns if not name.isascii()]
        if foreign and encoding == cells.GUESSED_CODE_PAGE and not self.encoding:
            warn(
                f"{path.name} is not UTF-8, so it was read as Windows-1252. "
                f"If {listing(foreign, 3)} is misspelt, name the code page with encoding=."
            )
        return frame

    def _from_array(self, path: Path) -> pd.DataFrame:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
            raise ValueError(
                f"it must hold real numbers as (time, channel), not {array.dtype} {array.shape}"
            )
        array = array.reshape(len(array), -1)
        if array.shape[1] > cells.MOST_COLUMNS:
            raise ValueError(f"its shape {array.shape} looks transposed: time must come first")
        columns = {f"X{p + 1}": np.array(column, float) for p, column in enumerate(array.T)}
        self._check_names(list(columns))
        return self._assemble(columns, None, set(columns), ["NumPy array"])

    def _from_table(self, table: Table, delimiter: str, notes: list[str]) -> pd.DataFrame:
        names = [" ".join(name.split()) or f"X{p + 1}" for p, name in enumerate(table.names)]
        self._check_names(names)
        text = dict(zip(names, table.columns, strict=True))
        unnamed = {name for name, given in zip(names, table.names, strict=True) if not given}
        notes += table.notes

        dated = [name for name, column in text.items() if self._is_dated(name, column, names[0])]
        chosen = (
            self.time if isinstance(self.time, str) else dated[0] if dated and self.time else None
        )
        index = None
        if chosen in dated:
            index = parse_times(chosen, text[chosen], table.lines, self.dayfirst, self.date_format)
            index = index.rename(None) if chosen in unnamed else index
        elif chosen is not None and not any(map(looks_like_number, text[chosen][:50])):
            index = pd.Index(text.pop(chosen), name=chosen)
        if index is not None:
            notes.append(f"time from column {chosen!r}")
        notes += [f"left out the dates in {name!r}" for name in dated if name != chosen]

        def wanted(name: str) -> bool:
            if self.columns is None or name in self.columns or name == chosen:
                return True
            return all(map(looks_like_number, text[name][:50])) and index is None

        text = {name: column for name, column in text.items() if name not in dated and wanted(name)}
        evidence = {decimal_evidence(column) for column in text.values()}
        columns = {}
        for name, column in text.items():
            decimal = self.decimal or choose_decimal(name, column, delimiter, evidence)
            columns[name] = parse_numbers(name, column, table.lines, decimal)
        return self._assemble(
            columns, index, unnamed, notes + ["decimal comma"] * ("," in evidence)
        )

    def _is_dated(self, name: str, column: list[str], first: str) -> bool:
        if self.date_format is not None:
            return name == (self.time if isinstance(self.time, str) else first)
        sample = [cell for cell in column[:50] if cell]
        return 2 * sum(map(looks_like_time, sample)) > len(sample)

    def _check_names(self, names: list[str]) -> None:
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated and (self.columns is None or set(repeated) & set(self.columns)):
            raise ValueError(f"the column name {listing(repeated)} is repeated. Rename one of them")
        asked = [*(self.columns or []), *([self.time] if isinstance(self.time, str) else [])]
        unknown = [name for name in asked if name not in names]
        if unknown:
            raise ValueError(f"it has no column {listing(unknown)}; there are {listing(names, 20)}")

    def _assemble(
        self, columns: dict[str, np.ndarray], index: Any, unnamed: set[str], notes: list[str]
    ) -> pd.DataFrame:
        """Set the time and row-number columns aside, and put the oldest row first."""
        counters = [
            name
            for p, (name, values) in enumerate(columns.items())
            if name == self.time
            or (
                self.time
                and name not in (self.columns or [])
                and counts_time("" if name in unnamed else name, values, p == 0 and index is None)
            )
        ]
        calendar = calendar_index(columns) if self.time is True and index is None else None
        if calendar:
            index, parts = calendar
            columns = {name: values for name, values in columns.items() if name not in parts}
            notes.append(f"time from columns {listing(parts)}")
        elif index is None and counters:
            # Real times say more than row numbers do.
            rank = {
                name: (name != self.time, np.all(np.diff(columns[name]) == 1)) for name in counters
            }
            name = min(counters, key=rank.__getitem__)
            index = numeric_index("" if name in unnamed else name, columns.pop(name))
            notes.append(f"time from column {name!r}")
        elif index is None:
            notes.append("no time column")
        notes += [
            f"left out {name!r}, which counts rows or time" for name in counters if name in columns
        ]

        names = self.columns or [name for name in columns if name not in counters]
        if not names or set(names) - columns.keys():
            raise ValueError(
                "no channel is left beside the time. Pass time=False to read every column as one"
                if not names
                else f"{listing(set(names) - columns.keys())} is the time, not a channel"
            )
        frame = pd.DataFrame({name: columns[name] for name in names}, index)
        if self.columns is None and set(names) <= unnamed:
            frame.columns = [f"X{p + 1}" for p in range(len(names))]
        if (
            len(frame) > 1
            and ticks(frame.index) is not None
            and frame.index.is_monotonic_decreasing
        ):
            frame = frame.iloc[::-1]
            notes.append("newest first, so reversed")
        missing = int(frame.isna().to_numpy().sum())
        notes += [f"{missing} missing values"] * bool(missing)
        shape = f"{len(frame)} rows of {len(names)} channels ({listing(frame.columns)})"
        frame.attrs["read"] = "; ".join([shape, *notes])
        return frame
