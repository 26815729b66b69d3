"""Channels where they lie on the head, and a map of power over it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Ellipse, Polygon

from .._inputs.extras import import_extra
from .._inputs.labels import Labels
from .._numerics.arguments import listing
from .canvas import LITERAL, panels
from .images import colour_scale, mean_over_time
from .view import View


def places_of(labels: Labels, positions: Any) -> np.ndarray | None:
    """(channel, 2), with the nose up and the head's outline at radius 1. NaN for one with none."""
    found = labels.positions if positions is None else _given(labels.channels, positions)
    if found is None:
        return None
    if found.shape[1] == 2:
        known = found[np.isfinite(found).all(axis=1)]
        found = found - (known.max(axis=0) + known.min(axis=0)) / 2
        return 0.85 * found / (np.nanmax(np.hypot(*found.T)) or 1)
    # The azimuthal equidistant projection, in which the outline is level with the ears.
    x, y, z = found.T
    radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _given(channels: tuple[str, ...], positions: Any) -> np.ndarray:
    if isinstance(positions, str) or hasattr(positions, "get_positions"):
        mne = import_extra("mne", "A montage")
        info = mne.create_info(list(channels), 1.0, "eeg")
        info.set_montage(positions, match_case=False, on_missing="ignore", verbose="error")
        positions = np.array([each["loc"][:3] for each in info["chs"]])
    elif hasattr(positions, "keys") and not hasattr(positions, "columns"):
        if missing := [name for name in channels if name not in positions]:
            raise ValueError(f"positions has no entry for {listing(missing)}.")
        positions = [positions[name] for name in channels]
    elif hasattr(positions, "columns") and set(channels) <= set(positions.index):
        positions = positions.loc[list(channels)]
    found = np.asarray(positions, float)
    if found.shape not in ((len(channels), 2), (len(channels), 3)):
        raise ValueError(
            f"positions must be ({len(channels)}, 2 or 3), with a row for each; not {found.shape}."
        )
    if not np.isfinite(found).all(axis=1).any():
        raise ValueError(f"positions has none of the channels {listing(channels)}.")
    return found


def draw_head(ax: Axes, places: np.ndarray) -> None:
    style: dict[str, Any] = {"fill": False, "edgecolor": "0.35", "linewidth": 1.2, "label": "head"}
    ax.add_artist(Circle((0, 0), 1, **style))
    ax.add_artist(Polygon([(-0.12, 0.99), (0, 1.12), (0.12, 0.99)], closed=False, **style))
    for side in (-1, 1):
        ax.add_artist(Ellipse((1.04 * side, 0), 0.08, 0.3, **style))
    reach = max(1.2, np.nanmax(np.abs(places)) + 0.15)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()


def draw_scalp(view: View, j: int, positions: Any, given: Any, options: dict[str, Any]) -> Axes:
    if not view.of_power and view.quantity != "spectrum":
        raise ValueError(f"A scalp map is of power. For the {view.quantity}, use kind='graph'.")
    places = places_of(view.result._labels, positions)
    if places is None:
        raise ValueError(
            "A scalp map needs the channels' positions. Set a montage on the recording, or pass "
            "positions=, such as 'easycap-M1'."
        )
    values = mean_over_time(view, np.diagonal(view.values[j, view.shown], 0, 1, 2))
    known = np.isfinite(places).all(axis=1) & np.isfinite(values)
    if known.sum() < 2:
        raise ValueError("A scalp map needs two channels with a position and a value.")
    marked = None
    if view.significant is not None:
        marked = np.diagonal(view.significant[j, view.shown], 0, 1, 2).mean(axis=0)[known] >= 0.5
    ax, scale = panels(given, 1, 1, (5.2, 4.4))[0, 0], colour_scale(view, values[known], options)
    if "norm" in scale:
        scale["cnorm"] = scale.pop("norm")
    else:
        scale["vlim"] = scale.pop("vmin"), scale.pop("vmax")
    viz = import_extra("mne.viz", "A scalp map")
    image = viz.plot_topomap(
        values[known], places[known], axes=ax, sphere=1.0, mask=marked, show=False, **scale
    )[0]
    ax.figure.colorbar(image, ax=ax, label=f"mean {view.label}", shrink=0.8)
    note = "" if marked is None else "\nmarked: significant at least half the time"
    ax.set_title(f"{view.level_name(j)}\n{view.shown_span()}{note}", fontsize="medium", **LITERAL)
    return ax
