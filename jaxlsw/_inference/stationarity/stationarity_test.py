"""`stationarity_test`: does the spectrum change over time at all?"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from ..._inputs.checks import check_batching, warn
from ..._inputs.series import check_series
from ..._numerics.arguments import check_choice, check_count, check_key, listing
from ..._numerics.backend import is_concrete
from ..._numerics.compiling import jitted
from ..._numerics.kernels import check_smoothing
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import Batching, each_trial
from ..._numerics.settings import own_settings
from ..._numerics.task import Task
from ..._spectrum.gaps.completion import complete
from ..._spectrum.recipe import Recipe
from ..._spectrum.trends import trends_of
from ..._wavelets.choice import check_bank
from ..normal_scores import with_normal_scores
from ..surrogates import CosineSigns, p_values_of, tally
from ..work import replicates_for
from .result import StationarityTest
from .variation import Variation, variation_over_time


@own_settings
def stationarity_test(
    key: jax.Array,
    x: Any,
    wavelet: Any = "haar",
    replicates: int = 199,
    *,
    method: str = "robust",
    missing: str = "raise",
    smoothing: Any = None,
    levels: int | None = None,
    align: bool = True,
    boundary: str | None = None,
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

    Surrogates flip the signs of the series' cosine transform. "robust" first gives its innovations
    normal scores, so that heavy tails do not pass for change. It tests second moments only, and
    warns of a trend in the mean. The other options are `estimate`'s and `bootstrap`'s.

    >>> test = lsw.stationarity_test(jax.random.key(0), lsw.datasets.eu_stock_returns())
    >>> bool(test.p_value < 0.01)
    True
    """
    key, replicates = check_key(key), check_count("replicates", replicates)
    method = check_choice("method", method, "robust", "gaussian")
    gaps = check_choice("missing", missing, "raise", "impute") == "impute"
    batching = check_batching(batch_size, mesh)
    series = check_series(x, channels, sampling_rate, gaps=gaps)
    # One imputation varies as a complete series does, and their mean would not.
    values = complete(series)[0].values[..., :1, :, :] if gaps else series.values
    length = series.labels.length
    basis = check_bank(wavelet, levels, align, boundary, series.labels.samples)
    recipe = Recipe(
        basis,
        length,
        check_smoothing(smoothing, basis.levels, length),
        bias_correct=False,
        regularise=False,
    )
    if is_concrete(values) and (found := trends_of(values).found).any():
        warn(
            f"The mean of {listing(np.array(series.labels.channels, object)[found])} is not "
            "constant: it has a trend. This test is of second moments only, so a large p-value "
            "does not make the series stationary. Test lsw.decompose(x).remainder instead."
        )
    run = partial(
        _test,
        robust=method == "robust",
        recipe=recipe,
        replicates=replicates,
        batching=batching,
        progress=progress,
    )
    observed, p_values = each_trial(run, key, jax.lax.stop_gradient(values), series.leading)
    return StationarityTest._of(
        p_value=p_values.joint,
        channel_p_values=p_values.channels,
        statistic=observed.joint,
        channel_statistics=observed.channels,
        replicates=replicates,
        method=method,
        _labels=series.labels,
    )


def _test(
    key: jax.Array,
    series: jax.Array,
    robust: bool,
    recipe: Recipe,
    replicates: int,
    batching: Batching,
    progress: bool | None,
) -> tuple[Variation, Variation]:
    surrogates = replicates_for(recipe, series.shape[1], series.dtype, replicates, batching)
    null = CosineSigns(
        with_normal_scores(jax.random.fold_in(key, 2**31 - 1), series) if robust else series
    )
    observed = _observe(recipe, null.series)
    with progress_bar(replicates, "stationarity test", progress) as tick:
        found = tally(key, null, Task(variation_over_time, recipe), observed, surrogates, tick)
    return observed, p_values_of(found, replicates, observed)


_observe = jitted(once=True)(variation_over_time)
