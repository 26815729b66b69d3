"""Figures of all channels and levels at once, for the report."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from .._results.levels import LevelResult
from .._spectrum.phase import imaginary_coherence
from .._spectrum.result import Spectrum
from .._wavelets.periods import describe_band, is_slow, period_unit
from .canvas import LITERAL, MOST_PANELS, TimeAxis, panels, short
from .images import thin
from .series import draw_series


def level_names(result: LevelResult) -> list[str]:
    bands = [describe_band(low, high, result.sampling_rate) for low, high in result.bands]
    named = zip(result.level_names, bands, strict=False)
    return [
        band if name.startswith("level ") else f"{name} ({band})" for name, band in named
    ] or bands


def draw_density(
    frequencies: np.ndarray, density: np.ndarray, channels: Any, rate: float | None
) -> Any:
    """From (frequency,) in cycles per sample, and (frequency, channel)."""
    name, size = period_unit(len(frequencies) ** 0.5 / (rate or 1)) if is_slow(rate) else ("", 1)
    unit = f"cycles per {name.removesuffix('s')}" if name else "Hz" if rate else "cycles per sample"
    ax, scale = panels(None, 1, 1, (9, 3.2))[0, 0], (rate or 1) * size
    few = len(channels) <= MOST_PANELS
    lines = ax.loglog(
        frequencies * scale,
        density / scale + 1e-300,
        linewidth=0.9,
        **{} if few else {"color": "C0", "alpha": 0.35},
    )
    ax.set(xlabel=f"frequency ({unit})", ylabel="power density")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-10 * density.max(axis=0).min() / scale))
    ax.xaxis.set_major_formatter("{x:g}")
    if frequencies[-1] < 100 * frequencies[0]:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_minor_formatter("")
    if few:
        legend = ax.legend(
            lines,
            [f" {short(each)}" for each in channels],
            frameon=False,
            fontsize="small",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
        for text in legend.get_texts():
            text.set(**LITERAL)
    return ax


def powers_of(s: Spectrum) -> np.ndarray:
    """(level, time, channel), in the stored units."""
    power = np.einsum("ltpp->ltp", np.asarray(s._stored)).real
    return (
        power
        if s._recipe.held is None
        else np.where(np.asarray(s._recipe.held)[..., None] > 0, power, np.nan)
    )


def draw_power(s: Spectrum, levels: np.ndarray) -> Any:
    """Some levels by time: power over its own mean, averaged over the channels."""
    time, names = TimeAxis.of(s._labels, s.stride), np.array(level_names(s), object)
    power = powers_of(s)[levels]
    relative = np.mean(power / (np.nanmean(power, axis=1, keepdims=True) + 1e-30), axis=2)
    values, edges = thin(10 * np.log10(relative + 1e-6), time.edges())
    ax, rows = (
        panels(None, 1, 1, (9, max(0.2 * len(levels) + 1, 2.6)))[0, 0],
        np.arange(len(levels) + 1),
    )
    mesh = ax.pcolormesh(edges, rows, values, cmap="RdBu_r", vmin=-6, vmax=6)
    ax.figure.colorbar(mesh, ax=ax, label="power over its mean (dB)")
    ax.set_yticks(rows[:-1] + 0.5, names[levels], fontsize="small", **LITERAL)
    ax.set_ylim(len(levels), 0)
    ax.set_xlabel(time.label, **LITERAL)
    time.dress(ax)
    return ax


def draw_traces(frame: Any, rate: float | None, units: dict[str, str]) -> Any:
    """Stacked traces have no axis, so each is named with the size of the space that it has."""
    axes = draw_series(frame, None, rate)
    named = [(str(name), units.get(name, "")) for name in frame.columns]
    if np.ndim(axes):
        for ax, (_, unit) in zip(axes, named, strict=True):
            ax.set_ylabel(unit, **LITERAL)
        return axes
    spans = (f"{6 * size:.3g} {unit}" for size, (_, unit) in zip(frame.std(), named, strict=True))
    right = axes.secondary_yaxis("right")
    right.set_yticks(-np.arange(len(named)), spans, fontsize="x-small", **LITERAL)
    right.set_ylabel("from one trace to the next")
    return axes


def draw_links(s: Spectrum, curves: dict[str, np.ndarray], quantity: str) -> Any:
    """A panel for each title, with its value and the two ends of its interval."""
    time, axes = (
        TimeAxis.of(s._labels, s.stride),
        panels(None, len(curves), 1, (9, 1.7 * len(curves) + 0.7)),
    )
    for ax, (title, (value, lower, upper)) in zip(axes[:, 0], curves.items(), strict=True):
        ax.plot(time.x, value, linewidth=1.2)
        ax.fill_between(time.x, lower, upper, alpha=0.25, linewidth=0)
        ax.axhline(0, color="0.4", linewidth=0.6)
        ax.set_title(title, fontsize="small", loc="right", **LITERAL)
        ax.set_ylim(0 if quantity == "coherence" else -1, 1)
        time.dress(ax)
    ax.set_xlabel(time.label, **LITERAL)
    ax.figure.supylabel(quantity, fontsize="medium")
    return axes


def _heads(count: int, side: float, most: int) -> np.ndarray:
    columns = min(count, most)
    rows = -(-count // columns)
    axes = panels(None, rows, columns, (side * columns, 0.95 * side * rows), sharex=False).ravel()
    for ax in axes[count:]:
        ax.set_axis_off()
    return axes


def draw_scalps(s: Spectrum, levels: np.ndarray, positions: np.ndarray) -> Any:
    axes, names = _heads(len(levels), 3, 3), level_names(s)
    for ax, j in zip(axes, levels, strict=False):
        s.plot(int(j) + 1, kind="scalp", db=True, positions=positions, ax=ax, title=names[j])
    return axes


def draw_networks(s: Spectrum, links: list[tuple[int, int, int]], positions: np.ndarray) -> Any:
    """Imaginary coherence, for the clearest of the `links` (level, first, second) at each level."""
    field, names = imaginary_coherence(s), level_names(s)
    levels = list(dict.fromkeys(j for j, _, _ in links))[:4]
    axes, field = _heads(len(levels), 4.6, 2), field._with(values=np.abs(field.values))
    for ax, j in zip(axes, sorted(levels), strict=False):
        shown = np.zeros(field.values.shape, bool)
        for _, p, q in [each for each in links if each[0] == j][: len(s.channels) // 2]:
            shown[j, :, p, q] = True
        title = f"The clearest in {names[j]}"
        field.plot(j + 1, kind="graph", significant=shown, positions=positions, ax=ax, title=title)
    return axes
