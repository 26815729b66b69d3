"""Figures of all channels and levels at once, for the report."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .._inputs.periods import describe_band
from .._results.base import Field, LevelResult
from .._spectrum.result import Spectrum
from .canvas import LITERAL, TimeAxis, panels, short
from .images import thin

_MOST_MAPS, _MOST_NAMES = 6, 20


def level_names(result: LevelResult) -> list[str]:
    bands = [describe_band(low, high, result.sampling_rate) for low, high in result.bands]
    return [
        f"{name} ({band})" for name, band in zip(result.level_names, bands, strict=False)
    ] or bands


def draw_over_time(s: Spectrum, coherence: Field) -> Any:
    """Level by time: power over its own mean, and the size of coherence; averaged over channels."""
    time, count = TimeAxis.of(s._labels, s.stride), len(s.channels)
    power = np.einsum("ltpp->ltp", np.asarray(s._stored)).real
    relative = np.mean(power / (power.mean(axis=1, keepdims=True) + 1e-30), axis=2)
    images: list[Any] = [
        (10 * np.log10(relative + 1e-6), "power over its mean (dB)", "RdBu_r", -8, 8)
    ]
    if count > 1:
        sizes = (np.abs(np.asarray(coherence)).sum(axis=(2, 3)) - count) / (count * (count - 1))
        images.append((sizes, "mean size of coherence", "viridis", 0, 1))
    axes = panels(None, len(images), 1, (9, len(images) * max(0.2 * s.levels + 0.6, 2.2) + 0.4))[
        :, 0
    ]
    for ax, (values, label, cmap, low, high) in zip(axes, images, strict=True):
        values, edges = thin(values, time.edges())
        mesh = ax.pcolormesh(edges, np.arange(s.levels + 1), values, cmap=cmap, vmin=low, vmax=high)
        ax.figure.colorbar(mesh, ax=ax, label=label)
        ax.set_yticks(np.arange(s.levels) + 0.5, level_names(s), fontsize="small", **LITERAL)
        ax.set_ylim(s.levels, 0)
        time.dress(ax)
    axes[-1].set_xlabel(time.label, **LITERAL)
    return axes


def draw_links_by_level(coherence: Field) -> Any:
    """Channel by channel, for the finest levels."""
    means, count = np.asarray(coherence).mean(axis=1)[:_MOST_MAPS], len(coherence.channels)
    columns, rows = min(len(means), 3), -(-len(means) // 3)
    figure, grid = plt.subplots(
        rows,
        columns,
        figsize=(2.6 * columns + 1.6, 2.7 * rows + 0.8),
        squeeze=False,
        layout="constrained",
        sharex=True,
        sharey=True,
    )
    scale = (
        {"cmap": "viridis", "vmin": 0} if coherence.is_complex else {"cmap": "RdBu_r", "vmin": -1}
    )
    named = np.arange(0, count, -(-count // _MOST_NAMES))
    names = [short(coherence.channels[p], 12) for p in named]
    for ax, values, title in zip(grid.ravel(), means, level_names(coherence), strict=False):
        image = ax.imshow(np.where(np.eye(count, dtype=bool), np.nan, values), vmax=1, **scale)
        ax.set_facecolor("0.85")
        ax.set_title(title, fontsize="small", **LITERAL)
        ax.set_xticks(named, names, rotation=90, fontsize="x-small", **LITERAL)
        ax.set_yticks(named, names, fontsize="x-small", **LITERAL)
    for ax in grid.ravel()[len(means) :]:
        ax.set_axis_off()
    figure.colorbar(image, ax=grid, label="mean coherence", shrink=0.7)
    return grid
