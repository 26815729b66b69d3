"""An analytic bank whose edges are traced.

Nothing that fixes a shape may depend on them, so its filters act on the whole series at once, and
keep every coefficient.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from .analytic import Analytic

# Longer than any series.
_ENDLESS = 2**40


@dataclass(frozen=True, eq=False)
class TracedBank(Analytic):
    # (level, 2)
    edges: Any

    def placeholder(self) -> Analytic:
        """All that is static about it."""
        unknown = ((math.nan, math.nan),) * self.levels
        return Analytic(self.wavelet, unknown, self.names, self.boundary, self.weighted)

    def bands(self) -> Any:
        return self.edges

    def halo(self) -> int:
        return _ENDLESS

    def reach(self) -> np.ndarray:
        return np.full((self.levels, 2), _ENDLESS)

    def longest_steps(self) -> np.ndarray:
        return np.ones(self.levels, int)

    def scales(self) -> Any:
        low, high = self.edges.T[..., None]
        grid = (low + high) / 2 + (high - low) * jnp.arange(-1024, 1024, dtype=low.dtype) / 128
        squares = self.gains(grid, np.arange(self.levels)) ** 2
        return 64 * jnp.sum(squares**2, 1) / (jnp.sum(squares, 1) ** 2 * (high - low)[:, 0] + 1e-30)
