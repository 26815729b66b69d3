"""What `fit` returns."""

from typing import Any, ClassVar

import jax
import numpy as np

from .._inputs.labels import Labels
from .._numerics.backend import is_concrete
from .._results.base import Result
from .._spectrum.result import Spectrum
from .tracking import KINDS


class Fit(Result):
    """The fitted `spectrum`, and what was found for each power and link.

    `probabilities` (level, channel, channel, 4) are those of no link, and of a constant, a smooth
    and a stepping curve. `pooled` (level, channel, channel) is the first of the levels that share
    the curve. `freedom` is each level's effective number of parameters for one entry: 1 is a
    constant.

    `loss` is the optimiser's objective before the first step and after each, and repeats its last
    value once the loop has stopped, after `steps` steps. `converged` is True only if the gradient
    vanished.
    """

    _leaves: ClassVar[tuple[str, ...]] = (
        "spectrum", "loss", "converged", "steps", "freedom", "probabilities", "pooled",
    )  # fmt: skip
    _static: ClassVar[tuple[str, ...]] = ()
    spectrum: Spectrum
    loss: jax.Array
    converged: jax.Array
    steps: jax.Array
    freedom: jax.Array
    # None in fits that were saved before format 3.
    probabilities: Any
    pooled: Any

    @property
    def _labels(self) -> Labels:  # type: ignore[override]
        return self.spectrum._labels

    @property
    def time(self) -> Any:
        """The times at which the spectrum is given."""
        return self.spectrum.time

    def summary(self) -> Any:
        """A table with a row for each pair and run of pooled levels: its kind, and how likely."""
        import pandas as pd

        if self.pooled is None:
            raise ValueError("This fit is from a release that did not name kinds. Fit it again.")
        if self._trials():
            raise ValueError("The summary is of one fit. Choose one with .trial(index).")
        names = np.array(self.spectrum._coordinates()["level"])
        pooled, chances = np.asarray(self.pooled), np.asarray(self.probabilities)
        rows = [
            (
                self.channels[p],
                self.channels[q],
                names[pooled[:, p, q] == first].tolist(),
                KINDS[chances[first - 1, p, q].argmax()],
                chances[first - 1, p, q].max(),
            )
            for p, q in zip(*np.triu_indices(len(self.channels)), strict=True)
            for first in np.unique(pooled[:, p, q])
        ]
        return pd.DataFrame(
            rows, columns=["channel_1", "channel_2", "levels", "kind", "probability"]
        )

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """The same as `.spectrum.plot(...)`."""
        return self.spectrum.plot(*arguments, **options)

    def to_frame(self, parts: bool = False) -> Any:
        """The same as `.spectrum.to_frame(parts)`."""
        return self.spectrum.to_frame(parts)

    def to_xarray(self, parts: bool = False) -> Any:
        """The same as `.spectrum.to_xarray(parts)`."""
        return self.spectrum.to_xarray(parts)

    def _trials(self) -> tuple[int, ...]:
        return self.converged.shape

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        changes = {"spectrum": self.spectrum.sel(*at)}
        if self.pooled is None:
            return changes
        chances = self.probabilities[..., at[:, None], at, :]
        return changes | {"probabilities": chances, "pooled": self.pooled[..., at[:, None], at]}

    def _facts(self) -> dict[str, str]:
        facts = self.spectrum._facts()
        if is_concrete(self.converged):
            done, steps = np.asarray(self.converged), np.max(np.asarray(self.steps))
            share = f"{done.sum()} of {done.size}" if done.ndim else "yes" if done else "no"
            facts["converged"] = f"{share}, after {steps} steps"
        return facts
