"""Figures of all channels and levels at once, for the report."""

from typing import Any

import numpy as np

from .._results.levels import LevelResult
from .._spectrum.result import Spectrum
from .._wavelets.periods import describe_band, is_slow, period_unit
from .canvas import LITERAL, MOST_PANELS, TimeAxis, panels, short
from .images import thin


def level_names(result: LevelResult) -> list[str]:
    bands = [describe_band(low, high, result.sampling_rate) for low, high in result.bands]
    return [
        f"{name} ({band})" for name, band in zip(result.level_names, bands, strict=False)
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


def draw_links(interval: LevelResult, curves: list[Any]) -> Any:
    """A panel for each (level, pair)."""
    axes = panels(None, len(curves), 1, (9, 1.7 * len(curves) + 0.7))[:, 0]
    for ax, (level, pair) in zip(axes, curves, strict=True):
        interval._with(_floored=0 * interval._floored).plot(level, pair, ax=ax)
        ax.label_outer()
    return axes
