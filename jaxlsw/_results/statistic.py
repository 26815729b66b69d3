"""Results for a user's statistic, which have levels and channels only if it returned a result."""

from typing import Any

import jax
import numpy as np

from .base import MATRIX_AXES, Variables
from .levels import LevelResult


class OfStatistic(LevelResult):
    # None for bare arrays.
    quantity: str | None

    def _require_axes(self) -> None:
        if self.quantity is None:
            raise ValueError(
                "This statistic returned bare arrays, which have no levels or channels to select "
                "or plot. Index them directly, or return a labelled result."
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

    def _named(self, trees: dict[str, Any]) -> Variables:
        if self.quantity is not None:
            return {name: (array, MATRIX_AXES) for name, array in trees.items()}
        variables: Variables = {}
        for name, tree in trees.items():
            for path, leaf in jax.tree_util.tree_leaves_with_path(tree):
                part = "".join(f"_{jax.tree_util.keystr((step,), simple=True)}" for step in path)
                variables[name + part] = (leaf, tuple(f"axis{part}_{i}" for i in range(leaf.ndim)))
        return variables
