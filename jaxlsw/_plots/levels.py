"""Curves of a (level, time, channel, channel) result: one pair, all pairs, or all levels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._inference.conditions.result import Comparison, Regression
from .._numerics.arguments import check_choice
from .._spectrum.baseline import Power
from .canvas import LITERAL, MOST_PANELS, explain, framed, no_discoveries, pair_of, panels, shade
from .graph import draw_graph
from .images import draw_heatmap, draw_images
from .scalp import draw_scalp
from .view import View

# Channels whose pairs are each given an image.
_MOST_IMAGES = 4


@framed
def plot_result(
    result: Any,
    level: int | str | None,
    pair: Any,
    *,
    kind: str | None = None,
    interval: Any = None,
    significant: Any = None,
    diagonal: bool | None = None,
    span: Any = None,
    positions: Any = None,
    db: bool = False,
    ax: Any = None,
    **options: Any,
) -> Any:
    view = View.of(result, interval, significant, span, db)
    count = len(result.channels)
    # A comparison of power has zeros between channels, which may be drawn.
    no_pairs = view.of_power and not isinstance(result, Comparison)
    if kind is None:
        kind = "heatmap" if pair is None and count > MOST_PANELS else "lines"
        placed = positions is not None or result._labels.positions is not None
        kind = "scalp" if kind == "heatmap" and view.of_power and placed else kind
        by_period = result.is_complex and not result.level_names and result.levels > 1
        if by_period and level is None and (pair is not None or count <= _MOST_IMAGES):
            kind = "image"
    kind = check_choice("kind", kind, "lines", "image", "heatmap", "graph", "scalp")
    diagonal = (
        (not (view.bounded or view.directed or hasattr(type(result), "reliable")) or count == 1)
        if diagonal is None
        else diagonal
    )
    if pair is None and kind == "image" and count == 2 and not no_pairs:
        pair = (0, 1)
    if pair is None:
        if kind == "image":
            if count > _MOST_IMAGES or level is not None:
                raise ValueError(
                    "An image shows one pair at all levels: pass pair=(first, second)."
                )
            at = np.diag_indices(count) if diagonal else np.triu_indices(count, 1)
            return draw_images(view, list(zip(*at, strict=True)), ax, options)
        j = result._level_position(1 if level is None else level)
        if kind == "graph":
            return draw_graph(view, j, positions, ax, options)
        if kind == "scalp":
            return draw_scalp(view, j, positions, ax, options)
        if isinstance(result, Power | Regression) and view.of_power and kind == "lines":
            return _all_channels(view, j, ax, options)
        return (draw_heatmap if kind == "heatmap" else _all_pairs)(view, j, diagonal, ax, options)

    p, q = pair_of(result._labels, pair)
    if no_pairs and p != q:
        raise ValueError(f"Power belongs to one channel. Pass pair={result.channels[p]!r}.")
    if kind in ("heatmap", "graph", "scalp") or (kind == "image" and level is not None):
        raise ValueError(
            "A heat map or a graph takes a level and no pair, as a scalp map does; an image takes "
            "a pair and no level."
        )
    if kind == "image":
        return draw_images(view, [(p, q)], ax, options)
    if level is None:
        return _all_levels(view, p, q, ax, options)
    return _one_curve(view, result._level_position(level), p, q, ax, options)


def _curve(
    view: View, ax: Axes, j: int, p: int, q: int, options: dict[str, Any], ticks: int
) -> set[str]:
    options, shown = dict(options), view.shown
    bounds = (
        None
        if view.limits is None
        else np.array(view.limits) + 0.05 * np.ptp(view.limits) * np.array([-1, 1])
    )
    limits = options.pop("ylim", bounds)
    if "lw" not in options:
        options.setdefault("linewidth", 1.2)
    x = view.time.x[shown]
    y = view.values[j, shown, p, q]
    if view.quantity.endswith(("phase", "lag")):
        # A line across the plot where it wraps would look like a change.
        turn = 2 * np.pi if view.quantity.endswith("phase") else view.period(j)
        y = np.where(np.abs(np.diff(y, prepend=y[0])) > turn / 2, np.nan, y)
    (line,) = ax.plot(x, y, **options)
    if view.interval is not None:
        ends = (
            np.asarray(end)[j, shown, p, q].real / view.unit[1]
            for end in (view.interval.lower, view.interval.upper)
        )
        ax.fill_between(x, *ends, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.axhline(0, color="0.4", linewidth=0.6, zorder=1)
    if limits is not None:
        ax.set_ylim(*limits)
    ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    view.time.dress(ax, shown, ticks)

    edges = view.time.edges()
    marks = shade(ax, edges, view.result.cone_of_influence[j], "cone of influence")
    marks |= shade(ax, edges, np.asarray(view.result.floored)[j], "floored")
    marks |= shade(ax, edges, view.imputed(p, q), "imputed")
    if view.significant is not None:
        marks |= shade(ax, edges, view.significant[j, :, p, q], "significant")
    return marks


def _legend(view: View, ax: Axes, marks: set[str]) -> None:
    bands = []
    if view.interval is not None:
        label = f"{100 - 100 * view.interval.alpha:g}% interval"
        bands.append(Patch(facecolor=ax.lines[0].get_color(), alpha=0.25, label=label))
    if view.significant is not None and "significant" not in marks:
        bands.append(no_discoveries())
    explain(ax.figure, marks, bands)


def _one_curve(view: View, j: int, p: int, q: int, given: Any, options: dict[str, Any]) -> Axes:
    ax = panels(given, 1, 1, (7.5, 3.3))[0, 0]
    marks = _curve(view, ax, j, p, q, options, 7)
    ax.set_title(
        f"{view.pair_name(p, q)}, {view.level_name(j)}{view.caveat(j)}",
        fontsize="medium",
        **LITERAL,
    )
    ax.set_xlabel(view.time.label, **LITERAL)
    ax.set_ylabel(view.label)
    if given is None:
        _legend(view, ax, marks)
    return ax


def _all_pairs(
    view: View, j: int, diagonal: bool, given: Any, options: dict[str, Any]
) -> np.ndarray:
    skip = 0 if diagonal or view.directed else 1
    side = len(view.result.channels) - skip
    if side < 1:
        raise ValueError("One channel has no pairs off the diagonal; pass diagonal=True.")
    size = (
        max(7.0, min(2.7 * side, 1.9 * side + 3.2)),
        max(3.4, min(1.8 * side + 1, 1.4 * side + 2.6)),
    )
    grid = panels(given, side, side, size, sharey=view.bounded or view.directed)
    marks: set[str] = set()
    for (row, column), ax in np.ndenumerate(grid):
        if column == row if view.directed else column > row:
            ax.set_axis_off()
            continue
        p, q = (row, column) if view.directed else (column, row + skip)
        marks |= _curve(view, ax, j, p, q, options, 7 if side == 1 else 4)
        name = view.pair_name(p, q, 30 if side == 1 else 13 if side < 5 else 10)
        # On the right, clear of the axis' power of ten.
        ax.set_title(name, fontsize="small", loc="right", **LITERAL)
        ax.tick_params(
            labelsize="small", **({"labelleft": True, "labelbottom": True} if view.directed else {})
        )
        ax.yaxis.get_offset_text().set_fontsize("small")
        if row == side - 1:
            ax.set_xlabel(view.time.label, **LITERAL)
    if given is None:
        grid[0, 0].figure.suptitle(
            f"{view.label.capitalize()}, {view.level_name(j)}{view.caveat(j)}"
        )
        _legend(view, grid[-1, 0], marks)
    return grid


def _all_levels(view: View, p: int, q: int, given: Any, options: dict[str, Any]) -> np.ndarray:
    levels = view.result.levels
    columns = 1 if levels <= 5 or given is not None else 2
    rows = -(-levels // columns)
    grid = panels(
        given, rows, columns, (7.5 + 2.5 * (columns - 1), 1.3 * rows + 1.4), sharey=view.bounded
    )
    axes = grid.T.ravel()
    marks: set[str] = set()
    for j, ax in enumerate(axes[:levels]):
        marks |= _curve(view, ax, j, p, q, options, 6)
        ax.set_title(view.level_name(j), fontsize="small", loc="right")
        ax.tick_params(labelsize="small")
        ax.yaxis.get_offset_text().set_fontsize("small")
        if j in (rows - 1, levels - 1):
            ax.tick_params(labelbottom=True)
            ax.set_xlabel(view.time.label, **LITERAL)
    for ax in axes[levels:]:
        ax.set_axis_off()
    if given is None:
        axes[0].figure.suptitle(
            f"{view.label.capitalize()}, {view.pair_name(p, q)}{view.caveat()}", **LITERAL
        )
        _legend(view, axes[0], marks)
    return axes[:levels]


def _all_channels(view: View, j: int, given: Any, options: dict[str, Any]) -> Any:
    """A panel for each channel's power."""
    count = len(view.result.channels)
    columns = -(-count // MOST_PANELS)
    rows = -(-count // columns)
    size = (5 + 2.5 * columns, 1.2 * rows + 1.4)
    axes, marks = panels(given, rows, columns, size).T.ravel(), set[str]()
    for p, ax in enumerate(axes[:count]):
        marks |= _curve(view, ax, j, p, p, options, 6)
        ax.set_title(view.pair_name(p, p), fontsize="small", loc="right", **LITERAL)
        if p % rows == rows - 1:
            ax.set_xlabel(view.time.label, **LITERAL)
    for ax in axes[count:]:
        ax.set_axis_off()
    if given is None:
        axes[0].figure.suptitle(f"{view.label}, {view.level_name(j)}", **LITERAL)
        _legend(view, axes[0], marks)
    return axes[:count]
