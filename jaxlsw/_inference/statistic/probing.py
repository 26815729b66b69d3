"""A statistic's `Limits`, from its values at extreme spectra. No spelling can hide them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.compiling import jitted
from ..._spectrum.result import Spectrum
from .limits import Limits
from .traced import TracedStatistic


@jitted(0, once=True)
def probe(statistic: TracedStatistic, constants: list[Any], s: Spectrum) -> Limits:
    s, constants = jax.lax.stop_gradient((s, constants))
    stored, dtype, eye = s._stored, s._exponent.dtype, np.eye(len(s._exponent), dtype=bool)
    size = jnp.sqrt(jnp.abs(jnp.diagonal(stored, 0, -2, -1)).max(axis=(0, 1)))
    units = size[:, None] * size
    extremes, patterns = _extremes(len(size), stored.dtype), _patterns(*stored.shape[:2])
    # Another spectrum with other powers and other links, everywhere.
    other = stored * np.where(eye, 3, 2).astype(dtype)

    def value(index: jax.Array) -> jax.Array:
        changed = jnp.asarray(patterns)[jnp.minimum(index, len(patterns) - 1)][..., None, None]
        extreme = jnp.asarray(extremes)[jnp.maximum(index - len(patterns), 0)] * units
        at = jnp.where(index < len(patterns), jnp.where(changed, other, stored), extreme)
        return statistic.flat(constants, s._with(_stored=at))

    values = jax.lax.map(value, jnp.arange(len(patterns) + len(extremes)))
    (given, changed, *mixtures), ends = values[: len(patterns)], values[len(patterns) :]
    # A value of one level and time sees one spectrum or the other, and never a mixture.
    pointwise = jnp.all(jnp.array([(each == given) | (each == changed) for each in mixtures]), 0)
    least, most = jnp.nanmin(ends, axis=0), jnp.nanmax(ends, axis=0)
    # A limit that noise can only move a value away from: with no links or, in a mean, no power.
    reached = [(ends[1] == end) | (ends[0] == end) & ~pointwise for end in (least, most)]
    folded = reached[0].astype(jnp.int32) - reached[1].astype(jnp.int32)
    # A value that changes with the power alone has no limit, unless it is reached with none.
    grows = jnp.abs(ends[-2:] - ends[1:3]).max(axis=0) > (most - least) / 4
    least = jnp.where(grows & (least != ends[0]), -jnp.inf, least)
    most = jnp.where(grows & (most != ends[0]), jnp.inf, most)
    return Limits(least, most, folded, pointwise)


def _patterns(levels: int, times: int) -> np.ndarray:
    """Which matrices change: none, all, every other time, every other level, and some by chance."""
    level, time = np.indices((levels, times))
    by_chance = np.random.default_rng(0).random((4, levels, times)) < 0.5
    return np.array([level < 0, level >= 0, time % 2, level % 2, *by_chance], bool)


def _extremes(channels: int, dtype: Any) -> np.ndarray:
    """No power; no links; and for each pair, complete links of every sign, plain and partial.

    The last two are the second and the third again, a million times as strong.
    """
    eye, turns = np.eye(channels), (-1, 1j, -1j) if np.dtype(dtype).kind == "c" else (-1,)
    bits = [np.arange(channels) >> bit & 1 for bit in range((channels - 1).bit_length())]
    vectors = [np.ones(channels), *(turn**each for turn in turns for each in bits)]
    plain = [np.outer(v, v.conj()) for v in vectors]
    partial = [(1 + np.finfo(dtype).eps ** 0.5) * eye - each / channels for each in plain]
    return np.array([0 * eye, eye, *plain, *partial, 4**10 * eye, 4**10 * plain[0]], dtype)
