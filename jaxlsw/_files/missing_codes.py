"""Numbers that stand for a missing value, such as −99.99."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._inputs.checks import warn
from .._numerics.arguments import listing

_CODES = re.compile(r"-9+(\.9+)?|9{3,}(\.9+)?|99\.9+|-32768|-32767|-?(1|9\.9\d*)e\+[23]\d")


def is_code(value: float) -> bool:
    return bool(_CODES.fullmatch(f"{value:.7g}"))


def blank(values: np.ndarray, codes: Iterable[float]) -> np.ndarray:
    """With NaN for the codes, which may have been stored as float32."""
    for code in codes:
        values = np.where((values == code) | (values == np.float32(code)), np.nan, values)
    return values


def warn_of_codes(columns: dict[str, np.ndarray]) -> list[str]:
    """Say which codes are plainly there, and return the same as notes."""
    found: dict[str, list[Any]] = {}
    for name, values in columns.items():
        for code in _plain_codes(values):
            found.setdefault(f"{code:.7g}", []).append(name)
    notes = [
        f"{code} in {listing(names, 4)} looks like a code for a missing value, but was read as "
        f"data. Pass na_values={code} to make it a gap"
        for code, names in found.items()
    ]
    for note in notes:
        warn(f"{note}.")
    return notes


def _plain_codes(values: np.ndarray) -> list[float]:
    """The extreme values that are spelt like a code and lie far from all others."""
    if len(values) and all(np.isfinite(e) and not is_code(e) for e in (values.min(), values.max())):
        return []
    rest, codes = values[np.isfinite(values)], []
    while len(rest) and (ends := [end for end in (rest.min(), rest.max()) if is_code(end)]):
        codes += ends
        rest = rest[~np.isin(rest, ends)]
    if len(rest) < 2:
        return []
    low, high = rest.min(), rest.max()

    def is_plain(code: float) -> bool:
        gap, count = max(low - code, code - high), np.sum(values == code)
        return gap > (high - low) / (1 + 2 * (count > 2)) or (code < -9 and low >= 0)

    return [code for code in dict.fromkeys(codes) if is_plain(code)]
