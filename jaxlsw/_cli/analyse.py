"""`jaxlsw analyse`: a file in; the spectrum, figures, a table of coherence and a report out."""

import argparse
from pathlib import Path
from typing import Any

import jax

import jaxlsw as lsw

from .._inputs.checks import listing
from .arguments import as_options
from .measures import write_measure
from .output import save_figure, staged
from .preparation import prepare, settings_for
from .report import Findings, write_report
from .table import coherence_table, strongest_pairs, write_table

_READING = (
    "columns", "time", "header", "delimiter", "decimal", "dayfirst", "date_format", "encoding",
    "sheet", "na_values", "variable", "trials",
)  # fmt: skip
_OUTPUTS = (
    "spectrum*", "coherence*", "partial_coherence*", "bootstrap.npz", "series.png", "lag_*",
    "change_points.*",
)  # fmt: skip
_LEVELS_DRAWN = 4
_SHORTEST_TO_SCAN = 64
# For change points that were asked for, and for those that only the report shows.
_REPLICATES, _FEW_REPLICATES = 199, 39


def run_analysis(options: argparse.Namespace, caught: list[Any]) -> None:
    """`caught` is where this run's warnings gather."""
    if options.measure and not options.bands:
        raise ValueError("--measure needs --bands, such as --bands alpha=8:13.")
    with staged(options.out) as folder:
        frame = lsw.read_series(options.file, **{name: getattr(options, name) for name in _READING})
        notes: list[str] = []
        read, key = frame.attrs["read"], jax.random.key(options.seed)
        frames = prepare(frame if isinstance(frame, list) else [frame], options, notes)
        frame, settings = max(frames, key=len), settings_for(frames, options, notes)
        x = frames if settings["pool"] else frame
        s = lsw.estimate(x, remove_evoked=options.remove_evoked, **settings)
        coherence, partial, band = lsw.coherence(s), lsw.partial_coherence(s), None
        if options.bootstrap:
            band = lsw.bootstrap(key, s, options.bootstrap, statistic=lsw.coherence)
            lsw.save(folder / "bootstrap.npz", band)
        # A search that nobody asked for is made only where it can be.
        scannable = len(frame) >= _SHORTEST_TO_SCAN and min(map(len, frames)) == len(frame)
        changes = None
        if options.change_points or (options.change_points is None and scannable):
            changes = _change_points(key, x, settings, bool(options.change_points), folder)
        lsw.save(folder / "spectrum.npz", s)
        for name in dict.fromkeys(options.measure):
            write_measure(name, x, settings, options.remove_evoked, folder)
        table, summary = coherence_table(s, coherence, partial, band), s.summary()
        write_table(table, folder / "coherence.csv")
        _draw(folder, frame, s, coherence, partial, band)
        findings = Findings(options.file.name, read, notes, summary, s, coherence, changes)
        write_report(folder / "report.html", findings, caught)

        written = sorted(file.name for file in folder.iterdir())
        if any((options.out / name).resolve() == options.file.resolve() for name in written):
            raise ValueError(f"The output would overwrite {options.file}. Choose another --out.")
    lines = [
        f"Read {options.file}: {as_options(read)}.",
        *notes,
        "",
        summary,
        "",
        *strongest_pairs(table),
    ]
    lines += [repr(changes), ""] if options.change_points else []
    lines.append(f"Wrote {len(written)} files to {options.out}; start with report.html.")
    older = {file.name for pattern in _OUTPUTS for file in options.out.glob(pattern)} - set(written)
    if older:
        lines.append(f"Not from this run, and left as they were: {listing(sorted(older))}.")
    print("\n".join(lines))


def _change_points(
    key: jax.Array, x: Any, settings: dict[str, Any], asked: bool, folder: Path
) -> lsw.ChangePoints:
    options = {name: value for name, value in settings.items() if name != "smoothing"}
    changes = lsw.change_points(
        key, x, replicates=_REPLICATES if asked else _FEW_REPLICATES, **options
    )
    if asked:
        lsw.save(folder / "change_points.npz", changes)
        save_figure(changes.plot(), folder / "change_points.png")
    return changes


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
