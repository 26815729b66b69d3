"""The plot of a power test, after Torrence and Compo (1998)."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._inference.power.result import PowerTest
from .canvas import LITERAL, TimeAxis, chosen_channels, explain, framed, one_trial, panels, short
from .images import CONE, label_levels, outline, thin


@framed
def draw_power(result: PowerTest, channels: Any, given: Any, **options: Any) -> Any:
    at, power = chosen_channels(result._labels, channels, 3), one_trial(result.power, 3)
    time, rows = TimeAxis.of(result._labels, result.stride), np.arange(1, result.levels + 1)
    layout = {"sharex": "col", "sharey": True, "width_ratios": (4, 1)}
    axes = panels(given, len(at), 2, (9, 1.2 + 2.7 * len(at)), **layout)
    edges, heights = time.edges(), np.arange(result.levels + 1) + 0.5
    for (image, side), p in zip(axes, at, strict=True):
        values, columns = thin(power[..., p], edges)
        top = np.nanmax(values)
        style = {"cmap": "viridis", "norm": LogNorm(top / 256, top), "rasterized": True} | options
        mesh = image.pcolormesh(columns, heights, values, **style)
        image.figure.colorbar(mesh, ax=side, label="power over white noise's")
        outline(image, thin(np.asarray(result.significant[..., p], float), edges)[0] > 0.5, columns)
        for row, inside in zip(rows, result.cone_of_influence, strict=True):
            ends = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
            image.broken_barh(
                [(edges[a], edges[b] - edges[a]) for a, b in ends], (row - 0.5, 1), **CONE
            )
        label_levels(image, result)
        image.set_title(short(result.channels[p], 60), fontsize="medium", **LITERAL)
        time.dress(image)
        mean, above = (
            power[..., p].mean(axis=1),
            np.asarray(result.global_p_values[:, p]) <= result.alpha,
        )
        side.plot(mean, rows, color="k", linewidth=1)
        side.plot(mean[above], rows[above], "ko", markersize=4)
        side.plot(result.expected[:, p], rows, "--", color="tab:red")
        side.set_xlim(left=0)
    axes[-1, 0].set_xlabel(time.label, **LITERAL)
    axes[-1, 1].set_xlabel("mean over time")
    if given is None:
        handles = [
            Line2D([], [], color="k", marker="o", markersize=4, label=f"p ≤ {result.alpha:g}"),
            Line2D([], [], color="tab:red", linestyle="--", label="background"),
            Patch(label="cone of influence", **CONE),
        ]
        explain(axes[0, 0].figure, set(), handles)
    return axes
