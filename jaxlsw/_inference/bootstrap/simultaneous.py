"""Bands that hold at all times at once: pointwise intervals, widened by one factor each.

The factor is a quantile of the largest studentised deviation over time, of new replicates. They
are new so that it also allows for the chance in the pointwise intervals.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics.compiling import jitted
from ..intervals.ends import student
from ..statistic.limits import Limits, Scale
from .ends import with_ends
from .source import Source
from .statistics import Statistic


class HalfWidths(NamedTuple):
    scale: Scale
    # On that scale: the interval's middle, and how far it reaches down and up.
    middle: jax.Array
    down: jax.Array
    up: jax.Array


@jitted()
def half_widths(summary: jax.Array, limits: Limits) -> HalfWidths:
    """A value with two limits is symmetric on Fisher's scale; any other keeps its own skew."""
    scale = limits.around(*summary[:3]).fisher_scale(summary)
    lower, median, upper = map(scale.forth, summary[:3])
    middle = jnp.where(scale.below > 0, (lower + upper) / 2, median)
    return HalfWidths(scale, middle, middle - lower, upper - middle)


def largest_deviation(
    statistic: Statistic, source: Source, given: Any, widths: HalfWidths, key: jax.Array
) -> jax.Array:
    """Of one replicate in each band, over the pointwise interval's half-width."""
    values = statistic.evaluate(source, given, 0, statistic.shape[-1], key)
    away = widths.scale.forth(values) - widths.middle
    width = jnp.where(away > 0, widths.up, widths.down)
    return statistic.worst(
        jnp.where(jnp.isnan(widths.middle), 0, jnp.abs(away) / jnp.where(width > 0, width, jnp.inf))
    )


@jitted(0, 4, 5)
def widened(
    statistic: Statistic,
    summary: jax.Array,
    factor: jax.Array,
    limits: Limits,
    z: float,
    freedom: float,
) -> jax.Array:
    """The summary, with half-widths of z standard errors made `factor` times as long."""
    factor = jnp.maximum(statistic.for_each_value(student(z * factor, freedom) / z), 1)
    (scale, middle, down, up), limits = half_widths(summary, limits), limits.around(*summary[:3])
    lower, upper = scale.back(middle - factor * down), scale.back(middle + factor * up)
    return with_ends(summary, jnp.maximum(lower, limits.least), jnp.minimum(upper, limits.most))
