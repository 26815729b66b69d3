"""The estimator with causal filters and an exponential window, on a whole series or on a chunk.

Series are (trial, time, channel), and a row with a value that is not finite is a gap.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._inputs.labels import Labels
from .._inputs.series import check_values
from .._inputs.trials import Trials
from .._numerics.backend import is_traced, working_dtype
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.exponential import Exponential, RunningMean, means_at_kept_times
from .._numerics.units import exponent_of, extreme_exponent, times_power_of_two
from .._wavelets.causal import Causal
from .correction import finish
from .gaps.missing import check_missing
from .origins import PAST
from .recipe import FAINT, Recipe
from .result import Spectrum

# Octaves, unless others are asked for. A stream has no length to take their number from.
LEVELS = 6


class History(NamedTuple):
    """What the filters still read of earlier chunks."""

    # (trial, channel, memory), and (trial, sample) with 1 at a gap or before the start
    filters: jax.Array
    gaps: jax.Array
    # (trial, channel) and (trial,): the last whole row, and 1 if there has been any
    last: jax.Array
    begun: jax.Array

    @classmethod
    def empty(cls, filters: Causal, trials: int, channels: int, dtype: Any) -> "History":
        state = jnp.zeros((trials, channels, filters.memory), dtype)
        gaps = jnp.ones((trials, filters.energies.memory), dtype)
        return cls(state, gaps, state[..., 0], state[:, 0, 0])


def coefficients_of(
    x: jax.Array, history: History, filters: Causal, joins: Any = False
) -> tuple[jax.Array, jax.Array, History]:
    """The coefficients (level, trial, channel, time), their weights, and the history after `x`."""
    whole = jnp.isfinite(x).all(axis=-1)
    rows = jnp.hstack([history.last[:, None], jnp.where(whole[..., None], x, 0)])
    seen = jnp.hstack([history.begun[:, None] > 0, whole])
    latest = lax.cummax(jnp.where(seen, jnp.arange(seen.shape[1], dtype=jnp.int32), -1), axis=1)
    rows = jnp.take_along_axis(rows, jnp.maximum(latest, 0)[..., None], axis=1)
    # The series stands still through a gap, and takes no step at its start or at a join.
    moves = (latest[:, :-1] >= 0) & ~jnp.asarray(joins)
    steps = jnp.where(moves[..., None], jnp.diff(rows, axis=1), 0).mT
    state, d = filters.run(history.filters, steps)
    gaps, counts = filters.counts(history.gaps, (~whole | joins).astype(x.dtype))
    weights = jnp.where(whole[None], jnp.where(counts, 1, FAINT), 0).astype(x.dtype)
    return d, weights, History(state, gaps, rows[:, -1], (latest[:, -1] >= 0).astype(x.dtype))


def recipe_from_the_past(recipe: Recipe, smoothing: Exponential, dtype: Any) -> Recipe:
    """The share of the bias correction cannot be chosen from the data, so "auto" applies none."""
    if recipe.edges is not None:
        raise TypeError(
            "Causal filters are designed beforehand, so they need concrete frequencies."
        )
    share = np.zeros((), dtype) if recipe.bias_correct == "auto" else None
    return recipe.but(share=share, half_life=jnp.asarray(smoothing.half_life, dtype))


def finished(means: RunningMean, recipe: Recipe) -> tuple[jax.Array, jax.Array, Recipe]:
    """From the means at each time: the estimate, where it was floored, and its recipe."""
    mean, (total, squares) = means.mean.swapaxes(0, 1), jnp.moveaxis(means.totals, 0, -1)
    # The floor works in units of each channel's power at that very time.
    power = lax.stop_gradient(jnp.diagonal(mean, 0, -2, -1).real.sum(axis=0, keepdims=True))
    size = jnp.sqrt(jnp.maximum(power, float(jnp.finfo(power.dtype).tiny) ** 0.9))
    unit = mean / size[..., None] / size[..., None, :]
    unit, floored = finish([unit], recipe, jnp.ones(mean.shape[-1], power.dtype))
    # Kish's effective number of samples, which is one at the least.
    samples = total**2 / jnp.where(squares > FAINT, squares, jnp.inf)
    scales = recipe.basis.causal().scales.astype(power.dtype)[:, None]
    counts = jnp.maximum(samples / scales, 1 + recipe.basis.is_complex)
    return unit * size[..., None] * size[..., None, :], floored, recipe.but(counts=counts)


def as_spectrum(found: Any, exponent: Any, labels: Labels) -> Spectrum:
    stored, floored, recipe = found
    fields = {"_stored": stored, "_floored": floored, "_recipe": recipe, "_labels": labels}
    return Spectrum._of(**fields, _exponent=jnp.asarray(exponent), _origin=PAST)._in_data_units()


def estimate_from_the_past(
    trials: Trials, recipe: Recipe, smoothing: Exponential, missing: str | None
) -> Spectrum:
    labels, missing = trials.labels, check_missing(missing, trials.labels)
    if missing == "impute":
        raise ValueError(
            "Imputing uses later data. With an exponential window, pass missing='skip'."
        )
    x = trials.values if trials.pooled else trials.values[..., None, :, :]
    dtype, xp = working_dtype(x.dtype), np if isinstance(x, np.ndarray) else jnp
    if not is_traced(x):
        check_values(np.asarray(trials.values), labels, trials.pooled, missing == "skip", True)
    x = x.astype(float if xp is np else dtype)
    if trials.lengths:
        ended = np.arange(labels.length) >= np.array(trials.lengths)[:, None]
        x = xp.where(ended[..., None], np.nan, x)
    # The first whole row and a power of two spare digits, and change no answer.
    first = xp.isfinite(x).all(axis=-1, keepdims=True).argmax(axis=-2, keepdims=True)
    x = x - xp.take_along_axis(x, first, axis=-2)
    exponent = extreme_exponent(exponent_of(xp.where(xp.isfinite(x), abs(x), 0).max(axis=(-3, -2))))
    x = times_power_of_two(x, -exponent[..., None, None, :]).astype(dtype)
    recipe = recipe_from_the_past(recipe, smoothing, dtype).but(lengths=None)
    joins = np.isin(np.arange(labels.length), labels.joins)
    return as_spectrum(
        _estimate(x, recipe, joins, missing == "skip"), exponent.astype(dtype), labels
    )


@jitted(3)
def _estimate(x: jax.Array, recipe: Recipe, joins: jax.Array, skips: bool) -> Any:
    filters = recipe.basis.causal()

    def one(x: jax.Array) -> Any:
        history = History.empty(filters, len(x), x.shape[-1], x.dtype)
        d, weights, _ = coefficients_of(x, history, filters, joins[None])
        means = means_at_kept_times(d, weights, recipe.half_life, recipe.stride)
        if not skips and recipe.trials == 1:
            # Under tracing nobody has checked the values, so a bad one spoils all that follows it.
            spoilt = jnp.cumsum(0 * x.sum(axis=(0, 2)))[:: recipe.stride, None, None, None]
            means = means._replace(mean=means.mean + lax.stop_gradient(spoilt))
        return finished(means, recipe)

    return map_leading(one, x.ndim - 3)(x)
