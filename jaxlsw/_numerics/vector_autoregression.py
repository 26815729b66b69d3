"""A vector autoregression whose order the data choose. That fixes shapes, so it is on the host.

Series are (trial, channel, time), of order one.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .autoregression import usual_order

# Relative to the series' variance: less than this is rounding.
_ROUNDING = 1e-13
# Numbers in one block of lagged rows.
_BLOCK = 2**21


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
        most = usual_order(length) // channels if most is None else most
        if ages is not None:
            # No more lags than half of the samples have.
            most = min(most, int(np.median(ages[ages >= 0])))
        gram, count = _lagged_products(series - mean, most, ages)
        lower = np.linalg.cholesky(gram + _ROUNDING * (1 + gram.trace()) * np.eye(len(gram)))
        parts = lower[-channels:].reshape(channels, most + 1, channels)
        errors = np.cumsum(np.einsum("plk,qlk->lpq", parts, parts)[::-1], axis=0)[::-1]
        penalty = 2 * math.log(math.log(count + 16)) * channels**2 * np.arange(most + 1)
        order = int(np.argmin(count * np.linalg.slogdet(errors)[1] + penalty))
        used = order * channels
        slopes = np.linalg.solve(lower[:used, :used].T, lower[-channels:, :used].T)
        taps = np.vstack([np.eye(channels), -slopes]).reshape(-1, channels, channels)
        unit = np.linalg.inv(np.linalg.cholesky(errors[order]))
        return cls(mean, np.einsum("pq,lrq->prl", unit, taps))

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


def _lagged_products(
    series: np.ndarray, most: int, ages: np.ndarray | None
) -> tuple[np.ndarray, int]:
    """The mean products of the lags 1 … most and then the present, and how many rows they have."""
    stack = np.lib.stride_tricks.sliding_window_view(series, most + 1, axis=-1)
    (trials, _, length, _), terms = stack.shape, (most + 1) * series.shape[1]
    times = min(max(_BLOCK // terms, terms), length)
    gram, count, together = np.zeros((terms, terms)), 0, max(_BLOCK // (terms * times), 1)
    for trial, first in product(range(0, trials, together), range(0, length, times)):
        part = stack[trial : trial + together, :, first : first + times, ::-1]
        rows = np.roll(part.transpose(3, 1, 0, 2), -1, axis=0).reshape(terms, -1)
        if ages is not None:
            rows = rows[
                :, ages[trial : trial + together, most:][:, first : first + times].ravel() >= most
            ]
        gram, count = gram + rows @ rows.T, count + rows.shape[1]
    return gram / count, count
