"""`decompose` beside STL, and seasonal forecasts beside the naive one and exponential smoothing."""

from itertools import product

import numpy as np
from scipy.signal import lfilter

import jaxlsw as lsw

from .report import Report, digits, span

RUNS, PERIOD, LENGTH = 100, 12, 360
_T = np.arange(LENGTH)
_U = _T / LENGTH
TRENDS = {
    "Quadratic": 6 * _U**2,
    "Exponential": np.exp(2 * _U),
    "A bump": 4 * np.exp(-(((_U - 0.4) / 0.15) ** 2)),
}
NOISES = {
    "white": lambda z: z,
    "AR(0.5)": lambda z: lfilter([1], [1, -0.5], z),
    "growing": lambda z: z * (0.5 + 1.5 * _U),
}
SEASON = (2 + _U) * (np.sin(2 * np.pi * _T / PERIOD) + 0.4 * np.cos(4 * np.pi * _T / PERIOD))


def rms(errors) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def made(trend: str, noise: str, runs: int) -> np.ndarray:
    z = np.random.default_rng(2026).normal(size=(runs, LENGTH))
    return TRENDS[trend] + SEASON + NOISES[noise](z)


def ours(x: np.ndarray, trend: str) -> tuple[float, float, np.ndarray]:
    """The errors of the trend and the season, and for each run the share that is covered."""
    parts, truth = lsw.decompose(x[..., None], season=PERIOD), TRENDS[trend]
    lower, upper = (np.asarray(end)[..., 0] for end in parts.interval())
    covered = np.mean((lower <= truth) & (truth <= upper), axis=1)
    return rms(parts.trend[..., 0] - truth), rms(parts.season[..., 0] - SEASON), covered


def stl_at_its_best(x: np.ndarray, trend: str) -> tuple[float, float]:
    """With the two windows that do best, in hindsight, for each part."""
    from statsmodels.tsa.seasonal import STL

    errors = []
    for seasonal, window in product((7, 13, 35), (None, 61, 121, 241)):
        fits = [STL(row, PERIOD, seasonal, window).fit() for row in x]
        errors.append(
            [rms([f.trend - TRENDS[trend] for f in fits]), rms([f.seasonal - SEASON for f in fits])]
        )
    return tuple(np.min(errors, axis=0))


def real_series() -> dict[str, np.ndarray]:
    from statsmodels.datasets import co2, elec_equip, elnino

    return {
        "CO₂ at Mauna Loa": co2.load().data.resample("MS").mean().interpolate().to_numpy()[:, 0],
        "Sea temperature, Niño 1+2": elnino.load().data.to_numpy()[:, 1:].ravel(),
        "Electrical equipment, euro area": elec_equip.load().data.to_numpy()[:, 0],
    }


def origins(x: np.ndarray, years: int = 8) -> list[tuple[np.ndarray, np.ndarray]]:
    """A past of one length and the year after it, every five months of the last years."""
    size = len(x) - years * PERIOD
    return [(x[at - size : at], x[at : at + PERIOD]) for at in range(size, len(x) - PERIOD + 1, 5)]


def run(report: Report) -> None:
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    rows = []
    for trend, noise in product(TRENDS, NOISES):
        x = made(trend, noise, RUNS)
        (first, second, covered), theirs = ours(x, trend), stl_at_its_best(x, trend)
        errors = (f"{each:.2f}" for each in (first, theirs[0], second, theirs[1]))
        rows.append([f"{trend}; {noise}", *errors, span(covered.mean())])
    report.table("decompose", ["Trend; noise", "Trend", "STL", "Season", "STL", "Covered"], rows)

    def smoothed(past: np.ndarray, damped: bool) -> np.ndarray:
        model = ExponentialSmoothing(past, "add", damped, "add", seasonal_periods=PERIOD)
        return model.fit().forecast(PERIOD)

    rows = []
    for name, x in real_series().items():
        cases = origins(x)
        own = rms([lsw.forecast(past, PERIOD).values[:, 0] - then for past, then in cases])
        naive = rms([past[-PERIOD:] - then for past, then in cases])
        peer = min(rms([smoothed(past, d) - then for past, then in cases]) for d in (True, False))
        rows.append([name, *map(digits, (own, naive, peer))])
    header = ["Monthly series", "`forecast`", "Seasonal naive", "Exponential smoothing"]
    report.table("seasonal-forecasts", header, rows)
