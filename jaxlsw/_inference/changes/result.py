"""What `change_points` returns."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.arguments import listing
from ..._numerics.backend import is_concrete
from ..._numerics.machine import require_memory
from ..._results.base import Result, Variables, format_time
from ..._spectrum.origins import GIVEN
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum

_AXES = ("change", "level", "channel_1", "channel_2")


class ChangePoints(Result):
    """`locations`, the first sample of each new segment, with their `p_values`.

    `intervals` (change, 2) holds each location with chance 1 − `alpha`. `scores` (change, level,
    channel, channel) is the change in standard errors, of power on the diagonal and of coherence
    off it, and is positive for a rise. `changed` marks those that chance does not explain.
    `shifts` (change, channel) are the steps in the mean, and zero where there is none.
    `outliers` are the samples at which a spike was left out.
    `replicates` is the most surrogates that a split was tested against.
    """

    _leaves: ClassVar[tuple[str, ...]] = (
        "locations", "intervals", "p_values", "scores", "changed", "_stored", "_exponent",
        "_floored", "_gaps", "_recipe", "shifts", "outliers", "_outlying",
    )  # fmt: skip
    _static: ClassVar[tuple[str, ...]] = ("_labels", "alpha", "replicates")
    locations: jax.Array
    intervals: jax.Array
    p_values: jax.Array
    scores: jax.Array
    changed: jax.Array
    shifts: jax.Array
    outliers: jax.Array
    # (outlier, channel)
    _outlying: jax.Array
    alpha: float
    replicates: int
    # As a spectrum's, with a segment in the place of each time.
    _stored: jax.Array
    _exponent: jax.Array
    _floored: jax.Array
    _gaps: Any
    _recipe: Recipe

    @property
    def times(self) -> Any:
        """The locations on the series' own time axis."""
        return self.time[np.asarray(self.locations)]

    @property
    def spectrum(self) -> Spectrum:
        """The spectrum that is constant between the changes."""
        size = float(self._stored[:, 0].nbytes) * self._recipe.points
        require_memory(
            "The spectrum", size, "Pass change_points a larger stride= or fewer levels=."
        )
        times = jnp.arange(0, self._recipe.length, self._recipe.stride)
        segment = jnp.searchsorted(self.locations, times, side="right")
        return Spectrum._of(
            _stored=self._stored[:, segment],
            _exponent=self._exponent,
            _floored=self._floored[:, segment],
            _gaps=self._gaps,
            _recipe=self._recipe,
            _labels=self._labels,
            _origin=GIVEN,
        )

    def summary(self) -> Any:
        """A table with a row for each change: when, how sure, and the means, powers and links."""
        import pandas as pd

        changed: Any = np.asarray(self.changed)
        names = self._coordinates()["level"]
        entries, channels = changed.any(axis=1), np.array(self.channels, object)
        earliest, latest = np.asarray(self.intervals).T
        columns = {
            "location": np.asarray(self.locations),
            "time": self.times,
            "earliest": self.time[earliest],
            "latest": self.time[latest],
            "p_value": np.asarray(self.p_values),
            "levels": [
                [names[j] for j in np.flatnonzero(each)] for each in changed.any(axis=(2, 3))
            ],
            "powers": [channels[np.diag(each)].tolist() for each in entries],
            "links": [
                [tuple(channels[pair]) for pair in np.argwhere(np.triu(each, 1))]
                for each in entries
            ],
            "means": [channels[each != 0].tolist() for each in np.asarray(self.shifts)],
        }
        return pd.DataFrame(columns).rename_axis("change")

    def plot(self, level: int | str | None = None, pair: Any = None, **options: Any) -> Any:
        """Draw the changes, each with its interval, and return the matplotlib axes.

        With no arguments: each channel's power and the links that changed most, segment by
        segment. With a `level` or a `pair`: `.spectrum.plot(...)`, or for two different channels
        the plot of their coherence.
        """
        from ..._plots.changes import plot_changes

        return plot_changes(self, level, pair, **options)

    def _trials(self) -> tuple[int, ...]:
        return ()

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        changes = {
            name: getattr(self, name)[..., at[:, None], at]
            for name in ("scores", "changed", "_stored")
        }
        gaps = None if self._gaps is None else self._gaps[..., at]
        kept = np.asarray(self._outlying)[:, at].any(axis=1)
        changes |= {"outliers": self.outliers[kept], "_outlying": self._outlying[kept][:, at]}
        return changes | {
            "shifts": self.shifts[:, at],
            "_exponent": self._exponent[at],
            "_gaps": gaps,
        }

    def _variables(self) -> Variables:
        each = {"location": self.locations, "p_value": self.p_values}
        each |= {"earliest": self.intervals[:, 0], "latest": self.intervals[:, 1]}
        entries: Variables = {"score": (self.scores, _AXES), "changed": (self.changed, _AXES)}
        return entries | {name: (array, _AXES[:1]) for name, array in each.items()}

    def _coordinates(self) -> dict[str, Any]:
        basis = self._recipe.basis
        levels: Any = list(basis.level_names()) or [*range(1, basis.levels + 1)]
        return super()._coordinates() | {"level": levels}

    def _title(self) -> str:
        return f"ChangePoints: chance of any false one {self.alpha:g}"

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if not is_concrete(self.locations):
            return facts
        facts["changes"] = str(len(self.locations))
        for row in self.summary().head(8).itertuples():
            links = listing([" – ".join(pair) for pair in row.links], 3)
            parts = {
                "mean of": listing(row.means, 4),
                "power of": listing(row.powers, 4),
                "link": links,
            }
            said = "; ".join(f"{kind} {names}" for kind, names in parts.items() if names)
            facts[f"at {format_time(row.time)}"] = f"p = {row.p_value:.2g}; {said}"
        if len(self.outliers):
            names = np.array(self.channels, object)
            each = (
                f"{format_time(self.time[int(at)])} ({listing(names[marks], 2)})"
                for at, marks in zip(self.outliers[:4], np.asarray(self._outlying), strict=False)
            )
            facts["outliers"] = f"{len(self.outliers)}, at {', '.join(each)}" + ", …" * (
                len(self.outliers) > 4
            )
        return facts
