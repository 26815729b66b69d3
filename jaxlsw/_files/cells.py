"""From a file's bytes to rows of text cells."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from .._inputs.extras import import_extra
from .dates import looks_like_time
from .numbers import is_missing, looks_like_number

MOST_BYTES, MOST_ARRAY_BYTES = 2**28, 2**31
MOST_COLUMNS = 4096

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference: a comma or a space may also be part of a number.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_NO_DELIMITER = "\x1f"
GUESSED_CODE_PAGE = "cp1252"


class Refusal(ValueError):
    """A reader's own objection, as against what its library makes of a damaged file."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_time(cell)


def is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "//")) and not is_missing(row.cells[0])


def check_size(size: int, most: int = MOST_BYTES, of: str = "") -> None:
    if size > most:
        raise Refusal(
            f"it holds {size / 2**20:,.0f} MiB{of}, over the limit of {most / 2**20:,.0f} MiB. "
            "Load it yourself and pass the array to lsw.estimate"
        )


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise Refusal(
            f"it has {count:,} channels, over the limit of {MOST_COLUMNS:,}. If it is transposed, "
            "put one time on each row"
        )


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for name in [encoding] if encoding else ["utf-8", GUESSED_CODE_PAGE]:
        try:
            text = data.decode(name).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        except LookupError as error:
            raise ValueError(f"there is no encoding {name!r}") from error
        if not re.search("[\x00-\x08]", text):
            return text, name
    raise ValueError(
        f"it is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Name its code page with "
        "encoding=; save raw binary data as .npy first, with numpy.fromfile and numpy.save"
    )


def split_text(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter."""
    lines = io.StringIO(text, newline=None).readlines()
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = {name: mark for mark, name in DELIMITERS.items()}.get(delimiter or "", delimiter)
    delimiter = delimiter or (declared[1] if declared else _find_delimiter(lines))
    if len(delimiter) != 1:
        raise ValueError(f"delimiter= must be one character, not {delimiter!r}")
    return _split(lines, delimiter), delimiter


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # A stray quote in a comment must not swallow the lines below it.
    lines = [
        line.replace('"', "") if line[:1] == "#" and line.count('"') % 2 else line for line in lines
    ]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            if len(cells) > MOST_COLUMNS:
                raise ValueError(
                    f"line {reader.line_num} has {len(cells):,} columns, over the limit of "
                    f"{MOST_COLUMNS:,}. If it is transposed, put one time on each row"
                )
            cells = [cell.strip() for cell in cells]
            if any(cells):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not part of a table ({error})") from error
    return rows


def _find_delimiter(lines: list[str]) -> str:
    """The one that cuts a sample of the lines into the most regular rows of values."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    body = filled[len(filled) // 3 :]
    sample = body[:: max(1, len(body) // 100)]

    def score(delimiter: str) -> float:
        rows = [row.cells for row in _split(sample, delimiter)]
        if not rows:
            return 0
        width, regular = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows for cell in row[:50]]
        readable = sum(is_value(cell) or is_missing(cell) for cell in cells) / len(cells)
        return (regular / len(rows) + readable) * (width > 1 or delimiter == _NO_DELIMITER)

    if not any(mark in line for line in sample for mark in DELIMITERS):
        return _NO_DELIMITER
    scores = {mark: score(mark) for mark in DELIMITERS if any(mark in line for line in sample)}
    certain = next((mark for mark in "\t;|" if scores.get(mark, 0) > 1.1), None)
    if certain:
        return certain
    best = max(scores, key=lambda mark: scores[mark] + 0.3 * (mark != " "))
    best = " " if scores.get(" ", 0) > scores[best] + 0.1 and ", " not in sample[0] else best
    # "1,5" is two integers, unless a lone heading or a signed zero shows it to be one number.
    if best == "," and all(
        re.fullmatch(r"\s*[-+]?[\d.]+(,\d+)?([eE].*)?\s*", line) for line in sample
    ):
        headed = not any(
            "," in line for line in filled[:5] if not is_value(line.strip())
        ) and not is_value(filled[0].strip())
        if headed or any(re.match(r"\s*-0,|.*,0\d", line) for line in sample):
            return _NO_DELIMITER
    return best if scores[best] else _NO_DELIMITER


def read_workbook(path: Path, sheet: str | int | None) -> tuple[list[Row], str]:
    """The rows of a sheet, by default the first that holds numbers, and its name."""
    openpyxl = import_extra("openpyxl", "Reading a spreadsheet")
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
        with open(path, "rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            names = [each.title for each in book.worksheets]
            wanted = [name for i, name in enumerate(names) if sheet in (None, i, name)]
            if not wanted:
                raise ValueError(f"it has no sheet {sheet!r}; there are {names}")
            for name in wanted:
                book[name].reset_dimensions()
                rows = _sheet_rows(book[name])
                if sum(any(map(looks_like_number, row.cells)) for row in rows) > 1:
                    break
    except (zipfile.BadZipFile, KeyError, SyntaxError, OSError) as error:
        raise ValueError(f"it is damaged, or is not an .xlsx workbook ({error})") from error
    width = max((len(row.cells) for row in rows), default=0)
    if width > MOST_COLUMNS or width * len(rows) > MOST_BYTES // 8:
        raise ValueError(f"its {len(rows):,} rows of {width:,} columns are over the limit")
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows], name


def _sheet_rows(sheet: Any) -> list[Row]:
    def text(value: Any) -> str:
        if isinstance(value, datetime.date | datetime.time):
            return value.isoformat()
        if isinstance(value, datetime.timedelta):
            seconds, rest = divmod(value, datetime.timedelta(seconds=1))
            clock = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
            return f"{clock}.{rest.microseconds:06}"
        # An exponent marks the point as a decimal one, whatever the sheet's text cells use.
        plain = isinstance(value, float) and "e" not in repr(value)
        return "" if value is None else f"{value!r}e0" if plain else str(value).strip()

    rows = (Row(line, [*map(text, cells)]) for line, cells in enumerate(sheet.values, 1))
    return [row for row in rows if any(row.cells)]
