"""Colour plots: level by time for one pair, and channel by channel for one level."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from .._results.base import format_time
from .canvas import LITERAL, explain, no_discoveries, panels, shade, short
from .view import View

_MOST_COLUMNS = 2000


def colours(values: np.ndarray, bounded: bool, options: dict[str, Any]) -> dict[str, Any]:
    """A diverging scale about zero for what can be negative, else a sequential one."""
    if "norm" in options:
        return options
    top = 1.0 if bounded else float(np.nanmax(np.abs(values))) or 1.0
    signed = bounded or np.nanmin(values) < 0
    scale = {"cmap": "RdBu_r", "vmin": -top} if signed else {"cmap": "viridis", "vmin": 0}
    return scale | {"vmax": top} | options


def _scale(view: View, values: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    if "norm" in options or view.limits is None or view.limits[0] == -1:
        return colours(np.nan_to_num(values), view.bounded, options)
    # Phase is cyclic, so its colours meet at ±π.
    cmap = "hsv" if view.quantity.endswith("phase") else "viridis"
    return {"cmap": cmap, "vmin": view.limits[0], "vmax": view.limits[1]} | options


def _draw_arrows(view: View, ax: Axes, p: int, q: int) -> None:
    """The phase, where it is reliable: right is in step, and up is the first channel leading."""
    result: Any = view.result
    times = view.shown[np.unique(np.linspace(0, len(view.shown) - 1, 61).astype(int)[1::2])]
    levels = np.arange(0, result.levels, -(-result.levels // 16))
    at = np.ix_(levels, times)
    angle = np.angle(np.asarray(result._coherency)[..., p, q][at])
    row, column = np.nonzero(np.asarray(result.reliable)[..., p, q][at])
    if len(row):
        parts = (wave(angle[row, column]) for wave in (np.cos, np.sin))
        style: dict[str, Any] = {"pivot": "mid", "units": "inches", "scale": 6, "width": 0.015}
        ax.quiver(view.time.x[times[column]], levels[row] + 1, *parts, label="phase", **style)


def thin(values: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average (row, time) down to about as many columns as a figure has pixels."""
    starts = np.arange(0, values.shape[1], -(-values.shape[1] // _MOST_COLUMNS))
    sizes = np.diff(starts, append=values.shape[1])
    return np.add.reduceat(values, starts, axis=1, dtype=float) / sizes, edges[[*starts, -1]]


def _left_out(view: View) -> str:
    return "" if view.interval is None else "\n(the interval shows on line plots only)"


def draw_image(view: View, p: int, q: int, given: Any, options: dict[str, Any]) -> Axes:
    result, shown = view.result, view.shown
    ax = panels(given, 1, 1, (8.5, min(0.26 * result.levels + 2.1, 5.5)))[0, 0]
    edges = view.time.edges()[shown[0] : shown[-1] + 2]
    values, columns = thin(view.values[:, shown, p, q], edges)
    if view.quantity.endswith("phase"):
        # Angles either side of ±π must not average to zero.
        parts = (thin(wave(view.values[:, shown, p, q]), edges)[0] for wave in (np.sin, np.cos))
        values = np.arctan2(next(parts), next(parts))
    rows = np.arange(result.levels + 1) + 0.5
    mesh = ax.pcolormesh(columns, rows, values, rasterized=True, **_scale(view, values, options))
    bar = ax.figure.colorbar(mesh, ax=ax, label=view.label)
    bar.formatter.set_powerlimits((-2, 4))

    cone = {"facecolor": (1, 1, 1, 0.55), "edgecolor": "0.45", "hatch": "///", "linewidth": 0}
    overlays = [
        ("cone of influence", result.cone_of_influence, cone, -0.5, 0.5),
        ("floored", np.asarray(result.floored), {"facecolor": "tab:orange"}, 0.28, 0.42),
    ]
    handles: list[Any] = []
    if view.significant is not None and result.is_complex:
        found = np.pad(view.significant[:, shown, p, q], 1)
        if found.any():
            x = np.concatenate([edges[:1], view.time.x[shown], edges[-1:]])
            ax.contour(x, np.arange(result.levels + 2), found, [0.5], colors="k", linewidths=1.2)
            handles.append(Patch(facecolor="none", edgecolor="k", label="significant"))
    elif view.significant is not None:
        overlays.append(
            ("significant", view.significant[..., p, q], {"facecolor": "k"}, -0.08, 0.08)
        )
    if (
        hasattr(result, "reliable")
        and view.quantity in ("coherence", "partial coherence")
        and p != q
    ):
        _draw_arrows(view, ax, p, q)
        handles.append(Patch(facecolor="none", label="arrows: → in step, ↑ the first leads"))
    for name, where, style, top, bottom in overlays:
        level, at = np.nonzero(np.diff(np.pad(where[:, shown].astype(int), [(0, 0), (1, 1)])))
        boxes = [
            [(a, j + top), (b, j + top), (b, j + bottom), (a, j + bottom)]
            for j, a, b in zip(level[::2] + 1, edges[at[::2]], edges[at[1::2]], strict=True)
        ]
        if boxes:
            ax.add_collection(PolyCollection(boxes, label=name, **style), autolim=False)  # type: ignore[arg-type]
            handles.append(Patch(label=name, **style))  # type: ignore[arg-type]
    if view.significant is not None and not view.significant[:, shown, p, q].any():
        handles.append(no_discoveries())
    if result.wavelet != "morlet":
        ax.hlines(rows[1:-1], edges[0], edges[-1], color="w", linewidth=0.6)
    marks = shade(ax, edges, view.imputed(p, q)[shown], "imputed")

    named = np.arange(0, result.levels, -(-result.levels // 20))
    ax.set_yticks(
        named + 1,
        [f"{view.level_label(j)}: {view.band(j)}" for j in named.tolist()],
        fontsize="small",
        **LITERAL,
    )
    ax.set_ylim(rows[-1], rows[0])
    ax.set_ylabel("level")
    ax.set_xlabel(view.time.label, **LITERAL)
    ax.set_title(
        view.pair_name(p, q) + view.caveat() + _left_out(view), fontsize="medium", **LITERAL
    )
    view.time.dress(ax, shown)
    if given is None:
        explain(ax.figure, marks, handles)
    return ax


def _mean_over_time(view: View, values: np.ndarray) -> np.ndarray:
    """Of what is not hidden; for a phase, round the circle."""
    if view.quantity.endswith("phase"):
        mean = np.ma.masked_invalid(np.exp(1j * values)).mean(axis=0)
        return np.angle(np.ma.filled(mean, np.nan))
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis=0, dtype=float), np.nan)


def draw_heatmap(view: View, j: int, diagonal: bool, given: Any, options: dict[str, Any]) -> Axes:
    names = [short(name) for name in view.result.channels]
    side = float(np.clip(0.2 * len(names) + 3.5, 5, 14))
    ax = panels(given, 1, 1, (side + 1.2, side))[0, 0]
    values = _mean_over_time(view, view.values[j, view.shown])
    if not diagonal:
        np.fill_diagonal(values, np.nan)
    image = ax.imshow(values, **_scale(view, values, options))
    ax.set_facecolor("0.85")
    ax.figure.colorbar(image, ax=ax, label=f"mean {view.label}", shrink=0.8)

    named = np.arange(0, len(names), -(-len(names) // 70))
    style = {"fontsize": "small" if len(names) <= 32 else "x-small", **LITERAL}
    ax.set_xticks(named, [names[p] for p in named], rotation=90, **style)
    ax.set_yticks(named, [names[p] for p in named], **style)
    if len(names) <= 8:
        for (p, q), value in np.ndenumerate(values):
            if np.isfinite(value):
                dark = np.mean(image.cmap(image.norm(value))[:3]) < 0.5
                text = f"{value:.2f}" if view.bounded else f"{value:.2g}"
                ax.text(
                    q,
                    p,
                    text,
                    ha="center",
                    va="center",
                    fontsize="small",
                    color="w" if dark else "k",
                )
    first, last = (format_time(view.time.stamps[each]) for each in view.shown[[0, -1]])
    floored = np.asarray(view.result.floored)[j, view.shown].mean()
    note = f", {floored:.0%} floored" if floored else ""
    title = f"{view.level_name(j)}{note}\n{first} to {last}{view.caveat(j)}{_left_out(view)}"
    if view.significant is not None:
        row, column = np.nonzero(view.significant[j, view.shown].mean(axis=0) >= 0.5)
        ax.plot(column, row + (0.3 if len(names) <= 8 else 0), "k.", markersize=4)
        title += "\ndots: significant at least half the time"
    ax.set_title(title, fontsize="medium", **LITERAL)
    return ax
