"""The part of a series that `forecast` and `impute` take out first, and put back afterwards."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from ..._inputs.series import Series
from ..._numerics.backend import is_concrete, is_traced
from ..._numerics.compiling import jitted
from ..._spectrum.trends import trends_of
from .basis import ONE_SEASON, columns_needed
from .decompose import is_auto, parts_of, periods_of
from .periods import calendar_periods, local_clock
from .regression import Parts, fit_parts
from .search import search_periods
from .unseen import hidden_seasons

# Under tracing, shapes must be fixed before the seasons are known. The larger room holds the
# columns of a day, a week and a year in hourly data.
_ROOMS, _MOST_SEASONS = (ONE_SEASON, 640), 8
# A slope is measured over this many times the stretch that it is carried over.
_LOOK_BACK = 4
# Past times at which the rule is tried.
_ORIGINS = 128


class Adjustment(NamedTuple):
    """Trend plus season over the past and the steps ahead, and the variance of their error."""

    past: Any = 0.0
    ahead: Any = 0.0
    variance: Any = 0.0


def adjustment_of(series: Series, season: object, steps: int = 0) -> Adjustment:
    """Nothing for None, or where "auto" finds no season and, for a forecast, no trend."""
    if season is None:
        return Adjustment()
    if not is_auto(season):
        given = periods_of(series, season)
        return _carried(parts_of(series, given, steps), series, np.array(given or [0]), steps)
    values, clock = series.values, local_clock(series, steps)
    found = search_periods(values, calendar_periods(series.labels.sampling_rate), clock)
    trending = bool(steps) and trends_of(lax.stop_gradient(values)).found.any()
    if is_concrete(found) and not is_traced(trending) and not (np.asarray(found).any() or trending):
        return Adjustment()
    periods, need = _strongest(found, trending, values.shape[-1])

    def fitted(room: int) -> Adjustment:
        return _carried(fit_parts(values, periods, room, steps, clock), series, periods, steps)

    if is_concrete(need):
        return fitted(_ROOMS[int(need) - 1])
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: fitted(_ROOMS[0])))
    branches: list[Callable[[], Adjustment]] = [
        lambda: nothing,
        *(partial(fitted, room) for room in _ROOMS),
    ]
    return jax.tree.map(partial(jnp.where, need > 0), lax.switch(_largest(need), branches), nothing)


def _carried(parts: Parts, series: Series, periods: Any, steps: int) -> Adjustment:
    """Ahead, or into the gaps. Nothing is taken out of a row whose gaps hide its season."""
    known = _continued(parts)
    if steps:
        return known
    result = "It is filled as if it had no season, which assumes that those times are like others."
    hidden = hidden_seasons(series, periods.astype(series.values.dtype), result)
    return known._replace(past=jnp.where(hidden, 0, known.past))


@jitted(2, once=True)
def _strongest(periods: jax.Array, trending: ArrayLike, length: int) -> tuple[jax.Array, jax.Array]:
    """The periods that the larger room holds; and which room they need, from 1, or 0 for none."""
    total = jnp.cumsum(columns_needed(periods[:_MOST_SEASONS], length))
    kept = jnp.where(total <= _ROOMS[-1], periods[:_MOST_SEASONS], 0)
    need = (kept.any() | trending).astype(jnp.int32) + jnp.any((kept > 0) & (total > _ROOMS[0]))
    return kept, need


@custom_vmap
def _largest(need: jax.Array) -> jax.Array:
    """Over any `vmap`, whose series then share one branch and do not run them all."""
    return need


@_largest.def_vmap
def _largest_of_all(size: int, batched: list[bool], need: jax.Array) -> tuple[jax.Array, bool]:
    return _largest(need.max(axis=0) if batched[0] else need), False


@jitted(once=True)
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
