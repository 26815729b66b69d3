"""The periods of a series' seasons, as given or as found. Finding them needs concrete values.

A season is a line in the spectrum. Each candidate gets an F test in a regression that also has the
series' own past, so that neither red noise nor a broad peak passes for one.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._inputs.banks import frequency_of
from ..._inputs.periods import SECONDS

_FEWEST_CYCLES, _MOST_LINES, _LAGS, _FALSE_ALARMS = 3, 16, 8, 1e-3


class _Line(NamedTuple):
    frequency: float
    amplitude: float
    chi_square: float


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


def find_periods(series: Any, rate: float | None) -> tuple[float, ...]:
    """Those of any row of (..., time), which may have gaps."""
    rows = np.asarray(series, float).reshape(-1, series.shape[-1])
    length, level = rows.shape[1], _FALSE_ALARMS / rows.size
    lines = sorted(
        (line for row in rows for line in _lines(row, level)), key=lambda a: -a.amplitude
    )
    # Weaker lines beside a strong one are its changes, or the same season in another channel.
    distinct: list[_Line] = []
    for line in lines:
        if all(abs(line.frequency - other.frequency) * length > 2.5 for other in distinct):
            distinct.append(line._replace(frequency=_rounded(line, length, rate, distinct)))

    def harmonic(line: _Line, of: _Line) -> int:
        number = round(line.frequency / of.frequency)
        return number * (abs(line.frequency - number * of.frequency) * length < 1 + number / 8)

    def is_overtone(line: _Line, of: _Line) -> bool:
        # A day is a harmonic of the week, but one that stands out from those beside it.
        number = harmonic(line, of)
        beside = [a.amplitude for a in distinct if abs(harmonic(a, of) - number) == 1]
        return number > 1 and (number <= 6 or 2 * max(beside, default=0) > line.amplitude)

    seasons = [line for line in distinct if not any(is_overtone(line, of) for of in distinct)]
    return tuple(sorted({round(float(1 / line.frequency), 9) for line in seasons}))


def _lines(row: np.ndarray, level: float) -> list[_Line]:
    length, seen = len(row), ~np.isnan(row)
    time, lags = np.arange(length), min(_LAGS, length // 12)
    x = np.interp(time, time[seen], row[seen])
    x, u = (x - x.mean()) / x.std(), 2 * time / length - 1
    past = [np.roll(x, lag) for lag in range(1, lags + 1)]
    usable, fixed = seen & (time >= lags), [u**0, u, u**2]
    found: list[_Line] = []

    def residual(columns: list[np.ndarray], at: np.ndarray) -> np.ndarray:
        design = np.array(columns) * at
        return x * at - np.linalg.lstsq(design @ design.T, design @ x, rcond=1e-13)[0] @ design

    def waves(frequency: float) -> list[np.ndarray]:
        return [wave(2 * np.pi * frequency * time) for wave in (np.cos, np.sin)]

    while len(found) < _MOST_LINES and (spare := usable.sum() - len(fixed) - lags - 2) > 8:
        plain, white = residual(fixed, seen), residual(fixed + past, usable)
        if white @ white < 1e-12 * length and plain @ plain < 1e-6 * length:
            break
        tried = [_peak(each) for each in (plain, np.diff(plain, prepend=plain[0]), white)]
        left = [np.sum(residual(fixed + past + waves(f), usable) ** 2) for f in tried]
        gain = spare * np.log((white @ white + 1e-20) / (min(left) + 1e-20))
        frequency = tried[int(np.argmin(left))]
        # With no noise, the past predicts a line as well as the line does.
        if white @ white < 1e-12 * length:
            frequency, gain = tried[0], spare * np.log(plain @ plain / (white @ white + 1e-20))
        if gain < -2 * np.log(level):
            break
        pair = waves(frequency)
        found.append(_Line(frequency, float(np.hypot(*(np.array(pair) @ plain))), gain))
        fixed += pair + [wave * u for wave in pair]
    return found


def _peak(x: np.ndarray) -> float:
    """The frequency of the highest point of the periodogram, under a sine taper."""
    size = 2 ** int(np.ceil(np.log2(8 * len(x))))
    taper = np.sin(np.pi * (np.arange(len(x)) + 0.5) / len(x))
    height = np.log(np.abs(np.fft.fft(x * taper, size)) + 1e-300)
    first = int(_FEWEST_CYCLES * size / len(x)) - 2
    at = first + int(height[first : size // 2 + 1].argmax())
    below, top, above = height[at - 1 : at + 2]
    shift = np.clip((above - below) / max(2 * (2 * top - below - above), 1e-12), -0.5, 0.5)
    return min((at + shift) / size, 0.5)


def _rounded(line: _Line, length: int, rate: float | None, others: list[_Line]) -> float:
    """The frequency of a calendar's period, or of a whole one, that fits as well."""
    for unit in ("years", "weeks", "days") if rate else ():
        period = _whole(SECONDS[unit] * (rate or 1))
        if period >= 2 and abs(line.frequency - 1 / period) * length < 0.5:
            return 1 / period
    # Four standard errors of a frequency (Rife and Boorstyn, 1974), in cycles in the series.
    doubt = 4 * np.sqrt(3 / line.chi_square) / np.pi
    multiples = [round(other.frequency / line.frequency) / other.frequency for other in others]
    for period in (*filter(None, multiples), round(1 / line.frequency)):
        if abs(line.frequency - 1 / period) * length < doubt:
            return 1 / period
    return line.frequency


def _whole(period: float) -> float:
    """Months and years differ in length, so a rate gives a year as only nearly twelve samples."""
    return round(
        period if abs(period / max(round(period), 1) - 1) > 5e-4 else float(round(period)), 9
    )
