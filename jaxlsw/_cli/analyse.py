"""`jaxlsw analyse`: a table file in; the spectrum, figures and a table of coherence out."""

import argparse
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from .._inputs.checks import listing
from .._inputs.periods import is_slow, period_unit
from .arguments import MOST_CHANNELS
from .output import save_figure, staged

_READING = (
    "columns", "time", "header", "delimiter", "decimal", "dayfirst", "date_format", "encoding",
    "sheet",
)  # fmt: skip
_OUTPUTS = ("spectrum*", "coherence*", "partial_coherence*", "bootstrap.npz", "series.png", "lag_*")
_LEVELS_DRAWN = 4


def run_analysis(options: argparse.Namespace) -> None:
    with staged(options.out) as folder:
        frame = lsw.read_series(options.file, **{name: getattr(options, name) for name in _READING})
        report = [f"Read {options.file}: {frame.attrs['read']}."]
        frame = _prepare(frame, options, report)
        s = lsw.estimate(
            frame,
            options.bands or options.wavelet,
            smoothing=options.smoothing,
            levels=options.levels,
            stride=options.stride,
            sampling_rate=options.sampling_rate,
            missing="impute" if options.missing == "impute" else "raise",
        )
        coherence, partial, band = lsw.coherence(s), lsw.partial_coherence(s), None
        if options.bootstrap:
            key = jax.random.key(options.seed)
            band = lsw.bootstrap(key, s, options.bootstrap, statistic=lsw.coherence)
            lsw.save(folder / "bootstrap.npz", band)
        if options.change_points:
            changes = lsw.change_points(
                jax.random.key(options.seed),
                frame,
                options.bands or options.wavelet,
                levels=options.levels,
                stride=options.stride,
                sampling_rate=options.sampling_rate,
                missing="impute" if options.missing == "impute" else "raise",
            )
            lsw.save(folder / "change_points.npz", changes)
            save_figure(changes.plot(), folder / "change_points.png")
            report += ["", repr(changes)]
        lsw.save(folder / "spectrum.npz", s)
        table = _table(s, coherence, partial, band)
        _write_table(table, folder / "coherence.csv")
        _draw(folder, frame, s, coherence, partial, band)

        written = sorted(file.name for file in folder.iterdir())
        if any((options.out / name).resolve() == options.file.resolve() for name in written):
            raise ValueError(f"The output would overwrite {options.file}. Choose another --out.")
    report += [
        "",
        s.summary(),
        "",
        *_strongest(table),
        f"Wrote {len(written)} files to {options.out}.",
    ]
    older = {file.name for pattern in _OUTPUTS for file in options.out.glob(pattern)} - set(written)
    if older:
        report.append(f"Not from this run, and left as they were: {listing(sorted(older))}.")
    print("\n".join(report))


def _prepare(frame: Any, options: argparse.Namespace, report: list[str]) -> Any:
    if frame.shape[1] > MOST_CHANNELS:
        raise ValueError(
            f"There are {frame.shape[1]} channels, over the limit of {MOST_CHANNELS}. Choose some "
            "with --columns or, if the file is transposed, put one time on each row."
        )
    if options.missing == "drop":
        complete = frame.dropna()
        report.append(
            f"Dropped {len(frame) - len(complete)} rows with gaps; {len(complete)} are left."
        )
        frame = complete
    if options.log_returns:
        rows, columns = np.nonzero(frame.to_numpy() <= 0)
        if len(rows):
            raise ValueError(
                f"Log-returns need positive values, but {frame.columns[columns[0]]!r} is "
                f"{frame.iat[rows[0], columns[0]]:g} at {frame.index[rows[0]]}. Use --differences."
            )
        frame = frame.apply(np.log)
    if options.log_returns or options.differences:
        report.append(f"Took {'log-returns' if options.log_returns else 'first differences'}.")
        frame = frame.diff().iloc[1:]
    return frame


def _table(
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
    columns |= {
        name: np.asarray(values).mean(axis=1)[level, first, second]
        for name, values in means.items()
    }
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


def _leads(s: lsw.Spectrum) -> dict[str, np.ndarray]:
    """(level, channel, channel). From the mean coherency, so strong times count for more."""
    coherency, lag = np.asarray(lsw.coherency(s)), np.asarray(lsw.lag(s))
    mean, weights = coherency.mean(axis=1), np.abs(coherency) ** 2 + 1e-30
    # The lag that goes with the mean phase, so that one near half a period does not cancel itself.
    sizes = (np.average(np.abs(each), 1, weights) for each in (lag, np.angle(coherency)))
    per_radian = next(sizes) / np.maximum(next(sizes), 1e-30)
    return {
        "imaginary_coherence": mean.imag,
        "phase": np.angle(mean),
        f"lag_{'seconds' if s.sampling_rate else 'samples'}": np.angle(mean) * per_radian,
    }


def _write_table(table: Any, path: Path) -> None:
    def as_text(name: str) -> str:
        """A spreadsheet would run a cell that starts as a formula does."""
        return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name

    names = {
        column: table[column].map(as_text)
        for column in ("channel_1", "channel_2", "band")
        if column in table
    }
    table.assign(**names).to_csv(path, index=False, float_format="%.6g", encoding="utf-8")


def _strongest(table: Any) -> list[str]:
    lines = ["Strongest pair at each level (mean coherence, mean partial coherence):"]
    for level, rows in table.groupby("level"):
        row = rows.loc[rows["coherence"].abs().idxmax()]
        pair = listing([row["channel_1"], row["channel_2"]])
        both = f"{row['coherence']:6.3f}  {row['partial_coherence']:6.3f}"
        lines.append(f"  {row.get('band', level):>2}  {both}  {pair}")
    return [*lines, ""] if len(table) else []


def _draw(
    folder: Path, frame: Any, s: lsw.Spectrum, coherence: lsw.Field, partial: lsw.Field, band: Any
) -> None:
    """File names hold nothing from the user's file."""
    save_figure(lsw.plot_series(frame, sampling_rate=s.sampling_rate), folder / "series.png")
    lag = lsw.lag(s) if s.is_complex else None
    for level in range(1, min(s.levels, _LEVELS_DRAWN) + 1):
        save_figure(s.plot(level), folder / f"spectrum_level_{level}.png")
        if len(s.channels) > 1:
            save_figure(
                coherence.plot(level, interval=band), folder / f"coherence_level_{level}.png"
            )
            save_figure(partial.plot(level), folder / f"partial_coherence_level_{level}.png")
            if lag is not None:
                save_figure(lag.plot(level), folder / f"lag_level_{level}.png")
