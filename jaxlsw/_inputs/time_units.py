"""What a name or a stated unit says about the numbers on a time axis."""

import re
from typing import Any

import numpy as np

from .._wavelets.periods import SECONDS

DAY, YEAR = float(SECONDS["days"]), float(SECONDS["years"])
_SPELLINGS = {
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    1e-6: "us µs μs usec µsec μsec micros microsecond microseconds",
    1e-3: "ms msec msecs millis millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    DAY: "day days",
    7 * DAY: "week weeks",
    YEAR / 12: "month months",
    YEAR: "year years yr yrs yyyy decyear jahr année annee año",
    1e3 * YEAR: "ka kyr",
    1e6 * YEAR: "myr",
}
_SECONDS_IN = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
# As a unit these are clear, though not as a word in a name.
_SYMBOLS = {"d": "days", "a": "years", "y": "years", "Ma": "myr"}
_SINCE = re.compile(r"\s*(\w+)\s+(?:since|after|from)\s+(\d.*)", re.I)
# Samples in a year, as slow data are taken.
_IN_A_YEAR = (1, 2, 3, 4, 6, 12, 24, 26, 36, 52, 73, 260, 360, 365)


def name_words(name: Any) -> list[str]:
    return re.findall(r"[^\W\d_]+", str(name or "").lower())


def seconds_per_unit(name: Any) -> float | None:
    """The unit that a name states: the first in brackets, as in "day (s)", or else the first."""
    bracketed = " ".join(re.findall(r"[(\[](.*?)[)\]]", str(name or "")))
    words = name_words(_SYMBOLS.get(bracketed, bracketed)) + name_words(name)
    return next((_SECONDS_IN[word] for word in words if word in _SECONDS_IN), None)


def with_unit(name: Any, unit: str | None) -> str:
    """The name, so that it states the unit."""
    label = f"{name or 'time'} ({unit.strip('()[] ')})" if unit else str(name or "")
    return label if seconds_per_unit(label) != seconds_per_unit(name) else str(name or "")


def looks_like_years(values: np.ndarray) -> bool:
    """Whether they lie in the last few centuries, and step by whole years or by a usual part."""
    if len(values) < 3 or not 1500 <= values.min() <= values.max() <= 2300:
        return False
    step = abs(np.median(np.diff(values))), np.ptp(values) / (len(values) - 1)
    usual = np.isclose(np.outer(step, _IN_A_YEAR), 1, 0.005).any() or step[0] in (5, 10)
    return bool(usual and np.ptp(values) > 0.5)


def dates_since(values: np.ndarray, unit: str | None) -> Any:
    """For a unit such as "months since 1960-01-01" (CF, section 4.4); else None.

    Months and years are the calendar's, which is what files mean by them.
    """
    import pandas as pd

    found = _SINCE.fullmatch(unit or "")
    size = found and seconds_per_unit(f"({found[1]})")
    if not found or not size or not np.isfinite(values).all():
        return None
    try:
        origin = pd.Timestamp(re.sub(r"^\d+", lambda year: year[0].zfill(4), found[2]))
        if size < YEAR / 12:
            later = np.round(values * (size * 1e6)).astype("m8[us]")
            return pd.DatetimeIndex(origin.as_unit("us") + pd.TimedeltaIndex(later))
    except (ValueError, OverflowError):
        return None
    whole, part = np.divmod(np.round(values * (size / (YEAR / 12)), 6), 1)
    month = np.datetime64(f"{origin.year:04}-{origin.month:02}") + whole.astype("m8[M]")
    length = ((month + np.timedelta64(1, "M")).astype("M8[s]") - month.astype("M8[s]")).astype(
        float
    )
    into = np.minimum(origin.day - 1, length / DAY - 1) * DAY + part * length
    return pd.DatetimeIndex(month.astype("M8[s]") + into.round().astype("m8[s]"))
