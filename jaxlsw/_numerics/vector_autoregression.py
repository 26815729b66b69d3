"""A vector autoregression whose order the data choose. That fixes shapes, so it is on the host.

Series are (trial, channel, time), of order one.
"""

import math
from typing import NamedTuple

import numpy as np

from .autoregression import usual_order

# Relative to the series' variance: less than this is rounding.
_ROUNDING = 1e-13
# More samples than this add nothing.
_ENOUGH = 2**14


class Autoregression(NamedTuple):
    mean: np.ndarray
    # (channel, channel, lag from 0): the filter that gives errors of unit covariance
    taps: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray, most: int | None = None) -> "Autoregression":
        """By least squares, of the order that Hannan and Quinn's (1979) rule prefers."""
        _, channels, length = series.shape
        series = series[: -(-2 * _ENOUGH // length), :, -_ENOUGH:].astype(float)
        mean = series.mean(axis=(0, 2))[:, None]
        most = usual_order(length) // channels if most is None else most
        stack = np.lib.stride_tricks.sliding_window_view(series - mean, most + 1, axis=-1)
        # The lags 1 … most, and then the present.
        rows = np.roll(stack[..., ::-1].transpose(3, 1, 0, 2), -1, axis=0)
        rows = rows.reshape((most + 1) * channels, -1)
        gram, count = rows @ rows.T / rows.shape[1], rows.shape[1]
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
