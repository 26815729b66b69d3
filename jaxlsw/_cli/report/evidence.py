"""What the data can support: the spectrum that the page shows, and what is left out of it."""

import warnings
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from ..._numerics.arguments import listing
from ..._spectrum.counts import coefficients_of_noise
from ..._spectrum.degenerate import copied_channels, dependence_of
from ..._wavelets.periods import describe_band
from .checks import Checks
from .links import MOST_VALUES, Link, clear_links, whole_recording

# Independent values that a coherence needs.
FEWEST = 10
_SHORTEST_TO_SCAN, _FEW_REPLICATES = 64, 39


@dataclass(frozen=True)
class Evidence:
    s: lsw.Spectrum
    # (level,): the independent values in a window; and (level, channel), where links can be read
    held: np.ndarray
    usable: np.ndarray
    links: list[Link]
    # None where they could not be looked for.
    direct: list[Link] | None
    changes: lsw.ChangePoints | None
    left_out: list[str]


def gather(
    key: jax.Array,
    frames: list[Any],
    s: lsw.Spectrum,
    settings: dict[str, Any],
    checks: Checks,
    changes: Any,
) -> Evidence:
    """`changes` are those that were asked for, False if none are wanted, or else None."""
    said: list[str] = []
    hold = int(checks.holds.min())
    thinned = hold > 1 and not s.is_complex and min(map(len, frames)) >= 8 * hold
    if thinned:
        frames, rate = [each.iloc[hold // 2 :: hold] for each in frames], s.sampling_rate
        said.append(f"This page takes one sample in {hold}, as the others repeat it.")
        own = {"smoothing": "auto", "levels": None, "stride": max(settings["stride"] // hold, 1)}
        settings = settings | own | {"sampling_rate": rate and rate / hold}
    if checks.trending.any():
        names = listing(checks.faults["A trend"][0], 4)
        frames = [_detrended(each, checks.trending) for each in frames]
        said.append(f"The numbers here are for {names} with the trend taken out.")
    x = frames if settings["pool"] else frames[0]
    # What these warnings would say, the page says in its own words.
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        if said:
            s = lsw.estimate(x, remove_evoked=s._recipe.evoked_removed, **settings)
            said[-1] += " The other files hold the series as it is."
        usable, total = _usable(s, checks.holds / (hold if thinned else 1), said)
        links, direct = _links(s, usable & ~_humming(s, checks, said), total, said)
        scannable = min(map(len, frames)) == max(map(len, frames)) >= _SHORTEST_TO_SCAN
        if changes is None and sum(each.size for each in frames) > MOST_VALUES:
            said.append("Changes are looked for in so large a recording only with --change-points.")
        elif changes is None and scannable and checks.holds.max() == (hold if thinned else 1):
            options = {name: value for name, value in settings.items() if name != "smoothing"}
            changes = lsw.change_points(key, x, replicates=_FEW_REPLICATES, **options)
        elif changes is None:
            said.append("Changes were not looked for, as the series is short, stepped or ragged.")
    held = np.median(np.asarray(coefficients_of_noise(s._recipe, s._floored)), axis=-1)
    return Evidence(s, held, usable, links, direct, changes or None, said)


def _detrended(frame: Any, trending: np.ndarray) -> Any:
    return frame - np.asarray(lsw.decompose(frame).trend) * trending


def _usable(s: lsw.Spectrum, holds: np.ndarray, said: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Where links can be read, and each level's independent values in all."""
    basis = s._recipe.basis
    total = s._recipe.whole_trials * s._recipe.length / basis.scales()
    if s._recipe.weights is not None:
        share = np.asarray(s._recipe.weights).mean(axis=(1, 2), dtype=float)
        total = (
            s._recipe.trials
            * s._recipe.length
            / basis.scales()
            * share
            * np.asarray(s._recipe.held).any(axis=1)
        )
    real = basis.bands().mean(axis=1, keepdims=True) <= 0.5 / holds
    leaking = np.isin(np.arange(s.levels), s._leaking)
    for where, why in (
        (total < FEWEST, f"the recording holds under {FEWEST} independent values there"),
        (~real.all(axis=1), "stepped channels hold nothing so fast"),
        (leaking, "most of the power there leaks in from other frequencies"),
    ):
        if where.any():
            said.append(f"{_span(s, where)}: {why}.")
    return real & ((total >= FEWEST) & ~leaking)[:, None], total


def _humming(s: lsw.Spectrum, checks: Checks, said: list[str]) -> np.ndarray:
    """(level, channel)."""
    low, high = s.bands.T[..., None]
    found = np.any([(low <= at) & (at <= high) & where for at, where in checks.hum.items()], axis=0)
    if found.any():
        said.append(f"Links at {_span(s, found.any(axis=1))}, of the channels with mains hum.")
    return found


def _span(s: lsw.Spectrum, levels: np.ndarray) -> str:
    at = np.flatnonzero(levels)
    runs = [s.bands[each] for each in np.split(at, np.flatnonzero(np.diff(at) > 1) + 1)]
    return " and ".join(describe_band(each.min(), each.max(), s.sampling_rate) for each in runs)


def _links(
    s: lsw.Spectrum, usable: np.ndarray, total: np.ndarray, said: list[str]
) -> tuple[list[Link], list[Link] | None]:
    count = len(s.channels)
    if count < 2 or not usable.any():
        return [], None
    whole, enough = whole_recording(s), total >= FEWEST + 2 * (count - 2)
    links = clear_links(whole, lsw.coherence, usable)
    if count == 2:
        return links, None
    if tied := copied_channels(s, dependence_of(s)):
        why = f"{listing(tied, 4)} are copies of one another. Keep one of them with --columns"
    elif not (usable & enough[:, None]).any():
        why = f"the recording is too short for {count} channels. Choose fewer with --columns"
    else:
        return links, clear_links(whole, lsw.partial_coherence, usable & enough[:, None])
    said.append(f"Direct links were not looked for, as {why}.")
    return links, None
