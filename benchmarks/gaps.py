"""Errors and coverage of `impute` and `forecast`, and the power that `estimate` keeps."""

import warnings
from functools import partial
from typing import Any

import jax
import matplotlib.cbook
import numpy as np
from scipy import signal

import jaxlsw as lsw

from .processes import PAPER, autoregression, covariance, wave
from .report import Report, mean_and_error
from .signals import eeg_like, read_recording, seismic_like

MASKS = 20
ORIGINS = 500
SHAPE = (2048, 2)


def eeg() -> np.ndarray:
    return np.fromfile(matplotlib.cbook.get_sample_data("eeg.dat", asfileobj=False)).reshape(800, 4)


def scattered(shape: tuple[int, ...], share: float, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).random(shape) < share


def bursts(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """40 samples of each channel, ten whole rows, and both ends."""
    rng, mask = np.random.default_rng(seed), np.zeros(shape, bool)
    for channel, start in enumerate(rng.integers(50, shape[0] - 90, shape[1])):
        mask[start : start + 40, channel] = True
    mask[rng.integers(0, shape[0], 10)] = mask[:8, 0] = mask[-8:, -1] = True
    return mask


def stretches(rng: np.random.Generator, width: int, together: bool) -> np.ndarray:
    """About 256 samples of each channel, in gaps of this width."""
    mask, count = np.zeros(SHAPE, bool), 256 // width
    room = SHAPE[0] // count
    for channel, part in np.ndindex(SHAPE[1], count):
        start = part * room + rng.integers(1, room - width)
        mask[start : start + width, channel] = True
    return mask[:, [0] * SHAPE[1]] if together else mask


def _rows(where: np.ndarray) -> np.ndarray:
    return np.repeat(where[:, None], SHAPE[1], axis=1)


_TIME = np.arange(SHAPE[0])
LONG_GAPS: dict[str, Any] = {
    "16 rows": partial(stretches, width=16, together=True),
    "64 of a channel": partial(stretches, width=64, together=False),
    "256 rows": partial(stretches, width=256, together=True),
    "200 rows at each end": lambda _: _rows(np.minimum(_TIME, _TIME[::-1]) < 200),
    "Every second row": lambda _: _rows(_TIME % 2 == 1),
}
# Gives two unrelated channels a correlation of 0.6.
_MIXING = np.array([[1, 0.6], [0, 0.8]])


def persistent(rng: np.random.Generator, slope: float) -> np.ndarray:
    shocks = rng.normal(size=(SHAPE[0] + 500, SHAPE[1])) @ _MIXING
    return signal.lfilter([1], [1, -slope], shocks, axis=0)[500:]


def excerpt(rng: np.random.Generator, recording: np.ndarray) -> np.ndarray:
    start = rng.integers(len(recording) - SHAPE[0])
    return recording[start : start + SHAPE[0], rng.permutation(recording.shape[1])[: SHAPE[1]]]


SLOW_SERIES: dict[str, Any] = {
    "AR(0.98)": partial(persistent, slope=0.98),
    "Random walk": partial(persistent, slope=1),
    "Drift in noise": lambda rng: 0.1 * persistent(rng, 1) + rng.normal(size=SHAPE),
    "EEG-like": lambda rng: eeg_like(rng, *SHAPE) @ _MIXING,
}


def coverages(series: Any, gap: Any, count: int) -> list[float]:
    """Of 95% intervals, on `count` series with a mask each."""
    streams = map(np.random.default_rng, range(count))
    return [imputation_errors(series(rng), gap(rng))[3] for rng in streams]


def _regression(x: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """On the channels seen at the same time, fitted on the complete data."""
    mean, c, filled = x.mean(axis=0), np.cov(x.T), x.copy()
    for t in np.flatnonzero(mask.any(axis=1)):
        m, o = mask[t], ~mask[t]
        filled[t, m] = mean[m] + c[m][:, o] @ np.linalg.solve(c[o][:, o], x[t, o] - mean[o])
    return filled


def imputation_errors(x: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """RMSE over the mean's, of `impute`, regression and interpolation; then coverage."""
    holed, time = np.where(mask, np.nan, x), np.arange(len(x))
    result = lsw.impute(holed)
    lines = np.transpose(
        [np.interp(time, time[~m], c[~m]) for c, m in zip(x.T, mask.T, strict=True)]
    )
    fills = (result.values, _regression(x, mask), lines, np.nanmean(holed, axis=0))
    errors = np.array([np.sqrt(np.mean((np.asarray(fill) - x)[mask] ** 2)) for fill in fills])
    lower, upper = map(np.asarray, result.interval())
    return np.append(errors[:3] / errors[3], ((lower <= x) & (x <= upper))[mask].mean())


def turning() -> Any:
    return autoregression(
        lambda _: 0.3 * np.eye(3), lambda u: covariance([1, 2, 1], 0.9 * wave(u + 0.25, 0.5))
    )


def leading(u: float) -> np.ndarray:
    """The second channel follows the first by one sample."""
    return np.array([[0, 0], [0.9, 0]])


def _power(x: np.ndarray, **estimator: Any) -> np.ndarray:
    """The mean over time (level, channel) at levels 1 to 4."""
    with warnings.catch_warnings():
        # The paper's correction is applied on purpose to series that it does not fit.
        warnings.simplefilter("ignore", lsw.DataWarning)
        s = lsw.estimate(x, missing="impute", **estimator)
    return np.array([np.einsum("tpp->p", s.level(j)) / len(x) for j in range(1, 5)])


def power_kept(x: np.ndarray, mask: np.ndarray, **estimator: Any) -> np.ndarray:
    """Level 1's mean power over the complete series': corrected, and filled with means."""
    holed = np.where(mask, np.nan, x)
    powers = np.array([_power(y, **estimator)[0] for y in (holed, lsw.impute(holed).values, x)])
    return (powers[:2] / powers[2]).mean(axis=1)


def power_by_level(series: Any, count: int, **estimator: Any) -> np.ndarray:
    """Total power at levels 1 to 4 with 20% missing, over that of the complete series."""
    totals = np.zeros((2, 4))
    for rng in map(np.random.default_rng, range(count)):
        x = series(rng)
        x = x / x.std(axis=0)
        holed = np.where(rng.random(x.shape) < 0.2, np.nan, x)
        totals += [_power(y, **estimator).sum(axis=1) for y in (holed, x)]
    return totals[0] / totals[1]


AUTOREGRESSIONS = {
    "Slope 0.9 to −0.6": (
        lambda u: (0.9 - 1.5 * u) * np.eye(3),
        lambda _: covariance([1, 1, 1], 0.6),
    ),
    "Slopes differ by channel": (
        lambda u: np.diag([0.2 + 0.7 * u, 0.7 * wave(u, 0.75)]),
        lambda u: covariance([1, 1 + u], 0.6),
    ),
    "One channel leads": (leading, lambda _: np.diag([1, 0.19])),
}


def forecast_errors(name: str, count: int, seed: int = 2026) -> tuple[np.ndarray, ...]:
    """For each series: squared one-step errors, the true model's, and coverage at steps 1 and 5."""
    slope, innovation = AUTOREGRESSIONS[name]
    x = autoregression(slope, innovation).draw(seed, count)
    ends = np.linspace(512, 1019, count).astype(int)
    pasts, futures = (
        np.stack([s[end + a : end + b] for s, end in zip(x, ends, strict=True)])
        for a, b in ((-512, 0), (0, 5))
    )
    results = [lsw.forecast(past, 5) for past in pasts]
    means, errors = (
        np.stack([getattr(r, name) for r in results]) for name in ("values", "standard_error")
    )
    ideal = np.stack([slope(end / 1023) @ past[-1] for past, end in zip(pasts, ends, strict=True)])
    covered = (np.abs(futures - means) <= 1.959964 * errors).mean(axis=2)
    ours, best = (np.mean((futures[:, 0] - each) ** 2, axis=1) for each in (means[:, 0], ideal))
    return ours, best, covered[:, 0], covered[:, 4]


def _cases() -> dict[str, Any]:
    stocks = lsw.datasets.eu_stock_returns().to_numpy()
    simulated = turning().draw(2026, MASKS)
    lagging = autoregression(*AUTOREGRESSIONS["One channel leads"]).draw(2026, MASKS)
    tenth = partial(scattered, share=0.1)
    return {
        "Stock returns, 10%": ([stocks] * MASKS, tenth),
        "EEG, 10%": ([eeg()] * MASKS, tenth),
        "Turning correlation, 10%": (simulated, tenth),
        "Turning correlation, bursts, rows and ends": (simulated, bursts),
        "One channel leads, 10%": (lagging, tenth),
    }


def _scattered_gaps(report: Report) -> None:
    rows = []
    for name, (series, mask) in _cases().items():
        errors = np.array(
            [imputation_errors(x, mask(x.shape, seed=i)) for i, x in enumerate(series)]
        ).T
        rows.append(
            [
                name,
                *(mean_and_error(e, decimals=3) for e in errors[:3]),
                mean_and_error(errors[3], 100, 1),
            ]
        )
    report.table(
        "impute", ["Series, gaps", "`impute`", "Regression", "Interpolation", "Coverage"], rows
    )


def _level_one(report: Report) -> None:
    rows = []
    for name, (series, _) in list(_cases().items())[:3]:
        kept = np.array(
            [power_kept(x, scattered(x.shape, 0.2, i), **PAPER) for i, x in enumerate(series)]
        )
        rows.append([name.split(",")[0], *(mean_and_error(each, decimals=3) for each in kept.T)])
    report.table(
        "power-kept", ["Series", '`missing="impute"`', "Filled with conditional means"], rows
    )


def _recorded(report: Report) -> dict[str, Any]:
    if report.recording is None:
        return {}
    return {"Recorded EEG": partial(excerpt, recording=read_recording(report.recording))}


def _long_gaps(report: Report) -> None:
    rows = [
        [
            name,
            *(mean_and_error(coverages(series, gap, 12), 100, 1) for gap in LONG_GAPS.values()),
        ]
        for name, series in (SLOW_SERIES | _recorded(report)).items()
    ]
    report.table("long-gaps", ["Series", *LONG_GAPS], rows)


def _rhythms(report: Report) -> None:
    cases = {
        "EEG-like": SLOW_SERIES["EEG-like"],
        "Seismic-like": lambda rng: seismic_like(rng, *SHAPE),
    }
    estimators = [{"wavelet": name, **each} for each in ({}, PAPER) for name in ("haar", "db4")]
    rows = []
    for name, series in (cases | _recorded(report)).items():
        ratios = [power_by_level(series, 6, **each) for each in estimators]
        rows.append([name, *(", ".join(f"{ratio:.2f}" for ratio in each) for each in ratios)])
    report.table("power-by-level", ["Series", "Haar", "db4", "Haar, paper's", "db4, paper's"], rows)


def _forecasts(report: Report) -> None:
    rows = []
    for name in AUTOREGRESSIONS:
        ours, best, *covered = forecast_errors(name, ORIGINS)
        ratio = ours.mean() / best.mean()
        error = np.std(ours - ratio * best) / best.mean() / len(ours) ** 0.5 / (2 * ratio**0.5)
        rows.append(
            [name, f"{ratio**0.5:.3f} ± {error:.3f}", *(mean_and_error(c, 100, 1) for c in covered)]
        )
    report.table(
        "forecast", ["Process", "RMSE ÷ the true model's", "Coverage, step 1", "Step 5"], rows
    )


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    for study in (_scattered_gaps, _long_gaps, _level_one, _rhythms, _forecasts):
        study(report)
