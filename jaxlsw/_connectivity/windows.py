"""A measure of synchrony in the estimator's own windows and tiles.

Series are (trial, channel, time), of unit variance.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.blocks import Index
from .._numerics.local_means import moving_means
from .._numerics.progress import Advance, silent
from .._numerics.runner import Running, run_tiles
from .._numerics.task import Task
from .._spectrum.estimator import smoother_of
from .._spectrum.recipe import Recipe
from .._spectrum.tiles import is_local, tile_coefficients, tile_size
from .._spectrum.whitening import by_autoregression
from .measures import Measure


def window_means(
    recipe: Recipe,
    measure: Measure,
    weigh: Callable[[jax.Array], jax.Array] | None,
    series: jax.Array,
    first: Index,
    count: int,
) -> jax.Array:
    """(entry, term, level, count). `weigh(times)` gives weights (trial, 1, time) for samples."""
    parts = []
    for run, d in tile_coefficients(series, recipe, first, count):
        coarse = recipe.coarse(run)
        times = jnp.abs(
            first * recipe.stride + (jnp.arange(coarse.span(count)) - coarse.margin) * run.step
        )
        weights = 1 if weigh is None else weigh(jnp.minimum(times, 2 * recipe.length - 2 - times))
        d, counts = recipe.split(d[..., : len(times)])
        weights = weights if counts is None else weights * counts
        means = partial(measure.means, weights=weights)
        parts.append(moving_means(d, coarse.kernels, coarse.stride, means))
    return jnp.concatenate(parts, axis=2)


def in_tiles(
    series: jax.Array, recipe: Recipe, measure: Measure, advance: Advance = silent
) -> jax.Array:
    """`window_means` at all kept times."""
    size = tile_size(recipe, recipe.points, recipe.stride, math.prod(series.shape[:-1]))
    size = size if is_local(recipe, size) else recipe.points
    task = Task(window_means, recipe, measure, None)
    return run_tiles(task, series, recipe.points, size, -1, Running(None, advance))


def values_of(means: jax.Array, series: jax.Array, recipe: Recipe, measure: Measure) -> jax.Array:
    """(entry, level, kept time)."""
    lagged = partial(_lagged, series, recipe) if len(series) == 1 else None
    return with_diagonal(measure.value(means, len(series), lagged), measure)


def with_diagonal(values: jax.Array, measure: Measure) -> jax.Array:
    return jnp.where(pk.identity(values) == 1, measure.itself, values)


def _lagged(series: jax.Array, recipe: Recipe, of: Any) -> jax.Array:
    """Σ_τ W(τ) Re f(ρ_p) f(ρ_q)*, for the complex autocorrelations ρ of the coefficients."""
    whitened, dtype = by_autoregression(series), series.dtype
    weights, near_ends = smoother_of(recipe).lag_weights(dtype)
    lags = np.arange(weights.shape[1], dtype=np.int32)

    def one_level(level: tuple[jax.Array, jax.Array]) -> jax.Array:
        covariance = jnp.fft.ifft(whitened.density * level[0] + 1e-20, whitened.period)
        correlation = of(pk.take(covariance, lags % whitened.period, -1) / covariance[:, :1])
        both_sides = level[1] * np.where(lags, 2, 1).astype(dtype)
        return pk.triangle(einsum("pt,qt->pq", correlation * both_sides, correlation.conj()).real)

    gains = recipe.basis.power_gains(whitened.period, dtype)
    away = jax.lax.map(one_level, (gains, weights)).T[..., None]
    # Near an end or a gap, the window holds fewer by this factor, until it holds just one.
    near_ends = near_ends / recipe.trials_in_windows(dtype)
    return away * near_ends / (1 + away * (near_ends - 1))
