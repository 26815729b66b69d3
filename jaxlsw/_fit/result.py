"""What `fit` returns."""

from typing import Any, ClassVar

import jax
import numpy as np

from .._inputs.labels import Labels
from .._numerics.backend import is_concrete
from .._results.base import Result
from .._spectrum.result import Spectrum


class Fit(Result):
    """The fitted `spectrum`, and how the optimiser got there.

    `loss` is the objective before the first step and after each, and repeats its last value
    once the loop has stopped, after `steps` steps. `converged` is True only if the gradient
    vanished. `freedom` is each level's effective number of parameters for one entry: 1 is a
    constant.
    """

    _leaves: ClassVar[tuple[str, ...]] = ("spectrum", "loss", "converged", "steps", "freedom")
    _static: ClassVar[tuple[str, ...]] = ()
    spectrum: Spectrum
    loss: jax.Array
    converged: jax.Array
    steps: jax.Array
    freedom: jax.Array

    @property
    def _labels(self) -> Labels:  # type: ignore[override]
        return self.spectrum._labels

    @property
    def time(self) -> Any:
        """The times at which the spectrum is given."""
        return self.spectrum.time

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """The same as `.spectrum.plot(...)`."""
        return self.spectrum.plot(*arguments, **options)

    def to_frame(self) -> Any:
        """The same as `.spectrum.to_frame()`."""
        return self.spectrum.to_frame()

    def to_xarray(self) -> Any:
        """The same as `.spectrum.to_xarray()`."""
        return self.spectrum.to_xarray()

    def _trials(self) -> tuple[int, ...]:
        return self.converged.shape

    def _subset(self, at: np.ndarray) -> dict[str, Any]:
        return {"spectrum": self.spectrum.sel(*at)}

    def _facts(self) -> dict[str, str]:
        facts = self.spectrum._facts()
        if is_concrete(self.converged):
            done, steps = np.asarray(self.converged), np.max(np.asarray(self.steps))
            share = f"{done.sum()} of {done.size}" if done.ndim else "yes" if done else "no"
            facts["converged"] = f"{share}, after {steps} steps"
        return facts
