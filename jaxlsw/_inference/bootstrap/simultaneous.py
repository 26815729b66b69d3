"""Bands that hold at all times at once: pointwise intervals, stretched by one factor each.

The factor is a quantile of how far new replicates stray at their worst time, counted in arms of
the pointwise interval. New ones, so that it also allows for the chance in those arms.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.compiling import jitted
from ..._numerics.replicates import Draw
from ..intervals.ends import fisher

# On the logarithmic scale a power is taken to fall no further than to this share.
_LEAST_POWER = 0.02


class Scale(NamedTuple):
    """Where each value is nearly normal: Fisher's z, the logarithm of a power, or as it is."""

    is_bounded: Any = False
    # Stretched ends stop here.
    least: Any = -jnp.inf
    # For a power: its estimate, and one over what its error is in proportion to; else 0.
    centre: Any = 0.0
    slope: Any = 0.0

    def forth(self, x: jax.Array) -> jax.Array:
        logarithm = jnp.log(jnp.maximum(1 + self.slope * (x - self.centre), _LEAST_POWER))
        bounded = fisher(jnp.where(self.is_bounded, x, 0))
        return jnp.where(self.is_bounded, bounded, jnp.where(self.slope > 0, logarithm, x))

    def back(self, y: jax.Array) -> jax.Array:
        is_power = self.slope > 0
        grown = jnp.expm1(jnp.where(is_power, jnp.minimum(y, 20), 0))
        power = self.centre + grown / jnp.where(is_power, self.slope, 1)
        x = jnp.where(self.is_bounded, jnp.tanh(y), jnp.where(is_power, power, y))
        return jnp.maximum(x, self.least)


class Arms(NamedTuple):
    scale: Scale
    # The replicates' lower quantile, median and upper quantile.
    quantiles: jax.Array
    # For a flat statistic, the band that each value belongs to. Else time is the last axis.
    bands: Any

    def mean_by_band(self, values: jax.Array) -> jax.Array:
        if self.bands is None:
            return values.mean(axis=-1, keepdims=True)
        total, count = (
            jax.ops.segment_sum(each, self.bands, len(values))
            for each in (values, jnp.ones_like(values))
        )
        return pk.take(total, self.bands) / pk.take(count, self.bands)


@dataclass(frozen=True)
class Excursion:
    """How many arms one replicate strays from the median, at its worst time in each band."""

    draw: Draw
    bands: int

    def __call__(self, arguments: tuple[Any, Arms], key: jax.Array) -> jax.Array:
        inner, arms = arguments
        lower, median, upper = map(arms.scale.forth, arms.quantiles)
        away = arms.scale.forth(self.draw(inner, key)) - median
        arm = jnp.where(away > 0, upper - median, median - lower)
        strays = jnp.abs(away) / jnp.where(arm > 0, arm, jnp.inf)
        if arms.bands is None:
            return strays.max(axis=-1, keepdims=True)
        return jax.ops.segment_max(strays, arms.bands, self.bands)


@jitted()
def stretch(summary: jax.Array, factor: jax.Array, arms: Arms) -> jax.Array:
    """The summary, with the arms of its interval `factor` times as long."""
    factor = jnp.maximum(factor if arms.bands is None else pk.take(factor, arms.bands), 1)
    lower, median, upper = map(arms.scale.forth, summary[:3])
    # Where a coherence strays onto the floor its replicates do too, and their arms are too short.
    down, up = (
        jnp.where(arms.scale.is_bounded, jnp.maximum(arm, arms.mean_by_band(arm)), arm)
        for arm in (median - lower, upper - median)
    )
    lower, upper = median - down, median + up
    # The truth lies as far above an estimate of power as a replicate may lie below it.
    below, _, above = map(arms.scale.forth, arms.quantiles)
    lower = jnp.where(arms.scale.slope > 0, jnp.minimum(lower, 2 * median - above), lower)
    upper = jnp.where(arms.scale.slope > 0, jnp.maximum(upper, 2 * median - below), upper)
    low, high = (arms.scale.back(median + factor * (end - median)) for end in (lower, upper))
    return summary.at[0].set(jnp.minimum(low, summary[0])).at[2].set(jnp.maximum(high, summary[2]))
