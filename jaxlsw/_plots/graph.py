"""One level's links as a graph on a circle, with arrows where they have a direction."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from .canvas import LITERAL, panels, short
from .images import mean_over_time
from .view import View

# Without a test, links below this share of the strongest are left out.
_WEAKEST = 0.2


def draw_graph(view: View, j: int, given: Any, options: dict[str, Any]) -> Axes:
    ax, count = panels(given, 1, 1, (5.5, 5.5))[0, 0], len(view.result.channels)
    values = np.nan_to_num(mean_over_time(view, view.values[j, view.shown]))
    values = np.maximum(values, 0) * (1 - np.eye(count)) if view.directed else np.triu(values, 1)
    top = np.abs(values).max() or 1.0
    shown, rule = np.abs(values) >= _WEAKEST * top, f"at least {_WEAKEST:.0%} of that"
    if view.significant is not None:
        shown = (values != 0) & (view.significant[j, view.shown].mean(axis=0) >= 0.5)
        rule = "significant at least half the time"
    angles = np.pi - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    for p, q in np.argwhere(shown):
        width = 0.5 + 4 * abs(values[p, q]) / top
        style = {
            "arrowstyle": "-|>" if view.directed else "-",
            "connectionstyle": f"arc3,rad={0.15 * view.directed}",
            "mutation_scale": 10 + 3 * width,
            "linewidth": width,
            "color": "tab:blue" if values[p, q] > 0 else "tab:red",
        }
        ax.add_patch(FancyArrowPatch(places[p], places[q], shrinkA=8, shrinkB=8, **style | options))
    ax.plot(*places.T, "o", color="0.25")
    for name, (x, y) in zip(view.result.channels, 1.08 * places, strict=True):
        side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
        ax.text(x, y, short(name, 12), ha=side, va="center", fontsize="small", **LITERAL)
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.2, 1.2), aspect="equal")
    ax.set_axis_off()
    title = f"Mean {view.label}, {view.level_name(j)}\nwidest: {top:.2g}; shown: {rule}"
    ax.set_title(title, fontsize="medium", **LITERAL)
    return ax
