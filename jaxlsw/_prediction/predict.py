"""`impute` and `forecast`: values that were not seen, with their standard errors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.checks import check_count
from .._inputs.future import continue_time
from .._inputs.labels import Labels
from .._inputs.series import Series, check_series
from .._numerics.backend import is_concrete
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.machine import require_memory
from .._numerics.settings import own_settings
from .._numerics.units import times_power_of_two
from .._spectrum.gaps.completion import fill_series
from .._spectrum.gaps.filling import WAVELET
from .._wavelets.filters import check_wavelet
from .forecaster import forecast_series
from .result import Prediction

_SHORTEST_PAST = 32


@own_settings
def impute(
    x: Any, wavelet: str = WAVELET, *, sampling_rate: float | None = None, channels: Any = None
) -> Prediction:
    """The Gaussian conditional mean and standard error of each NaN in `x`.

    They are given the times on both sides and the other channels at the same time, under the
    locally estimated covariance. Observed values come back untouched. Means are smoother than
    data, so for a spectrum use `estimate(x, missing="impute")`.

    >>> x = lsw.datasets.eu_stock_returns()
    >>> x.iloc[100:103, 0] = float("nan")
    >>> int(lsw.impute(x).missing.sum())
    3
    """
    series = check_series(x, channels, sampling_rate, gaps=True)
    filled = fill_series(series, check_wavelet(wavelet))
    mean, error = _in_data_units(series, *(each[..., 0, :, :].mT for each in filled[:2]))
    missing = jnp.isnan(series.values[..., 0, :, :]).mT
    xp = np if isinstance(mean, np.ndarray) else jnp
    return Prediction._of(
        values=xp.where(missing, mean, series.given),
        standard_error=error,
        _missing=missing.astype(error.dtype),
        _labels=series.labels,
        _past_labels=None,
    )


@own_settings
def forecast(
    x: Any,
    steps: int,
    wavelet: str = "haar",
    *,
    sampling_rate: float | None = None,
    channels: Any = None,
) -> Prediction:
    """Means and standard errors of the next `steps` samples, as (step, channel).

    The covariance at the end of the series is taken to hold over the steps.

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
        series.exponent.size * (2.0e5 * len(past.channels) + 240 * steps) * series.values.itemsize
    )
    require_memory("The forecast's predictors", size, "Use fewer channels, trials or steps.")
    mean, error = _in_data_units(series, *_forecast(series.values, check_wavelet(wavelet), steps))
    future = Labels(past.channels, steps, continue_time(past.time, steps), past.sampling_rate)
    return Prediction._of(
        values=mean,
        standard_error=error,
        _missing=jnp.ones_like(error),
        _past=(np if isinstance(mean, np.ndarray) else jnp).array(series.given, mean.dtype),
        _labels=future,
        _past_labels=past,
    )


@jitted(1, 2)
def _forecast(series: jax.Array, wavelet: str, steps: int) -> tuple[jax.Array, jax.Array]:
    return map_leading(lambda one: forecast_series(one[0], wavelet, steps), series.ndim - 3)(series)


def _in_data_units(series: Series, mean: jax.Array, error: jax.Array) -> tuple[Any, jax.Array]:
    """Means stay in NumPy float64 if the data came so and JAX's float32 would round them."""
    exponent, offset = series.exponent[..., None, :], series.offset[..., 0, :, :].mT
    error = times_power_of_two(error, jnp.asarray(exponent))
    if is_concrete(mean) and series.given.dtype.itemsize > mean.dtype.itemsize:
        return times_power_of_two(np.asarray(mean, float), np.asarray(exponent)) + offset, error
    return times_power_of_two(mean, jnp.asarray(exponent)) + offset.astype(mean.dtype), error
