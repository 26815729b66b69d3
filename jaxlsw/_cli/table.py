"""The table of coherence by level and pair."""

from pathlib import Path
from typing import Any

import numpy as np

import jaxlsw as lsw

from .._numerics.arguments import listing
from .._wavelets.periods import is_slow, period_unit


def coherence_table(
    s: lsw.Spectrum, coherence: lsw.Field, partial: lsw.Field, band: lsw.Bootstrap | None
) -> Any:
    """Means over time, with a row for each level and pair."""
    import pandas as pd

    first, second = np.triu_indices(len(coherence.channels), 1)
    level = np.repeat(np.arange(coherence.levels), len(first))
    first, second = np.tile(first, coherence.levels), np.tile(second, coherence.levels)
    names = np.array(coherence.channels, object)
    means = {"coherence": coherence.values, "partial_coherence": partial.values}
    if band is not None:
        means |= {"pointwise_lower": band.lower, "pointwise_upper": band.upper}
    columns = {"level": level + 1, "channel_1": names[first], "channel_2": names[second]}
    columns |= {name: over_time(values)[level, first, second] for name, values in means.items()}
    if s.is_complex:
        columns["band"] = np.array(s.level_names, object)[level]
        columns |= {name: means[level, first, second] for name, means in _leads(s).items()}
    if is_slow(s.sampling_rate):
        name, size = period_unit(1 / (s.sampling_rate or 1), 0.98)
        with np.errstate(divide="ignore"):
            columns[f"longest_{name}"], columns[f"shortest_{name}"] = 1 / s.bands[level].T / size
    unit = "hz" if coherence.sampling_rate else "cycles_per_sample"
    columns[f"low_{unit}"], columns[f"high_{unit}"] = coherence.bands[level].T
    columns["share_floored"] = np.mean(np.asarray(coherence.floored), axis=1)[level]
    columns["share_in_cone"] = np.mean(coherence.cone_of_influence, axis=1)[level]
    return pd.DataFrame(columns)


def over_time(values: Any) -> np.ndarray:
    """The mean of (level, time, ...) over the times that have a value."""
    values = np.asarray(values)
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return values.sum(axis=1, where=known) / known.sum(axis=1)


def _leads(s: lsw.Spectrum) -> dict[str, np.ndarray]:
    """(level, channel, channel). From the mean coherency, so strong times count for more."""
    coherency, lag = np.asarray(lsw.coherency(s)), np.asarray(lsw.lag(s))
    mean, weights = over_time(coherency), np.abs(coherency) ** 2 + 1e-30
    # The lag that goes with the mean phase, so that one near half a period does not cancel itself.
    sizes = (over_time(np.abs(each) * weights) for each in (lag, np.angle(coherency)))
    per_radian = next(sizes) / np.maximum(next(sizes), 1e-300)
    return {
        "imaginary_coherence": mean.imag,
        "phase": np.angle(mean),
        f"lag_{'seconds' if s.sampling_rate else 'samples'}": np.angle(mean) * per_radian,
    }


def write_table(table: Any, path: Path) -> None:
    def as_text(name: str) -> str:
        """A spreadsheet would run a cell that starts as a formula does."""
        return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name

    names = {
        column: table[column].map(as_text)
        for column in ("channel_1", "channel_2", "band")
        if column in table
    }
    table.assign(**names).to_csv(path, index=False, float_format="%.6g", encoding="utf-8")


def strongest_pairs(table: Any, levels: np.ndarray, pairs: set[frozenset[str]]) -> list[str]:
    """Of these `pairs`, at the `levels` that are True."""
    named = zip(table["channel_1"], table["channel_2"], strict=True)
    table = table[levels[table["level"] - 1] & np.array([{*each} in pairs for each in named], bool)]
    lines = ["Strongest pair among the clear links, by level (mean coherence, partial coherence):"]
    for level, rows in table.dropna(subset="coherence").groupby("level"):
        row = rows.loc[rows["coherence"].abs().idxmax()]
        pair = listing([row["channel_1"], row["channel_2"]])
        both = f"{row['coherence']:6.3f}  {row['partial_coherence']:6.3f}"
        lines.append(f"  {row.get('band', level):>2}  {both}  {pair}")
    return [*lines, ""] if len(table) else []
