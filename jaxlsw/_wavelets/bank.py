"""What the estimator needs of a filter bank."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from .causal import Causal

# A window's sum errs by a part of one coefficient at each end, which so many make small.
_STEPS_IN_A_WINDOW = 16


class Run(NamedTuple):
    """Neighbouring levels whose coefficients are taken every `step` samples."""

    levels: range
    step: int = 1


class FilterBank(ABC):
    """One filter for each level. A bank is static under `jit`, so it compares by value."""

    wavelet: str
    levels: int
    align: bool
    boundary: str
    # Whether the coefficients, and so the spectrum, are complex.
    is_complex: ClassVar[bool] = False

    @abstractmethod
    def analyse(self, x: jax.Array) -> jax.Array:
        """The coefficients (level, ..., T) of a series (..., T)."""

    @abstractmethod
    def stretch(
        self, x: jax.Array, first: Any, count: int, runs: Sequence[Run]
    ) -> Iterator[jax.Array]:
        """Run by run, the coefficients (level, ..., count / step) from time `first` of (..., T).

        The steps divide `first` and `count`. At a step above one, all channels' phases may be
        turned alike.
        """

    @abstractmethod
    def halo(self) -> int:
        """How many samples beyond a stretch its coefficients depend on."""

    @abstractmethod
    def synthesise(self, d: jax.Array) -> jax.Array:
        """The series (..., period) that coefficients (level, ..., period) make on the circle."""

    @abstractmethod
    def bands(self) -> np.ndarray:
        """(level, 2): each level's lowest and highest frequency, in cycles per sample."""

    @abstractmethod
    def reach(self) -> np.ndarray:
        """(level, 2): how far before and after its location a filter feels an end."""

    @abstractmethod
    def energy_quantiles(self, shares: np.ndarray) -> np.ndarray:
        """(level, share): the lag from its location at which a filter has so much of its energy."""

    @abstractmethod
    def correction(self) -> np.ndarray:
        """(level, level): the matrix that undoes the leakage between levels."""

    @abstractmethod
    def leakage(self) -> np.ndarray:
        """(level, level): the mean periodogram that each level of a spectrum gives."""

    @abstractmethod
    def scales(self) -> np.ndarray:
        """(level,): how many samples make one independent real coefficient."""

    @abstractmethod
    def power_gains(self, period: int, dtype: Any) -> jax.Array:
        """(level, frequency): the power that passes at each of a real FFT's frequencies."""

    @abstractmethod
    def squared_gains(self, frequencies: np.ndarray) -> np.ndarray:
        """(level, frequency): the same on the host, at any frequencies."""

    @abstractmethod
    def causal(self) -> Causal:
        """Filters of the same gain that end at the present."""

    def blend(self, share: ArrayLike | None, dtype: DTypeLike) -> Any:
        """c·A⁻¹ + (1 − c)·diag(A⁻¹1) for a share c. Both parts keep the total power."""
        inverse = self.correction()
        if share is None:
            return inverse.astype(dtype)
        c, white = jnp.asarray(share, dtype), np.diag(inverse.sum(axis=1))
        return c * inverse.astype(dtype) + (1 - c) * white.astype(dtype)

    def level_names(self) -> tuple[str, ...]:
        """The levels' own names, if they have any."""
        return ()

    def longest_steps(self) -> np.ndarray:
        """(level,): how many samples apart the coefficients still give their products' sums."""
        return np.ones(self.levels, int)

    def essential(self) -> slice:
        """The levels that an estimate is of no use without."""
        return slice(None)

    def period(self, length: int) -> int:
        """The length of the circle on which a series is simulated."""
        return length if self.boundary == "periodic" else 2 * length


def level_weights(levels: int) -> np.ndarray:
    """2^−j: the share of level j's coefficients that an orthogonal transform would keep."""
    return 0.5 ** np.arange(1, levels + 1)


def steps_within(longest: np.ndarray, stride: int, widths: Any) -> list[int]:
    """For each level, the longest step that divides the stride and leaves enough in its window."""
    limits = np.maximum(np.minimum(longest, widths // _STEPS_IN_A_WINDOW), 1).astype(int)
    return [next(n for n in range(min(most, stride), 0, -1) if stride % n == 0) for most in limits]
