"""`decompose`: a series as a trend, seasons and a remainder."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._inputs.series import Series, check_series
from ..._numerics.backend import is_concrete
from ..._numerics.machine import require_memory
from ..._numerics.progress import shows_its_time
from ..._numerics.settings import own_settings
from ..units import in_data_units
from .basis import ONE_SEASON, columns_needed
from .periods import check_periods, find_periods, local_clock
from .regression import Parts, fit_parts
from .result import Decomposition
from .unseen import hidden_seasons

_SHORTEST = 16


@own_settings
@shows_its_time
def decompose(
    x: Any, *, season: Any = "auto", sampling_rate: float | None = None, channels: Any = None
) -> Decomposition:
    """Split each channel into a smooth trend, seasons that may change slowly, and a remainder.

    The noise may be red, and its spectrum may change. Gaps are NaN, and a mistyped value is left
    in the remainder. With a time zone, seasons follow the local clock. `season` is one period or
    several, in samples or as durations such as "1 year"; None for a trend alone; or "auto", which
    finds them, and so cannot be traced. Returns a `Decomposition`.

    >>> t = np.arange(240)
    >>> x = 0.02 * t + 3 * np.sin(np.pi * t / 6) + np.random.default_rng(0).normal(size=240)
    >>> lsw.decompose(x).periods
    (12.0,)
    """
    series = check_series(x, channels, sampling_rate, gaps=True)
    if series.labels.length < _SHORTEST:
        raise ValueError(
            f"{series.labels.length} samples is too short to decompose; it needs {_SHORTEST}."
        )
    if is_auto(season) and not is_concrete(series.values):
        raise ValueError(
            "season='auto' chooses periods from the values, so it cannot run under jit, vmap or "
            "grad. Pass season=lsw.decompose(x).periods, or None."
        )
    periods = periods_of(series, season)
    if periods and is_concrete(series.values) and np.isnan(series.values).any():
        guess = "The season there is a guess, and its mean cannot be told from the trend."
        hidden_seasons(series, np.array(periods, series.values.dtype), guess)
    trend, cycle, variance = (each[..., 0, :, :].mT for each in parts_of(series, periods))
    trend, error = in_data_units(series, trend, jnp.sqrt(variance))
    cycle = in_data_units(series, cycle, variance, offset=False)[0]
    given = (np if isinstance(trend, np.ndarray) else jnp).asarray(series.given, trend.dtype)
    return Decomposition._of(
        trend=trend,
        season=cycle,
        remainder=given - trend - cycle,
        standard_error=error,
        periods=periods,
        _labels=series.labels,
    )


def is_auto(season: Any) -> bool:
    return isinstance(season, str) and season == "auto"


def periods_of(series: Series, season: Any) -> tuple[float, ...]:
    length, rate = series.labels.length, series.labels.sampling_rate
    return (
        find_periods(series.values, rate, local_clock(series))
        if is_auto(season)
        else check_periods(season, length, rate)
    )


def parts_of(series: Series, periods: tuple[float, ...], ahead: int = 0) -> Parts:
    """In the shape and the units of `series.values`."""
    cure = "Average the series to a lower rate."
    require_memory("The trend and seasons", 3.0 * series.values.nbytes, cure, 6)
    # Few shapes serve all periods.
    padded = np.pad(
        np.array(periods, series.values.dtype), (0, -len(periods) % 4 or 4 * (not periods))
    )
    room = -(-int(columns_needed(padded, series.labels.length).sum()) // ONE_SEASON) * ONE_SEASON
    return fit_parts(series.values, padded, room, ahead, local_clock(series, ahead))
