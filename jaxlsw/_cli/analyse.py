"""`jaxlsw analyse`: a file in; the spectrum, figures, a table of coherence and a report out."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from .._numerics.arguments import check_count, listing
from .arguments import as_options
from .measures import write_measure
from .output import printable, save_figure, saving_meanwhile, staged
from .preparation import prepare, settings_for
from .report.checks import check
from .report.evidence import gather, readable
from .report.sections import findings, write_report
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


def run_analysis(options: argparse.Namespace, caught: list[Any]) -> None:
    """`caught` is where this run's warnings gather."""
    if options.measure and not options.bands:
        raise ValueError("--measure needs --bands, such as --bands alpha=8:13.")
    say, key = partial(print, flush=True), jax.random.key(options.seed)
    if options.bootstrap:
        check_count("--bootstrap", options.bootstrap, 2)
    with staged(options.out, keep="spectrum.npz") as folder:
        frame = lsw.read_series(options.file, **{name: getattr(options, name) for name in _READING})
        read = as_options(frame.attrs["read"])
        say(f"Read {options.file}: {read}.")
        notes: list[str] = []
        frames = prepare(frame if isinstance(frame, list) else [frame], options, notes)
        frame, settings = max(frames, key=len), settings_for(frames, options, notes)
        say(*notes, "Estimating the spectrum ...", sep="\n")
        x = frames if settings["pool"] else frame
        s = lsw.estimate(x, remove_evoked=options.remove_evoked, **settings)
        lsw.save(folder / "spectrum.npz", s)
        coherence, direct, band = lsw.coherence(s), lsw.partial_coherence(s), None
        if options.bootstrap:
            say("Resampling ...")
            band = lsw.bootstrap(key, s, options.bootstrap, statistic=lsw.coherence)
            lsw.save(folder / "bootstrap.npz", band)
        table = coherence_table(s, coherence, direct, band)
        write_table(table, folder / "coherence.csv")
        changes = options.change_points
        if changes:
            say("Looking for changes ...")
            changes = _change_points(key, x, settings, folder)
        say("Writing tables and figures ...")
        measures = [
            write_measure(name, x, settings, options.remove_evoked, folder)
            for name in dict.fromkeys(options.measure)
        ]
        with saving_meanwhile(_figures(frame, s, coherence, direct, band), folder):
            say("Checking the data and the links for the report ...")
            checks = check(frames, s.sampling_rate)
            evidence = gather(key, frames, s, settings, checks, changes, bool(options.wavelet))
        warned = (as_options(each.message) for each in caught if each.category is lsw.DataWarning)
        assumed = [
            f"Read with: {read}.",
            *(
                f"For the other files: {each}" if "(--s" in each or "wavelet" in each else each
                for each in notes
            ),
            *(f"About the other files: {each}" for each in dict.fromkeys(warned)),
        ]
        name, rate = options.file.name, s.sampling_rate
        write_report(
            folder / "report.html", name, frames, rate, checks, evidence, measures, assumed
        )
        written = sorted(file.name for file in folder.iterdir())
        if any((options.out / name).resolve() == options.file.resolve() for name in written):
            raise ValueError(f"The output would overwrite {options.file}. Choose another --out.")
    shown = readable(s, checks.holds, [])[0].any(axis=1) & ~np.isin(np.arange(s.levels), s._leaking)
    # Where most matrices were floored, the floor has made the coherence.
    shown &= np.asarray(s.floored).mean(axis=1) < 0.5
    clear = {
        frozenset((s.channels[each.first], s.channels[each.second])) for each in evidence.links
    }
    lines = ["", s.summary(), "", *strongest_pairs(table, shown, clear)]
    lines += [*map(printable, findings(frames, rate, checks, evidence)), ""]
    lines += [repr(changes), ""] if changes else []
    lines.append(f"Wrote {len(written)} files to {options.out}; start with report.html.")
    older = {file.name for pattern in _OUTPUTS for file in options.out.glob(pattern)} - set(written)
    if older:
        lines.append(f"Not from this run, and left as they were: {listing(sorted(older))}.")
    say(*lines, sep="\n")


def _change_points(
    key: jax.Array, x: Any, settings: dict[str, Any], folder: Path
) -> lsw.ChangePoints:
    options = {name: value for name, value in settings.items() if name != "smoothing"}
    changes = lsw.change_points(key, x, **options)
    lsw.save(folder / "change_points.npz", changes)
    save_figure(changes.plot(), folder / "change_points.png")
    return changes


def _figures(
    frame: Any, s: lsw.Spectrum, coherence: lsw.Field, direct: lsw.Field, band: Any
) -> dict[str, Any]:
    """Axes by file name. The names hold nothing from the user's file."""
    figures = {"series.png": lsw.plot_series(frame, sampling_rate=s.sampling_rate)}
    plots: dict[str, Any] = {"spectrum": s.plot}
    if len(s.channels) > 1:
        plots["coherence"] = partial(coherence.plot, interval=band)
        plots["partial_coherence"] = direct.plot
        if s.is_complex:
            plots["lag"] = lsw.lag(s).plot
    for level in range(1, min(s.levels, _LEVELS_DRAWN) + 1):
        figures |= {f"{name}_level_{level}.png": plot(level) for name, plot in plots.items()}
    return figures
