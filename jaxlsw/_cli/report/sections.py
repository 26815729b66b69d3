"""The page, in the order of a reader's questions."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxlsw as lsw

from ..._numerics.arguments import listing
from ..._plots import overview
from ..table import over_time
from . import eeg
from .checks import Checks, sentences
from .evidence import Evidence
from .links import Course, Link
from .markup import bullets, figure, page, table, tag
from .wording import counted, described, duration, moment, pair, timing

_MOST_LINKS, _MOST_CHANGES = 10, 20


def write_report(
    path: Path,
    name: str,
    frames: list[Any],
    rate: float | None,
    checks: Checks,
    found: Evidence,
    measures: list[Any],
    assumed: list[str],
) -> None:
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        parts = [tag("h2", "Findings"), bullets(findings(frames, rate, checks, found))]
        parts += [tag("h3", "What was left out"), bullets(found.left_out)] * bool(found.left_out)
        parts += _recording(frames, rate, checks)
        if (s := found.s) is not None:
            positions = eeg.positions_of(s.channels, s.sampling_rate)
            parts += _power(s, found, positions) + _links(s, found, positions)
            parts += _direct_links(s, found)
        parts += [
            *(part for each in measures for part in _measure(each)),
            *_changes(found.changes),
            tag("h2", "How this was made"),
            bullets(assumed),
            tag("p", f"By jaxlsw {lsw.__version__}, after Park, Eckley and Ombao (2014)."),
        ]
    path.write_text(page(f"Power and links in {name}", parts), encoding="utf-8", errors="replace")


def findings(frames: list[Any], rate: float | None, checks: Checks, found: Evidence) -> list[str]:
    trials, length = f"{len(frames)} trials of " * (len(frames) > 1), max(map(len, frames))
    channels = counted(frames[0].shape[1], "channel")
    said = [f"The recording has {channels} and {trials}{duration(length, rate)}."]
    if kinds := [kind[0].lower() + kind[1:] for kind in checks.faults]:
        said[0] += f" The checks found {', '.join(kinds)}."
    if found.seasons:
        own = found.s.sampling_rate if found.s else rate
        periods = " and of ".join(duration(each, own) for each in found.seasons)
        said.append(f"There is a seasonal cycle of {periods}. What follows is about the rest.")
    if found.s is None or not found.usable.any():
        said.append("It is too short to say anything about any band.")
    else:
        shares = _shares(found.s)
        if len(shares) > 1 and found.usable[j := int(shares.argmax())].any():
            band = overview.level_names(found.s)[j]
            said.append(f"Of the bands shown, {band} has the most power: {shares[j]:.0%}.")
        said += _of_links(found.s, found)
    if found.changes is not None:
        times = ", ".join(moment(each, found.changes) for each in found.changes.times[:3])
        number = len(found.changes.locations)
        said.append(
            f"{counted(number, 'change')} stood out, {'the first ' * (number > 3)}at {times}."
            if number
            else "No abrupt change stood out."
        )
    return said


def _of_links(s: lsw.Spectrum, found: Evidence) -> list[str]:
    pairs, said = len(s.channels) * (len(s.channels) - 1) // 2, []
    if found.lagged:
        said.append(
            f"{len(found.lagged)} of the {counted(pairs, 'pair')} have a link with a delay, which "
            "volume conduction cannot make. By imaginary coherence, the clearest is "
            f"{described(s, found.lagged[0])}."
        )
    elif found.lagged is not None:
        said.append(
            "No pair clearly has a link with a delay, which would rule out volume conduction."
        )
    if found.lagged is not None and found.links:
        said.append(
            f"Plain coherence is above zero in {counted(len(found.links), 'pair')}. In EEG that is "
            "expected, as every electrode sees the same sources and the same reference."
        )
    elif found.links:
        many = f"{len(found.links)} of the {pairs} pairs are clearly linked. The clearest is"
        many = many if pairs > 1 else "There is a clear link,"
        said.append(f"{many} {described(s, found.links[0])}.")
    elif pairs:
        said.append("No pair of channels is clearly linked over the recording as a whole.")
    if found.direct and found.lagged is None:
        number = counted(len(found.direct), "direct link")
        number = f"{'is' if len(found.direct) == 1 else 'are'} {number}"
        clearest = described(s, found.direct[0])
        said.append(f"Given all other channels, there {number}. The clearest is {clearest}.")
    elif found.direct == [] and found.links:
        said.append("Given all other channels, no link is clearly direct.")
    return said + [_course(s, each) for each in (found.courses or [])[:1]]


def _course(s: lsw.Spectrum, course: Course) -> str:
    window = duration(s._recipe.samples[course.link.level], s.sampling_rate)
    if course.changes is None:
        return f"There are too few windows of {window} to tell if {pair(s, course.link)} changes."
    if not course.changes:
        return f"In windows of {window}, no change was found in {pair(s, course.link)}."
    least, most = np.nanmin(course.curves[0]), np.nanmax(course.curves[0])
    return (
        f"In windows of {window}, {pair(s, course.link)} changes, from {least:.2f} to {most:.2f}."
    )


def _recording(frames: list[Any], rate: float | None, checks: Checks) -> list[str]:
    frame, one = max(frames, key=len), " The traces are of the longest trial." * (len(frames) > 1)
    names, units = list(map(str, frame.columns)), frame.attrs.get("units", {})
    sought = ["flat, clipped or stepped channel", "spike", *["trend"] * (len(frames) == 1)]
    sought += ["mains hum"] * ((rate or 0) > 100)
    return [
        tag("h2", "The recording"),
        figure(overview.draw_traces(frame, rate, units), "Each channel against time"),
        figure(
            overview.draw_density(checks.frequencies, checks.density, names, rate), "Power spectrum"
        ),
        tag("p", f"The traces, and each channel's power spectrum by Welch's method.{one}"),
        tag("h3", "Checks on the data"),
        bullets(sentences(checks) or [f"The checks found no {', no '.join(sought)}."]),
        tag("p", "The checks read every sample" + " of every trial" * (len(frames) > 1) + "."),
    ]


def _power(s: lsw.Spectrum, found: Evidence, positions: Any) -> list[str]:
    shown = np.flatnonzero(found.usable.any(axis=1))
    if not len(shown):
        return []
    names, power, shares = overview.level_names(s), np.median(_mean_power(s), axis=1), _shares(s)
    rows = [
        [
            names[j],
            f"{power[j]:.3g}",
            f"{shares[j]:.0%}" if s.levels > 1 else "–",
            duration(s._recipe.samples[j], s.sampling_rate),
            f"{found.held[j]:.0f}",
        ]
        for j in shown
    ]
    words = (
        "Power is the variance in a band, in the file's units squared, for the median channel. The "
        "picture follows it through a moving window of the stated length, with equal weights."
    )
    parts = [
        tag("h2", "Power"),
        tag("p", words),
        table(["Band", "Power", "Share", "Window", "Independent values in it"], rows),
        figure(overview.draw_power(s, shown), "Power by band and time"),
    ]
    if positions is not None:
        parts.append(figure(overview.draw_scalps(s, shown, positions), "Power on the scalp"))
    return parts


def _links(s: lsw.Spectrum, found: Evidence, positions: Any) -> list[str]:
    how = (
        "The table is for the whole recording, with each pair in its clearest band. Its intervals "
        "hold for all pairs and bands together. A link whose timing changes may cancel. A delay is "
        "known only up to whole periods of its band, and the shortest is given."
    )
    words = "Coherence is the correlation of two channels within one band, at their best delay."
    plain = [tag("p", f"{words} {how}"), _link_table(s, found.links, "Coherence")]
    if not found.lagged:
        return [tag("h2", "Links over time"), *plain, *_courses(s, found)] if found.links else []
    words = (
        "Imaginary coherence is the part of a link that has a delay. Volume conduction and a "
        "shared reference have none, so they cannot make it. It is positive if the first leads."
    )
    parts = [tag("h2", "Links with a delay"), tag("p", f"{words} {how}")]
    parts.append(_link_table(s, found.lagged, "Imaginary coherence"))
    if positions is not None:
        pairs = [(each.level, each.first, each.second) for each in found.lagged]
        parts.append(figure(overview.draw_networks(s, pairs, positions), "Links on the scalp"))
    words = "Volume conduction alone makes links like these, above all between neighbours."
    plain = [tag("h2", "Plain coherence"), tag("p", words), plain[1]] if found.links else []
    return parts + _courses(s, found) + plain


def _courses(s: lsw.Spectrum, found: Evidence) -> list[str]:
    if not found.courses:
        return [tag("p", "Their windows hold too few values to follow them over time.")]
    names = overview.level_names(s)
    curves = {f"{pair(s, a.link)}, {names[a.link.level]}": a.curves for a in found.courses}
    quantity = "imaginary coherence" if found.lagged else "coherence"
    return [
        figure(overview.draw_links(s, curves, quantity), "The clearest links over time"),
        tag("p", "The clearest links through the moving window, with a 95% interval at each time."),
        bullets(_course(s, each) for each in found.courses),
    ]


def _direct_links(s: lsw.Spectrum, found: Evidence) -> list[str]:
    if not found.direct:
        return []
    words = "Partial coherence is what is left of a link when all other channels are held fixed."
    words += " It cannot allow for a common cause that was not recorded"
    words += ", and so not for volume conduction." if found.lagged is not None else "."
    return [
        tag("h2", "Direct links"),
        tag("p", words),
        _link_table(s, found.direct, "Partial coherence"),
    ]


def _changes(changes: lsw.ChangePoints | None) -> list[str]:
    if changes is None or not len(changes.locations):
        return []
    found = changes.summary()
    strength = np.abs(np.asarray(changes.scores)).max(axis=(1, 2, 3))
    rows = [
        [
            moment(row.time, changes),
            f"{moment(row.earliest, changes)} to {moment(row.latest, changes)}",
            listing(row.means, 3) or "–",
            listing(row.powers, 3) or "–",
            listing([" – ".join(each) for each in row.links], 2) or "–",
        ]
        for row in found.iloc[np.sort(np.argsort(-strength)[:_MOST_CHANGES])].itertuples()
    ]
    words = "The chance that any is false is 5%. Bursts and drifts in power count as changes too."
    words += f" The {len(rows)} strongest of {len(found)} are listed." * (len(rows) < len(found))
    return [
        tag("h2", "Changes"),
        tag("p", words),
        figure(changes.plot(), "The changes"),
        table(["Time", "95% interval", "Mean of", "Power of", "Link"], rows),
    ]


def _link_table(s: lsw.Spectrum, links: list[Link], quantity: str) -> str:
    names = overview.level_names(s)
    rows = [
        [
            pair(s, each),
            names[each.level],
            f"{each.value:.2f}",
            f"{each.lower:.2f} to {each.upper:.2f}",
            timing(s, each),
        ]
        for each in links[:_MOST_LINKS]
    ]
    more = tag("p", f"The {len(rows)} clearest of {len(links)} are listed.")
    header = ["Pair", "Band", quantity, "95% interval", "Timing"]
    return table(header, rows) + more * (len(rows) < len(links))


def _measure(found: Any) -> list[str]:
    words = "Means over time. They are not tested, and unrelated channels have some by chance."
    maps = (found.plot(j + 1, kind="heatmap") for j in range(found.levels))
    return [
        tag("h2", found._title()),
        tag("p", words),
        *(figure(each, "Each pair") for each in maps),
    ]


def _mean_power(s: lsw.Spectrum) -> np.ndarray:
    """(level, channel), and 0 at a level with no value."""
    return np.nan_to_num(over_time(overview.powers_of(s))) * 4.0 ** np.asarray(s._exponent, float)


def _shares(s: lsw.Spectrum) -> np.ndarray:
    power = _mean_power(s)
    return np.median(power / power.sum(axis=0), axis=1)
