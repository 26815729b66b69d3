"""What `bootstrap` returns."""

from typing import Any, ClassVar

from ..intervals.result import Interval


class Bootstrap(Interval):
    """An `Interval` from `replicates` draws, with their `median` and `standard_error`.

    Each has the statistic's own shape. `draws` has the replicates first, and is None unless it
    was asked for. Quantiles are always exact: `passes` says how often the replicates were
    regenerated to keep them so within the memory allowed. `quantity` is None for a statistic
    that returns bare arrays. If `simultaneous`, the band holds at all times at once.
    """

    _matrices: ClassVar[tuple[str, ...]] = (
        *Interval._matrices,
        "median",
        "standard_error",
        "draws",
    )
    _leaves: ClassVar[tuple[str, ...]] = (*_matrices, "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = (*Interval._static, "replicates", "passes", "simultaneous")
    median: Any
    standard_error: Any
    draws: Any
    replicates: int
    passes: int
    simultaneous: bool

    def _facts(self) -> dict[str, str]:
        passes = f", exact quantiles in {self.passes} passes" if self.passes > 1 else ""
        holds = "at all times at once" if self.simultaneous else "at each time by itself"
        return super()._facts() | {"replicates": f"{self.replicates}{passes}", "holds": holds}
