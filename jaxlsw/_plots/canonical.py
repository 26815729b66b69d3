"""Canonical coherence over time, and how much each channel takes part."""

from typing import Any

import numpy as np

from .._connectivity.result import CanonicalCoherence
from .._wavelets.periods import describe_band
from .canvas import LITERAL, TimeAxis, framed, one_trial, panels, short


@framed
def plot_canonical(found: CanonicalCoherence, level: Any, *, ax: Any = None, **options: Any) -> Any:
    j = found._level_position(1 if level is None else level)
    left, right = axes = panels(ax, 1, 2, (9, 3.2), sharex=False, width_ratios=[3, 1])[0]
    time, (low, high) = TimeAxis.of(found._labels, found.stride), found.bands[j]
    left.plot(time.x, one_trial(found.values, 2)[j], **options)
    left.set(ylim=(0, 1.05), ylabel="canonical coherence")
    left.set_xlabel(time.label, **LITERAL)
    left.set_title(describe_band(low, high, found.sampling_rate), fontsize="medium")
    time.dress(left)
    rows, sizes = np.arange(len(found.channels)), np.abs(np.asarray(found.weights[j])).mean(axis=0)
    right.barh(
        rows, sizes, color=["C0" if name in found.groups[0] else "C1" for name in found.channels]
    )
    right.set_yticks(rows, [short(name, 12) for name in found.channels], **LITERAL)
    right.set(xlabel="mean size of the weight", ylim=(len(rows) - 0.5, -0.5))
    return axes
