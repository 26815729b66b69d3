"""What `power_test` returns."""

from typing import Any, ClassVar

import jax
import numpy as np

from ..._numerics.backend import is_concrete
from ..._results.base import Variables
from ..._results.levels import LevelResult

_ARRAYS = ("power", "expected", "p_values", "global_p_values")


class PowerTest(LevelResult):
    """Pointwise `p_values` (level, time, channel), and `global_p_values` (level, channel) for the
    mean over time.

    `power` is the smoothed periodogram, and `expected` (level, channel) is the background's. Both
    are over the power of white noise with the channel's variance.
    `alpha`, `background` and `replicates` are as they were asked for.
    """

    _leaves: ClassVar[tuple[str, ...]] = (*_ARRAYS, "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_grid", "alpha", "replicates", "background")
    power: jax.Array
    expected: jax.Array
    p_values: jax.Array
    global_p_values: jax.Array
    alpha: float
    replicates: int
    background: str

    @property
    def significant(self) -> jax.Array:
        """True where p ≤ `alpha`. It is pointwise, so the background alone marks that share."""
        return self.p_values <= self.alpha

    def level(self, level: int | str) -> jax.Array:
        """The p-values (time, channel) at one level."""
        return self.p_values[..., self._level_position(level), :, :]

    def plot(self, channels: Any = None, *, ax: Any = None, **options: Any) -> Any:  # type: ignore[override]
        """Draw power by level and time, beside its mean and the background; return the axes."""
        from ..._plots.power import draw_power

        return draw_power(self, channels, ax, **options)

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return super()._subset(at) | {name: getattr(self, name)[..., at] for name in _ARRAYS}

    def _variables(self) -> Variables:
        points, means = ("level", "time", "channel"), ("level", "channel")
        return {
            "power": (self.power, points),
            "p_value": (self.p_values, points),
            "significant": (self.significant, points),
            "expected": (self.expected, means),
            "global_p_value": (self.global_p_values, means),
        }

    def _title(self) -> str:
        return f"PowerTest: against the background {self.background!r}, pointwise at {self.alpha:g}"

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"replicates": str(self.replicates)}
        if is_concrete(self.p_values):
            facts["significant"] = f"{np.mean(np.asarray(self.significant)):.1%} of the points"
        return facts
