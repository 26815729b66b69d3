"""Banks of analytic filters, whose complex coefficients carry phase. They act by FFT."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.blocks import window
from .bank import FilterBank

# Morlet's wavelet turns through this many radians in one standard deviation of its envelope.
MORLET_TURN = 6.0
# Its power is halved at this share above and below its centre.
MORLET_HALF_BAND = math.sqrt(math.log(2)) / MORLET_TURN
# An edge's taper reaches this share of the narrowest band that meets it, to each side.
_TAPER = 0.2
# Where the filters' squares add up to less than this, simulation fades out.
_COVERED = 1e-3


@dataclass(frozen=True)
class Analytic(FilterBank):
    """Flat-topped "bands" or "morlet" filters, with `edges` in cycles per sample.

    A `weighted` bank has √f·H in place of H, so its spectrum is the first moment in frequency.
    """

    wavelet: str
    edges: tuple[tuple[float, float], ...]
    names: tuple[str, ...]
    boundary: str
    weighted: bool = False
    is_complex: ClassVar[bool] = True

    @property
    def levels(self) -> int:  # type: ignore[override]
        return len(self.edges)

    @property
    def align(self) -> bool:  # type: ignore[override]
        return True

    def level_names(self) -> tuple[str, ...]:
        return self.names

    def gains(self, frequencies: Any) -> Any:
        """H (level, frequency), at most one, for a NumPy or a JAX array of frequencies."""
        xp, f = np if isinstance(frequencies, np.ndarray) else jnp, frequencies[None]
        low, high = self.bands().astype(f.dtype).T[..., None]
        if self.wavelet == "morlet":
            gain = xp.exp(-0.5 * (MORLET_TURN * (2 * f / (low + high) - 1)) ** 2)
        else:
            below, above = _tapers(self.edges).astype(f.dtype).T[..., None]
            rise, fall = xp.where(low > 0, (f - low) / below, 2 * f / below - 1), (high - f) / above
            gain = xp.sin(np.pi / 4 * (1 + xp.clip(rise, -1, 1))) * xp.sin(
                np.pi / 4 * (1 + xp.clip(fall, -1, 1))
            )
        return xp.where((f > 0) & (f < 0.5), gain * xp.sqrt(f) if self.weighted else gain, 0)

    def power_gains(self, period: int, dtype: Any) -> jax.Array:
        return self.gains(jnp.arange(period // 2 + 1, dtype=dtype) / period) ** 2

    def analyse(self, x: jax.Array) -> jax.Array:
        waves, gains = self._waves(x)
        return jax.lax.map(lambda gain: self._filtered(waves, gain, x.shape[-1]), gains)

    def stretch(self, x: jax.Array, first: Any, count: int) -> Iterator[jax.Array]:
        waves, gains = self._waves(x)
        return (window(self._filtered(waves, gain, x.shape[-1]), first, count) for gain in gains)

    def _waves(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        period = self.period(x.shape[-1])
        circle = jnp.concatenate([x, x[..., ::-1]], axis=-1) if self.boundary == "reflect" else x
        # √2 gives the positive frequencies the negative ones' power too.
        gains = math.sqrt(2) * self.gains(jnp.arange(period // 2 + 1, dtype=x.dtype) / period)
        return jnp.fft.rfft(circle), gains

    def _filtered(self, waves: jax.Array, gain: jax.Array, length: int) -> jax.Array:
        return jnp.fft.ifft(waves * gain, self.period(length))[..., :length]

    def halo(self) -> int:
        # These filters never quite end, so every tile needs the whole series.
        return 2**40

    def synthesise(self, d: jax.Array) -> jax.Array:
        """Each level's power is spread evenly over its band, and shared where bands overlap."""
        period = d.shape[-1]
        squares = self.gains(jnp.arange(period // 2 + 1, dtype=d.real.dtype) / period) ** 2
        spread = _spread(squares) / _constants(self)[0].astype(squares.dtype)[:, None]
        shaped = jnp.sqrt(spread / 2).reshape(self.levels, *[1] * (d.ndim - 2), -1)
        return jnp.fft.irfft(
            jnp.sum(jnp.fft.fft(d)[..., : period // 2 + 1] * shaped, axis=0), period
        )

    def bands(self) -> np.ndarray:
        return np.array(self.edges)

    def reach(self) -> np.ndarray:
        return np.repeat(_constants(self)[3][:, None], 2, axis=1)

    def correction(self) -> np.ndarray:
        return np.eye(self.levels)

    def leakage(self) -> np.ndarray:
        return _constants(self)[2]

    def scales(self) -> np.ndarray:
        return _constants(self)[1]


def _spread(squares: Any) -> Any:
    """Each level's share of each frequency in simulation, from H² (level, frequency)."""
    return squares / (squares.sum(axis=0) + _COVERED)


def _tapers(edges: tuple[tuple[float, float], ...]) -> np.ndarray:
    """(level, 2): each edge's half-width. Bands that meet share it, so their squares add to 1."""

    def taper(edge: float) -> float:
        narrowest = min(high - low for low, high in edges if edge in (low, high))
        return min(_TAPER * narrowest, edge or 1)

    return np.array([[taper(edge) for edge in band] for band in edges])


@lru_cache(maxsize=32)
def _constants(bank: Analytic) -> tuple[np.ndarray, ...]:
    """By level: ∫H², the `scales`, the leakage, and the reach."""
    count, own, rows = 2048, [], []
    for j, (low, high) in enumerate(bank.edges):
        # A grid for each level, as their widths may differ by orders of magnitude.
        step = 16 * (high - low) / count
        grid = np.maximum((low + high) / 2 + step * np.arange(-count // 2, count // 2), 0)
        squares = bank.gains(grid) ** 2
        energy = np.abs(np.fft.ifft(np.sqrt(squares[j])))[: count // 2] ** 2
        within = np.cumsum(2 * energy) - energy[0]
        reach = math.ceil(np.searchsorted(within, 0.99 * within[-1]) / (count * step))
        width = step * np.sum(squares[j])
        own.append((width, step * np.sum(squares[j] ** 2) / (2 * width**2), reach))
        rows.append(step * _spread(squares) @ squares[j])
    widths, scales, reaches = np.array(own).T
    return widths, scales, np.array(rows) / widths, reaches.astype(int)
