"""Gaps that recur with a season, such as weekends in a weekly cycle, hide a part of it."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs.checks import warn
from ..._inputs.series import Series
from ..._numerics.arguments import listing
from ..._numerics.backend import is_concrete
from ..._numerics.compiling import jitted
from .periods import local_clock
from .shapes import MOST_PLACES, places_in_cycle


def hidden_seasons(series: Series, periods: jax.Array | np.ndarray, result: str) -> jax.Array:
    """(..., channel, 1): True for a row with such gaps. An eager call warns of the `result`."""
    hidden = _hidden(series.values, periods, local_clock(series))
    if is_concrete(hidden) and (found := np.asarray(hidden)).any():
        names = np.array(series.labels.channels, object)
        warn(
            f"The gaps of {listing(names[found.reshape(-1, len(names)).any(axis=0)])} recur with "
            f"the season, so a part of its cycle was never seen. {result}"
        )
    return hidden


@jitted(once=True)
def _hidden(series: jax.Array, periods: jax.Array, clock: jax.Array | None) -> jax.Array:
    length, dtype = series.shape[-1], series.dtype
    gaps = jnp.isnan(series).reshape(-1, length).T.astype(dtype)
    clock = jnp.arange(length, dtype=dtype) if clock is None else clock[:length]

    def of_one(period: jax.Array) -> jax.Array:
        place = places_in_cycle(clock, jnp.maximum(period, 2))
        never = jax.ops.segment_sum(1 - gaps, place, MOST_PLACES)[place] == 0
        # Of scattered gaps, so large a share falls where every other cycle has one too.
        by_chance = gaps.mean(axis=0) ** (length / jnp.maximum(period, 2) - 1)
        return (period > 0) & (never.sum(0, dtype=dtype) > gaps.sum(0) * (1 + by_chance) / 2)

    return jax.lax.map(of_one, periods).any(axis=0).reshape(*series.shape[:-1], 1)
