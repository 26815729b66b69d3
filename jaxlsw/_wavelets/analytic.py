"""Banks of analytic filters, whose complex coefficients carry phase. They act by FFT."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.blocks import fill_blocks
from .._numerics.plan import block_size
from . import baseband
from .bank import FilterBank, Run
from .causal import Causal, Recursions

# Morlet's wavelet turns through this many radians in one standard deviation of its envelope.
MORLET_TURN = 6.0
# Its power is halved at this share above and below its centre.
MORLET_HALF_BAND = math.sqrt(math.log(2)) / MORLET_TURN
# An edge's taper reaches this share of the narrowest band that meets it, to each side.
_TAPER = 0.2
# Where the filters' squares add up to less than this, simulation fades out.
_COVERED = 1e-3
# The share of a filter's energy that is given up so that it ends.
_TAIL = 1e-6
# A causal filter cannot stop a band wholly (Paley and Wiener, 1934). These stop it by 60 dB.
_STOPPED = 1e-3
# That share within the e-folding time of Morlet's power, which sets the cone of influence
# (Torrence and Compo, 1998).
_WITHIN_CONE = math.erf(math.sqrt(2))
# Samples in one FFT of a long series.
_BLOCK = 2**16
# On up to twice so many samples, Gabor filters act on the whole series as traced ones do, so that
# their differences match their gradients.
_WHOLE = 2**12


@dataclass(frozen=True)
class Analytic(FilterBank):
    """Flat-topped "bands", or Gaussian "morlet" or "gabor" filters.

    `edges` are where the power is halved, in cycles per sample.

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

    def gains(self, frequencies: Any, levels: Any = None) -> Any:
        """H (level, frequency), at most one, for a NumPy or a JAX array of frequencies.

        With `levels`, the frequencies' first axis is for those.
        """
        xp = np if isinstance(frequencies, np.ndarray) else jnp
        f, at = (frequencies[None], slice(None)) if levels is None else (frequencies, levels)
        shape = (2, -1, *[1] * (f.ndim - 1))
        low, high = self.bands()[at].astype(f.dtype).T.reshape(shape)
        if self.wavelet != "bands":
            gain = xp.exp(-math.log(2) / 2 * ((2 * f - low - high) / (high - low)) ** 2)
        else:
            below, above = _tapers(self.bands())[at].astype(f.dtype).T.reshape(shape)
            rise, fall = xp.where(low > 0, (f - low) / below, 2 * f / below - 1), (high - f) / above
            gain = xp.sin(np.pi / 4 * (1 + xp.clip(rise, -1, 1))) * xp.sin(
                np.pi / 4 * (1 + xp.clip(fall, -1, 1))
            )
        return xp.where((f > 0) & (f < 0.5), gain * xp.sqrt(f) if self.weighted else gain, 0)

    def squared_gains(self, frequencies: np.ndarray) -> np.ndarray:
        return self.gains(frequencies) ** 2

    def essential(self) -> slice:
        return slice(1 if self.wavelet == "morlet" else None)

    def power_gains(self, period: int, dtype: Any) -> jax.Array:
        return self.gains(jnp.arange(period // 2 + 1, dtype=dtype) / period) ** 2

    def analyse(self, x: jax.Array) -> jax.Array:
        length, runs = x.shape[-1], [Run(range(self.levels))]
        most = max(_BLOCK, 8 * self.halo()) if baseband.is_finite(self, length) else length
        size = block_size(length, most)
        return fill_blocks(lambda at: next(self.stretch(x, at, size, runs)), length, size, -1)

    def stretch(
        self, x: jax.Array, first: Any, count: int, runs: Sequence[Run]
    ) -> Iterator[jax.Array]:
        return baseband.stretch(x, self, first, count, runs)

    def halo(self) -> int:
        # To each side, and as far again for the taps to fade out.
        least = _WHOLE if self.wavelet == "gabor" else 0
        return max(4 * int(_constants(self).tails.max()), least)

    def longest_steps(self) -> np.ndarray:
        # At this rate the products' aliases fall some five standard deviations from zero.
        return np.maximum(self.scales().astype(int), 1)

    def synthesise(self, d: jax.Array) -> jax.Array:
        """Each level's power is spread evenly over its band, and shared where bands overlap."""
        period = d.shape[-1]
        squares = self.gains(jnp.arange(period // 2 + 1, dtype=d.real.dtype) / period) ** 2
        spread = _spread(squares) / _constants(self).widths.astype(squares.dtype)[:, None]
        shaped = jnp.sqrt(spread / 2).reshape(self.levels, *[1] * (d.ndim - 2), -1)
        return jnp.fft.irfft(
            jnp.sum(jnp.fft.fft(d)[..., : period // 2 + 1] * shaped, axis=0), period
        )

    def causal(self) -> Causal:
        return _minimum_phase(self)

    def bands(self) -> np.ndarray:
        return np.array(self.edges)

    def reach(self) -> np.ndarray:
        return np.repeat(_constants(self).reaches[:, None], 2, axis=1)

    def energy_quantiles(self, shares: np.ndarray) -> np.ndarray:
        sides = shares * 2 - 1
        found = [np.interp(np.abs(sides), *each) for each in _constants(self).envelopes]
        return np.round(np.sign(sides) * found).astype(int)

    def correction(self) -> np.ndarray:
        return np.eye(self.levels)

    def leakage(self) -> np.ndarray:
        return _constants(self).leakage

    def scales(self) -> np.ndarray:
        return _constants(self).scales


def _spread(squares: Any) -> Any:
    """Each level's share of each frequency in simulation, from H² (level, frequency)."""
    return squares / (squares.sum(axis=0) + _COVERED)


def _tapers(edges: Any) -> Any:
    """(level, 2): each edge's half-width. Bands that meet share it, so their squares add to 1."""
    xp = np if isinstance(edges, np.ndarray) else jnp
    meets = (edges[..., None, None] == edges).any(axis=-1)
    narrowest = xp.where(meets, edges[:, 1] - edges[:, 0], 1).min(axis=-1)
    return xp.minimum(_TAPER * narrowest, xp.where(edges > 0, edges, 1))


class _Constants(NamedTuple):
    """By level. The widths are ∫H²."""

    widths: np.ndarray
    scales: np.ndarray
    leakage: np.ndarray
    reaches: np.ndarray
    tails: np.ndarray
    # Shares of the energy, and the lags to either side that hold them.
    envelopes: list[tuple[np.ndarray, np.ndarray]]


@lru_cache(maxsize=32)
def _constants(bank: Analytic) -> _Constants:
    if bank.weighted:
        return _constants(replace(bank, weighted=False))
    if np.isnan(bank.edges).any():
        raise TypeError(
            "This needs the bands' frequencies, and they were traced. Use the result's values, "
            "or estimate again with concrete frequencies."
        )
    count, own, rows, envelopes = 2048, [], [], []
    for j, (low, high) in enumerate(bank.edges):
        # A grid for each level, as their widths may differ by orders of magnitude.
        step = 16 * (high - low) / count
        grid = np.maximum((low + high) / 2 + step * np.arange(-count // 2, count // 2), 0)
        squares = bank.gains(grid) ** 2
        energy = np.abs(np.fft.ifft(np.sqrt(squares[j])))[: count // 2] ** 2
        within = np.cumsum(2 * energy) - energy[0]
        reaches = np.searchsorted(within / within[-1], [_WITHIN_CONE, 1 - _TAIL]) / (count * step)
        envelopes.append((within / within[-1], (np.arange(len(within)) + 0.5) / (count * step)))
        width = step * np.sum(squares[j])
        own.append((width, step * np.sum(squares[j] ** 2) / (2 * width**2), *np.ceil(reaches)))
        rows.append(step * _spread(squares) @ squares[j])
    widths, scales, reaches, tails = np.array(own).T
    return _Constants(
        widths, scales, np.array(rows) / widths, reaches.astype(int), tails, envelopes
    )


@lru_cache(maxsize=32)
def _minimum_phase(bank: Analytic) -> Causal:
    """From the cepstrum (Oppenheim and Schafer, 1975)."""
    found = []
    for level, tail in enumerate(_constants(bank).tails):
        size = 2 ** math.ceil(math.log2(32 * tail))
        gain = bank.gains(np.arange(size)[None] / size, [level])[0]
        cepstrum = np.fft.ifft(np.log(gain**2 + _STOPPED**2) / 2)
        cepstrum[1 : size // 2] *= 2
        cepstrum[size // 2 + 1 :] = 0
        taps = np.fft.ifft(np.exp(np.fft.fft(cepstrum)))
        energy = np.cumsum(np.abs(taps) ** 2)
        taps = taps[: np.searchsorted(energy, (1 - _TAIL) * energy[-1]) + 2]
        found.append(math.sqrt(2) * taps)
    return Recursions.like(found)
