"""`read_series`. pandas is imported only when a file is read."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._numerics.arguments import check_choice
from .options import Options


def read_series(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str] | None = None,
    time: str | bool = True,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    na_values: float | Sequence[float] | None = None,
    variable: str | Iterable[str] | None = None,
    trials: bool | None = None,
) -> Any:
    """Read a file as a frame (time, channel), oldest first; or as a list of them, if it has trials.

    It may be a text table, EDF, BDF, Parquet, NetCDF, `.xlsx`, `.mat`, `.npy`, `.npz`, any of those
    compressed, or a recording that MNE reads. The layout is found from the file,
    and `frame.attrs["read"]` says what was found. What is
    ambiguous raises a `ValueError` that names the option to settle it. Gaps become NaN.

    Args:
        columns: the channels to keep, by name. Without a header they are X1, X2, …
        time: the time column's name, True to find it, or False if there is none. Without a header,
            X1 is here the file's first column.
        header: whether the first row of the table names the columns.
        delimiter: one character, or "tab" or "space".
        decimal: "." or ",".
        dayfirst: whether 01/02/2024 is the first of February.
        date_format: a `strptime` format for the time column.
        encoding: such as "cp1251", for a code page other than Windows-1252.
        sheet: a workbook sheet's name or position. The default is the first with numbers.
        na_values: numbers that stand for a gap, such as −99.99. Without it, one that is plainly
            there gives a `DataWarning`; an empty list says that there is none.
        variable: which array or arrays to read, where the file holds several.
        trials: whether matrices of one shape each hold one channel's trials.

    >>> _ = open("prices.csv", "w").write("Tag;A;B\\n14.03.2024;1,5;2\\n13.03.2024;1.001,25;3\\n")
    >>> lsw.read_series("prices.csv")["A"].tolist()
    [1001.25, 1.5]
    """
    from .assembly import assemble, assemble_trials
    from .formats.kinds import read_file

    if decimal is not None:
        check_choice("decimal", decimal, ".", ",")
    try:
        codes = None if na_values is None else tuple(np.asarray(na_values, float).ravel().tolist())
    except (TypeError, ValueError) as error:
        raise TypeError(f"na_values must be a number or several, not {na_values!r}.") from error
    options = Options(
        _names(columns), time, header, delimiter, decimal, dayfirst, date_format, encoding, sheet,
        codes, _names(variable), trials,
    )  # fmt: skip
    try:
        found = read_file(Path(path), options)
        return (
            assemble_trials(found, options) if isinstance(found, list) else assemble(found, options)
        )
    except (ValueError, EOFError) as error:
        raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from error


def _names(given: str | Iterable[str] | None) -> list[str] | None:
    return None if given is None else [given] if isinstance(given, str) else list(given)
