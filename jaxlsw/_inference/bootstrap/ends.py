"""The one rule that turns the replicates' quantiles into an interval, for any statistic.

A summary's rows are the lower quantile, the median, the upper quantile and the standard deviation.
"""

import math

import jax
import jax.numpy as jnp

from ..._numerics.compiling import jitted
from ..statistic.limits import Limits


def with_ends(summary: jax.Array, lower: jax.Array, upper: jax.Array) -> jax.Array:
    return jnp.stack([lower, jnp.clip(summary[1], lower, upper), upper, summary[3]])


@jitted(work=lambda _, centre, *__: centre.size)
def interval(
    summary: jax.Array, centre: jax.Array, estimate: jax.Array, limits: Limits
) -> jax.Array:
    """The quantiles, less twice the bias b by which the median has left the replicates' `centre`.

    At one level and time a quantile is kept unless it faces a fold, as the bias at that end
    is small beside the noise. At a fold, such as a modulus has at zero, the bias grows as the
    noise, and not as its square.
    Replicates have √2 times the data's noise, so the estimate's own bias there is up to (1 + √2) b.
    """
    limits = limits.around(*summary[:3])
    scale = limits.fisher_scale(summary)
    low, median, high, centre = map(scale.forth, (*summary[:3], centre))
    bias = jnp.where(limits.folded * (median - centre) < 0, 0, median - centre)
    lower, upper = low - 2 * bias, high - 2 * bias
    # The floor is a fold too. It draws replicates in from either side, so that even the sign of
    # the bias is in doubt.
    doubt, smooth = math.sqrt(2) * jnp.abs(bias), limits.folded == 0
    lower = jnp.where(smooth, jnp.minimum(lower, low) - doubt, lower)
    upper = jnp.where(smooth, jnp.maximum(upper, high) + doubt, upper)
    # The side towards a fold is distorted, so the other one is mirrored in its place.
    mirrored = 2 * centre - jnp.where(limits.folded > 0, high, low) - math.sqrt(2) * bias
    lower = jnp.where(limits.folded > 0, jnp.minimum(lower, mirrored), lower)
    upper = jnp.where(limits.folded < 0, jnp.maximum(upper, mirrored), upper)
    plain = limits.pointwise & jnp.stack([limits.folded <= 0, limits.folded >= 0])
    lower, upper = jnp.where(plain, summary[:3:2], scale.back(jnp.stack([lower, upper])))
    # What is within rounding of a limit is on it.
    rounding = jnp.finfo(lower.dtype).eps * (summary[2] - summary[0])
    lower = jnp.where(lower < limits.least + rounding, limits.least, lower)
    upper = jnp.where(upper > limits.most - rounding, limits.most, upper)
    # So is one that misses zero by the few roundings of a product with a vanished power.
    lower = jnp.where((lower > 0) & (lower < 16 * rounding) & (limits.least < 0), 0, lower)
    upper = jnp.where((upper < 0) & (upper > -16 * rounding) & (limits.most > 0), 0, upper)
    return with_ends(summary, jnp.minimum(lower, estimate), jnp.maximum(upper, estimate))
