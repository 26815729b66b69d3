"""Results with a lower and an upper end."""

from typing import Any, ClassVar

from ..._results.base import Variables
from ..._results.levels import Bounds
from ..._results.statistic import OfStatistic


class Interval(OfStatistic):
    """The `lower` and `upper` ends, and the `estimate` that they belong to.

    All three are (level, time, channel, channel). `quantity`, `alpha` and `method` say what
    was asked for.
    """

    _matrices: ClassVar[tuple[str, ...]] = ("estimate", "lower", "upper")
    _leaves: ClassVar[tuple[str, ...]] = (*_matrices, "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_grid", "quantity", "alpha", "method")
    estimate: Any
    lower: Any
    upper: Any
    alpha: float
    method: str

    def level(self, level: int | str) -> Bounds:
        """Both ends as (time, channel, channel) at one level."""
        return Bounds(self._at_level(self.lower, level), self._at_level(self.upper, level))

    def pair(self, first: Any, second: Any) -> Bounds:
        """Both ends as (level, time) for two channels."""
        return Bounds(*(self._at_pair(end, first, second) for end in (self.lower, self.upper)))

    def _variables(self) -> Variables:
        return self._named(
            {name: getattr(self, name) for name in self._matrices if name != "draws"}
        )

    def _title(self) -> str:
        what = self.quantity or "statistic"
        return f"{type(self).__name__}: {100 - 100 * self.alpha:g}% for the {what}, {self.method}"
