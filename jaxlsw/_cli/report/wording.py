"""Times, links and counts in a reader's words."""

from typing import Any

import numpy as np

import jaxlsw as lsw

from ..._plots import overview
from ..._results.base import format_time
from ..._wavelets.periods import is_slow, period_unit
from .links import Link


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def duration(samples: float, rate: float | None, figures: int = 3) -> str:
    def rounded(number: float) -> str:
        return np.format_float_positional(number, figures, fractional=False, trim="-")

    if not rate:
        number = f"{samples:,.0f}" if samples >= 100 else rounded(samples)
        return f"{number} sample{'s' * (number != '1')}"
    seconds = samples / rate
    name, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3)
    name, size = period_unit(seconds, 0.9) if is_slow(rate) else (name, size)
    number = rounded(seconds / size)
    return f"{number} {name.removesuffix('s') if number == '1' and len(name) > 3 else name}"


def moment(time: Any, result: Any) -> str:
    """On the result's time axis, with its unit, and no finer than a sample."""
    labels, rate = result._labels, result.sampling_rate
    if hasattr(time, "total_seconds"):
        time = time.total_seconds()
    elif not isinstance(time, int | float | np.number):
        return format_time(time)
    elif labels.is_counted or not rate or is_slow(rate):
        name = getattr(labels.index, "name", None) or ("" if labels.is_counted else "sample")
        return f"{name} {np.format_float_positional(float(time), 2, trim='-')}".strip()
    elif labels.index is not None and labels.start is not None:
        time = labels.start + (time - labels.index[0]) / np.median(np.diff(labels.index)) / rate
    decimals = int(min(np.ceil(np.log10(rate or 1)), 3 - np.log10(max(abs(time), 1)) // 1))
    return f"{time:.{max(decimals, 0)}f} s"


def pair(s: lsw.Spectrum, link: Link) -> str:
    return f"{s.channels[link.first]} – {s.channels[link.second]}"


def timing(s: lsw.Spectrum, link: Link) -> str:
    """From the phase at the band's middle, so a delay is known only up to that period."""
    period = 2 / s._recipe.basis.bands()[link.level].sum()
    if abs(link.phase) <= link.doubt:
        return "in step"
    if np.pi - abs(link.phase) <= link.doubt:
        return f"opposite, or {duration(period / 2, s.sampling_rate)} apart"
    delay = abs(link.phase) / (2 * np.pi) * period
    leader = s.channels[link.first if link.phase > 0 else link.second]
    said = f"{leader} leads by {duration(delay, s.sampling_rate, 2)}"
    return f"nearly opposite; {said}" if abs(link.phase) > 0.9 * np.pi else said


def described(s: lsw.Spectrum, link: Link) -> str:
    band = overview.level_names(s)[link.level]
    return f"{pair(s, link)} at {band}: {abs(link.value):.2f}, {timing(s, link)}"
