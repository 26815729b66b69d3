"""Whether a series' mean drifts more smoothly than noise would.

The lowest coefficients of the cosine transform are nearly independent and normal (Müller and
Watson, 2008). A cubic is tested on them by the likelihood ratio, with the best spectrum, from
white noise to a random walk, under each hypothesis.
"""

import math
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.checks import warn
from .._numerics.arguments import listing
from .._numerics.backend import einsum, is_concrete, is_traced, where_it_is
from .._numerics.settings import own_settings
from .._wavelets.bank import FilterBank
from .._wavelets.traced import TracedBank

# The series is averaged in blocks, four for each cosine; the trend is a cubic.
_BLOCKS, _COEFFICIENTS, _DEGREE = 128, 32, 3
# Twice the log ratio that one series in about 10⁵ passes: χ² for the cubic and for the spectrum.
_BY_CHANCE = 30


class Trends(NamedTuple):
    # (channel,)
    found: np.ndarray
    # (channel, frequency): the trend's squared coefficients, and the noise's spectrum
    trend: np.ndarray
    noise: np.ndarray
    frequencies: np.ndarray


@own_settings
def trends_of(series: Any) -> Trends:
    """For (..., channel, time) without gaps. Trials count by their mean evidence.

    A concrete series is tested on the host, where nothing need be compiled.
    """
    channels, length = series.shape[-2:]
    size = max(length // _BLOCKS, 1)
    blocks, count = length // size, min(length // size // 2, _COEFFICIENTS)
    if count <= 2 * _DEGREE:
        nothing = np.zeros((channels, 1))
        return Trends(np.zeros(channels, bool), nothing, nothing, np.zeros(1))
    xp: Any = jnp if is_traced(series) else np
    contract, dtype = (einsum, series.dtype) if xp is jnp else (np.einsum, np.dtype(float))
    with nullcontext() if xp is jnp else jax.ensure_compile_time_eval():
        x = (series if xp is jnp else where_it_is(series))[..., : blocks * size]
        sums = (np if isinstance(x, np.ndarray) else jnp).einsum(
            "...bt->...b", x.reshape(-1, channels, blocks, size)
        )
    means = xp.asarray(sums, dtype)
    cosines, spectra, cubics = (xp.asarray(each, dtype) for each in _constants(blocks, count))
    z = contract("npb,bk->npk", means - means.mean(axis=-1, keepdims=True), cosines)
    white = z[..., None, :] / xp.sqrt(spectra)
    parts = contract("npsk,skd->npsd", white, cubics)
    plain = xp.sum(white**2, axis=-1) + float(jnp.finfo(dtype).tiny) ** 0.75
    left = xp.maximum(plain - xp.sum(parts**2, axis=-1), 45 * float(jnp.finfo(dtype).eps) * plain)
    null, other = (count * xp.log(each) + xp.log(spectra).sum(axis=1) for each in (plain, left))
    ratio = (null.min(axis=-1) - other.min(axis=-1)).mean(axis=0)
    best, at = other.mean(axis=0).argmin(axis=-1), np.arange(channels)
    trend = xp.mean(contract("npd,pkd->npk", parts[:, at, best], cubics[best]) ** 2, axis=0)
    noise = left[:, at, best].mean(axis=0)[:, None] / count
    found, frequencies = (
        ratio > _BY_CHANCE + 2 * math.log(channels),
        np.arange(1, count + 1) / (2 * length),
    )
    return Trends(found, trend * spectra[best], noise * spectra[best], frequencies)


def trending_channels(series: Any, bank: FilterBank) -> np.ndarray:
    """The positions of those whose trend gives some level more power than their noise does."""
    if not is_concrete(series) or isinstance(bank, TracedBank):
        return np.zeros(0, int)
    found, trend, noise, frequencies = trends_of(series)
    if not found.any():
        return np.zeros(0, int)
    higher = np.linspace(frequencies[-1], 0.5, 2**12)
    low, high = bank.squared_gains(frequencies), bank.squared_gains(higher)
    # Beyond the frequencies that were looked at, the noise is taken to be no weaker.
    passed = noise @ low.T + noise[:, -1:] * np.trapezoid(high, higher) / frequencies[0]
    return np.flatnonzero(found & (trend @ low.T > passed).any(axis=1))


def warn_if_trending(series: Any, bank: FilterBank, channels: tuple[str, ...]) -> None:
    if names := [channels[p] for p in trending_channels(series, bank)]:
        warn(
            f"There is a trend in {listing(names)}. It fills the slowest levels, where any two "
            "trends look coherent. Take it out first, with lsw.decompose(x).remainder."
        )


@lru_cache(maxsize=16)
def _constants(blocks: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cosines (block, k); spectra (s, k); and the cubics (s, k, degree), whitened by each."""
    u, k = (np.arange(blocks) + 0.5) / blocks, np.arange(1, count + 1)
    cosines = np.cos(np.pi * u[:, None] * k)
    corners, floors = np.array([0, *np.geomspace(1, count, 6)]), [0, *4.0 ** np.arange(-5, 1)]
    red = (1 + corners[:, None] ** 2) / (k**2 + corners[:, None] ** 2)
    spectra = np.vstack([np.ones(count), *(red + floor for floor in floors)])
    powers = cosines.T @ (u[:, None] - 0.5) ** np.arange(1, _DEGREE + 1)
    return cosines, spectra, np.linalg.qr(powers / np.sqrt(spectra)[..., None])[0]
