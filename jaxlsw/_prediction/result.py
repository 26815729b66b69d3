"""Results over time and channel: local autocovariances, imputed values and forecasts."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import numpy as np

from .._inputs.labels import Labels
from .._numerics.arguments import check_between
from .._results.base import Result, Variables
from .._results.levels import Bounds

if TYPE_CHECKING:
    import pandas as pd


class Autocovariance(Result):
    """The local covariance `values` and `correlation`, as (time, lag, channel, channel).

    `lags` runs from 0. The model is even in the lag, so negative lags add nothing.
    Times are `stride` samples apart.
    """

    _leaves: ClassVar[tuple[str, ...]] = ("values", "correlation")
    _static: ClassVar[tuple[str, ...]] = ("_labels", "stride")
    values: jax.Array
    correlation: jax.Array
    stride: int

    @property
    def time(self) -> Any:
        """The times at which the spectrum was kept."""
        return self._labels.time[:: self.stride]

    @property
    def lags(self) -> np.ndarray:
        """0 … max_lag, in samples."""
        return np.arange(self.values.shape[-3])

    def pair(self, first: Any, second: Any) -> jax.Array:
        """The covariance (time, lag) of two channels."""
        return self.values[..., self._labels.position(first), self._labels.position(second)]

    def plot(
        self, pair: Any = (0, 0), *, correlation: bool = True, ax: Any = None, **options: Any
    ) -> Any:
        """Draw a pair's correlation, or covariance, by lag and time, and return the axes."""
        from .._plots.predictions import draw_autocovariance

        return draw_autocovariance(self, pair, correlation, ax, **options)

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return {name: getattr(self, name)[..., at[:, None], at] for name in self._leaves}

    def _variables(self) -> Variables:
        axes = ("time", "lag", "channel_1", "channel_2")
        return {"autocovariance": (self.values, axes), "correlation": (self.correlation, axes)}


class Prediction(Result):
    """Conditional means `values` and their `standard_error`, as (time, channel).

    From `impute`, `missing` marks the values that were filled, and the others have no error.
    From `forecast`, the times are the future's and all are marked.
    """

    _leaves: ClassVar[tuple[str, ...]] = (
        "values",
        "standard_error",
        "_missing",
        "_past",
        "_correlation",
    )
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_past_labels")
    values: Any
    standard_error: jax.Array
    _missing: jax.Array
    # What a forecast was made from, for its plot.
    _past: Any
    _past_labels: Labels | None
    # (step, channel, channel), of a forecast's errors
    _correlation: jax.Array | None

    @property
    def covariance(self) -> jax.Array:
        """(step, channel, channel), of a forecast's errors. Weights w have the variance wᵀ C w."""
        if self._correlation is None:
            raise ValueError(
                "Only a forecast has the covariance of its errors, and only since release 0.4. "
                "This result has .standard_error."
            )
        return (
            self._correlation * self.standard_error[..., None] * self.standard_error[..., None, :]
        )

    @property
    def missing(self) -> jax.Array:
        """(time, channel): True where the value is predicted, not observed."""
        return self._missing > 0

    def interval(self, alpha: float = 0.05) -> Bounds:
        """Gaussian `.lower` and `.upper` ends with coverage 1 − `alpha`."""
        return gaussian_interval(self.values, self.standard_error, alpha)

    def to_pandas(self) -> "pd.DataFrame":
        """The values as a DataFrame with a column for each channel, ready for `estimate`."""
        return labelled_frame(self, self.values)

    def plot(
        self, channels: Any = None, *, history: int | None = None, ax: Any = None, **options: Any
    ) -> Any:
        """Draw these channels (default: the first eight) and return the axes.

        A forecast is a fan after `history` past samples, by default five times its length.
        """
        from .._plots.predictions import draw_prediction

        return draw_prediction(self, channels, history, ax, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in self._leaves}
        past = self._past_labels and self._past_labels.subset(at)
        arrays = jax.tree.map(lambda array: array[..., at], arrays)
        if self._correlation is not None:
            arrays["_correlation"] = arrays["_correlation"][..., at, :]
        return arrays | {"_past_labels": past}

    def _variables(self) -> Variables:
        arrays = {
            "value": self.values,
            "standard_error": self.standard_error,
            "missing": self.missing,
        }
        return {name: (array, ("time", "channel")) for name, array in arrays.items()}

    def _title(self) -> str:
        return "Prediction: " + ("imputed series" if self._past_labels is None else "forecast")


def gaussian_interval(centre: Any, error: jax.Array, alpha: float) -> Bounds:
    reach: Any = -NormalDist().inv_cdf(check_between("alpha", alpha, 0, 1) / 2) * error
    reach = np.asarray(reach) if isinstance(centre, np.ndarray) else reach
    return Bounds(centre - reach, centre + reach)


def labelled_frame(result: Result, values: Any) -> "pd.DataFrame":
    import pandas as pd

    if result._trials():
        raise ValueError("A DataFrame holds one trial: take it with .trial(i).")
    return pd.DataFrame(np.asarray(values), result.time, list(result.channels))
