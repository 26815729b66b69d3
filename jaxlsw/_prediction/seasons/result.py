"""What `decompose` returns."""

from typing import Any, ClassVar

import jax
import numpy as np

from ..._results.base import Result, Variables
from ..._results.levels import Bounds
from ..._wavelets.periods import is_slow, period_unit, plain
from ..result import gaussian_interval, labelled_frame

_PARTS = ("trend", "season", "remainder")


class Decomposition(Result):
    """The `trend`, `season` and `remainder`, each (time, channel), which add up to the series.

    `periods` are the seasons', in samples, and `standard_error` is the trend's. In a gap, the trend
    and the season go on, and the remainder is NaN.
    """

    _leaves: ClassVar[tuple[str, ...]] = (*_PARTS, "standard_error")
    _static: ClassVar[tuple[str, ...]] = ("_labels", "periods")
    trend: Any
    season: Any
    remainder: Any
    standard_error: jax.Array
    periods: tuple[float, ...]

    def interval(self, alpha: float = 0.05) -> Bounds:
        """The trend's pointwise `.lower` and `.upper` ends, with coverage 1 − `alpha`."""
        return gaussian_interval(self.trend, self.standard_error, alpha)

    def to_pandas(self, part: str = "remainder") -> Any:
        """One part as a DataFrame with the series' own times and names, ready for `estimate`."""
        if part not in _PARTS:
            raise ValueError(f"part must be one of {', '.join(_PARTS)}; not {part!r}.")
        return labelled_frame(self, getattr(self, part))

    def plot(self, channels: Any = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw the three parts of these channels (default: the first three); return the axes."""
        from ..._plots.predictions import draw_decomposition

        return draw_decomposition(self, channels, ax, **options)

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return {name: getattr(self, name)[..., at] for name in self._leaves}

    def _variables(self) -> Variables:
        return {name: (getattr(self, name), ("time", "channel")) for name in self._leaves}

    def _facts(self) -> dict[str, str]:
        def describe(period: float) -> str:
            if not (rate := self.sampling_rate):
                return f"{period:.5g} samples"
            name, size = period_unit(period / rate) if is_slow(rate) else ("s", 1)
            return f"{period:.5g} samples ({plain(period / rate / size)} {name})"

        return super()._facts() | {"seasons": ", ".join(map(describe, self.periods)) or "none"}
