"""What `compare` returns."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.backend import is_concrete
from ..._results.base import Variables
from ..._results.statistic import OfStatistic


class Comparison(OfStatistic):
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
    p_values: jax.Array
    alpha: float
    replicates: int
    paired: bool
    sizes: tuple[int, int]
    unit: str

    @property
    def significant(self) -> jax.Array:
        """True in the runs that differ. `alpha` is the chance of any, if the sets are alike."""
        return self.p_values <= self.alpha

    @property
    def p_value(self) -> jax.Array:
        """For any difference at all."""
        return jnp.nanmin(self.p_values, axis=tuple(range(len(self._trials()), self.p_values.ndim)))

    def level(self, level: int | str) -> jax.Array:
        """The difference (time, channel, channel) at one level."""
        return self._at_level(self.difference, level)

    def pair(self, first: Any, second: Any) -> jax.Array:
        """The difference (level, time) for two channels."""
        return self._at_pair(self.difference, first, second)

    def plot(self, level: int | str | None = None, pair: Any = None, **options: Any) -> Any:
        """Draw the difference, with the significant runs marked. The options are `Field.plot`'s."""
        self._require_axes()
        options.setdefault("diagonal", not str(self.quantity).endswith("coherence"))
        return super().plot(level, pair, **options)

    def _variables(self) -> Variables:
        arrays = {name: getattr(self, name) for name in ("a", "b", "difference", "bias")}
        return self._named(arrays | {"p_value": self.p_values, "significant": self.significant})

    def _title(self) -> str:
        return f"Comparison: {self.quantity or 'statistic'}, a − b"

    def _facts(self) -> dict[str, str]:
        first, second = self.sizes
        sets = f"{first} and {second} {'paired ' * self.paired}{self.unit}s"
        facts = super()._facts() | {"permuted": f"{sets}, {self.replicates} times"}
        if is_concrete(self.p_values) and not self._trials():
            facts["p for any difference"] = f"{float(self.p_value):.3g}"
            facts["significant"] = f"{np.mean(np.asarray(self.significant)):.1%} of the points"
        return facts
