"""Finding the table among a file's rows: title, header, body and footer."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._numerics.arguments import listing
from .cells import Row, is_comment, is_value
from .dates import CLOCK, looks_like_time
from .heading import find_heading, stated_codes, stated_rate
from .numbers import is_missing, looks_like_number
from .time_column import names_the_time
from .units import is_unit


@dataclass(frozen=True)
class Table:
    # Empty where the file gives none.
    names: list[str]
    # Empty too where it states none.
    units: list[str]
    # Text, or numbers if they are parsed already; and each one's places among a row's cells.
    columns: list[Any]
    places: list[tuple[int, ...]]
    lines: Sequence[int]
    notes: list[str]
    rate: float | None
    codes: tuple[float, ...]
    # Whether the columns that are parsed already had decimal commas.
    has_commas: bool = False


def find_table(rows: list[Row], header: bool | None, by_spaces: bool) -> Table:
    spaced = rows[:: max(1, len(rows) // 300)]
    valued = [row.cells for row in spaced if not is_comment(row) and any(map(is_value, row.cells))]
    if not valued:
        raise ValueError("it holds no rows of numbers" if rows else "it is empty")
    sample = valued[len(valued) // 3 :]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    sample = [cells for cells in sample if len(cells) == width]
    textual = [2 * sum(_is_text(cells[p]) for cells in sample) > len(sample) for p in range(width)]

    start = next((i for i, row in enumerate(rows) if _is_data(row, textual)), None)
    if start is None:
        raise ValueError("it holds no rows of numbers")
    body = [row for row in rows[start:] if not is_comment(row)]
    body, above, notes = body[: _end(body, width)], rows[:start], []
    if not by_spaces and header is not False:
        above, body, unfilled = _without_unfilled(above, body, width)
        notes += [
            f"left out {listing(unfilled)}, the last in the header, with no numbers below"
        ] * bool(unfilled)
    if (
        width in (13, 14)
        and len(body) > 2
        and all(re.fullmatch(r"[12]\d{3}", row.cells[0]) for row in body)
    ):
        # A row for each year, of which the last is not over.
        body[-1] = Row(body[-1].line, body[-1].cells + [""] * (width - len(body[-1].cells)))
    columns = _columns(body, width)
    columns, joined = _join_dates_and_clocks(columns)

    heading, units = find_heading(above if header is not False else [], width, joined, bool(header))
    if heading is None and (header or (header is None and _is_numeric_heading(body, columns))):
        heading, _ = find_heading([body[0]], width, joined, True, numeric=True)
        body, columns = body[1:], [column[1:] for column in columns]
    if not body:
        raise ValueError("it has a header but no rows of numbers")
    names = heading.cells if heading else [""] * len(columns)
    kept = [p for p, column in enumerate(columns) if names[p] or any(column)]

    notes.insert(0, f"header on line {heading.line}" if heading else "no header")
    if any(is_comment(row) for row in above) and header is None:
        notes[0] += f" (override with header={heading is None})"
    notes += [f"units on line {units.line}"] if units else []
    used = {row.line for row in body} | {each.line for each in (heading, units) if each}
    skipped = [row for row in rows if row.line not in used]
    for row in skipped:
        if row.line < body[0].line and heading and row.line > heading.line and _has_numbers(row):
            raise ValueError(
                f"line {row.line} is not a full row of numbers: {listing(row.cells, 4)}"
            )
    if skipped:
        notes.append(f"skipped line {listing([row.line for row in skipped], 5)}")
    lines = [row.line for row in body]
    stated = stated_rate(skipped), stated_codes(skipped)
    places: list[tuple[int, ...]] = [(p,) for p in range(width)]
    if joined is not None:
        places[joined - 1 : joined + 1] = [(joined - 1, joined)]
    by_column: list[Any] = [names, units.cells if units else [""] * len(names), columns, places]
    names, said, columns, places = ([each[p] for p in kept] for each in by_column)
    return Table(names, said, columns, places, lines, notes, *stated)


def _end(body: list[Row], width: int) -> int:
    """Where the remarks below the table begin. A lone code for gaps is the first of them."""
    end = len(body)
    for i in range(max(end - 40, 1), end if width > 2 else 0):
        below = body[i + 1 :]
        if (
            not any(body[i].cells[1:])
            and stated_codes([body[i]])
            and not any(all(map(is_value, row.cells)) for row in below)
        ):
            return i
    while width > 1 and end > 1 and _is_remark(body[end - 1], width):
        end -= 1
    return end


def _without_unfilled(
    above: list[Row], body: list[Row], width: int
) -> tuple[list[Row], list[Row], list[str]]:
    """Less the header's last columns, if the rows stop short of them or hold only notes there."""
    names = above[-1].cells if above and not is_comment(above[-1]) else []
    if (
        not any(names[width:])
        or not all(map(_is_text, names[1:width]))
        or any(
            is_value(cell) or len(row.cells) > len(names)
            for row in body
            for cell in row.cells[width:]
        )
    ):
        return above, body, []
    rows = [
        Row(line, cells[:width])
        for line, cells in body
        if any(cells[1:width]) or not any(cells[width:])
    ]
    cut = [Row(line, cells[:width] if len(cells) == len(names) else cells) for line, cells in above]
    names = next(row.cells for row in above if len(row.cells) == len(names))
    return cut, rows, [name for name in names[width:] if name]


def _is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def _has_numbers(row: Row) -> bool:
    return not is_comment(row) and any(map(looks_like_number, row.cells))


def _is_remark(row: Row, width: int) -> bool:
    """Words in a row that is otherwise empty, such as a source below the table."""
    filled = [cell for cell in row.cells if cell]
    wordy = sum(map(_is_text, filled)) > 1 and len(filled) != width
    return _is_text(filled[0]) and (len(filled) == 1 or wordy or not any(map(is_value, filled)))


def _is_data(row: Row, textual: list[bool]) -> bool:
    if is_comment(row) or len(row.cells) < len(textual) or any(row.cells[len(textual) :]):
        return False
    cells = [cell for cell, text in zip(row.cells, textual, strict=False) if not text]
    texts = [p for p, cell in enumerate(cells) if _is_text(cell)]
    values = [cell for cell in cells if is_value(cell)]
    if not texts:
        # Dashes alone are a row of units, not of gaps.
        return bool(set(cells) - {"", "-"})
    if all(map(is_unit, filter(None, row.cells))):
        return False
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
