"""`baseline`: a result against its own mean over a span of time."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.checks import warn
from .._inputs.spans import baseline_span
from .._numerics.arguments import check_choice
from .._numerics.backend import is_concrete
from .._numerics.compiling import jitted
from .._numerics.settings import own_settings
from .._results.base import Variables
from .._results.levels import Field, LevelResult
from .result import Spectrum

_UNITS = {"db": "dB", "percent": "%", "ratio": "ratio"}


class Power(LevelResult):
    """`values` (level, time, channel) against a baseline, in the `mode` that was asked for."""

    _leaves: ClassVar[tuple[str, ...]] = ("values", "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_grid", "mode")

    values: jax.Array
    mode: str

    @property
    def quantity(self) -> str:
        """What it holds, with the unit."""
        return f"power change ({_UNITS[self.mode]})"

    def level(self, level: int | str) -> jax.Array:
        """(time, channel) at one level."""
        return self.values[..., self._level_position(level), :, :]

    def channel(self, channel: Any) -> jax.Array:
        """(level, time) for one channel, given by name or position."""
        return self.values[..., self._labels.position(channel)]

    def plot(self, level: int | str | None = None, pair: Any = None, **options: Any) -> Any:
        """As `Field.plot`, with one channel for the `pair`, which may also be given as `channel`.

        A channel alone is a time–frequency picture. A level alone is a scalp map if the positions
        are known.
        """
        pair = options.pop("channel", pair)
        placed = options.get("positions") is not None or self._labels.positions is not None
        if level is None and self.levels > 1 and (pair is not None or not placed):
            options.setdefault("kind", "image")
            pair = 0 if pair is None and len(self.channels) > 4 else pair
        elif pair is None:
            options.setdefault("kind", "scalp" if placed else "lines")
        return super().plot(level, pair, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return super()._subset(at) | {"values": self.values[..., at]}

    def _variables(self) -> Variables:
        return {"power": (self.values, ("level", "time", "channel"))}

    def _title(self) -> str:
        return f"Power against a baseline ({_UNITS[self.mode]})"


@own_settings
def baseline(result: Spectrum | Field, span: Any, mode: str | None = None) -> Power | Field:
    """A result against its mean over `span`, which is (first, last) on its time axis.

    None stands for either end, so (None, 0) is all before the event. Each trial that was not pooled
    has its own baseline. A spectrum gives its `Power` P against that mean B: 10 log₁₀(P/B) for
    "db", the default; 100 (P − B)/B for "percent"; or P/B for "ratio". Any other field gives
    its difference from the mean, which for a phase is taken round the circle.

    >>> x = np.random.default_rng(0).normal(size=(50, 256, 1))
    >>> x[:, 128:] *= 10
    >>> s = lsw.estimate(x, lsw.bands(fast=(0.2, 0.4)), pool=True, smoothing=8)
    >>> round(float(lsw.baseline(s, (0, 100)).values[0, 160:].mean()))
    20
    """
    if not isinstance(result, Spectrum | Field):
        raise TypeError(
            "baseline takes a spectrum, or a field such as its coherence; not a "
            f"{type(result).__name__}."
        )
    at = np.flatnonzero(baseline_span(result._labels, result.stride, span))
    if isinstance(result, Spectrum):
        mode = check_choice("mode", "db" if mode is None else mode, *_UNITS)
        s = result._in_working_units()
        values, base = _relative_power(s._recipe.blanked(s._stored), at, mode)
        found: Any = Power._of(values=values, mode=mode, **result._context())
    elif mode is not None:
        raise ValueError(
            f"mode={mode!r} is for the power of a spectrum. The {result.quantity} gives its "
            "difference from the baseline, so leave mode out."
        )
    else:
        values, base = _difference(result.values, at, result.quantity.endswith("phase"))
        found = Field._of(values=values, quantity=f"{result.quantity} change", **result._context())
    if is_concrete(base) and (lost := np.mean(np.isnan(np.asarray(base)))):
        warn(
            f"The baseline {span} has no value for {lost:.0%} of the levels and channels, so they "
            "are NaN. It was skipped, or its power is not positive; widen it."
        )
    return found


@jitted(2)
def _relative_power(matrices: jax.Array, at: jax.Array, mode: str) -> tuple[jax.Array, jax.Array]:
    power = jnp.diagonal(matrices, 0, -2, -1).real
    base = jnp.nanmean(power[..., at, :], axis=-2, keepdims=True)
    base = jnp.where(base > 0, base, jnp.nan)
    ratio = power / base
    if mode == "db":
        return 10 * jnp.log10(ratio), base
    return 100 * (ratio - 1) if mode == "percent" else ratio, base


@jitted(2)
def _difference(values: jax.Array, at: jax.Array, circular: bool) -> tuple[jax.Array, jax.Array]:
    values = jax.lax.complex(jnp.cos(values), jnp.sin(values)) if circular else values
    base = jnp.nanmean(values[..., at, :, :], axis=-3, keepdims=True)
    return jnp.angle(values * base.conj()) if circular else values - base, base
