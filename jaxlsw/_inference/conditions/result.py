"""What `compare` and `regress` return."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.arguments import listing
from ..._numerics.backend import is_concrete
from ..._results.base import Variables
from ..._results.statistic import OfStatistic

if TYPE_CHECKING:
    import pandas as pd


class ClusterTest(OfStatistic):
    """An effect at each level, time and pair, whose `p_values` belong to runs of times."""

    p_values: jax.Array
    alpha: float
    replicates: int
    unit: str

    @property
    def _effect(self) -> jax.Array:
        raise NotImplementedError

    @property
    def _effect_name(self) -> str:
        raise NotImplementedError

    @property
    def significant(self) -> jax.Array:
        """True in the runs with an effect. `alpha` is the chance of any, if there is none."""
        return self.p_values <= self.alpha

    @property
    def p_value(self) -> jax.Array:
        """For any effect at all."""
        return jnp.nanmin(self.p_values, axis=tuple(range(len(self._trials()), self.p_values.ndim)))

    def level(self, level: int | str) -> jax.Array:
        """The effect (time, channel, channel) at one level."""
        return self._at_level(self._effect, level)

    def pair(self, first: Any, second: Any) -> jax.Array:
        """The effect (level, time) for two channels."""
        return self._at_pair(self._effect, first, second)

    def plot(self, level: int | str | None = None, pair: Any = None, **options: Any) -> Any:
        """Draw the effect, with the significant runs marked. The options are `Field.plot`'s."""
        self._require_axes()
        options.setdefault("diagonal", not str(self.quantity).endswith(("coherence", "causality")))
        return super().plot(level, pair, **options)

    def clusters(self) -> "pd.DataFrame":
        """A table with a row for each run whose p-value is below 1, the clearest first.

        `size` is the run's mean effect. `start` and `end` are its first and last times, which are
        not themselves tested. The `pair` of a power is one channel twice, and that of Granger
        causality is (from, to).
        """
        import pandas as pd

        self._require_axes()
        if self._trials():
            raise ValueError("These are several tests. Take one with .trial(i).")
        p, effect = (np.moveaxis(np.asarray(a), 1, -1) for a in (self.p_values, self._effect))
        if np.allclose(p, p.swapaxes(1, 2), equal_nan=True) and not self._is_directed:
            p = np.where(np.tri(len(self.channels), k=-1, dtype=bool)[..., None], 1, p)
        marks = np.pad(np.where(p < 1, p, 0), [(0, 0)] * 3 + [(1, 1)])
        edges = np.argwhere(np.diff(marks))
        levels, rows = self._coordinates()["level"], []
        for (j, first, second, start), (*_, stop) in pairwise(edges):
            if chance := float(marks[j, first, second, start + 1]):
                pair = self.channels[first], self.channels[second]
                size = float(effect[j, first, second, start:stop].mean())
                rows.append((levels[j], pair, self.time[start], self.time[stop - 1], size, chance))
        table = pd.DataFrame(rows, columns=["level", "pair", "start", "end", "size", "p_value"])
        table["significant"] = table.p_value.to_numpy(p.dtype) <= p.dtype.type(self.alpha)
        return table.sort_values("p_value", kind="stable", ignore_index=True)

    @property
    def _is_directed(self) -> bool:
        return self.quantity == "Granger causality"

    def _permuted(self) -> str:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"permuted": f"{self._permuted()}, {self.replicates} times"}
        if is_concrete(self.p_values) and not self._trials():
            facts[f"p for any {self._effect_name}"] = f"{float(self.p_value):.3g}"
            facts["significant"] = f"{np.mean(np.asarray(self.significant)):.1%} of the points"
        return facts


class Comparison(ClusterTest):
    """The statistic in the sets `a` and `b`, their `difference` a − b, and its `p_values`.

    These are corrected for all times, levels and pairs together. Each belongs to a whole run of
    times, whose edges are not themselves tested. `bias` is the mean difference by chance, which
    sets of unequal size have; the test is of the difference less that.
    `sizes` counts what was permuted, and `unit` says what that was.
    `quantity` names the statistic. `alpha`, `replicates` and `paired` are as they were asked for.
    """

    _matrices: ClassVar[tuple[str, ...]] = ("a", "b", "difference", "bias", "p_values")
    _leaves: ClassVar[tuple[str, ...]] = (*_matrices, "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = (
        "_labels", "_grid", "quantity", "alpha", "replicates", "paired", "sizes", "unit",
    )  # fmt: skip
    a: jax.Array
    b: jax.Array
    difference: jax.Array
    bias: jax.Array
    paired: bool
    sizes: tuple[int, int]

    @property
    def _effect(self) -> jax.Array:
        return self.difference

    @property
    def _effect_name(self) -> str:
        return "difference"

    def _variables(self) -> Variables:
        arrays = {name: getattr(self, name) for name in ("a", "b", "difference", "bias")}
        return self._named(arrays | {"p_value": self.p_values, "significant": self.significant})

    def _title(self) -> str:
        return f"Comparison: {self.quantity or 'statistic'}, a − b"

    def _permuted(self) -> str:
        return f"{self.sizes[0]} and {self.sizes[1]} {'paired ' * self.paired}{self.unit}s"


class Regression(ClusterTest):
    """The `slope` of the statistic on the first of the `predictors`, and its `p_values`.

    The slope is in the statistic's units for each unit of the predictor. If it is `from_baseline`,
    the statistic is the change from there, which for power is in decibels; with no predictors, that
    change is itself the `slope`. The p-values are corrected as a `Comparison`'s are.
    `count` is of the `unit` that was permuted, and `quantity` names the statistic. `alpha` and
    `replicates` are as they were asked for.
    """

    _matrices: ClassVar[tuple[str, ...]] = ("slope", "p_values")
    _leaves: ClassVar[tuple[str, ...]] = (*_matrices, "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = (
        "_labels", "_grid", "quantity", "alpha", "replicates", "predictors", "from_baseline",
        "count", "unit",
    )  # fmt: skip

    slope: jax.Array
    predictors: tuple[str, ...]
    from_baseline: bool
    count: int

    @property
    def _effect(self) -> jax.Array:
        return self.slope

    @property
    def _effect_name(self) -> str:
        change = "change" + " (dB)" * (self.quantity == "power")
        if not self.predictors:
            return change
        return f"{change}, " * self.from_baseline + f"slope on {self.predictors[0]}"

    def _variables(self) -> Variables:
        return self._named(
            {"slope": self.slope, "p_value": self.p_values, "significant": self.significant}
        )

    def _title(self) -> str:
        fixed = f", with {listing(self.predictors[1:])} held fixed" * (len(self.predictors) > 1)
        return f"Regression: {self.quantity or 'statistic'} {self._effect_name}{fixed}"

    def _permuted(self) -> str:
        return f"{self.count} {self.unit}s"
