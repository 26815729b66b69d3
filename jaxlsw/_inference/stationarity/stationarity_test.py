"""`stationarity_test`: does the spectrum change over time at all?"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from ..._inputs.checks import check_basis, check_batching, check_count, check_key
from ..._inputs.kernels import check_smoothing
from ..._inputs.series import check_series
from ..._numerics.compiling import jitted
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import Batching, each_trial, map_replicates
from ..._numerics.settings import own_settings
from ..._spectrum.recipe import Recipe
from ..work import replicate_work
from .result import StationarityTest
from .variation import draw_stationary, variation_over_time


@own_settings
def stationarity_test(
    key: jax.Array,
    x: Any,
    wavelet: str = "haar",
    replicates: int = 199,
    *,
    smoothing: Any = None,
    levels: int | None = None,
    align: bool = True,
    boundary: str = "reflect",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    sampling_rate: float | None = None,
    channels: Any = None,
) -> StationarityTest:
    """Test the series against stationary ones that have its time-averaged spectrum.

    A channel's statistic is the variance over time of its smoothed periodogram, relative to
    each level's power and summed over levels. The joint statistic also sees a change in
    correlation alone. Each p-value is (1 + exceedances)/(1 + replicates).

    The options are `estimate`'s and `bootstrap`'s.

    >>> test = lsw.stationarity_test(jax.random.key(0), lsw.datasets.eu_stock_returns())
    >>> bool(test.p_value < 0.01)
    True
    """
    key, replicates = check_key(key), check_count("replicates", replicates)
    series, batching = check_series(x, channels, sampling_rate), check_batching(batch_size, mesh)
    length = series.labels.length
    basis = check_basis(wavelet, levels, align, boundary, length)
    recipe = Recipe(
        basis,
        length,
        check_smoothing(smoothing, basis.levels, length),
        bias_correct=False,
        regularise=False,
    )
    run = partial(_test, recipe=recipe, replicates=replicates, batching=batching, progress=progress)
    observed, p_values = each_trial(run, key, jax.lax.stop_gradient(series.values), series.leading)
    return StationarityTest._of(
        p_value=p_values[..., 0],
        channel_p_values=p_values[..., 1:],
        statistic=observed[..., 0],
        channel_statistics=observed[..., 1:],
        replicates=replicates,
        _labels=series.labels,
    )


def _test(
    key: jax.Array,
    series: jax.Array,
    recipe: Recipe,
    replicates: int,
    batching: Batching,
    progress: bool | None,
) -> tuple[jax.Array, jax.Array]:
    work = replicate_work(recipe, series.shape[1], series.dtype, batching, replicates)
    observed = _observe(series, recipe)
    with progress_bar(replicates, "stationarity test", progress) as tick:
        draws = map_replicates(_replicate, (series, recipe), key, replicates, work, batching, tick)
    return observed, _p_values(observed, draws)


_observe = jitted()(variation_over_time)


def _replicate(arguments: tuple[jax.Array, Recipe], key: jax.Array) -> jax.Array:
    series, recipe = arguments
    return variation_over_time(draw_stationary(key, series), recipe)


@jitted()
def _p_values(observed: jax.Array, draws: jax.Array) -> jax.Array:
    exceedances = jnp.sum(draws >= observed, axis=0, dtype=observed.dtype)
    return jnp.where(
        jnp.isnan(observed + draws.sum(axis=0)), jnp.nan, (1 + exceedances) / (1 + len(draws))
    )
