"""What `bootstrap` returns."""

from typing import Any, ClassVar

import jax
import numpy as np

from ..._results.base import Variables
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

    def _require_axes(self) -> None:
        if self.quantity is None:
            raise ValueError(
                "This statistic returned bare arrays, which have no levels or channels to select "
                "or plot. Index .lower and .upper directly, or return a labelled result."
            )

    def _level_position(self, level: Any) -> int:
        self._require_axes()
        return super()._level_position(level)

    def _at_pair(self, array: Any, first: Any, second: Any) -> jax.Array:
        self._require_axes()
        return super()._at_pair(array, first, second)

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        self._require_axes()
        return super()._subset(at)

    def _variables(self) -> Variables:
        if self.quantity is not None:
            return super()._variables()
        variables: Variables = {}
        for name, (tree, _) in super()._variables().items():
            for path, leaf in jax.tree_util.tree_leaves_with_path(tree):
                part = "".join(f"_{jax.tree_util.keystr((step,), simple=True)}" for step in path)
                variables[name + part] = (leaf, tuple(f"axis{part}_{i}" for i in range(leaf.ndim)))
        return variables

    def _facts(self) -> dict[str, str]:
        passes = f", exact quantiles in {self.passes} passes" if self.passes > 1 else ""
        holds = "at all times at once" if self.simultaneous else "at each time by itself"
        return super()._facts() | {"replicates": f"{self.replicates}{passes}", "holds": holds}
