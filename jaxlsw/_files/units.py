"""Telling a row of units from a row of names."""

import re

from .._inputs.time_units import seconds_per_unit
from .time_column import is_called_time

_BASES = (
    "m|g|s|A|K|mol|cd|Hz|N|Pa|J|W|Wh|C|V|F|Ohm|ohm|Ω|S|T|G|L|l|bar|rad|Sv|eV|M|B|t|h|min|d|a|yr"
)
_WORDS = (
    r"deg\w*|°\w?|%\w*|‰|percent|psu|pp[mbt]v?|ntu|dBA?|rpm|bpm|mmHg|psi|atm|mb|ft|in|inch\w*|kts?|"
    r"knots?|mph|kph|counts?|celsius|kelvin|fahrenheit|(?:milli|micro|centi|kilo)?(?:met(?:er|re)|"
    r"volt|gram|watt)s?|north|east|true|unitless|dimensionless|none|na|n/a|a\.?u\.?|per|utc|gmt|"
    r"local|ts|rn|usd|eur|gbp|chf|jpy|[$€£]|[ymdhs]{2,4}"
)
# A bare power is allowed for lengths and times only, as F3 and C4 are electrodes.
_POWER = r"(?:\^-?\d|[-−]\d|⁻?[¹²³]|(?<=[ms])[23])?"
_TERM = re.compile(rf"(?:[pnuµμmcdhkMGT]?(?:{_BASES})|(?i:{_WORDS})){_POWER}|1(?:e-\d)?")


def is_unit(cell: str) -> bool:
    if re.fullmatch(r"[(\[].*[)\]]|-+|\w+ since \d.*", cell):
        return True
    terms = [term for term in re.split(r"[ /*·_:]+|[-.](?!\d)", cell) if term]
    return bool(terms) and all(_TERM.fullmatch(term) or seconds_per_unit(term) for term in terms)


def are_units(row: list[str], names: list[str]) -> bool:
    """Whether this row gives the units of the names above it."""
    filled = [cell for cell in row if cell]
    if any(is_called_time(cell) and not is_unit(cell) for cell in filled):
        return False
    named = [name for name, unit in zip(names, row, strict=True) if name or unit]
    if not all(named[1:]) or len(set(named)) < len(named):
        return False
    timed = any(is_called_time(a) and is_unit(b) for a, b in zip(names, row, strict=True) if b)
    count, above = (sum(map(is_unit, filter(None, each))) for each in (row, names))
    # Single letters alone are more often names.
    clear = any(len(cell) > 1 and is_unit(cell) for cell in filled)
    return timed or (clear and 2 * count > len(filled) and count > above)
