"""Spikes, which are named and then left out of the search. This runs on the host."""

import math

import numpy as np

# A running median of so many samples passes over up to three wild ones in a row.
_MEDIAN, _SIDE = 7, 31
# In upper quartiles of the differences. For white noise this is 6.5 standard deviations.
_FAR = 4
# A value of Gaussian noise, white or red, is r quartiles out with a chance below exp(−r²). The
# limit grows so that a long, clean recording shows a spike with no more than this chance.
_BY_CHANCE = 0.01


def without_outliers(series: np.ndarray, among: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """(trial, channel, time) with the running median in their place, and where (time, channel).

    `among` counts the values of the whole recording, if the series is a part of one.
    """
    from scipy.ndimage import median_filter, percentile_filter

    far = max(_FAR, math.sqrt(math.log(max(series.size, among) / _BY_CHANCE)))
    cleaned, marked = series.copy(), np.zeros(series.shape[1:], bool)
    for trial, channel in np.ndindex(series.shape[:2]):
        row = series[trial, channel]
        middle, steps = median_filter(row, _MEDIAN, mode="mirror"), np.abs(np.diff(row))
        # The louder side sets the scale, so that the start of a loud stretch is no outlier.
        padded = np.pad(steps, (_SIDE, _SIDE + 1), "reflect")
        local = percentile_filter(padded, 75, _SIDE)[_SIDE // 2 :]
        scale = np.maximum(local[: len(row)], local[_SIDE : _SIDE + len(row)])
        # Nothing is far out beside a stretch that never moves, such as one of rare counts.
        scale = np.maximum(scale, np.quantile(steps, 0.75))
        wild = (np.abs(row - middle) > far * scale) & (scale > 0)
        cleaned[trial, channel, wild], marked[channel, wild] = middle[wild], True
    return cleaned, marked.T
