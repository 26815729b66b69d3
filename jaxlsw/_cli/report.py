"""`report.html`: one page with no scripts or links, on which every name from the file is text."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

import jaxlsw as lsw

from .._inputs.checks import listing
from .._results.base import format_time
from .._spectrum.counts import coefficients_of_noise
from .._spectrum.misfit import FITS
from .arguments import as_options
from .direct_links import STRETCH, stretches_of, strongest_links
from .output import save_figure

_MOST_LINKS, _MOST_CHANGES = 15, 30
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e4e4e4; text-align: left;
         overflow-wrap: normal }
img { max-width: 100% }
pre { font-size: .85rem; white-space: pre-wrap }
.warning { border-left: 4px solid #d97706; background: #fef6e7; padding: .4rem .8rem }
"""


@dataclass(frozen=True)
class Findings:
    name: str
    read: str
    notes: list[str]
    summary: str
    s: lsw.Spectrum
    coherence: lsw.Field
    changes: lsw.ChangePoints | None


def write_report(path: Path, found: Findings, caught: list[Any]) -> None:
    from .._plots.overview import level_names

    names = level_names(found.s)
    # Made first, so that their warnings are among those shown.
    sections = [*_by_band(found, names), *_links(found.s, names), *_changes(found.changes)]
    warnings = dict.fromkeys(
        as_options(each.message) for each in caught if each.category is lsw.DataWarning
    )
    assumed = [*as_options(found.read).split("; "), *found.notes]
    page = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', found.name)}<style>{_STYLE}</style></head><body>",
        _tag("h1", f"Power and links in {found.name}"),
        *(f'<p class="warning">{escape(text)}</p>' for text in warnings),
        _tag("h2", "What was read and assumed"),
        f"<ul>{''.join(_tag('li', each) for each in assumed)}</ul>",
        _tag("h2", "Does the model fit?"),
        _tag("p", _fit(found.s)),
        _tag("pre", found.summary),
        *sections,
        _tag("p", f"Made by jaxlsw {lsw.__version__}."),
        "</body></html>\n",
    ]
    path.write_text("\n".join(page), encoding="utf-8", errors="replace")


def _fit(s: lsw.Spectrum) -> str:
    if s.is_complex:
        return "Named bands assume no model, so there is no fit to check."
    if float(s.correction) == 1:
        return "Yes. The leakage between neighbouring bands has been undone."
    return (
        f"No: some channel has a rhythm or a sharp edge in frequency (a misfit above {FITS:g}), as "
        f"is usual for EEG. {float(s.correction):.0%} of the correction for leakage was applied, "
        "so each band also shows some of its neighbours. The results stand, read in that way."
    )


def _by_band(found: Findings, names: list[str]) -> list[str]:
    from .._plots.overview import draw_links_by_level, draw_over_time

    s, rows = found.s, []
    power = np.einsum("ltpp->lp", np.asarray(s.values)).real / len(s.time)
    shares = np.median(power / power.sum(axis=0), axis=1)
    links, (first, second) = (
        np.asarray(found.coherence),
        np.triu_indices(len(s.channels), 1),
    )
    coefficients = np.median(np.asarray(coefficients_of_noise(s._recipe, s._floored)), axis=-1)
    for j, name in enumerate(names):
        row = [name, f"{coefficients[j]:.0f}", f"{shares[j]:.1%}"]
        if len(first):
            over_time = links[j][:, first, second]
            pairs = over_time.mean(axis=0)
            at = np.abs(pairs).argmax()
            row += [
                f"{np.abs(over_time).mean():.2f}",
                f"{_pair(s, first[at], second[at])} ({pairs[at]:.2f})",
            ]
        rows.append(row)
    header = [
        "Band",
        "Values in a window",
        "Power",
        "Mean |coherence|",
        "Strongest pair",
    ]
    return [
        _tag("h2", "Power and coherence by band"),
        _tag(
            "p",
            "Coherence is the correlation of two channels within one band and one window of time. "
            "Where a window holds fewer than ten independent values, it is mostly chance. Power is "
            "the median channel's share.",
        ),
        _table(header[: len(rows[0])], rows),
        _figure(draw_over_time(s, found.coherence), "Power and coherence by band and time"),
        *(
            [_figure(draw_links_by_level(found.coherence), "Mean coherence of each pair")]
            if len(first)
            else []
        ),
    ]


def _links(s: lsw.Spectrum, names: list[str]) -> list[str]:
    heading = _tag("h2", "The strongest direct links")
    if len(s.channels) < 2:
        return [heading, _tag("p", "One channel has no links.")]
    rows = [
        [
            _pair(s, link.first, link.second),
            names[link.level],
            f"{link.value:.2f}",
            f"{link.lower:.2f} to {link.upper:.2f}",
        ]
        for link in strongest_links(s, _MOST_LINKS)
    ]
    count = stretches_of(s)
    part = f"{count} stretches of {STRETCH:,} samples, spread evenly through " * bool(count)
    words = (
        "Partial coherence is what is left of a link when all the other channels are held fixed. "
        f"Here it is taken over {part}the whole recording, each pair in its clearest band. Each "
        "interval is for that link by itself: these were picked from many, so the weaker ones may "
        "be chance."
    )
    return [
        heading,
        _tag("p", words),
        _table(["Pair", "Band", "Partial coherence", "95% interval"], rows),
    ]


def _changes(changes: lsw.ChangePoints | None) -> list[str]:
    heading = _tag("h2", "Change points")
    if changes is None or not len(changes.locations):
        return [
            heading,
            _tag("p", "None were looked for." if changes is None else "None were found."),
        ]
    table = changes.summary()
    strength = np.abs(np.asarray(changes.scores)).max(axis=(1, 2, 3))
    rows = [
        [
            format_time(row.time),
            f"{format_time(row.earliest)} to {format_time(row.latest)}",
            f"{row.p_value:.2g}",
            listing(row.powers, 3) or "–",
            listing([" – ".join(pair) for pair in row.links], 2) or "–",
        ]
        for row in table.iloc[np.sort(np.argsort(-strength)[:_MOST_CHANGES])].itertuples()
    ]
    shown = f" The {len(rows)} strongest are listed." * (len(rows) < len(table))
    words = (
        f"{len(table)} found, with a 5% chance that any is false. Drifts and bursts count as "
        f"changes too. This search gives no p below {1 / (1 + changes.replicates):.2g}.{shown}"
    )
    header = ["Time", "95% interval", "p", "Power changed in", "Links that changed"]
    return [heading, _tag("p", words), _figure(changes.plot(), "The changes"), _table(header, rows)]


def _pair(s: lsw.Spectrum, first: int, second: int) -> str:
    return f"{s.channels[first]} – {s.channels[second]}"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _figure(axes: Any, description: str) -> str:
    picture = io.BytesIO()
    save_figure(axes, picture)
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<p><img alt="{description}" src="data:image/png;base64,{source}"></p>'
