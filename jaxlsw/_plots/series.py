"""The plot of a series."""

from typing import Any

import numpy as np

from .._inputs.series import read_array
from .canvas import LITERAL, MOST_PANELS, TimeAxis, framed, one_trial, panels, short

_MOST_POINTS, _STRETCHES = 2**16, 2**11


@framed
def draw_series(x: Any, given: Any, sampling_rate: float | None, **options: Any) -> Any:
    values, labels = read_array(x, sampling_rate=sampling_rate)
    values, time = one_trial(values, 2).astype(float, copy=False), TimeAxis.of(labels)
    options = options if "lw" in options else {"linewidth": 0.7} | options
    count = len(labels.channels)
    if count > MOST_PANELS or (given is not None and np.size(given) == 1 < count):
        ax = panels(given, 1, 1, (9, 0.22 * count + 1.5))[0, 0]
        means, spread = np.array([(np.nanmean(each), np.nanstd(each)) for each in values.T]).T
        x, heights = _outline(time.x, values)
        heights = (heights - means) / np.where(spread > 0, 6 * spread, 1)
        ax.plot(x, heights - np.arange(count), **options)
        ax.set_yticks(-np.arange(count), map(short, labels.channels), fontsize="small", **LITERAL)
        ax.set_ylim(-count, 1)
        ax.set_xlabel(time.label, **LITERAL)
        time.dress(ax)
        return ax
    axes = channel_panels(given, labels.channels, time)
    for ax, channel in zip(axes, values.T, strict=True):
        ax.plot(*_outline(time.x, channel), **options)
    return axes


def _outline(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a long series, the least and the most of each stretch, which draw the same picture."""
    if len(x) <= _MOST_POINTS:
        return x, values
    starts = np.arange(0, len(x), len(x) // _STRETCHES)
    ends = np.stack([each.reduceat(values, starts) for each in (np.fmin, np.fmax)], axis=1)
    return np.repeat(x[starts], 2), ends.reshape(-1, *values.shape[1:])


def channel_panels(given: Any, channels: tuple[str, ...], time: TimeAxis) -> np.ndarray:
    """A named panel for each channel, over one time axis."""
    axes = panels(given, len(channels), 1, (8, 1.25 * len(channels) + 1.1))[:, 0]
    for ax, name in zip(axes, channels, strict=True):
        ax.set_title(short(name, 60), fontsize="small", loc="right", **LITERAL)
        time.dress(ax)
    axes[-1].set_xlabel(time.label, **LITERAL)
    return axes
