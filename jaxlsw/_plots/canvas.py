"""What every figure shares: panels, the time axis, literal text and shaded stretches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._inputs.calendars import calendar_of, decimal_years
from .._inputs.labels import Labels
from .._inputs.spans import within
from .._inputs.time_axis import ticks

# Keeps names such as "$x_1$" from being read as formulas.
LITERAL: dict[str, Any] = {"parse_math": False}
MOST_PANELS = 8

# Each mark's style, and the part of a panel's height that it covers.
_MARKS: dict[str, tuple[dict[str, Any], float, float]] = {
    "cone of influence": ({"facecolor": "0.5", "alpha": 0.18}, 0, 1),
    "significant": ({"facecolor": "tab:green", "alpha": 0.18}, 0, 1),
    "floored": ({"facecolor": "tab:orange", "alpha": 0.9}, 0, 0.045),
    "imputed": ({"facecolor": "tab:red", "alpha": 0.9}, 0.955, 1),
}


@dataclass(frozen=True)
class TimeAxis:
    """Time stamps as numbers that matplotlib can place."""

    x: np.ndarray
    label: str
    stamps: Any
    dated: bool = False

    @classmethod
    def of(cls, labels: Labels, stride: int = 1) -> "TimeAxis":
        if getattr(labels.index, "step", None) == 1 and not (labels.index.name or labels.index[0]):
            # pandas' default row numbers are no time axis, and a known rate gives a better one.
            labels = replace(labels, index=None)
        time, in_seconds = labels.time[::stride], labels.index is None and labels.sampling_rate
        name = getattr(time, "name", None)
        if calendar := calendar_of(time):
            return cls(decimal_years(time), f"year ({calendar} calendar)", time)
        dates = time.to_timestamp() if hasattr(time, "to_timestamp") else time
        if dates.dtype.kind == "M":
            instants = dates.asi8.view(f"M8[{dates.unit}]")
            return cls(mdates.date2num(instants), "", time, dated=True)
        if time.dtype.kind == "m":
            return cls(np.asarray(time.total_seconds()), "time (s)", time)
        if ticks(time) is None:
            return cls(np.arange(len(time), dtype=float), "sample", np.arange(len(time)))
        label = "time (s)" if in_seconds else "time" if time.dtype.kind == "f" else "sample"
        return cls(np.asarray(time, float), str(name or label), time)

    def within(self, span: Any) -> np.ndarray:
        """The positions of the times from `span[0]` to `span[1]`; None leaves an end open."""
        if span is None:
            return np.arange(len(self.x))
        in_years = self.stamps.dtype.kind == "O" and any(
            isinstance(end, int | float) for end in np.ravel(span).tolist()
        )
        return np.flatnonzero(within(self.x if in_years else self.stamps, span))

    def edges(self) -> np.ndarray:
        x = self.x if len(self.x) > 1 else self.x + np.array([0.0, 1.0])
        middles = (x[1:] + x[:-1]) / 2
        return np.concatenate([[2 * x[0] - middles[0]], middles, [2 * x[-1] - middles[-1]]])[
            : len(self.x) + 1
        ]

    def dress(self, ax: Axes, shown: np.ndarray | None = None, most_ticks: int = 7) -> None:
        x = self.x if shown is None else self.x[shown]
        if x[-1] > x[0]:
            ax.set_xlim(x[0], x[-1])
        if self.dated:
            zone = getattr(self.stamps, "tz", None)
            locator = mdates.AutoDateLocator(tz=zone, minticks=2, maxticks=max(most_ticks, 5))
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.get_offset_text().set_fontsize("small")
            ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=zone))
        else:
            ax.xaxis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 5, 10]))
            ax.ticklabel_format(axis="x", useOffset=False)


def framed(draw: Callable[..., Any]) -> Callable[..., Any]:
    """Give a function that returns axes the options `title`, `xlabel`, `ylabel` and `figsize`."""

    def with_frame(*arguments: Any, figsize: Any = None, **options: Any) -> Any:
        words = {name: options.pop(name, None) for name in ("title", "xlabel", "ylabel")}
        axes = draw(*arguments, **options)
        each = [ax for ax in np.ravel(axes) if ax is not None]
        if figsize is not None:
            each[0].figure.set_size_inches(figsize)
        for name, text in words.items():
            if text is not None and len(each) == 1 and (name != "title" or each[0] is axes):
                getattr(each[0], f"set_{name}")(text, **LITERAL)
            elif text is not None and name == "title":
                each[0].figure.suptitle(text, **LITERAL)
            elif text is not None:
                labelled = [ax for ax in each if getattr(ax, f"get_{name}")()]
                outer = "is_last_row" if name == "xlabel" else "is_first_col"
                specs = ((ax, ax.get_subplotspec()) for ax in each if ax.axison)
                for ax in labelled or [ax for ax, at in specs if not at or getattr(at, outer)()]:
                    getattr(ax, f"set_{name}")(text, **LITERAL)
        return axes

    return with_frame


def panels(
    ax: Any, rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> np.ndarray:
    """The user's axes as (rows, columns), or those of a new figure."""
    if ax is None:
        usual: dict[str, Any] = {"sharex": True, "layout": "constrained"}
        return plt.subplots(rows, columns, figsize=size, squeeze=False, **usual | sharing)[1]
    given = np.array(ax, dtype=object)
    if given.size != rows * columns:
        raise ValueError(f"This plot needs {rows} × {columns} axes, but ax has {given.size}.")
    return given.reshape(rows, columns)


def shade(ax: Axes, edges: np.ndarray, where: Any, mark: str) -> set[str]:
    """Mark the stretches where `where` holds; returns the mark's name if any was drawn."""
    changes = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(where, int), [0]])))
    if not len(changes):
        return set()
    style, bottom, top = _MARKS[mark]
    first, last = edges[changes[::2]], edges[changes[1::2]]
    boxes = [
        [(a, bottom), (b, bottom), (b, top), (a, top)] for a, b in zip(first, last, strict=True)
    ]
    marks = PolyCollection(
        boxes, transform=ax.get_xaxis_transform(), linewidth=0, label=mark, **style
    )
    ax.add_collection(marks, autolim=False)
    return {mark}


def no_discoveries() -> Patch:
    return Patch(facecolor="none", label="nothing here is significant")


def explain(figure: Any, marks: set[str], more: list[Any] | None = None) -> None:
    """A legend below the figure for the marks that it shows."""
    handles = [
        Patch(label=name, **style) for name, (style, _, _) in _MARKS.items() if name in marks
    ]
    handles = (more or []) + handles
    if handles:
        figure.legend(
            handles=handles,
            loc="outside lower center",
            ncols=len(handles),
            frameon=False,
            fontsize="small",
        )


def one_trial(array: Any, axes: int) -> np.ndarray:
    if np.ndim(array) > axes:
        raise ValueError(
            f"There are trials {np.shape(array)[:-axes]}, and a plot shows one. Take it with "
            "result.trial(i), or x[i] for a series, or estimate with pool=True."
        )
    return np.asarray(array)


def pair_of(labels: Labels, pair: Any) -> tuple[int, int]:
    """The positions of two channels; one channel is paired with itself."""
    pair = (pair, pair) if isinstance(pair, str | int | np.integer) else tuple(pair)
    if len(pair) != 2:
        raise ValueError(f"pair must be two channels, not {pair!r}.")
    return labels.position(pair[0]), labels.position(pair[1])


def chosen_channels(labels: Labels, channels: Any, most: int) -> list[int]:
    """The positions of one channel or several; by default, of the first few."""
    channels = labels.channels[:most] if channels is None else channels
    return [
        labels.position(c) for c in ([channels] if isinstance(channels, str | int) else channels)
    ]


def short(name: str, most: int = 22) -> str:
    """A name that fits a panel; a long one keeps both its ends."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
