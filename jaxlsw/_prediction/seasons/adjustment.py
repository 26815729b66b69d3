"""The part of a series that `forecast` and `impute` take out first, and put back afterwards."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs.series import Series
from ..._numerics.backend import is_concrete
from ..._numerics.compiling import jitted
from ..._spectrum.trends import trends_of
from .decompose import is_auto, parts_of, periods_of
from .regression import Parts

# A slope is measured over this many times the stretch that it is carried over.
_LOOK_BACK = 4
_ORIGINS = 128


class Adjustment(NamedTuple):
    """Trend plus season over the past and the steps ahead, and the variance of their error."""

    past: Any = 0.0
    ahead: Any = 0.0
    variance: Any = 0.0


def adjustment_of(series: Series, season: Any, steps: int = 0) -> Adjustment:
    """Nothing for None, or where "auto" finds no season and no trend, or cannot look."""
    if season is None or (is_auto(season) and not is_concrete(series.values)):
        return Adjustment()
    periods = periods_of(series, season)
    if is_auto(season) and not periods and not (steps and trends_of(series.values).found.any()):
        return Adjustment()
    return _continued(parts_of(series, periods, steps))


@jitted()
def _continued(parts: Parts) -> Adjustment:
    """The trend goes on at its recent slope, as far as that rule has held in its own past."""
    trend, length = parts.trend, parts.trend.shape[-1]
    steps = np.arange(1, parts.season.shape[-1] - length + 1)
    tried = np.minimum(steps, length // 4)
    back = np.minimum(_LOOK_BACK * tried, length // 2)
    origins = np.linspace(back, length - 1 - tried, _ORIGINS).astype(int)
    rule = (trend[..., origins] - trend[..., origins - back]) * _like(tried / back, trend, 1)
    change = trend[..., origins + tried] - trend[..., origins]
    size = jnp.mean(rule**2, axis=-2, keepdims=True) + float(jnp.finfo(trend.dtype).tiny) ** 0.5
    held = jnp.clip(jnp.mean(rule * change, axis=-2, keepdims=True) / size, 0, 1)
    missed = jnp.mean((change - held * rule) ** 2, axis=-2) * _like((steps / tried) ** 2, trend)
    recent = (trend[..., -1:] - trend[..., length - 1 - back]) * _like(steps / back, trend)
    ahead = trend[..., -1:] + held[..., 0, :] * recent + parts.season[..., length:]
    variance = missed + parts.trend_variance[..., -1:]
    return Adjustment(trend + parts.season[..., :length], ahead, variance)


def _like(by_step: np.ndarray, array: jax.Array, more_axes: int = 0) -> np.ndarray:
    return by_step.astype(array.dtype).reshape((1,) * (array.ndim - 1 + more_axes) + by_step.shape)
