"""What is done to the replicates' quantiles so that they cover as often as they claim.

A summary's rows are the lower end, the median, the upper end, the mean and the standard deviation.
"""

from typing import Any

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.compiling import jitted
from ..._spectrum.estimator import estimate_packed
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..intervals.calibration import allow_for_bias, calibrated_ends, pilot_recipe, raised
from ..intervals.ends import Entries, fisher
from .simulation import Simulated
from .statistic import TracedStatistic

# Stretching doubles the distance to an estimate, and the pilot's needs only a little more than it.
_PILOT_SHARE = 0.6
# Replicates of a summary vary about this much less than it does, as they start from its own noise.
_SUMMARY_SPREAD = 1.15


def _with_ends(summary: jax.Array, lower: jax.Array, upper: jax.Array) -> jax.Array:
    return jnp.stack([lower, jnp.clip(summary[1], lower, upper), upper, *summary[3:]])


@jitted(2)
def calibrate_spectrum(summary: jax.Array, source: Simulated, alpha: float) -> jax.Array:
    """The ends as `confidence_interval` sets them, from the replicates' spread."""
    assert source.pilot is not None
    centre, wide = source.pilot[:2]
    return _with_ends(summary, *calibrated_ends(centre, summary[4], wide, source.s._recipe, alpha))


@jitted(3)
def skew_spectrum(summary: jax.Array, entries: Entries, recipe: Recipe, alpha: float) -> jax.Array:
    """The same for the robust method."""
    return _with_ends(summary, *entries.ends(summary[4], recipe, alpha))


@jitted()
def reflect_moduli(summary: jax.Array, estimate: jax.Array, where: Any) -> jax.Array:
    """Noise lengthens a modulus, in replicates as in the data, so their errors are taken off."""
    lower, median, upper, z = (
        fisher(jnp.where(where, each, 0)) for each in (*summary[:3], estimate)
    )
    low = jnp.maximum(3 * z - upper - jnp.maximum(median, z), 0)
    high = jnp.maximum(2 * z - lower, z + upper - median)
    return jnp.where(
        where, _with_ends(summary, jnp.tanh(jnp.minimum(low, z)), jnp.tanh(high)), summary
    )


@jitted()
def stretch_summaries(summary: jax.Array, estimates: list[jax.Array], pointwise: Any) -> jax.Array:
    """Stretch the ends of each value that sums up several times, as far as any estimate asks."""
    lower, median, upper, _, error = summary
    # An estimate that equals the median stretches nothing.
    ends = jnp.array(
        [
            allow_for_bias(jnp.where(pointwise, median, each), lower, median, upper, error)
            for each in estimates
        ]
    )
    return _with_ends(summary, ends[:, 0].min(axis=0), ends[:, 1].max(axis=0))


@jitted()
def widen_summaries(summary: jax.Array, pointwise: Any) -> jax.Array:
    """Lengthen both arms of each value that sums up several times, but not across 0 or ±1."""
    lower, median, upper = summary[:3]
    more = jnp.where(pointwise, 0, _SUMMARY_SPREAD - 1)
    return _with_ends(
        summary, -raised(-lower, more * (median - lower)), raised(upper, more * (upper - median))
    )


@jitted(0)
def nearly_unbiased(
    statistic: TracedStatistic, constants: list[Any], s: Spectrum, median: jax.Array
) -> jax.Array:
    """An estimate for `stretch_summaries` from a far wider window, whose ratios are less biased.

    The floor saturates, so replicates alone show only a part of the bias that it causes.
    """
    assert s._series is not None
    wide = s._recipe.but(kernels=pilot_recipe(pilot_recipe(s._recipe)).kernels)
    steady = s._with(_stored=pk.unpack(estimate_packed(s._series, wide)[0]))
    return median + _PILOT_SHARE * (statistic.flat(constants, steady) - median)


@jitted()
def hold_estimate(summary: jax.Array, estimate: jax.Array) -> jax.Array:
    return _with_ends(summary, jnp.minimum(summary[0], estimate), jnp.maximum(summary[2], estimate))
