"""The page, in the order of a reader's questions."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxlsw as lsw

from ..._numerics.arguments import listing
from ..._plots import overview
from ..._results.base import format_time
from ..._wavelets.periods import is_slow, period_unit, plain
from ..table import over_time
from .checks import Checks, sentences
from .evidence import FEWEST, Evidence
from .links import Link, stretches_of
from .markup import bullets, figure, page, table, tag

_MOST_LINKS, _MOST_CHANGES, _FOLLOWED = 10, 20, 3


def write_report(
    path: Path,
    name: str,
    frame: Any,
    rate: float | None,
    checks: Checks,
    found: Evidence,
    measures: list[Any],
    assumed: list[str],
) -> None:
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        parts = [
            *_findings(frame, rate, checks, found),
            *_recording(frame, rate, checks, found),
            *_power(found),
            *_links_over_time(found),
            *_direct_links(found),
            *(part for each in measures for part in _measure(each)),
            *_changes(found.changes),
            tag("h2", "How this was made"),
            bullets(assumed),
            tag("p", f"By jaxlsw {lsw.__version__}, after Park, Eckley and Ombao (2014)."),
        ]
    path.write_text(page(f"Power and links in {name}", parts), encoding="utf-8", errors="replace")


def _findings(frame: Any, rate: float | None, checks: Checks, found: Evidence) -> list[str]:
    s, count = found.s, frame.shape[1]
    trials = f"{s._recipe.trials} trials of " * (s._recipe.trials > 1)
    said = [
        f"The recording has {_counted(count, 'channel')} and {trials}{_duration(len(frame), rate)}."
    ]
    if kinds := [kind[0].lower() + kind[1:] for kind in checks.faults]:
        said[0] += f" The checks found {', '.join(kinds)}."
    shown, shares = np.asarray(found.usable.any(axis=1)), _shares(s)
    if shown[j := int(shares.argmax())]:
        said.append(f"The most power is at {overview.level_names(s)[j]}: {shares[j]:.0%} of it.")
    elif shown.any():
        said.append("The most power is in a band that this recording says too little about.")
    else:
        said.append("It is too short to say anything about any band.")
    if found.links:
        pairs = count * (count - 1) // 2
        many = f"{len(found.links)} of the {pairs} pairs are clearly linked. The clearest is"
        said.append(
            f"{many if pairs > 1 else 'There is a clear link:'} {_described(s, found.links[0])}."
        )
    elif count > 1 and shown.any():
        said.append("No pair of channels is clearly linked over the recording as a whole.")
    if found.direct:
        left = f"Given all other channels, there {'is' if len(found.direct) == 1 else 'are'}"
        first = _described(s, found.direct[0])
        said.append(
            f"{left} {_counted(len(found.direct), 'direct link')}. The clearest is {first}."
        )
    elif found.direct is not None and found.links:
        said.append("Given all other channels, no link is clearly direct.")
    if found.changes is not None:
        unit = " s" * bool(rate and not is_slow(rate) and found.changes.time.dtype.kind == "f")
        times = ", ".join(_moment(each) + unit for each in found.changes.times[:3])
        number = len(found.changes.locations)
        first = "the first " * (number > 3)
        said.append(
            f"{_counted(number, 'change')} stood out, {first}at {times}."
            if number
            else "No abrupt change stood out."
        )
    left_out = [tag("h3", "What was left out"), bullets(found.left_out)] if found.left_out else []
    return [tag("h2", "Findings"), bullets(said), *left_out]


def _recording(frame: Any, rate: float | None, checks: Checks, found: Evidence) -> list[str]:
    one = " The longest trial is shown." * (found.s._recipe.trials > 1)
    return [
        tag("h2", "The recording"),
        figure(lsw.plot_series(frame, sampling_rate=rate), "Each channel against time"),
        figure(
            overview.draw_density(checks.frequencies, checks.density, found.s.channels, rate),
            "Power spectrum",
        ),
        tag("p", f"The traces, and each channel's power spectrum by Welch's method.{one}"),
        tag("h3", "Checks on the data"),
        bullets(
            sentences(checks)
            or ["No flat, clipped or stepped channel, spike, trend or mains hum was found."]
        ),
    ]


def _power(found: Evidence) -> list[str]:
    s, shown = found.s, np.flatnonzero(found.usable.any(axis=1))
    if not len(shown):
        return []
    names, power, shares = overview.level_names(s), np.median(_mean_power(s), axis=1), _shares(s)
    samples = np.minimum(np.asarray(s._recipe.samples), s._recipe.length)
    rows = [
        [
            names[j],
            f"{power[j]:.3g}",
            f"{shares[j]:.0%}",
            _duration(samples[j], s.sampling_rate),
            f"{found.held[j]:.0f}",
        ]
        for j in shown
    ]
    words = (
        "Power is the variance in a band, in the file's units squared, for the median channel. "
        "The picture follows it through a moving window."
    )
    if not s.is_complex and float(s.correction) < 1:
        words += (
            " The spectrum has peaks or edges sharper than an octave, so each band also shows some "
            "of its neighbours' power."
        )
    return [
        tag("h2", "Power"),
        tag("p", words),
        table(["Band", "Power", "Share", "Window", "Independent values in it"], rows),
        figure(overview.draw_power(s, shown), "Power by band and time"),
    ]


def _links_over_time(found: Evidence) -> list[str]:
    s = found.s
    if not found.links:
        return []
    parts = [
        tag("h2", "Links over time"),
        tag("p", f"Coherence is the correlation of two channels within one band. {_how(s)}"),
        _link_table(s, found.links, "Coherence"),
    ]
    followed = [each for each in found.links if found.held[each.level] >= FEWEST][:_FOLLOWED]
    if not followed:
        return [*parts, tag("p", "Their windows hold too few values to follow them over time.")]
    some = s.sel(sorted({p for each in followed for p in (each.first, each.second)}))
    curves = [
        (each.level + 1, (s.channels[each.first], s.channels[each.second])) for each in followed
    ]
    axes = overview.draw_links(lsw.confidence_interval(some, statistic=lsw.coherence), curves)
    words = "The clearest links, with a 95% interval at each time. Grey times are near an end."
    return [*parts, figure(axes, "Coherence over time"), tag("p", words)]


def _direct_links(found: Evidence) -> list[str]:
    if not found.direct:
        return []
    words = "Partial coherence is what is left of a link when all other channels are held fixed."
    return [
        tag("h2", "Direct links"),
        tag("p", f"{words} It cannot allow for a common cause that was not recorded."),
        _link_table(found.s, found.direct, "Partial coherence"),
    ]


def _measure(found: Any) -> list[str]:
    words = "Means over time. They are not tested, and unrelated channels have some by chance."
    maps = (found.plot(j + 1, kind="heatmap") for j in range(found.levels))
    return [
        tag("h2", found._title()),
        tag("p", words),
        *(figure(each, "Each pair") for each in maps),
    ]


def _changes(changes: lsw.ChangePoints | None) -> list[str]:
    if changes is None or not len(changes.locations):
        return []
    found = changes.summary()
    strength = np.abs(np.asarray(changes.scores)).max(axis=(1, 2, 3))
    rows = [
        [
            _moment(row.time),
            f"{_moment(row.earliest)} to {_moment(row.latest)}",
            listing(row.means, 3) or "–",
            listing(row.powers, 3) or "–",
            listing([" – ".join(pair) for pair in row.links], 2) or "–",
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


def _how(s: lsw.Spectrum) -> str:
    count, size = stretches_of(s)
    part = f"{count} stretches of {size:,} samples, spread through " * bool(count)
    return (
        f"The table is for {part}the whole recording, with each pair in its clearest band. Its "
        "intervals hold for all pairs and bands together. A link that changes its sign may cancel."
    )


def _link_table(s: lsw.Spectrum, links: list[Link], quantity: str) -> str:
    names = overview.level_names(s)
    rows = [
        [
            _pair(s, each),
            names[each.level],
            f"{each.value:.2f}",
            f"{each.lower:.2f} to {each.upper:.2f}",
        ]
        for each in links[:_MOST_LINKS]
    ]
    more = tag("p", f"The {len(rows)} clearest of {len(links)} are listed.") * (
        len(rows) < len(links)
    )
    return table(["Pair", "Band", quantity, "95% interval"], rows) + more


def _mean_power(s: lsw.Spectrum) -> np.ndarray:
    """(level, channel), and 0 at a level with no value."""
    return np.nan_to_num(over_time(overview.powers_of(s))) * 4.0 ** np.asarray(s._exponent, float)


def _shares(s: lsw.Spectrum) -> np.ndarray:
    power = _mean_power(s)
    return np.median(power / power.sum(axis=0), axis=1)


def _pair(s: lsw.Spectrum, link: Link) -> str:
    return f"{s.channels[link.first]} – {s.channels[link.second]}"


def _described(s: lsw.Spectrum, link: Link) -> str:
    return f"{_pair(s, link)} at {overview.level_names(s)[link.level]} ({link.value:.2f})"


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _moment(time: Any) -> str:
    return f"{time:.6g}" if isinstance(time, float) else format_time(time)


def _duration(samples: float, rate: float | None) -> str:
    if not rate:
        return f"{samples:,.0f} samples"
    name, size = period_unit(samples / rate) if is_slow(rate) else ("s", 1)
    return f"{plain(samples / rate / size)} {name}"
