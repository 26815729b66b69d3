"""Results with a lower and an upper end."""

from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from .base import MATRIX_AXES, LevelResult, Variables


class Bounds(NamedTuple):
    """The two ends of an interval, at one level or for one pair."""

    lower: jax.Array
    upper: jax.Array


class Interval(LevelResult):
    """Pointwise `lower` and `upper` ends, and the `estimate` that they belong to.

    All three are (level, time, channel, channel). `quantity`, `alpha` and `method` say what
    was asked for.
    """

    _matrices: ClassVar[tuple[str, ...]] = ("estimate", "lower", "upper")
    _leaves: ClassVar[tuple[str, ...]] = (*_matrices, "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_grid", "quantity", "alpha", "method")
    estimate: Any
    lower: Any
    upper: Any
    quantity: str | None
    alpha: float
    method: str

    def level(self, level: int) -> Bounds:
        """Both ends as (time, channel, channel) at one level."""
        return Bounds(self._at_level(self.lower, level), self._at_level(self.upper, level))

    def pair(self, first: Any, second: Any) -> Bounds:
        """Both ends as (level, time) for two channels."""
        return Bounds(*(self._at_pair(end, first, second) for end in (self.lower, self.upper)))

    def _variables(self) -> Variables:
        return {
            name: (getattr(self, name), MATRIX_AXES) for name in self._matrices if name != "draws"
        }

    def _title(self) -> str:
        what = self.quantity or "statistic"
        return f"{type(self).__name__}: {100 - 100 * self.alpha:g}% for the {what}, {self.method}"


class Bootstrap(Interval):
    """An `Interval` from `replicates` draws, with their `median` and `standard_error`.

    Each has the statistic's own shape. `draws` has the replicates first, and is None unless it
    was asked for. Quantiles are always exact: `passes` says how often the replicates were
    regenerated to keep them so within the memory allowed. `quantity` is None for a statistic
    that returns bare arrays.
    """

    _matrices: ClassVar[tuple[str, ...]] = (
        *Interval._matrices,
        "median",
        "standard_error",
        "draws",
    )
    _leaves: ClassVar[tuple[str, ...]] = (*_matrices, "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = (*Interval._static, "replicates", "passes")
    median: Any
    standard_error: Any
    draws: Any
    replicates: int
    passes: int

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
        return super()._facts() | {"replicates": f"{self.replicates}{passes}"}
