"""What `synchrony`, `granger` and `canonical_coherence` return."""

from typing import Any, ClassVar

import jax
import numpy as np

from .._inputs.labels import Labels
from .._numerics.arguments import listing
from .._numerics.backend import is_concrete
from .._results.base import Variables
from .._results.levels import Field, LevelResult
from .._spectrum.recipe import Recipe
from .measures import MEASURES, Measure


class FromSeries(Field):
    """A field that keeps the series and the windows that it was made from, for inference."""

    _leaves: ClassVar[tuple[str, ...]] = (*Field._leaves, "_series", "_recipe")
    # (trial, channel, time), of unit variance
    _series: Any
    _recipe: Recipe

    @property
    def smoothing(self) -> Any:
        """The kernel, or a list with one for each level."""
        return self._recipe.smoothing

    @property
    def _leading(self) -> int:
        return self.values.ndim - 4

    def _require_observed(self, call: str) -> None:
        if is_concrete(self._gaps) and np.any(self._gaps):
            raise ValueError(
                f"{call} would take this measure's imputed values for data. Use missing='skip'."
            )

    def _unlabelled(self) -> Any:
        return self._with(_labels=Labels((), self._labels.length))

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return super()._subset(at) | {
            "_series": None if self._series is None else self._series.take(at, -2)
        }

    def _facts(self) -> dict[str, str]:
        pooled = {"pooled trials": str(self._recipe.trials)} if self._recipe.trials > 1 else {}
        return super()._facts() | {"smoothing": str(self.smoothing)} | pooled


class Synchrony(FromSeries):
    """A `Field` whose `quantity` is the measure. `coherence_test` and `bootstrap` take it."""

    @property
    def _measure(self) -> Measure:
        return MEASURES[self.quantity]

    def _title(self) -> str:
        return f"Synchrony: {self.quantity}"


class Granger(FromSeries):
    """A `Field` whose entry (p, q) is Geweke's measure from p to q, in nats.

    `order`, `conditional`, `time_reversed` and `detrend` say how it was made. `granger_test`
    takes it.
    """

    _static: ClassVar[tuple[str, ...]] = (
        *Field._static,
        "order",
        "conditional",
        "time_reversed",
        "detrend",
    )
    order: int
    conditional: bool
    time_reversed: bool
    detrend: bool

    @property
    def cone_of_influence(self) -> np.ndarray:
        """(level, time): True where the model's lags reach past the start."""
        return np.tile(
            np.arange(0, self._labels.length, self.stride) < self.order, (self.levels, 1)
        )

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        # Its values are given channels that are then gone.
        lost = self.conditional and len(at) < len(self.channels)
        return super()._subset(at) | ({"_series": None} if lost else {})

    def _title(self) -> str:
        kind = "conditional" if self.conditional else "pairwise"
        return (
            f"Granger: {kind}, order {self.order}"
            + ", less the reversed series'" * self.time_reversed
        )


class CanonicalCoherence(LevelResult):
    """`values` (level, time), between the two `groups` of channels.

    `weights` (level, time, channel) make each group's most coherent combination, of its channels at
    unit power. They have unit length in each group, and the first group's largest is positive.
    """

    _leaves: ClassVar[tuple[str, ...]] = ("values", "weights", "_floored", "_gaps")
    _static: ClassVar[tuple[str, ...]] = ("_labels", "_grid", "groups")
    values: jax.Array
    weights: jax.Array
    groups: tuple[tuple[str, ...], tuple[str, ...]]

    def level(self, level: int | str) -> jax.Array:
        """(time,) at one level."""
        return self.values[..., self._level_position(level), :]

    def plot(self, level: int | str | None = None, **options: Any) -> Any:  # type: ignore[override]
        """Draw it over time, beside the channels' mean weights, and return the two axes."""
        from .._plots.canonical import plot_canonical

        return plot_canonical(self, level, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return super()._subset(at) | {"weights": self.weights[..., at]}

    def _variables(self) -> Variables:
        axes = ("level", "time", "channel")
        return {"canonical_coherence": (self.values, axes[:2]), "weight": (self.weights, axes)}

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            "groups": " against ".join(listing(each, 4) for each in self.groups)
        }
