"""`bands`, `morlet` and `gabor`: frequencies as a user names them."""

import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.arguments import check_between, check_count
from .._numerics.backend import is_traced
from .._wavelets.choice import Bands
from .._wavelets.periods import SECONDS


def bands(**ranges: Any) -> Bands:
    """Named frequency bands, to pass as `wavelet`. They are the levels, in the order given.

    Each is (low, high), in Hz where the rate is known and else in cycles per sample, or two
    periods such as ("2 years", "7 years"). A band's power is the variance within it. In
    `estimate` and `features`, the edges may be traced.

    >>> x = lsw.datasets.eu_stock_returns()
    >>> lsw.estimate(x, lsw.bands(fast=(0.2, 0.4), slow=(0.05, 0.2))).level("slow").shape
    (1024, 4, 4)
    """
    if not ranges:
        raise ValueError("bands needs at least one band, such as alpha=(8, 13).")
    checked = []
    for name, band in ranges.items():
        if isinstance(band, str) or not hasattr(band, "__len__") or len(band) != 2:
            raise TypeError(f"The band {name!r} must be (low, high), not {band!r}.")
        checked.append(tuple(band) if is_traced(band) else _range(f"The band {name!r}", *band))
    return Bands("bands", tuple(ranges), tuple(checked), 0, _has_periods(*ranges.values()))


def morlet(low: Any = None, high: Any = None, voices: int = 4) -> Bands:
    """Morlet wavelets from `high` down to `low`, `voices` to an octave, to pass as `wavelet`.

    The units are those of `bands`. By default they run from 0.35 cycles per sample down to six
    cycles in the series.

    >>> lsw.estimate(lsw.datasets.eu_stock_returns(), lsw.morlet(0.05, 0.2, 2)).levels
    5
    """
    span = _range("Morlet's range", low, high, single=True)
    return Bands("morlet", (), (span,), check_count("voices", voices), _has_periods((low, high)))


def gabor(centres: Any, widths: Any) -> Bands:
    """Gaussian analytic filters, to pass as `wavelet`. They are the levels, in the order given.

    A width is the full width at half power, and one may serve all. The units are those of `bands`.
    In `estimate` and `features`, both may be traced.

    >>> x = lsw.datasets.eu_stock_returns().to_numpy()
    >>> lsw.estimate(x, lsw.gabor([0.1, 0.3], 0.05)).bands.round(3).tolist()
    [[0.075, 0.125], [0.275, 0.325]]
    """
    xp: Any = jnp if is_traced(centres, widths) else np
    centres, widths = (xp.atleast_1d(xp.asarray(each)) for each in (centres, widths))
    if centres.ndim > 1 or not len(centres) or widths.shape not in ((1,), centres.shape):
        raise ValueError(
            "gabor needs a list of centres, and one width or one for each; not the shapes "
            f"{centres.shape} and {widths.shape}."
        )
    if xp is np:
        centres = np.array([frequency_of("A Gabor filter's centre", c, False) for c in centres])
        widths = np.array([check_between("A Gabor filter's width", each, 0) for each in widths])
    with jax.numpy_dtype_promotion("standard"):
        ends = (list(centres + sign * widths / 2) for sign in (-1, 1))
        return Bands("gabor", (), tuple(zip(*ends, strict=True)))


def _has_periods(*ranges: Any) -> bool:
    return any(isinstance(end, str) for band in ranges for end in band)


def _range(what: str, low: Any, high: Any, single: bool = False) -> tuple[Any, Any]:
    ends = [
        None if single and end is None else frequency_of(what, end, single) for end in (low, high)
    ]
    if None in ends:
        return ends[0], ends[1]
    first, last = sorted(map(float, ends)) if _has_periods((low, high)) else map(float, ends)  # type: ignore[arg-type]
    if first > last:
        raise ValueError(f"{what} is reversed: give (low, high), not ({low}, {high}).")
    if first == last and not single:
        raise ValueError(f"{what} is empty: its low and high ends are both {low}.")
    return first, last


def frequency_of(what: str, end: Any, positive: bool) -> float:
    if not isinstance(end, str):
        return 0.0 if end == 0 and not positive else check_between(f"{what}, at each end,", end, 0)
    period = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", end)
    unit = next(
        (size for name, size in SECONDS.items() if period and period[2] in (name, name[:-1])), None
    )
    if period is None or unit is None or not float(period[1]):
        raise ValueError(f"{what} has {end!r}, which is not a period in {', '.join(SECONDS)}.")
    return 1 / (float(period[1]) * unit)
