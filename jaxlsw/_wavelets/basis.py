"""The bank of octave levels: a wavelet, with the conventions that place it on a series."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from . import transform
from .bank import FilterBank, Run
from .causal import Causal, Taps
from .filters import energy_centre, filters, squared_gains, taps
from .inner_products import inverse_a, matrix_a

# Beyond this level a wavelet's shape only stretches.
_SHAPE_SETTLED = 9


@dataclass(frozen=True)
class Basis(FilterBank):
    wavelet: str
    levels: int
    align: bool
    boundary: str

    @property
    def cascade(self) -> transform.Cascade:
        offsets = tuple(offset(self.wavelet, j, self.align) for j in range(1, self.levels + 1))
        return transform.Cascade(self.wavelet, offsets, self.boundary)

    def analyse(self, x: jax.Array) -> jax.Array:
        return transform.analyse(x, self.cascade)

    def stretch(
        self, x: jax.Array, first: Any, count: int, runs: Sequence[Run]
    ) -> Iterator[jax.Array]:
        levels = transform.stretch(x, self.cascade, first, count)
        return (jnp.stack([next(levels) for _ in run.levels]) for run in runs)

    def halo(self) -> int:
        return sum(transform.margins(self.cascade))

    def synthesise(self, d: jax.Array) -> jax.Array:
        return transform.synthesise(d, self.cascade)

    def causal(self) -> Causal:
        return Taps([taps(self.wavelet, j)[::-1] for j in range(1, self.levels + 1)])

    def essential(self) -> slice:
        # Octaves run down to the whole length of the series, where no window holds enough.
        return slice(1)

    def bands(self) -> np.ndarray:
        upper = 0.5 ** np.arange(1, self.levels + 1)
        return np.stack([upper / 2, upper], axis=1)

    def correction(self) -> np.ndarray:
        return inverse_a(self.wavelet, self.levels)

    def leakage(self) -> np.ndarray:
        return matrix_a(self.wavelet, self.levels)

    def scales(self) -> np.ndarray:
        return 2.0 ** np.arange(1, self.levels + 1)

    def squared_gains(self, frequencies: np.ndarray) -> np.ndarray:
        return squared_gains(self.wavelet, self.levels, frequencies)

    def power_gains(self, period: int, dtype: Any) -> jax.Array:
        turns = np.exp(-2j * np.pi * np.arange(period) / period)
        low, high = (
            jnp.asarray(np.abs(np.polyval(each, turns)) ** 2, dtype)
            for each in filters(self.wavelet)
        )

        def step(state: Any, _: None) -> tuple[Any, jax.Array]:
            passed, at = state
            return (passed * low[at], 2 * at % period), passed * high[at]

        at = jnp.arange(period // 2 + 1, dtype=jnp.int32)
        return jax.lax.scan(step, (jnp.ones(len(at), dtype), at), length=self.levels)[1]

    def reach(self) -> np.ndarray:
        return np.maximum(self.energy_quantiles(np.array([0.005, 0.995])) * [-1, 1], 0)

    def energy_quantiles(self, shares: np.ndarray) -> np.ndarray:
        found = [
            _energy_quantiles(self.wavelet, j, tuple(shares)) for j in range(1, self.levels + 1)
        ]
        return np.array(found) - np.array(self.cascade.offsets)[:, None]


@cache
def offset(wavelet: str, level: int, align: bool) -> int:
    if not align:
        return (len(filters(wavelet)[0]) - 2) * 2 ** (level - 1)
    # Haar's centres fall half-way between samples; rounding error must not choose the side.
    return math.floor(energy_centre(wavelet, level) + 0.5 + 1e-6)


@cache
def _energy_quantiles(wavelet: str, level: int, shares: tuple[float, ...]) -> np.ndarray:
    if level > _SHAPE_SETTLED:
        return 2 * _energy_quantiles(wavelet, level - 1, shares) + (np.array(shares) > 0.5)
    return np.searchsorted(np.cumsum(taps(wavelet, level) ** 2), shares)
