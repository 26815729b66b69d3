"""A result as the NumPy arrays and the words that its figures need."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._connectivity.measures import MEASURES
from .._inference.bootstrap.result import Bootstrap
from .._inference.conditions.result import ClusterTest
from .._inference.intervals.result import Interval
from .._results.base import format_time
from .._results.levels import LevelResult
from .._spectrum.baseline import Power
from .._spectrum.result import Spectrum
from .._wavelets.periods import describe_band, is_slow, period_unit
from .canvas import TimeAxis, one_trial, short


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
    def of(
        cls, result: Any, interval: Any, significant: Any, span: Any, db: bool = False
    ) -> "View":
        if isinstance(result, Interval):
            result._level_position(1)
            values = result.median if isinstance(result, Bootstrap) else result.estimate
            interval = result if interval is None else interval
        elif isinstance(result, ClusterTest):
            result = result._with(quantity=f"{result.quantity} {result._effect_name}")
            values, significant = result._effect, result
        elif isinstance(result, Power):
            own = one_trial(result.values, 3)[..., None]
            values = np.broadcast_to(own, own.shape[:-1] + own.shape[-2:-1])
        elif hasattr(result, "p_values"):
            values, significant = result.estimate, result
        else:
            values = result.values
        values = one_trial(values, 4)
        if hasattr(type(result), "reliable") and result.quantity.endswith(("phase", "lag")):
            values = np.where(result.reliable, values, np.nan)
        if interval is not None:
            _check_companion("interval", interval, "lower", result, values.shape)
        if np.shape(significant) == values.shape:
            significant = np.asarray(significant, bool)
        elif significant is not None:
            _check_companion("significant", significant, "significant", result, values.shape)
            significant = np.asarray(significant.significant)
        time = TimeAxis.of(result._labels, result.stride)
        if values.dtype.kind == "c":
            # A band's ends are for each part, so with them the real part is shown.
            values = np.abs(values) if interval is None else values.real
        values = values / _unit(result)[1]
        quantity = result.quantity
        if db:
            if not isinstance(result, Spectrum) or interval is not None:
                raise ValueError("db=True is for a spectrum's power, without an interval.")
            values, quantity = 10 * np.log10(np.where(values > 0, values, np.nan)), "power (dB)"
        return cls(result, quantity, values, interval, significant, time, time.within(span))

    @property
    def bounded(self) -> bool:
        return self.quantity.endswith(("coherence", "coherency")) or self.quantity in MEASURES

    @property
    def directed(self) -> bool:
        return self.quantity.startswith("Granger causality")

    @property
    def of_power(self) -> bool:
        """Whether only the diagonal means anything."""
        return self.quantity.startswith("power")

    @property
    def limits(self) -> tuple[float, float] | None:
        """The range that the quantity cannot leave."""
        if self.quantity.endswith("phase"):
            return -np.pi, np.pi
        if not self.bounded:
            return None
        if self.quantity in MEASURES:
            return MEASURES[self.quantity].least, 1.0
        signed = (
            not self.result.is_complex or "imaginary" in self.quantity or np.nanmin(self.values) < 0
        )
        return -1.0 if signed else 0.0, 1.0

    @property
    def unit(self) -> tuple[str, float]:
        return _unit(self.result)

    @property
    def label(self) -> str:
        if self.result.is_complex and self.quantity.endswith(("spectrum", "coherency")):
            return f"{self.quantity} ({'modulus' if self.interval is None else 'real part'})"
        return f"{self.quantity} ({self.unit[0]})" if self.unit[0] else self.quantity

    def pair_name(self, p: int, q: int, most: int = 30) -> str:
        first, second = (short(self.result.channels[each], most) for each in (p, q))
        return first if p == q else f"{first} {'→' if self.directed else '–'} {second}"

    def shown_span(self) -> str:
        first, last = (self.time.stamps[each] for each in self.shown[[0, -1]])
        if self.time.label == "time (s)" and isinstance(first, float):
            return f"{first:.4g} to {last:.4g} s"
        return f"{format_time(first)} to {format_time(last)}"

    def band(self, j: int) -> str:
        low, high = self.result.bands[j]
        return describe_band(low, high, self.result.sampling_rate)

    def level_label(self, j: int) -> str:
        return self.result.level_names[j] if self.result.level_names else str(j + 1)

    def level_name(self, j: int) -> str:
        return (
            f"{'' if self.result.level_names else 'level '}{self.level_label(j)} ({self.band(j)})"
        )

    def period(self, j: int) -> float:
        """At a level's centre, in the unit of a lag."""
        return 2 / self.result.bands[j].sum() / self.unit[1]

    def caveat(self, j: int | None = None) -> str:
        """A line for the title, for what is hidden or ambiguous."""
        if not self.quantity.endswith(("phase", "lag")):
            leaking = [at + 1 for at in self.result._leaking if j in (None, at)]
            where = f"level {', '.join(map(str, leaking))}"
            return f"\n{where}: mostly leakage from other frequencies; use bands" * bool(leaking)
        period = "a period"
        period += "" if j is None else f" of about {self.period(j):.2g} {self.unit[0]}"
        known = f"known only up to {period}\n" if self.quantity.endswith("lag") else ""
        hidden = (
            "hidden where coherence is too low"
            if hasattr(type(self.result), "reliable")
            else "noise where coherence is low"
        )
        return f"\npositive: the first leads; {known}{hidden}"

    def imputed(self, p: int, q: int) -> np.ndarray:
        """The kept times that stand for a sample at which either channel was missing."""
        if self.result.gaps is None:
            return np.zeros(len(self.time.x), bool)
        missing = np.asarray(self.result.gaps)[:, [p, q]].any(axis=1)
        return np.logical_or.reduceat(missing, np.arange(0, missing.size, self.result.stride))


def _unit(result: Any) -> tuple[str, float]:
    if not result.quantity.endswith("lag"):
        return {"phase": "radians", "causality": "nats"}.get(result.quantity.split()[-1], ""), 1
    rate = result.sampling_rate
    return period_unit(1 / rate, 0.98) if is_slow(rate) else ("s" if rate else "samples", 1)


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
    if (
        quantity not in (None, result.quantity)
        and not isinstance(other, ClusterTest)
        and not (name == "significant" and result.is_complex)
    ):
        raise ValueError(f"{name} is for the {quantity}, but the plot shows the {result.quantity}.")
