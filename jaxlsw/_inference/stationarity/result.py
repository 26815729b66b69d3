"""What `stationarity_test` returns."""

from typing import Any, ClassVar

import jax
import numpy as np

from ..._numerics.backend import is_concrete
from ..._results.base import Result, Variables


class StationarityTest(Result):
    """The joint `p_value` and the `channel_p_values`, from `replicates` stationary series.

    `statistic` and `channel_statistics` are the data's own, which have no units.
    `method` and `replicates` are as they were asked for.
    """

    _leaves: ClassVar[tuple[str, ...]] = (
        "p_value",
        "channel_p_values",
        "statistic",
        "channel_statistics",
    )
    _static: ClassVar[tuple[str, ...]] = ("_labels", "replicates", "method")
    p_value: jax.Array
    channel_p_values: jax.Array
    statistic: jax.Array
    channel_statistics: jax.Array
    replicates: int
    method: str

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        raise ValueError("The joint test is of all channels together; test x[channels] instead.")

    def _variables(self) -> Variables:
        return {
            "channel_p_value": (self.channel_p_values, ("channel",)),
            "joint_p_value": (self.p_value, ()),
        }

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"replicates": str(self.replicates), "method": self.method}
        facts["tests"] = "second moments only, and not the mean"
        if is_concrete(self.p_value) and not self.p_value.ndim:
            facts["joint p"] = f"{float(self.p_value):.3g}"
            facts["p by channel"] = ", ".join(
                f"{p:.3g}" for p in np.asarray(self.channel_p_values)[:8]
            )
        return facts
