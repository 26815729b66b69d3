"""Exact quantiles down the first axis of (draw, column) arrays."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import plan
from .backend import materialise
from .packed import take
from .settings import own_settings


def quantiles(draws: jax.Array, probabilities: Any) -> jax.Array:
    """Linearly interpolated quantiles, as NumPy's and R's default.

    `probabilities` is (q,), or (q, column) to give each column its own.
    """
    count, draws = len(draws), materialise(draws)
    ordered = (_network_sort if plan.sorting_network() else partial(jnp.sort, axis=0))(
        lax.stop_gradient(draws)
    )
    position = jnp.asarray(probabilities, draws.dtype) * (count - 1)
    below = jnp.clip(jnp.floor(position), 0, max(count - 2, 0)).astype(jnp.int32)
    ranks = jnp.stack([below, jnp.minimum(below + 1, count - 1)])
    if position.ndim == 1:
        picked, share = take(ordered, ranks), (position - below)[:, None]
    else:
        picked, share = jnp.take_along_axis(ordered[None], ranks, axis=1), position - below
    low, high = _follow_draws(picked, draws)
    result = jnp.where(low == high, low, low + share * (high - low))
    return jnp.where(jnp.isnan(jnp.sum(jnp.abs(draws), axis=0)), jnp.nan, result)


@jax.custom_jvp
def _follow_draws(picked: jax.Array, draws: jax.Array) -> jax.Array:
    """Order statistics, which move as the draws that they equal do (ties: as their mean)."""
    return picked


@_follow_draws.defjvp
@own_settings
def _follow_draws_jvp(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    picked, draws = primals
    equal = (draws == picked[..., None, :]).astype(draws.dtype)
    tangent = jnp.sum(equal * tangents[1], axis=-2) / jnp.sum(equal, axis=-2)
    return _follow_draws(picked, draws), tangent


def _network_sort(draws: jax.Array) -> jax.Array:
    rank = np.arange(len(draws), dtype=np.int32)

    def exchange(rows: jax.Array, partner: Any) -> tuple[jax.Array, None]:
        # Fused with the comparison, the gather would keep that from being vectorised.
        other = materialise(take(rows, partner))
        return jnp.where((partner > rank)[:, None] == (rows < other), rows, other), None

    # With two stages a trip the rows pass between two buffers, and are never copied back.
    return lax.scan(exchange, draws, _merge_exchange(len(draws)), unroll=2)[0]


@cache
def _merge_exchange(count: int) -> np.ndarray:
    """Batcher's network for any count, as (stage, row): the row that each is compared with."""
    top = 1 << max((count - 1).bit_length() - 1, 0)
    stages = []
    bit = top
    while bit:
        merges = [q - bit for q in (top >> k for k in range(top.bit_length())) if q > bit]
        for distance, wanted in [(bit, 0)] + [(distance, bit) for distance in merges]:
            partner = np.arange(count, dtype=np.int32)
            low = np.flatnonzero(np.arange(count - distance) & bit == wanted)
            partner[low], partner[low + distance] = low + distance, low
            stages.append(partner)
        bit >>= 1
    return np.stack(stages)
