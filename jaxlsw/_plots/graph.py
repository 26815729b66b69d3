"""One level's links as a graph, on the head or on a circle, with arrows for a direction."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from .canvas import LITERAL, panels, short
from .images import mean_over_time
from .scalp import draw_head, places_of
from .view import View

# Without a test, links below this share of the strongest are left out, and so are all but the
# strongest 28, or as many as there are channels. Eight channels keep every pair.
_WEAKEST, _MOST = 0.2, 28


def draw_graph(
    view: View, j: int, positions: Any, given: Any, options: dict[str, Any], top: float = 0
) -> Axes:
    """`top` is the value of the widest line, if graphs are to share a scale."""
    ax, count = panels(given, 1, 1, (5.5, 6))[0, 0], len(view.result.channels)
    values = np.nan_to_num(mean_over_time(view, view.values[j, view.shown]))
    values = np.maximum(values, 0) if view.quantity == "Granger causality" else values
    values = values * (1 - np.eye(count)) if view.directed else np.triu(values, 1)
    top = top or np.abs(values).max() or 1.0
    ranked = np.sort(np.abs(values).ravel())[::-1]
    least = max(_WEAKEST * top, ranked[min(max(_MOST, count), len(ranked)) - 1])
    shown, rule = np.abs(values) >= least, f"those of at least {least:.2g}"
    if view.significant is not None:
        shown = (values != 0) & (view.significant[j, view.shown].mean(axis=0) >= 0.5)
        rule = "those significant at least half the time"
    places = _draw_channels(ax, view, positions)

    def style(value: float) -> dict[str, Any]:
        colour = "tab:blue" if value > 0 else "tab:red"
        return {"linewidth": 0.5 + min(4, 12 / count**0.5) * abs(value) / top, "color": colour}

    for p, q in np.argwhere(shown):
        arrow: dict[str, Any] = style(values[p, q]) | {
            "arrowstyle": "-|>" if view.directed else "-",
            "connectionstyle": f"arc3,rad={0.15 * view.directed}",
        }
        arrow["mutation_scale"] = 10 + 3 * arrow["linewidth"]
        ax.add_patch(FancyArrowPatch(places[p], places[q], shrinkA=5, shrinkB=5, **arrow | options))
    if shown.any():
        drawn = values[shown]
        ends = [
            f(part)
            for part in (drawn[drawn > 0], drawn[drawn < 0])
            if len(part)
            for f in (max, min)
        ]
        own = {name: options[name] for name in ("color", "linewidth") if name in options}
        lines = {f"{end:.2g}": Line2D([], [], **style(end) | own) for end in ends}
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 4}
        ax.legend(lines.values(), lines, frameon=False, fontsize="small", **place)
    title = f"Mean {view.label}, {view.level_name(j)}\nshown: {rule}"
    ax.set_title(title, fontsize="medium", **LITERAL)
    return ax


def _draw_channels(ax: Axes, view: View, positions: Any) -> np.ndarray:
    names, places = view.result.channels, places_of(view.result._labels, positions)
    if places is None:
        angles = np.pi - 2 * np.pi * np.arange(len(names)) / len(names)
        places = np.column_stack([np.cos(angles), np.sin(angles)])
        for name, (x, y) in zip(names, 1.08 * places, strict=True):
            side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
            ax.text(x, y, short(name, 12), ha=side, va="center", fontsize="small", **LITERAL)
        ax.set(xlim=(-1.45, 1.45), ylim=(-1.2, 1.2), aspect="equal")
        ax.set_axis_off()
    else:
        # Channels with no position stand in a row below the head.
        lost = ~np.isfinite(places).all(axis=1)
        places[lost] = [(x, -1.3) for x in np.linspace(-1, 1, lost.sum() + 2)[1:-1]] or np.nan
        draw_head(ax, places)
        box = {"facecolor": "w", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
        for name, (x, y) in zip(names, places, strict=True):
            ax.text(x, y + 0.05, short(name, 12), ha="center", size="x-small", bbox=box, **LITERAL)
    ax.plot(*places.T, "o", color="0.25", markersize=5)
    return places
