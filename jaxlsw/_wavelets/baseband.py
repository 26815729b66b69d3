"""Analytic coefficients at their band's own rate, by overlap-save.

One FFT of a stretch serves all levels. Each inverts only the bins round its band, which shifts it
to baseband and keeps every so many of its coefficients.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.blocks import window
from .._numerics.fourier import fast_length
from .._numerics.packed import take
from .bank import Run
from .ends import Ends, fade_in


class Filters(Protocol):
    @property
    def boundary(self) -> str: ...
    def gains(self, frequencies: Any, levels: Any = None) -> Any: ...
    def bands(self) -> np.ndarray: ...
    def halo(self) -> int: ...
    def period(self, length: int) -> int: ...
    def __hash__(self) -> int: ...


def is_finite(bank: Filters, length: int) -> bool:
    """Filters that are long beside the series act on its whole circle, and need not end."""
    return 2 * bank.halo() < length


def stretch(
    x: jax.Array, bank: Filters, first: Any, count: int, runs: Sequence[Run]
) -> Iterator[jax.Array]:
    """See `FilterBank.stretch`."""
    length, grid = x.shape[-1], math.lcm(*(run.step for run in runs))
    finite = is_finite(bank, length)
    if finite:
        lead = -(-bank.halo() // (2 * grid)) * grid
        size, start = grid * fast_length((count + 2 * lead) // grid), first - lead
    else:
        lead, size, start = first, bank.period(length), 0
    ends = Ends(bank.boundary, bank.halo() // 2 if finite else length)
    waves = jnp.fft.rfft(ends.read(x, start, size))
    for run in runs:
        step = math.gcd(run.step, size)
        bins = _bins(jnp, bank, Run(run.levels, step), size)
        if finite:
            gains = _finite_gains(bank, run, size).astype(x.dtype)
        else:
            frequencies = (bins / size).astype(x.dtype)
            gains = bank.gains(frequencies, np.array(run.levels))
        # √2 gives the positive frequencies the negative ones' power too.
        d = jnp.fft.ifft(_folded(waves, bins, math.sqrt(2) / step * gains, size))
        if finite:
            yield d[..., lead // step :][..., : count // step]
        else:
            # The last step may pass the end of the series.
            d = jnp.pad(d, [(0, 0)] * (d.ndim - 1) + [(0, grid // step)], "wrap")
            yield window(d, lead // step, count // step)[..., :: run.step // step]


def _bins(xp: Any, bank: Filters, run: Run, size: int) -> Any:
    """(level, alias, bin): twice the coefficients' rate, beyond which a filter passes nothing."""
    if run.step == 1:
        return xp.arange(size, dtype=np.int32)[None, None]
    centres = np.round(bank.bands()[run.levels].mean(axis=1) * size).astype(np.int32)
    kept = size // run.step
    return (centres[:, None, None] + xp.arange(-kept, kept, dtype=np.int32).reshape(2, -1)) % size


def _folded(waves: jax.Array, bins: jax.Array, gains: Any, size: int) -> jax.Array:
    """(level, ..., bin): those bins of a real FFT, filtered, with their aliases added up."""
    negative = bins > size // 2
    picked = take(waves, jnp.where(negative, size - bins, bins), -1)
    signed = jnp.where(negative, -gains, gains)
    aliases = [
        jax.lax.complex(part.real * gains[:, at], part.imag * signed[:, at])
        for at, part in enumerate(jnp.moveaxis(picked, -2, 0))
    ]
    return jnp.moveaxis(sum(aliases[1:], aliases[0]), -2, 0)


@lru_cache(maxsize=64)
def _finite_gains(bank: Filters, run: Run, size: int) -> np.ndarray:
    taps = _taps(bank)[run.levels]
    circle = np.roll(np.pad(taps, [(0, 0), (0, size - taps.shape[1])]), -(taps.shape[1] // 2), 1)
    return np.take_along_axis(np.fft.fft(circle).real[:, None], _bins(np, bank, run, size), -1)


@lru_cache(maxsize=8)
def _taps(bank: Filters) -> np.ndarray:
    """(level, lag) to either side, faded out over the outer half of the lags."""
    reach = bank.halo() // 2
    lags, size = np.arange(-reach, reach + 1), fast_length(16 * reach)
    fade = fade_in(np.minimum(2 - 2 * np.abs(lags) / reach, 1))
    return np.fft.ifft(bank.gains(np.arange(size) / size))[:, lags] * fade
