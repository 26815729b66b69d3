"""What `coherence_test` returns."""

from typing import Any, ClassVar

import jax
import numpy as np

from ..._numerics.backend import is_concrete
from ..._results.base import MATRIX_AXES, Variables
from ..._results.levels import LevelResult


class CoherenceTest(LevelResult):
    """Pointwise `p_values`, and the mask `significant` at false-discovery rate `alpha`.

    `q_values` is the least rate at which each point would be a discovery, and `estimate` is the
    measure that was tested, as `quantity` says. All are (level, time,
    channel, channel). A channel is not tested against itself: the diagonal's p is 1.
    `method` says where the surrogates came from: the "model"; or random signs (phase "shifts" of
    0 or π) for the innovations of one series, or of pooled "trials"; or for Granger
    causality, random signs for the "residuals".
    `replicates` counts them.
    """

    _matrices: ClassVar[tuple[str, ...]] = ("estimate", "p_values", "q_values")
    _leaves: ClassVar[tuple[str, ...]] = (*_matrices, "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = (
        "_labels",
        "_grid",
        "quantity",
        "alpha",
        "replicates",
        "method",
    )
    estimate: jax.Array
    p_values: jax.Array
    q_values: jax.Array
    quantity: str
    alpha: float
    replicates: int
    method: str

    @property
    def significant(self) -> jax.Array:
        """True at the discoveries, of which a share `alpha` at most is expected to be false."""
        return self.q_values <= self.alpha

    def level(self, level: int | str) -> jax.Array:
        """The p-values (time, channel, channel) at one level."""
        return self._at_level(self.p_values, level)

    def pair(self, first: Any, second: Any) -> jax.Array:
        """The p-values (level, time) for two channels."""
        return self._at_pair(self.p_values, first, second)

    def _variables(self) -> Variables:
        names = {
            "estimate": "estimate",
            "p_value": "p_values",
            "q_value": "q_values",
            "significant": "significant",
        }
        return {name: (getattr(self, field), MATRIX_AXES) for name, field in names.items()}

    def _title(self) -> str:
        return f"CoherenceTest: {self.quantity}, false-discovery rate {self.alpha:g}"

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"replicates": f"{self.replicates}, from {self.method}"}
        if is_concrete(self.q_values) and len(self.channels) > 1:
            share = np.mean(np.asarray(self.significant)) / (1 - 1 / len(self.channels))
            facts["significant"] = f"{share:.1%} of the points"
        return facts
