"""A wavelet with the conventions that place it on a series."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .filters import energy_centre, filters, taps

# Beyond this level a wavelet's shape only stretches.
_SHAPE_SETTLED = 9


@dataclass(frozen=True)
class Basis:
    wavelet: str
    levels: int
    align: bool
    boundary: str

    @property
    def offsets(self) -> tuple[int, ...]:
        """oⱼ in ψ_{j,k}(t) = ψⱼ[t − k + oⱼ]."""
        return tuple(offset(self.wavelet, j, self.align) for j in range(1, self.levels + 1))

    def period(self, length: int) -> int:
        """The length of the circle on which a series is transformed."""
        return 2 * length if self.boundary == "reflect" else length

    def reach(self) -> np.ndarray:
        """(level, 2): how far before and after its location 99% of a wavelet's energy lies."""
        spans = np.array([_energy_span(self.wavelet, j) for j in range(1, self.levels + 1)])
        return np.maximum((spans - np.array(self.offsets)[:, None]) * [-1, 1], 0)


@cache
def offset(wavelet: str, level: int, align: bool) -> int:
    if not align:
        return (len(filters(wavelet)[0]) - 2) * 2 ** (level - 1)
    # Haar's centres fall half-way between samples; rounding error must not choose the side.
    return math.floor(energy_centre(wavelet, level) + 0.5 + 1e-6)


@cache
def _energy_span(wavelet: str, level: int) -> tuple[int, int]:
    if level > _SHAPE_SETTLED:
        first, last = _energy_span(wavelet, level - 1)
        return 2 * first, 2 * last + 1
    first, last = np.searchsorted(np.cumsum(taps(wavelet, level) ** 2), [0.005, 0.995])
    return int(first), int(last)
