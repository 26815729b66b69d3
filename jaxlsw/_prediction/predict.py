"""`impute` and `forecast`: values that were not seen, with their standard errors."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.future import continue_time
from .._inputs.labels import Labels
from .._inputs.series import check_series
from .._numerics.arguments import check_count
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted, numbers_in_spectrum
from .._numerics.machine import require_memory
from .._numerics.progress import shows_its_time
from .._numerics.settings import own_settings
from .._spectrum.gaps.completion import fill_series
from .._spectrum.gaps.filling import WAVELET, Filled
from .._wavelets.filters import check_wavelet
from .forecaster import forecast_series
from .result import Prediction
from .seasons.adjustment import Adjustment, adjustment_of
from .units import in_data_units

_SHORTEST_PAST = 32


@own_settings
def impute(
    x: Any,
    wavelet: str = WAVELET,
    *,
    season: Any = "auto",
    sampling_rate: float | None = None,
    channels: Any = None,
) -> Prediction:
    """The Gaussian conditional mean and standard error of each NaN in `x`.

    They are given the times on both sides and the other channels at the same time, under the
    locally estimated covariance. Observed values come back untouched. Means are smoother than
    data, so for a spectrum use `estimate(x, missing="impute")`. `season` is as in `forecast`.

    >>> x = lsw.datasets.eu_stock_returns()
    >>> x.iloc[100:103, 0] = float("nan")
    >>> int(lsw.impute(x).missing.sum())
    3
    """
    series = check_series(x, channels, sampling_rate, gaps=True)
    known = adjustment_of(series, season).past
    rest = series if isinstance(known, float) else replace(series, values=series.values - known)
    *found, missing = _imputed(fill_series(rest, check_wavelet(wavelet)), known, series.values)
    mean, error = in_data_units(series, *found)
    xp = np if isinstance(mean, np.ndarray) else jnp
    return Prediction._of(
        values=xp.where(missing, mean, series.given),
        standard_error=error,
        _missing=missing,
        _labels=series.labels,
        _past_labels=None,
    )


@jitted(once=True)
def _imputed(filled: Filled, known: Any, series: jax.Array) -> list[jax.Array]:
    """The means, their errors, and 1 where a value was missing, as (..., time, channel)."""
    found = filled.mean + known, filled.error, jnp.isnan(series).astype(series.dtype)
    return [each[..., 0, :, :].mT for each in found]


@own_settings
@shows_its_time
def forecast(
    x: Any,
    steps: int,
    wavelet: str = "haar",
    *,
    season: Any = "auto",
    sampling_rate: float | None = None,
    channels: Any = None,
) -> Prediction:
    """Means and standard errors of the next `steps` samples, as (step, channel).

    The result's `.covariance` is that of the errors, from which a portfolio's variance follows.
    The covariance at the end of the series is taken to hold over the steps. A trend and seasons are
    taken out first, by `decompose`, and continued. `season` gives their periods; None takes nothing
    out; "auto" takes out the strongest that it finds, as many as have 640 terms in all.

    >>> lsw.forecast(lsw.datasets.eu_stock_returns(), 5).values.shape
    (5, 4)
    """
    series, steps = check_series(x, channels, sampling_rate), check_count("steps", steps)
    past = series.labels
    if past.length < _SHORTEST_PAST:
        raise ValueError(
            f"{past.length} samples is too short a series to forecast; it needs {_SHORTEST_PAST}."
        )
    size = (
        series.exponent.size
        * ((2.0e5 + 3 * steps) * len(past.channels) + 240 * steps)
        * series.values.itemsize
    )
    require_memory("The forecast's predictors", size, "Use fewer channels, trials or steps.")
    wavelet, known = check_wavelet(wavelet), adjustment_of(series, season, steps)
    mean, error, correlation = _forecast(series.values, wavelet, steps, known)
    mean, error = in_data_units(series, mean, error)
    future = Labels(past.channels, steps, continue_time(past.time, steps), past.sampling_rate)
    return Prediction._of(
        values=mean,
        standard_error=error,
        _missing=jax.device_put(np.ones(error.shape, error.dtype)),
        _correlation=correlation,
        _past=(np if isinstance(mean, np.ndarray) else jnp).array(series.given, mean.dtype),
        _labels=future,
        _past_labels=past,
    )


@jitted(1, 2, work=numbers_in_spectrum)
def _forecast(series: jax.Array, wavelet: str, steps: int, known: Adjustment) -> tuple[Any, ...]:
    def one(series: jax.Array) -> Any:
        mean, error, correlation = forecast_series(series[0], wavelet, steps)
        return mean.T[None], error.T[None], correlation

    mean, error, correlation = map_leading(one, series.ndim - 3)(series - known.past)
    error = jnp.sqrt(error**2 + known.variance)
    return (mean + known.ahead)[..., 0, :, :].mT, error[..., 0, :, :].mT, correlation
