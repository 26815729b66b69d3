"""Finding the table among a file's rows: title, header, body and footer."""

import re
from collections import Counter
from dataclasses import dataclass

from .._inputs.checks import listing
from .cells import Row, is_value
from .dates import CLOCK, looks_like_time
from .numbers import is_missing, looks_like_number
from .time_column import names_the_time


@dataclass(frozen=True)
class Table:
    # Empty where the file gives none.
    names: list[str]
    columns: list[list[str]]
    lines: list[int]
    notes: list[str]


def find_table(rows: list[Row], header: bool | None) -> Table:
    spaced = rows[:: max(1, len(rows) // 300)]
    valued = [row.cells for row in spaced if not _is_comment(row) and any(map(is_value, row.cells))]
    if not valued:
        raise ValueError("it holds no rows of numbers" if rows else "it is empty")
    sample = valued[len(valued) // 3 :]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    sample = [cells for cells in sample if len(cells) == width]
    textual = [2 * sum(_is_text(cells[p]) for cells in sample) > len(sample) for p in range(width)]

    start = next((i for i, row in enumerate(rows) if _is_data(row, textual)), None)
    if start is None:
        raise ValueError("it holds no rows of numbers")
    body = [row for row in rows[start:] if not _is_comment(row)]
    end = len(body)
    while width > 1 and end > 1 and _is_remark(body[end - 1]):
        end -= 1
    body = body[:end]
    columns = _columns(body, width)
    columns, joined = _join_dates_and_clocks(columns)

    heading = _heading(rows[:start], width, joined) if header is not False else None
    if heading is None and (header or (header is None and _is_numeric_heading(body, columns))):
        heading = _heading([body[0]], width, joined, numeric=True)
        body, columns = body[1:], [column[1:] for column in columns]
    if not body:
        raise ValueError("it has a header but no rows of numbers")
    names = heading.cells if heading else [""] * len(columns)
    kept = [p for p, column in enumerate(columns) if names[p] or any(column)]

    notes = [f"header on line {heading.line}" if heading else "no header"]
    used = {row.line for row in body} | {heading.line if heading else 0}
    skipped = [row for row in rows if row.line not in used]
    for row in skipped:
        if row.line < body[0].line and heading and row.line > heading.line and _has_numbers(row):
            raise ValueError(
                f"line {row.line} is not a full row of numbers: {listing(row.cells, 4)}"
            )
    if skipped:
        notes.append(f"skipped line {listing([row.line for row in skipped], 5)}")
    lines = [row.line for row in body]
    return Table([names[p] for p in kept], [columns[p] for p in kept], lines, notes)


def _is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def _has_numbers(row: Row) -> bool:
    return not _is_comment(row) and any(map(looks_like_number, row.cells))


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "//")) and not is_missing(row.cells[0])


def _is_remark(row: Row) -> bool:
    """Words in a row that is otherwise empty, such as a source below the table."""
    filled = [cell for cell in row.cells if cell]
    return _is_text(filled[0]) and (len(filled) == 1 or not any(map(is_value, filled)))


def _is_data(row: Row, textual: list[bool]) -> bool:
    if _is_comment(row) or len(row.cells) < len(textual) or any(row.cells[len(textual) :]):
        return False
    cells = [cell for cell, text in zip(row.cells, textual, strict=False) if not text]
    texts = [p for p, cell in enumerate(cells) if _is_text(cell)]
    values = [cell for cell in cells if is_value(cell)]
    if not texts:
        # Dashes alone are a row of units, not of gaps.
        return bool(set(cells) - {"", "-"})
    # A slip among values is a row of data with an error to report, not a header; but a time
    # column's name may stand beside channels that are named by numbers.
    names_time = texts == [0] and (names_the_time(cells[0]) or all(map(str.isdecimal, values)))
    return len(values) >= len(texts) and not (names_time and not re.search(r"\d", cells[0]))


def _columns(body: list[Row], width: int) -> list[list[str]]:
    filled = max(
        p + 1 for p in range(width) if any(p < len(row.cells) and row.cells[p] for row in body)
    )
    for line, cells in body:
        if len(cells) < filled or any(cells[width:]):
            raise ValueError(
                f"line {line} has {len(cells)} columns where the others have {width}. Correct it, "
                "or name the separator with delimiter="
            )
    return [[cells[p] if p < len(cells) else "" for _, cells in body] for p in range(width)]


def _join_dates_and_clocks(columns: list[list[str]]) -> tuple[list[list[str]], int | None]:
    """A date with a clock time beside it is one column; also returns where the clock was."""
    for p, (dates, clocks) in enumerate(zip(columns, columns[1:], strict=False)):
        if looks_like_time(dates[0]) and ":" not in dates[0] and CLOCK.fullmatch(clocks[0]):
            both = [f"{date} {clock}" for date, clock in zip(dates, clocks, strict=True)]
            return [*columns[:p], both, *columns[p + 2 :]], p + 1
    return columns, None


def _heading(above: list[Row], width: int, joined: int | None, numeric: bool = False) -> Row | None:
    """The nearest row above the data that names the columns, passing over a row of units."""
    count = width - (joined is not None)
    found = []
    for row in above:
        cells = list(row.cells)
        if _is_comment(row):
            cells[0] = cells[0].lstrip("#/ ")
            cells = cells[1:] if not cells[0] and len(cells) > width else cells
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if joined is not None and len(cells) == width:
            del cells[joined]
        if len(cells) == count - 1 and all(cells) and count > 2 and not _is_comment(row):
            cells = ["", *cells]
        if len(cells) == count and (numeric or 2 * sum(map(bool, cells)) >= count):
            found.append(Row(row.line, cells))
    if not found:
        filled = [row for row in above if not _is_comment(row) and sum(map(bool, row.cells)) > 1]
        if (
            filled
            and not any(" " in cell for cell in filled[-1].cells)
            and len(filled[-1].cells) > 2
        ):
            raise ValueError(
                f"the header on line {filled[-1].line} has {len(filled[-1].cells)} names for "
                f"{count} columns. Correct it, or pass header=False"
            )
        return None
    named = [cell for cell in found[-1].cells if cell]
    units = len(set(named)) < len(named) or all(cell[0] in "([" for cell in named)
    full = len(found) > 1 and sum(map(bool, found[-2].cells)) >= max(2, len(named))
    return found[-2] if units and full else found[-1]


def _is_numeric_heading(body: list[Row], columns: list[list[str]]) -> bool:
    """Whether a first row of distinct integers names columns that otherwise hold decimals."""
    first = body[0].cells
    numbers = first[1:] if not first[0] else first
    if len(numbers) < 2 or len(set(numbers)) < len(numbers) or not all(map(str.isdecimal, numbers)):
        return False
    rest = [cell for column in columns[-len(numbers) :] for cell in column[1:200]]
    if not rest or sum(bool(re.fullmatch(r"[-+]?\d+", cell)) for cell in rest) > len(rest) / 10:
        return False
    if not first[0] or [int(n) - int(numbers[0]) for n in numbers] == list(range(len(numbers))):
        return True
    raise ValueError(
        f"line {body[0].line} is ambiguous: {listing(numbers, 4)} may be names or the first "
        "sample. Settle it with header=True or header=False"
    )
