"""What the lines around a table say: the columns' names, a sampling rate, a code for gaps."""

import re
from itertools import pairwise

from .._inputs.time_units import name_words
from .cells import Row, is_comment
from .missing_codes import is_code
from .time_column import names_the_time
from .units import are_units

_PROSE = {"are", "is", "the", "of", "from", "were", "was", "by", "for", "with", "not", "and", "has"}
_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_RATE = re.compile(
    rf"(?:sampl\w*[ _-]*(?:rate|freq\w*)|\bfs|\bsrate)\W*(?:hz\W*)?{_NUMBER} *(k?)", re.I
)
_CODE = re.compile(rf"(?:missing|fill_?value|no_?data)[^\d-]{{0,30}}{_NUMBER}", re.I)


def stated_rate(rows: list[Row]) -> float | None:
    found = next(filter(None, (_RATE.search(" ".join(row.cells)) for row in rows)), None)
    return (float(found[1]) * (1000 if found[2] else 1) or None) if found else None


def stated_codes(rows: list[Row]) -> tuple[float, ...]:
    """Those that are called missing, or that stand alone on a line."""
    texts = [" ".join(row.cells).strip() for row in rows]
    found = (_CODE.search(text) or re.fullmatch(_NUMBER, text) for text in texts)
    return tuple(
        dict.fromkeys(float(each[1]) for each in found if each and is_code(float(each[1])))
    )


def find_heading(
    above: list[Row], width: int, joined: int | None, told: bool, numeric: bool = False
) -> tuple[Row | None, Row | None]:
    """The nearest row above the data that names the columns, and any row of their units.

    Unless we are `told` that there is one, a sentence with as many words is not taken for it.
    """
    count = width - (joined is not None)
    found = []
    for row in above:
        cells = list(row.cells)
        if is_comment(row):
            cells[0] = cells[0].lstrip("#/ ")
            cells = cells[1:] if not cells[0] and len(cells) > width else cells
        if len(cells) < count == len(" ".join(cells).split()) and "\xa0" in "".join(cells):
            cells = " ".join(cells).split()
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if joined is not None and len(cells) == width:
            del cells[joined]
        if len(cells) == count - 1 and all(cells) and count > 2 and not is_comment(row):
            cells = ["", *cells]
        if not (told or numeric) and _is_prose(cells, is_comment(row)):
            continue
        if len(cells) == count and (
            numeric or 2 * sum(map(bool, cells)) >= count - 1 > 0 or all(cells)
        ):
            found.append(Row(row.line, cells))
    if not found:
        filled = [row for row in above if not is_comment(row) and sum(map(bool, row.cells)) > 1]
        if (
            filled
            and not _is_prose(filled[-1].cells, True)
            and not any(" " in cell for cell in filled[-1].cells)
            and len(filled[-1].cells) > 2
        ):
            raise ValueError(
                f"the header on line {filled[-1].line} has {len(filled[-1].cells)} names for "
                f"{count} columns. Correct it, or pass header=False"
            )
        return None, None
    for names, units in pairwise(found[-3:]):
        if are_units(units.cells, names.cells):
            return names, units
    # pandas puts the index's name on a row of its own, below two rows of names.
    alone = (
        above[-1].cells
        if not any(above[-1].cells[1:]) and len(above[-1].cells) == count > 1
        else None
    )
    if alone and len(found) > 1 and found[-1].line == above[-1].line:
        found.pop()
    heading = _of_two_rows(*found[-2:]) if len(found) > 1 else found[-1]
    below = alone and heading.line < above[-1].line and names_the_time(alone[0])
    if alone and below:
        return Row(heading.line, [alone[0], *heading.cells[1:]]), None
    return heading, found[-1] if heading.line < found[-1].line else None


def _of_two_rows(upper: Row, lower: Row) -> Row:
    """The lower, unless it holds units; both, if neither tells the columns apart."""
    named = [cell for cell in lower.cells if cell]
    if len(set(named)) == len(named) and not all(cell[0] in "([" for cell in named):
        return lower
    spread = list(upper.cells)
    for p in range(2, len(spread)):
        # A spreadsheet leaves the rest of a merged cell empty.
        spread[p] = spread[p] or spread[p - 1]
    if len(set(spread)) < len(spread):
        both = [
            f"{above} {below}".strip() for above, below in zip(spread, lower.cells, strict=True)
        ]
        return Row(lower.line, both) if len(set(both)) == len(both) else lower
    return upper if sum(map(bool, upper.cells)) >= max(2, len(named) - 1) else lower


def _is_prose(cells: list[str], commented: bool) -> bool:
    cells = [cell for cell in cells if cell] or [""]
    single_words = not any(" " in cell for cell in cells)
    if not commented:
        return single_words and all(map(str.isalpha, cells)) and bool(_PROSE & set(cells))
    if names_the_time(cells[0]) and not cells[0].endswith(":"):
        return bool(single_words and _PROSE & set(cells))
    text = " ".join(cells)
    sentence = single_words and re.fullmatch(r"[A-Z][a-z]{2,}( [a-z]{2,})+", text)
    return bool(
        sentence
        or re.search(r"[:=]|[a-z]\.$", text)
        or _PROSE & set(name_words(text) if not single_words else cells)
    )
