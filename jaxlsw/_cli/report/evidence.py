"""What the data can support: the spectrum that the page shows, and what is left out of it.

That spectrum is in bands, which see a delay and do not leak, under a plain window.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from ..._numerics.arguments import listing
from ..._spectrum.counts import coefficients_of_noise
from ..._spectrum.degenerate import copied_channels, dependence_of
from ..._wavelets.choice import Samples, check_bank
from ..._wavelets.periods import describe_band, is_slow
from . import eeg
from .checks import Checks
from .links import Course, Intervals, Link, clear_links, courses_of, whole_recording

# Independent values that a coherence needs.
FEWEST = 10
# The window is this share of the recording, unless it then holds under so many values.
_SHARE, _IN_A_WINDOW = 1 / 20, 30
_SHORTEST_TO_SCAN, _FEW_REPLICATES, _FOLLOWED = 64, 39, 3
# The values that the search for changes takes unasked.
MOST_VALUES = 2**22
# Above that, a band must have so many cycles in a trial, or its filter would outlast any tile of
# time and the whole recording would be transformed at once. A shorter trial is small enough.
_CYCLES_TO_TILE, _LONG_TRIAL = 1400, 2**17


@dataclass(frozen=True)
class Evidence:
    # None if the recording is too short for any band.
    s: lsw.Spectrum | None
    left_out: list[str]
    # In samples.
    seasons: tuple[float, ...]
    # (level,): the independent values in a window; and (level, channel), where links can be read
    held: Any = None
    usable: Any = None
    links: Any = ()
    # None where they could not be looked for. Only EEG has `lagged` ones, of imaginary coherence.
    direct: list[Link] | None = None
    lagged: list[Link] | None = None
    courses: list[Course] | None = None
    changes: lsw.ChangePoints | None = None


def gather(
    key: jax.Array,
    frames: list[Any],
    s: lsw.Spectrum,
    settings: dict[str, Any],
    checks: Checks,
    changes: Any,
    own_bank: bool,
) -> Evidence:
    """`changes` are those that were asked for, False if none are wanted, or else None."""
    said: list[str] = []
    hold, rate = int(checks.holds.min()), s.sampling_rate
    hold = hold if not s.is_complex and min(map(len, frames)) >= 8 * hold else 1
    if hold > 1:
        frames, rate = [each.iloc[hold // 2 :: hold] for each in frames], rate and rate / hold
        said.append(f"This page takes one sample in {hold}, as the others repeat it.")
        own = {"levels": None, "stride": max(settings["stride"] // hold, 1), "sampling_rate": rate}
        settings = settings | own | {"smoothing": "auto"}
    # What these warnings would say, the page says in its own words.
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        frames, seasons = _adjusted(frames, checks, rate, said)
        said[-1:] = [f"{each} The other files hold the series as it is." for each in said[-1:]]
        is_eeg = bool(eeg.electrodes(s.channels, rate))
        bands = settings["wavelet"] if s.is_complex else None
        bands = bands or _bands(frames, rate, is_eeg and not own_bank, settings["levels"], said)
        found = Evidence(None, said, seasons)
        if bands is not None:
            s = _estimate(frames, bands, rate, settings, s._recipe.evoked_removed)
            found = _with_links(found, s, checks, hold, is_eeg)
        # Last, as it holds the interpreter, which the thread that saves figures needs until then.
        if changes is None:
            changes = _changes(key, frames, settings, checks.holds.max() == hold, said)
    return replace(found, changes=changes or None)


def _with_links(
    found: Evidence, s: lsw.Spectrum, checks: Checks, hold: int, is_eeg: bool
) -> Evidence:
    said = found.left_out
    usable, total = readable(s, checks.holds / hold, said)
    links, direct, lagged = _links(s, usable & ~_humming(s, checks, said), total, is_eeg, said)
    held = np.median(np.asarray(coefficients_of_noise(s._recipe, s._floored)), axis=-1)
    followed = [each for each in lagged or links if held[each.level] >= FEWEST][:_FOLLOWED]
    statistic = lsw.imaginary_coherence if lagged else lsw.coherence
    courses = courses_of(s, followed, statistic) if followed else None
    return Evidence(s, said, found.seasons, held, usable, links, direct, lagged, courses)


def _adjusted(
    frames: list[Any], checks: Checks, rate: float | None, said: list[str]
) -> tuple[list[Any], tuple[float, ...]]:
    """Without trends and, if the data are slow, seasons: any two that have them look linked."""
    if len(frames) > 1 or len(frames[0]) < _SHORTEST_TO_SCAN // 2:
        return frames, ()
    if not (checks.trending.any() or is_slow(rate)):
        return frames, ()
    parts = lsw.decompose(frames[0], sampling_rate=rate)
    frame = frames[0] - np.asarray(parts.trend) * checks.trending
    seasons: tuple[float, ...] = ()
    if checks.trending.any():
        names = listing(checks.faults["A trend"][0], 4)
        said.append(f"The numbers here are for {names} with the trend taken out.")
    if is_slow(rate) and len(parts.periods):
        frame, seasons = frame - np.asarray(parts.season), tuple(map(float, parts.periods))
        said.append("The seasonal cycle is taken out, as any two series that have it look linked.")
    frame.attrs = frames[0].attrs
    return [frame], seasons


def _changes(
    key: jax.Array, frames: list[Any], settings: dict[str, Any], even: bool, said: list[str]
) -> lsw.ChangePoints | None:
    if sum(each.size for each in frames) > MOST_VALUES:
        said.append("Changes are looked for in so large a recording only with --change-points.")
    elif even and min(map(len, frames)) == max(map(len, frames)) >= _SHORTEST_TO_SCAN:
        options = {name: value for name, value in settings.items() if name != "smoothing"}
        x = frames if settings["pool"] else frames[0]
        return lsw.change_points(key, x, replicates=_FEW_REPLICATES, **options)
    else:
        said.append("Changes were not looked for, as the series is short, stepped or ragged.")
    return None


def _bands(
    frames: list[Any], rate: float | None, of_eeg: bool, levels: int | None, said: list[str]
) -> lsw.Bands | None:
    """EEG's usual bands, or octaves: those of which a trial holds two cycles, and all enough."""
    unit, length, total = rate or 1, max(map(len, frames)), sum(map(len, frames))
    octaves = range(1, (levels or length.bit_length() - 1) + 1)
    wanted: dict[str, Any] = {f"level {j}": (unit / 2 ** (j + 1), unit / 2**j) for j in octaves}
    wanted = eeg.BANDS if of_eeg and not levels else wanted
    is_large = length > _LONG_TRIAL and sum(each.size for each in frames) > MOST_VALUES
    kept, slow, costly = {}, [], []
    for name, (low, high) in wanted.items():
        if min(low, high - low) * length < 2.001 * unit or 2 * (high - low) * total < FEWEST * unit:
            slow.append((low, high))
        elif is_large and wanted is not eeg.BANDS and low * length < _CYCLES_TO_TILE * unit:
            costly.append((low, high))
        elif high <= unit / 2:
            kept[name] = low, high
    for left_out, why in (
        (costly, "in so large a recording, such slow bands are shown only if --bands names them"),
        (slow, "the recording holds too few cycles or independent values there"),
    ):
        if left_out:
            said.append(f"{describe_band(np.min(left_out), np.max(left_out), rate)}: {why}.")
    return lsw.bands(**kept) if kept else None


def _estimate(
    frames: list[Any], bands: lsw.Bands, rate: float | None, settings: dict[str, Any], evoked: bool
) -> lsw.Spectrum:
    length, given = max(map(len, frames)), settings["smoothing"]
    scales = check_bank(bands, None, True, None, Samples(length, rate)).scales()
    widths = np.maximum(_SHARE * length, _IN_A_WINDOW * scales / len(frames))
    halves = np.clip(widths / 2, 1, (length - 2) // 2).astype(int).tolist()
    halves = [given] * len(halves) if isinstance(given, int) and given else halves
    return lsw.estimate(
        frames if settings["pool"] else frames[0],
        bands,
        smoothing=halves,
        stride=2 ** max(min(halves).bit_length() - 3, 0),
        remove_evoked=evoked,
        sampling_rate=rate,
        pool=settings["pool"],
        missing=settings["missing"],
    )


def readable(s: lsw.Spectrum, holds: np.ndarray, said: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Where (level, channel) links can be read, and each level's independent values in all."""
    recipe, basis = s._recipe, s._recipe.basis
    total = recipe.whole_trials * recipe.length / basis.scales()
    if recipe.weights is not None:
        share = np.asarray(recipe.weights).mean(axis=(1, 2), dtype=float)
        share *= np.asarray(recipe.held).any(axis=1)
        total = recipe.trials * recipe.length / basis.scales() * share
    real = basis.bands().mean(axis=1, keepdims=True) <= 0.5 / holds
    for where, why in (
        (total < FEWEST, f"the recording holds under {FEWEST} independent values there"),
        (~real.all(axis=1), "stepped channels hold nothing so fast"),
    ):
        if where.any():
            said.append(f"{_span(s, where)}: {why}.")
    return real & (total >= FEWEST)[:, None], total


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
    s: lsw.Spectrum, usable: np.ndarray, total: np.ndarray, is_eeg: bool, said: list[str]
) -> tuple[list[Link], list[Link] | None, list[Link] | None]:
    """Those of coherence, of partial coherence, and of imaginary coherence."""
    count = len(s.channels)
    if count < 2 or not usable.any():
        return [], None, None
    whole, enough = Intervals(whole_recording(s)), total >= FEWEST + 2 * (count - 2)
    links = clear_links(whole, lsw.coherence, usable)
    lagged = clear_links(whole, lsw.imaginary_coherence, usable) if is_eeg else None
    if count == 2:
        return links, None, lagged
    if tied := copied_channels(s, dependence_of(s)):
        why = f"{listing(tied, 4)} are copies of one another. Keep one of them with --columns"
    elif not (usable & enough[:, None]).any():
        why = f"the recording is too short for {count} channels. Choose fewer with --columns"
    else:
        return links, clear_links(whole, lsw.partial_coherence, usable & enough[:, None]), lagged
    said.append(f"Direct links were not looked for, as {why}.")
    return links, None, lagged
