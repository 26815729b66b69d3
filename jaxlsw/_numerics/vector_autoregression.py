"""A vector autoregression whose order the data choose. That fixes shapes, so it is on the host.

Series are (trial, channel, time), of order one.
"""

import math
from typing import NamedTuple

import numpy as np

from .autoregression import usual_order

# Relative to the series' variance: less than this is rounding.
_ROUNDING = 1e-13


class Autoregression(NamedTuple):
    mean: np.ndarray
    # (channel, channel, lag from 0): the filter that gives errors of unit covariance
    taps: np.ndarray

    @classmethod
    def of(
        cls, series: np.ndarray, most: int | None = None, ages: np.ndarray | None = None
    ) -> "Autoregression":
        """By least squares, of the order that Hannan and Quinn's (1979) rule prefers.

        `ages` (trial, time) counts the samples before each that belong to its own stretch.
        """
        _, channels, length = series.shape
        mean = series.mean(axis=(0, 2), dtype=float)[:, None]
        products = Products.of(
            series - mean, usual_order(length) // channels if most is None else most, ages
        )
        lower, errors = _nested_fits(products.gram)
        order = int(products.best_order(errors))
        taps = np.vstack([np.eye(channels), -_slopes(lower, order * channels, channels)])
        unit = np.linalg.inv(np.linalg.cholesky(errors[order]))
        return cls(mean, np.einsum("pq,lrq->prl", unit, taps.reshape(-1, channels, channels)))

    def errors(self, series: np.ndarray) -> np.ndarray:
        """The first few, which have too little past, are zero."""
        centred, order = series - self.mean, self.taps.shape[-1] - 1
        errors = np.zeros(series.shape)
        for trial, p, q in np.ndindex(*series.shape[:2], series.shape[1]):
            errors[trial, p, order:] += np.convolve(centred[trial, q], self.taps[p, q], "valid")
        return errors

    def log_likelihoods(self, series: np.ndarray) -> np.ndarray:
        """(time,), of each sample given its past."""
        squares = np.sum(self.errors(series) ** 2, axis=(0, 1))
        squares[: self.taps.shape[-1] - 1] = series[..., 0].size
        return len(series) * np.log(np.diag(self.taps[..., 0])).sum() - squares / 2


class Products(NamedTuple):
    """Mean products of lagged samples, over all those that have the longest lag."""

    # (lag from 0, channel, lag, channel)
    gram: np.ndarray
    # (trial, time): True where a sample counts
    counted: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray, most: int, ages: np.ndarray | None) -> "Products":
        """For centred series. One more lag on both sides changes a sum only at its two ends."""
        trials, channels, length = series.shape
        if ages is None:
            ages = np.broadcast_to(np.arange(length), (trials, length))
        else:
            # No more lags than half of the samples have.
            most = min(most, int(np.median(ages[ages >= 0])))
        rows, counted = series.swapaxes(0, 1).reshape(channels, -1), ages >= most
        present = (rows * counted.ravel())[:, most:]
        lagged = np.lib.stride_tricks.sliding_window_view(rows, present.shape[1], 1)[:, ::-1]
        gram = np.empty((most + 1, channels, most + 1, channels))
        gram[:, :, 0] = lagged.swapaxes(0, 1) @ present.T
        gram[0] = gram[:, :, 0].transpose(2, 0, 1).copy()
        edges = np.diff(counted.ravel(), prepend=False, append=False).nonzero()[0].reshape(-1, 2).T
        gained, lost = (
            rows.T[at[:, None] - 1 - np.arange(most)].reshape(len(at), most * channels)
            for at in edges
        )
        change = (gained.T @ gained - lost.T @ lost).reshape(most, channels, most, channels)
        for lag in range(most):
            gram[lag + 1, :, 1:] = gram[lag, :, :-1] + change[lag]
        return cls(gram / counted.sum(), counted)

    def best_order(self, errors: np.ndarray) -> np.ndarray:
        """By Hannan and Quinn's rule, from the errors' covariances (..., order, P, P)."""
        count = self.counted.sum()
        penalty = (
            2 * math.log(math.log(count + 16)) * errors.shape[-1] ** 2 * np.arange(len(self.gram))
        )
        return np.argmin(count * np.linalg.slogdet(errors)[1] + penalty, axis=-1)

    def order_of(self, groups: np.ndarray) -> int:
        """The longest that any of these groups of channels (group, member) asks for."""
        grams = self.gram[:, groups[:, :, None], :, groups[:, None]].transpose(0, 3, 1, 4, 2)
        return int(self.best_order(_nested_fits(grams)[1]).max())

    def residuals(self, series: np.ndarray) -> np.ndarray:
        """Of the regression on all lags of all channels; zero where a sample does not count."""
        most, channels = len(self.gram) - 1, series.shape[1]
        slopes, left = _slopes(_nested_fits(self.gram)[0], most * channels, channels), series.copy()
        for lag, own in enumerate(slopes.reshape(most, channels, channels), 1):
            left[..., lag:] -= own.T @ series[..., :-lag]
        return left * self.counted[:, None]


def _nested_fits(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cholesky's factor for the lags and then the present; and the errors' covariance by order."""
    *leading, lags, channels = gram.shape[:-2]
    flat = np.roll(gram, -1, (-4, -2)).reshape(*leading, lags * channels, -1)
    lift = _ROUNDING * (1 + np.trace(flat, 0, -2, -1))[..., None, None]
    lower = np.linalg.cholesky(flat + lift * np.eye(lags * channels))
    parts = lower[..., -channels:, :].reshape(*leading, channels, lags, channels).swapaxes(-3, -2)
    return lower, np.flip(np.cumsum(np.flip(parts @ parts.mT, -3), axis=-3), -3)


def _slopes(lower: np.ndarray, terms: int, channels: int) -> np.ndarray:
    """(lag and source, target), on the first so many terms."""
    return np.linalg.solve(lower[:terms, :terms].T, lower[-channels:, :terms].T)
