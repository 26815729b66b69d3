"""Plots of local autocovariances, decompositions, imputed series and forecasts."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._numerics.arguments import check_count
from .._prediction.result import Autocovariance, Prediction
from .._prediction.seasons.result import Decomposition
from .canvas import (
    LITERAL,
    MOST_PANELS,
    TimeAxis,
    chosen_channels,
    explain,
    framed,
    one_trial,
    pair_of,
    panels,
    short,
)
from .images import colours, thin
from .series import channel_panels

_FAN = (0.05, 0.2, 0.5)


@framed
def draw_autocovariance(
    result: Autocovariance, pair: Any, correlation: bool, given: Any, **options: Any
) -> Any:
    p, q = pair_of(result._labels, pair)
    values = one_trial(result.correlation if correlation else result.values, 4)[..., p, q].T
    time, ax = TimeAxis.of(result._labels, result.stride), panels(given, 1, 1, (8, 3.6))[0, 0]
    values, edges = thin(values, time.edges())
    lags = np.arange(len(values) + 1) - 0.5
    mesh = ax.pcolormesh(
        edges, lags, values, rasterized=True, **colours(values, correlation, options)
    )
    ax.figure.colorbar(
        mesh, ax=ax, label="local correlation" if correlation else "local covariance"
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylabel("lag (samples)")
    ax.set_xlabel(time.label, **LITERAL)
    names = dict.fromkeys(short(result.channels[each], 30) for each in (p, q))
    ax.set_title(" – ".join(names), fontsize="medium", **LITERAL)
    time.dress(ax)
    return ax


@framed
def draw_prediction(
    result: Prediction, channels: Any, history: int | None, given: Any, **options: Any
) -> Any:
    at = chosen_channels(result._labels, channels, MOST_PANELS)
    values, missing = one_trial(result.values, 2), np.asarray(result.missing)
    time = TimeAxis.of(result._past_labels or result._labels)
    axes = channel_panels(given, tuple(result.channels[p] for p in at), time)
    colour, line = options.pop("color", "tab:red"), {"color": "0.25", "linewidth": 0.8}
    handles: list[Any] = [Line2D([], [], label="observed", **line)]  # type: ignore[arg-type]

    if result._past_labels is None:
        lower, upper = map(np.asarray, result.interval())
        for ax, p in zip(axes, at, strict=True):
            gaps = missing[:, p]
            ax.plot(time.x, np.where(gaps, np.nan, values[:, p]), **line)
            # The band closes at the observed value on each side of a gap.
            near = np.convolve(gaps, np.ones(3), "same") > 0
            ax.fill_between(time.x, lower[:, p], upper[:, p], near, color=colour, alpha=0.3, lw=0.5)
            ax.plot(
                time.x[gaps], values[gaps, p], ".", **{"color": colour, "markersize": 3} | options
            )
        handles.append(Line2D([], [], color=colour, marker=".", linestyle="", label="imputed"))
        handles.append(Patch(facecolor=colour, alpha=0.3, label="95% interval"))
    else:
        shown = max(5 * len(values), 40) if history is None else check_count("history", history)
        ahead = TimeAxis.of(result._labels).x
        for ax, p in zip(axes, at, strict=True):
            ax.plot(time.x[-shown:], np.asarray(result._past)[-shown:, p], **line)
            for alpha in _FAN:
                ends = (np.asarray(end)[:, p] for end in result.interval(alpha))
                ax.fill_between(
                    ahead, *ends, color=colour, alpha=0.18, linewidth=0 if len(ahead) > 1 else 4
                )
            ax.plot(
                ahead, values[:, p], **{"color": colour, "marker": ".", "markersize": 3} | options
            )
            ax.set_xlim(time.x[-shown:][0], ahead[-1] + (ahead[0] - time.x[-1]) / 2)
        handles.append(Line2D([], [], color=colour, label="forecast"))
        handles.append(Patch(facecolor=colour, alpha=0.3, label="50%, 80% and 95% intervals"))
    if given is None:
        explain(axes[0].figure, set(), handles)
        if len(at) < len(result.channels):
            axes[0].figure.suptitle(f"{len(at)} of {len(result.channels)} channels", size="small")
    return axes


@framed
def draw_decomposition(result: Decomposition, channels: Any, given: Any, **options: Any) -> Any:
    at, time = chosen_channels(result._labels, channels, 3), TimeAxis.of(result._labels)
    trend, season, rest = (one_trial(a, 2) for a in (result.trend, result.season, result.remainder))
    lower, upper = map(np.asarray, result.interval())
    axes = panels(given, 3, len(at), (4.5 + 2.8 * len(at), 5.2))
    line: dict[str, Any] = {"color": "0.3", "linewidth": 0.7}
    options = {"color": "tab:red"} | options
    for column, p in zip(axes.T, at, strict=True):
        for ax, part in zip(column, (trend + season + rest, season, rest), strict=True):
            ax.plot(time.x, part[:, p], **line)
            time.dress(ax)
        column[0].plot(time.x, trend[:, p], **options)
        column[0].fill_between(time.x, lower[:, p], upper[:, p], color=options["color"], alpha=0.3)
        column[0].set_title(short(result.channels[p], 40), fontsize="medium", **LITERAL)
        column[-1].set_xlabel(time.label, **LITERAL)
    for ax, name in zip(axes[:, 0], ("series and trend", "season", "remainder"), strict=True):
        ax.set_ylabel(name)
    return axes
