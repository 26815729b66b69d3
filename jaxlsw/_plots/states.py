"""The path of recurring states, above each state's network."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .._spectrum.coherence import coherence
from .._states.result import States
from .canvas import LITERAL, TimeAxis, framed
from .graph import draw_graph
from .view import View

_COLUMNS = 4


@framed
def plot_states(found: States, level: Any, *, positions: Any = None, **options: Any) -> Any:
    count, spectra = found.count, found.spectra
    columns = min(count, _COLUMNS)
    rows = -(-count // columns) * (len(found.channels) > 1)
    figure = plt.figure(figsize=(max(3.2 * columns, 8), 2.2 + 3.4 * rows), layout="constrained")
    grid = figure.add_gridspec(1 + rows, columns, height_ratios=[1, *[2] * rows])
    axes, colours = (
        [figure.add_subplot(grid[0, :])],
        plt.get_cmap("tab10" if count < 11 else "tab20"),
    )
    time, path = TimeAxis.of(found._labels, found.stride), np.asarray(found)
    edges = np.append(time.x, 2 * time.x[-1] - time.x[-2])
    shown = np.where(path == np.arange(count)[:, None], path, np.nan)
    style: dict[str, Any] = {"cmap": colours, "vmin": -0.5, "vmax": colours.N - 0.5}
    axes[0].pcolormesh(edges, np.arange(count + 1) - 0.5, shown, rasterized=True, **style)
    for at in found._labels.joins:
        axes[0].axvline(edges[round(at / found.stride)], color="0.3", linewidth=0.8)
    time.dress(axes[0])
    axes[0].set(yticks=range(count), ylim=(count - 0.5, -0.5), ylabel="state")
    axes[0].set_xlabel(time.label, **LITERAL)
    links = found._links()
    j = np.abs(links - links.mean(axis=0)).max(axis=(0, 2, 3)).argmax()
    j = j if level is None else spectra[0]._level_position(level)
    top = np.abs(np.triu(links[:, j], 1)).max()
    for state, share in enumerate(found.summary().share if rows else ()):
        axes.append(figure.add_subplot(grid[1 + state // columns, state % columns]))
        view = View.of(coherence(spectra[state]), None, None, None)
        draw_graph(view, j, positions, axes[-1], options, top)
        title = f"State {state}, {share:.0%} of the time\ncoherence, {view.level_name(j)}"
        axes[-1].set_title(title, color=colours(state), fontsize="medium", **LITERAL)
    return np.array(axes)
