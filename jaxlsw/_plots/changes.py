"""Change points: the segments' powers and links, with each change and its interval marked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._inference.changes.result import ChangePoints
from .._spectrum.coherence import coherence
from .canvas import LITERAL, TimeAxis, explain, framed, pair_of, panels, short

_MOST_CURVES = 6
_LINE: dict[str, Any] = {"color": "k", "linewidth": 0.9, "linestyle": "--"}
_SPAN: dict[str, Any] = {"facecolor": "tab:purple", "alpha": 0.2, "linewidth": 0}


@framed
def plot_changes(
    found: ChangePoints, level: Any, pair: Any, *, ax: Any = None, **options: Any
) -> Any:
    time = TimeAxis.of(found._labels)
    if level is None and pair is None:
        axes = _overview(found, time, ax, options)
    else:
        is_link = pair is not None and len(set(pair_of(found._labels, pair))) == 2
        axes = (coherence(found.spectrum) if is_link else found.spectrum).plot(
            level, pair, ax=ax, **options
        )
    for each in np.ravel(axes) if options.get("kind") != "heatmap" else ():
        if each.axison and not each.images:
            _mark(each, found, time)
    return axes


def _mark(ax: Axes, found: ChangePoints, time: TimeAxis) -> None:
    for location, ends in zip(
        np.asarray(found.locations), np.asarray(found.intervals), strict=True
    ):
        ax.axvspan(*time.x[ends], **_SPAN)
        ax.axvline(time.x[location], **_LINE)


def _overview(found: ChangePoints, time: TimeAxis, given: Any, options: dict[str, Any]) -> Any:
    """The entries that changed most, each at the level where it did."""
    count, names = len(found.channels), found._coordinates()["level"]
    shifts = np.asarray(found.shifts)
    # Axes of the user's own are for powers and links.
    rows = 1 + (count > 1) + (given is None and bool(shifts.any()))
    axes = panels(given, rows, 1, (9, 1 + 2 * rows))[:, 0]
    stored, edges = np.asarray(found._stored), time.x[[0, *np.asarray(found.locations), -1]]
    powers = np.diagonal(stored, 0, -2, -1).real
    evidence = np.sum(np.asarray(found.scores) ** 2 * (1e-3 + np.asarray(found.changed)), axis=0)
    entries = [np.diag_indices(count), np.triu_indices(count, 1)][:count]
    for ax, (ps, qs) in zip(axes, entries, strict=False):
        named = int(np.count_nonzero(np.asarray(found.changed)[..., ps, qs].sum(axis=(0, 1))))
        order = np.argsort(-evidence.max(axis=0)[ps, qs], kind="stable")
        for at in order[: min(named or 3, _MOST_CURVES)]:
            p, q = ps[at], qs[at]
            j = int(evidence[:, p, q].argmax()) if named else 0
            values = stored[j, :, p, q] / np.sqrt(powers[j, :, p] * powers[j, :, q])
            values = np.abs(values) if np.iscomplexobj(values) else values
            if p == q:
                values = powers[j, :, p] / np.average(
                    powers[j, :, p], weights=np.diff(edges) + 1e-12
                )
            name = " – ".join(short(found.channels[each], 14) for each in dict.fromkeys((p, q)))
            level = names[j] if isinstance(names[j], str) else f"level {names[j]}"
            ax.stairs(
                values,
                edges,
                baseline=None,
                label=f" {name}, {level}",
                **{"linewidth": 1.6} | options,
            )
    if rows > len(entries):
        for p in np.flatnonzero(shifts.any(axis=0))[:_MOST_CURVES]:
            means, name = np.append(0, shifts[:, p].cumsum()), short(found.channels[p], 14)
            axes[-1].stairs(means, edges, baseline=None, label=f" {name}", linewidth=1.6)
        axes[-1].set_ylabel("change of mean")
    if len(found.outliers):
        at, top = time.x[np.asarray(found.outliers)], axes[0].get_xaxis_transform()
        axes[0].scatter(
            at, np.full(len(at), 0.95), 20, "tab:red", marker="v", transform=top, label="outlier"
        )
    for ax in axes:
        legend = ax.legend(
            loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small"
        )
        for text in legend.get_texts():
            text.set(**LITERAL)
        time.dress(ax)
    axes[0].set(ylabel="power over its mean", ylim=(0, None))
    if count > 1:
        axes[1].set(ylabel="coherence", ylim=(0 if np.iscomplexobj(stored) else -1.05, 1.05))
    changes = len(found.locations)
    axes[0].set_title(f"{changes or 'No'} change{'s' * (changes != 1)}", fontsize="medium")
    axes[-1].set_xlabel(time.label, **LITERAL)
    if given is None and changes:
        interval = Patch(label=f"{100 - 100 * found.alpha:g}% interval for its time", **_SPAN)
        explain(axes[0].figure, set(), [Line2D([], [], label="change", **_LINE), interval])
    return axes
