"""`read_series`. pandas is imported only when a file is read."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from .._inputs.checks import check_choice

if TYPE_CHECKING:
    import pandas as pd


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
) -> "pd.DataFrame":
    """Read a text table, an `.npy` array or an `.xlsx` sheet as (time, channel), oldest first.

    The layout is found from the file, and `frame.attrs["read"]` says what was found. What is
    ambiguous raises a `ValueError` that names the option to settle it. Gaps become NaN.

    Args:
        columns: the channels to keep, by name; X1, X2, … without a header.
        time: the time column's name, True to find it, or False if there is none.
        header: whether the first row of the table names the columns.
        delimiter: one character, or "tab" or "space".
        decimal: "." or ",".
        dayfirst: whether 01/02/2024 is the first of February.
        date_format: a `strptime` format for the time column.
        encoding: such as "cp1251", for a code page other than Windows-1252.
        sheet: a workbook sheet's name or position. The default is the first with numbers.

    >>> _ = open("prices.csv", "w").write("Tag;A;B\\n14.03.2024;1,5;2\\n13.03.2024;1.001,25;3\\n")
    >>> lsw.read_series("prices.csv")["A"].tolist()
    [1001.25, 1.5]
    """
    from .tables import Reader

    if decimal is not None:
        check_choice("decimal", decimal, ".", ",")
    names = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    reader = Reader(names, time, header, delimiter, decimal, dayfirst, date_format, encoding, sheet)
    try:
        return reader.read(Path(path))
    except (ValueError, EOFError) as error:
        raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from error
