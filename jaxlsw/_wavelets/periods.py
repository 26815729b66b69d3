"""Frequencies in words: in Hz, or as periods where the data are too slow for Hz to be read."""

import numpy as np

SECONDS = {
    "years": 31557600,
    "months": 2629800,
    "weeks": 604800,
    "days": 86400,
    "hours": 3600,
    "minutes": 60,
    "seconds": 1,
}
_SHOWN = (
    ("years", "years"),
    ("months", "months"),
    ("days", "days"),
    ("h", "hours"),
    ("min", "minutes"),
)


def is_slow(rate: float | None) -> bool:
    return rate is not None and rate < 0.02


def period_unit(seconds: float, least: float = 1.5) -> tuple[str, float]:
    """The longest unit of which this is at least `least`, and its length."""
    name, unit = next((each for each in _SHOWN if seconds >= least * SECONDS[each[1]]), _SHOWN[-1])
    return name, SECONDS[unit]


def plain(number: float) -> str:
    return np.format_float_positional(number, 3, fractional=False, trim="-")


def describe_band(low: float, high: float, rate: float | None) -> str:
    """For frequencies in Hz, or in cycles per sample without a rate."""
    if rate and not is_slow(rate):
        return f"{plain(low)}–{plain(high)} Hz"
    name, size = period_unit(1 / high) if rate else ("samples", 1)
    shortest, longest = (
        plain(p) if p < 1000 else f"{p:.0f}" for p in (1 / high / size, 1 / (low or high) / size)
    )
    return f"{shortest}–{longest} {name}" if low else f"over {shortest} {name}"


def describe_rate(rate: float) -> str:
    if not is_slow(rate):
        return f"{rate:.6g} Hz"
    name, size = period_unit(1 / rate, 0.98)
    count = plain(round(1 / rate / size, 2))
    return f"a sample every {count} {name.removesuffix('s') if count == '1' else name}"
