"""A result as the NumPy arrays and the words that its figures need."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inference.bootstrap.result import Bootstrap
from .._inference.intervals.result import Interval
from .._results.base import LevelResult
from .canvas import TimeAxis, one_trial, short

_SECONDS = (("years", 31557600), ("months", 2629800), ("days", 86400), ("h", 3600), ("min", 60))


@dataclass(frozen=True)
class View:
    result: LevelResult
    quantity: str
    values: np.ndarray
    interval: Interval | None
    significant: np.ndarray | None
    time: TimeAxis
    shown: np.ndarray

    @classmethod
    def of(cls, result: Any, interval: Any, significant: Any, span: Any) -> "View":
        if isinstance(result, Interval):
            result._level_position(1)
            values = result.median if isinstance(result, Bootstrap) else result.estimate
            interval = result if interval is None else interval
        elif hasattr(result, "p_values"):
            values, significant = result.estimate, result
        else:
            values = result.values
        values = one_trial(values, 4)
        if interval is not None:
            _check_companion("interval", interval, "lower", result, values.shape)
        if significant is not None:
            _check_companion("significant", significant, "significant", result, values.shape)
            significant = np.asarray(significant.significant)
        time = TimeAxis.of(result._labels, result.stride)
        return cls(result, result.quantity, values, interval, significant, time, time.within(span))

    @property
    def bounded(self) -> bool:
        return self.quantity.endswith("coherence")

    def pair_name(self, p: int, q: int, most: int = 30) -> str:
        first, second = (short(self.result.channels[each], most) for each in (p, q))
        return first if p == q else f"{first} – {second}"

    def band(self, j: int) -> str:
        """Level j + 1's frequencies, or its periods where it is slower than 0.01 Hz."""
        low, high = self.result.bands[j]
        if not self.result.sampling_rate:
            return f"{1 / high:.0f}–{1 / low:.0f} samples"
        if self.result.bands[0, 1] >= 0.01:
            return f"{_plain(low)}–{_plain(high)} Hz"
        unit, size = next((each for each in _SECONDS if 1 / high >= 1.5 * each[1]), _SECONDS[-1])
        return f"{_plain(1 / high / size)}–{_plain(1 / low / size)} {unit}"

    def level_name(self, j: int) -> str:
        return f"level {j + 1} ({self.band(j)})"

    def imputed(self, p: int, q: int) -> np.ndarray:
        """The kept times that stand for a sample at which either channel was missing."""
        if self.result.gaps is None:
            return np.zeros(len(self.time.x), bool)
        missing = np.asarray(self.result.gaps)[:, [p, q]].any(axis=1)
        return np.logical_or.reduceat(missing, np.arange(0, missing.size, self.result.stride))


def _plain(number: float) -> str:
    return np.format_float_positional(number, 3, fractional=False, trim="-")


def _check_companion(
    name: str, other: Any, array: str, result: Any, shape: tuple[int, ...]
) -> None:
    if not isinstance(other, LevelResult) or not hasattr(other, array):
        raise TypeError(f"{name} must be a result with .{array}, not {type(other).__name__}.")
    quantity = other.quantity  # type: ignore[attr-defined]
    if np.shape(getattr(other, array)) != shape or other.channels != result.channels:
        raise ValueError(
            f"{name} must have the same levels, times and channels as what is plotted."
        )
    if quantity not in (None, result.quantity):
        raise ValueError(f"{name} is for the {quantity}, but the plot shows the {result.quantity}.")
