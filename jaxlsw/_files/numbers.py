"""Numbers as people write them: either decimal mark, grouping, signs and missing marks."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "\\n"}
MISSING |= {"-", "--", "–", "—", ".", "..", "...", "?", "#n/a", "#na", "#nv", "#n/a n/a"}
MISSING |= {"#value!", "#div/0!", "#num!", "#ref!", "#null!"}

_GROUPING = "[ '’]"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    gap = f"(?:{grouping}|{_GROUPING})"
    whole = rf"[1-9]\d{{0,2}}(?:{gap}\d{{2,3}})*{gap}\d{{3}}|\d+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?"
    )


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_USUAL = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)


class FreeText(ValueError):
    """The error of a column of words, such as remarks. It is no channel, unless it is asked for."""


def as_free_text(error: ValueError, cells: Sequence[str]) -> ValueError:
    """Mistyped numbers, and numbers with a unit, remain an error."""
    present = [cell for cell in cells if not is_missing(cell)]
    words = sum(cell[0].isalpha() and not looks_like_number(cell) for cell in present)
    numbers = sum(map(looks_like_number, present))
    return FreeText(*error.args) if 2 * words > len(present) and 10 * numbers <= words else error


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def _bare(cell: str) -> str:
    """Without currency, percent sign or an accountant's minus."""
    cell = unicodedata.normalize("NFKC", cell).lower().replace("−", "-").removeprefix("'")
    cell = re.sub(r"\s*[$€£¥%]\s*", "", cell)
    cell = re.sub(r"^\((.*)\)$|^([\d.,]+)-$", r"-\1\2", cell)
    return re.sub(r"(?<=\d)d(?=[-+]\d)", "e", cell)


def looks_like_number(cell: str) -> bool:
    if _USUAL.fullmatch(cell):
        return True
    bare = _bare(cell)
    return any(pattern.fullmatch(bare) for pattern in _PATTERNS.values())


def is_plain(cells: list[str], decimal: str) -> bool:
    """Whether these are numbers or gaps that any parser takes."""
    number = re.compile(rf"[-+]?(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][-+]?\d+)?", re.ASCII)
    return all(number.fullmatch(cell) or is_missing(cell) for cell in cells)


def decimal_evidence(cells: list[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_bare(cell))]
            if len(fits) == 1:
                return fits[0]
    return None


def choose_decimal(name: str, cells: list[str], delimiter: str, others: set[str | None]) -> str:
    """A column's decimal mark: from its cells, else from the other columns, else by custom."""
    own = decimal_evidence(cells)
    marks = {own} if own else others - {None}
    if len(marks) == 1:
        return str(marks.pop())
    doubtful = next((c for c in cells if re.search("[.,]", c) and looks_like_number(c)), None)
    usual = "," if delimiter == ";" else "."
    if doubtful is None or (usual in doubtful and not marks):
        return usual
    raise ValueError(
        f"{doubtful!r} in column {name!r} is ambiguous: the mark may be a decimal one or may group "
        "thousands. Settle it with decimal='.' or decimal=','"
    )


def parse_numbers(name: str, cells: list[str], lines: Sequence[int], decimal: str) -> np.ndarray:
    if decimal == "." and not any("_" in cell for cell in cells):
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            pass
    pattern, grouping = _PATTERNS[decimal], re.compile(f"{_GROUPING}|[{'.,'.replace(decimal, '')}]")
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if is_missing(cell):
            continue
        bare = cell if pattern.fullmatch(cell) else _bare(cell)
        if not pattern.fullmatch(bare):
            raise ValueError(
                f"line {lines[i]} has the text {cell[:40]!r} in column {name!r}, which is not a "
                f"number with {decimal!r} as its decimal mark. Correct it, or choose the channels "
                "with columns="
            )
        values[i] = float(grouping.sub("", bare).replace(",", ".")) / (100 if "%" in cell else 1)
    return values
