"""The periods of a series' seasons, as given or as found."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike

from ..._inputs.banks import frequency_of
from ..._inputs.future import continue_time
from ..._inputs.series import Series
from ..._wavelets.periods import SECONDS
from .search import search_periods


def check_periods(season: Any, length: int, rate: float | None) -> tuple[float, ...]:
    """In samples, from numbers of samples or durations such as "1 year"."""
    periods = []
    for each in () if season is None else [season] if np.ndim(season) == 0 else season:
        if isinstance(each, bool | np.bool_):
            raise TypeError(f"season must be 'auto', None or periods, not {each!r}.")
        if hasattr(each, "total_seconds"):
            each = f"{each.total_seconds():f} seconds"
        period = frequency_of("season", each, True)
        if isinstance(each, str):
            if rate is None:
                raise ValueError(
                    f"A season of {each!r} needs a sampling rate: pass sampling_rate=, give a "
                    "regular time index, or give the period in samples."
                )
            period = _whole(rate / period)
        if not 2 <= period <= length / 2:
            raise ValueError(
                f"A season of {each!r} is {period:g} samples. It must be at least 2, and come "
                f"twice in the {length} that there are."
            )
        periods.append(period)
    return tuple(sorted(set(periods)))


def _whole(period: float) -> float:
    """Months and years differ in length, so a rate gives a year as only nearly twelve samples."""
    return round(
        period if abs(period / max(round(period), 1) - 1) > 5e-4 else float(round(period)), 9
    )


def find_periods(
    series: ArrayLike, rate: float | None, clock: np.ndarray | None = None
) -> tuple[float, ...]:
    """Those of any row of (..., time), which may have gaps."""
    usual, found = calendar_periods(rate), set()
    for period in np.trim_zeros(np.asarray(search_periods(series, usual, clock))).tolist():
        # In float32, the calendar's own have been rounded.
        found.add(next((each for each in usual if abs(each / period - 1) < 1e-6), round(period, 9)))
    return tuple(sorted(found))


def calendar_periods(rate: float | None) -> tuple[float, ...]:
    """A year, a week and a day in samples; or 0 for one that the rate cannot show."""
    periods = (_whole(SECONDS[unit] * (rate or 0)) for unit in ("years", "weeks", "days"))
    return tuple(float(period * (period >= 2)) for period in periods)


def local_clock(series: Series, ahead: int = 0) -> np.ndarray | None:
    """Each sample's time by the local clock, in samples; None unless that clock is ever changed."""
    index, rate = series.labels.index, series.labels.sampling_rate
    if getattr(index, "tz", None) is None or not rate or rate * SECONDS["days"] < 2:
        return None
    stamps = index.append(continue_time(index, ahead)) if ahead else index
    offsets = (stamps.tz_localize(None) - stamps.tz_convert(None)).total_seconds().to_numpy()
    clock = np.arange(len(stamps)) + np.round((offsets - offsets[0]) * rate, 6)
    return clock.astype(series.values.dtype) if np.ptp(offsets) else None
