"""Bands that hold at all times at once: pointwise intervals, stretched by one factor each.

The factor is a quantile of how far new replicates stray at their worst time, counted in arms of
the pointwise interval. New ones, so that it also allows for the chance in those arms.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics.compiling import jitted
from ..intervals.ends import student
from ..statistic.limits import Limits, Scale
from .ends import with_ends
from .statistics import Evaluate, Statistic


class Arms(NamedTuple):
    scale: Scale
    # On that scale: the interval's middle, and how far it reaches down and up.
    middle: jax.Array
    down: jax.Array
    up: jax.Array


@jitted()
def arms_of(summary: jax.Array, limits: Limits) -> Arms:
    """A value with two limits is symmetric on Fisher's scale; any other keeps its own skew."""
    scale = limits.around(*summary[:3]).fisher_scale(summary)
    lower, median, upper = map(scale.forth, summary[:3])
    middle = jnp.where(scale.below > 0, (lower + upper) / 2, median)
    return Arms(scale, middle, middle - lower, upper - middle)


@dataclass(frozen=True)
class Excursion:
    """How many arms one replicate strays, at its worst time in each band."""

    evaluate: Evaluate

    def __call__(self, arguments: tuple[Any, Arms], key: jax.Array) -> jax.Array:
        inner, arms = arguments
        away = arms.scale.forth(self.evaluate(inner, key)) - arms.middle
        arm = jnp.where(away > 0, arms.up, arms.down)
        return self.evaluate.statistic.worst(jnp.abs(away) / jnp.where(arm > 0, arm, jnp.inf))


@jitted(0, 4, 5)
def stretch(
    statistic: Statistic,
    summary: jax.Array,
    factor: jax.Array,
    limits: Limits,
    z: float,
    freedom: float,
) -> jax.Array:
    """The summary, with arms of z standard errors made `factor` times as long."""
    factor = jnp.maximum(statistic.for_each_value(student(z * factor, freedom) / z), 1)
    arms, limits = arms_of(summary, limits), limits.around(*summary[:3])
    lower, upper = (arms.scale.back(arms.middle + factor * arm) for arm in (-arms.down, arms.up))
    return with_ends(summary, jnp.maximum(lower, limits.least), jnp.minimum(upper, limits.most))
