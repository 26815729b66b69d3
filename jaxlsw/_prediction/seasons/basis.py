"""The functions of time from which a trend and its seasons are built.

The periods may be traced, so the seasons' columns fill a fixed room, and the rest of it is zero.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._numerics.backend import materialise

# The trend's slow modes, and a season's harmonics.
_MOST_MODES, _MOST_HARMONICS = 128, 64
# How many of a season's harmonics may change, and with how many slow modes.
_CHANGING, _MOST_CHANGES = 6, 10
# Room for any one season.
ONE_SEASON = 256


class Waves(NamedTuple):
    """The seasons' columns. Each field is (column,)."""

    # Which season it belongs to, or −1 for spare room; and that one's period.
    season: jax.Array
    period: jax.Array
    harmonic: jax.Array
    # The slow mode that modulates it, where 0 is the constant.
    mode: jax.Array
    # A cosine's is 0, and a sine's a quarter turn.
    phase: jax.Array
    # What gives it a mean square of one.
    gain: jax.Array


def trend_modes(length: int) -> int:
    return min(length // 2, _MOST_MODES)


def columns_needed(periods: Any, length: int) -> Any:
    """For each period, at most. Zero stands for no season."""
    xp = np if isinstance(periods, np.ndarray) else jnp
    harmonics = xp.minimum(periods // 2, _MOST_HARMONICS)
    changes = xp.minimum(length // (2 * xp.maximum(periods, 1)), _MOST_CHANGES)
    return 2 * (harmonics + xp.minimum(harmonics, _CHANGING) * changes)


def waves_of(periods: jax.Array, length: int, room: int) -> Waves:
    """A harmonic that a shorter season has already is left out."""
    periods = jnp.sort(jnp.where(periods > 0, periods, jnp.inf))[:, None]
    harmonics = jnp.arange(1, _MOST_HARMONICS + 1, dtype=periods.dtype)
    frequencies = harmonics / periods

    def add(season: int, taken: jax.Array) -> jax.Array:
        own = frequencies[season]
        near = jnp.abs(frequencies[..., None] - own) < 0.5 / length
        free = ~jnp.any(near & taken[..., None], axis=(0, 1))
        return taken.at[season].set(free & (own > 0) & (harmonics <= periods[season] / 2))

    taken = lax.fori_loop(0, len(periods), add, jnp.zeros(frequencies.shape, bool))
    modes = jnp.where(harmonics <= _CHANGING, length // (2 * periods), 0)
    at_nyquist = (0.5 - frequencies) * length < 0.25
    # (season, harmonic, mode, cosine or sine)
    wanted = (taken[..., None] & (jnp.arange(_MOST_CHANGES + 1) <= modes[..., None]))[..., None]
    wanted &= jnp.stack([taken, ~at_nyquist], axis=-1)[:, :, None]
    season, harmonic, mode, is_sine = jnp.nonzero(wanted, size=room)
    used = jnp.arange(room) < wanted.sum()
    gain = used * jnp.where(at_nyquist[season, harmonic], 1, math.sqrt(2))
    return Waves(
        jnp.where(used, season, -1),
        jnp.where(used, periods[season, 0], 2),
        harmonics[harmonic],
        mode,
        (np.pi / 2 * is_sine).astype(periods.dtype),
        gain.astype(periods.dtype),
    )


def basis_at(times: jax.Array, waves: Waves, length: int, clock: jax.Array | None) -> jax.Array:
    """(column, time): a constant, a line, the trend's modes, and the seasons' waves.

    Each has a mean square near one. Beyond the `length`, seasons keep their last shape. They go
    by the `clock`, if the samples' own numbers do not tell the time.
    """
    shown = times if clock is None else clock[jnp.minimum(times, len(clock) - 1)]
    times, shown = (each.astype(waves.period.dtype) for each in (times, shown))
    u = (jnp.minimum(times, length - 1) + 0.5) / length
    slow = jnp.vstack(
        [jnp.ones_like(u), 12**0.5 * (u - 0.5), _bending_modes(u, trend_modes(length))]
    )
    slow, (_, period, harmonic, _, phase, gain) = materialise(slow), (a[:, None] for a in waves)
    turns = 2 * np.pi * harmonic / period * (shown % period)
    return materialise(jnp.vstack([slow, gain * jnp.cos(turns - phase) * slow[waves.mode]]))


def _bending_modes(u: jax.Array, count: int) -> jax.Array:
    """The eigenfunctions of a cubic smoothing spline's penalty, which are a free beam's modes.

    Mode k has about k/2 cycles. Unlike cosines, they leave the slope free at the ends.
    """
    k = np.arange(1, count + 1, dtype=u.dtype)[:, None]
    beta = (k + 0.5) * np.pi
    ends = jnp.exp(-beta * u) - (-1.0) ** k * jnp.exp(-beta * (1 - u))
    return math.sqrt(2) * jnp.cos(beta * u + np.pi / 4) + ends
