"""Colour plots: level by time for one pair, and channel by channel for one level."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from .._wavelets.periods import describe_band, is_slow, period_unit, plain
from .canvas import LITERAL, explain, no_discoveries, panels, shade, short
from .view import View

_MOST_COLUMNS = 2000
CONE: dict[str, Any] = {
    "facecolor": (1, 1, 1, 0.55),
    "edgecolor": "0.45",
    "hatch": "///",
    "linewidth": 0,
}


def colours(values: np.ndarray, bounded: bool, options: dict[str, Any]) -> dict[str, Any]:
    """A diverging scale about zero for what can be negative, else a sequential one."""
    if "norm" in options:
        return options
    top = 1.0 if bounded else float(np.nanmax(np.abs(values))) or 1.0
    signed = bounded or np.nanmin(values) < 0
    scale = {"cmap": "RdBu_r", "vmin": -top} if signed else {"cmap": "viridis", "vmin": 0}
    return scale | {"vmax": top} | options


def colour_scale(view: View, values: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    if "norm" not in options and view.quantity in ("power (dB)", "power change (ratio)"):
        top = np.nanmax(values)
        if view.quantity == "power (dB)":
            return {"cmap": "viridis", "vmin": np.nanmin(values), "vmax": top} | options
        return {"cmap": "RdBu_r", "vmin": min(2 - top, 1), "vmax": max(top, 1)} | options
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


def draw_images(view: View, pairs: list[Any], given: Any, options: dict[str, Any]) -> Any:
    """The axes of one pair's image, or an array with those of several."""
    height = min(0.26 * view.result.levels + 2.1, 4.6)
    size = (8.5, height if len(pairs) == 1 else 0.6 * height * len(pairs))
    axes = panels(given, len(pairs), 1, size)[:, 0]
    marks: set[str] = set()
    handles: dict[str, Any] = {}
    for ax, (p, q) in zip(axes, pairs, strict=True):
        more, own = _draw_image(view, ax, p, q, options)
        marks, handles = marks | more, handles | {each.get_label(): each for each in own}
    axes[-1].set_xlabel(view.time.label, **LITERAL)
    if given is None:
        explain(axes[0].figure, marks, list(handles.values()))
    return axes[0] if len(pairs) == 1 else axes


def _draw_image(
    view: View, ax: Axes, p: int, q: int, options: dict[str, Any]
) -> tuple[set[str], list[Any]]:
    result, shown = view.result, view.shown
    edges = view.time.edges()[shown[0] : shown[-1] + 2]
    values, columns = thin(view.values[:, shown, p, q], edges)
    if view.quantity.endswith("phase"):
        # Angles either side of ±π must not average to zero.
        parts = (thin(wave(view.values[:, shown, p, q]), edges)[0] for wave in (np.sin, np.cos))
        values = np.arctan2(next(parts), next(parts))
    rows = np.arange(result.levels + 1) + 0.5
    mesh = ax.pcolormesh(
        columns, rows, values, rasterized=True, **colour_scale(view, values, options)
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label=view.label)
    bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4))

    overlays = [
        ("cone of influence", result.cone_of_influence, CONE, -0.5, 0.5),
        ("floored", np.asarray(result.floored), {"facecolor": "tab:orange"}, 0.28, 0.42),
    ]
    handles: list[Any] = []
    if view.significant is not None and result.is_complex:
        if outline(ax, view.significant[:, shown, p, q], edges):
            handles.append(Patch(facecolor="none", edgecolor="k", label="significant"))
    elif view.significant is not None:
        overlays.append(
            ("significant", view.significant[..., p, q], {"facecolor": "k"}, -0.08, 0.08)
        )
    if (
        hasattr(type(result), "reliable")
        and view.quantity.removeprefix("penalised ") in ("coherence", "partial coherence")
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
            ax.add_collection(PolyCollection(boxes, label=name, **style), autolim=False)
            handles.append(Patch(label=name, **style))
    if view.significant is not None and not view.significant[:, shown, p, q].any():
        handles.append(no_discoveries())
    label_levels(ax, result)
    ax.set_title(
        view.pair_name(p, q) + view.caveat() + _left_out(view), fontsize="medium", **LITERAL
    )
    view.time.dress(ax, shown)
    return shade(ax, edges, view.imputed(p, q)[shown], "imputed"), handles


def outline(ax: Axes, where: np.ndarray, edges: np.ndarray) -> bool:
    """Draw a contour round the cells (level, time) that are marked; False if there are none."""
    if where.any():
        x = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        ax.contour(
            x, np.arange(len(where) + 2), np.pad(where, 1), [0.5], colors="k", linewidths=1.2
        )
    return bool(where.any())


def label_levels(ax: Axes, result: Any) -> None:
    """For an image with level j at height j. Morlet's get periods, or Hz, that double."""
    rate, centres, rows = result.sampling_rate, result.bands.mean(axis=1), np.arange(result.levels)
    ax.set_ylim(result.levels + 0.5, 0.5)
    if result.wavelet == "morlet" and result.levels > 2:
        name, size = period_unit(1 / np.median(centres)) if is_slow(rate) else ("samples", 1)
        in_hertz = bool(rate) and not is_slow(rate)
        octaves = -np.log2(centres * size)
        whole = np.arange(np.ceil(octaves[0] - 0.1), octaves[-1] + 0.1)
        whole = whole if len(whole) > 1 else octaves
        ticks = map(plain, 2.0 ** (-whole if in_hertz else whole))
        ax.set_yticks(np.interp(whole, octaves, rows + 1), list(ticks))
        ax.set_ylabel("frequency (Hz)" if in_hertz else f"period ({name})")
        return
    for row in rows[1:]:
        ax.axhline(row + 0.5, color="w", linewidth=0.6)
    named, names = rows[:: -(-result.levels // 20)], result.level_names or rows + 1
    low, high = result.bands.T
    labels = [f"{names[j]}: {describe_band(low[j], high[j], rate)}" for j in named]
    ax.set_yticks(named + 1, labels, fontsize="small", **LITERAL)
    ax.set_ylabel("level")


def mean_over_time(view: View, values: np.ndarray) -> np.ndarray:
    """Of what is not hidden; for a phase, round the circle."""
    if view.quantity.endswith("phase"):
        mean = np.ma.masked_invalid(np.exp(1j * values)).mean(axis=0)
        return np.angle(np.ma.filled(mean, np.nan))
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis=0, dtype=float), np.nan)


def draw_heatmap(view: View, j: int, diagonal: bool, given: Any, options: dict[str, Any]) -> Axes:
    names = [short(name) for name in view.result.channels]
    side = float(np.clip(0.2 * len(names) + 3.5, 5, 14))
    ax = panels(given, 1, 1, (side + 1.2, side))[0, 0]
    values = mean_over_time(view, view.values[j, view.shown])
    if not diagonal:
        np.fill_diagonal(values, np.nan)
    image = ax.imshow(values, **colour_scale(view, values, options))
    ax.set_facecolor("0.85")
    ax.figure.colorbar(image, ax=ax, label=f"mean {view.label}", shrink=0.8)

    named = np.arange(0, len(names), -(-len(names) // 70))
    style = {"fontsize": "small" if len(names) <= 32 else "x-small", **LITERAL}
    ax.set_xticks(named, [names[p] for p in named], rotation=90, **style)
    ax.set_yticks(named, [names[p] for p in named], **style)
    if view.directed:
        ax.set(xlabel="to", ylabel="from")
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
    floored = np.asarray(view.result.floored)[j, view.shown].mean()
    note = f", {floored:.0%} floored" if floored else ""
    title = f"{view.level_name(j)}{note}\n{view.shown_span()}{view.caveat(j)}{_left_out(view)}"
    if view.significant is not None:
        row, column = np.nonzero(view.significant[j, view.shown].mean(axis=0) >= 0.5)
        ax.plot(column, row + (0.3 if len(names) <= 8 else 0), "k.", markersize=4)
        title += "\ndots: significant at least half the time"
    ax.set_title(title, fontsize="medium", **LITERAL)
    return ax
