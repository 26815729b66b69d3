"""Among the arrays of a file: which are the series, and which names, times and rate are theirs.

An array's name is its path, such as "accel.data".
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from os.path import commonprefix
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs.time_axis import as_index
from ..._numerics.arguments import listing
from .. import cells
from ..assembly import Found, check_names
from ..cells import Refusal, check_columns, check_size
from ..clock import numeric_index, unit_at_rate
from ..options import Options
from ..time_column import names_the_time

_RATES = {"fs", "srate", "sfreq", "fsample", "rate", "samplingrate", "samplerate", "sr"}
_RATES |= {"samplingfrequency", "samplefrequency", "samplingfreq"}
_NAMES = {"channels", "chnames", "channelnames", "labels", "label", "names", "columns"}
_TIMES = {"t", "time", "times", "date", "dates", "timestamps", "timestamp", "datenum"}
_TIMES |= {"year", "years"}
# The field of FieldTrip's and of EEGLAB's struct that holds the data, and one that marks it.
_KNOWN_STRUCTS = {"trial": "label", "data": "srate"}
# Matrices of one shape are each a channel's trials, unless they have fewer rows than this.
_FEWEST_TRIALS = 5


class Stored(NamedTuple):
    shape: tuple[int, ...]
    is_numeric: bool
    load: Callable[[], Any]
    # Whether it loads as a list of arrays, as a MATLAB cell with one for each trial does.
    is_list: bool = False

    @property
    def sizes(self) -> list[int]:
        return [size for size in self.shape if size != 1]

    def values(self) -> Any:
        check_size(8 * math.prod(self.shape), cells.MOST_ARRAY_BYTES)
        return self.load() if self.is_list else np.squeeze(self.load())


def held(array: Any) -> Stored:
    array = np.asarray(array)
    return Stored(array.shape, array.dtype.kind in "biuf", lambda: array)


def _plain(word: str) -> str:
    return re.sub(r"[\W_]", "", word.lower())


@dataclass
class Contents:
    stored: dict[str, Stored]
    kind: str

    def __post_init__(self) -> None:
        self.series = {
            name: each
            for name, each in self.stored.items()
            if each.is_numeric and each.sizes and 0 not in each.sizes
        }
        times = [name for name in self.series if _plain(name.rpartition(".")[2]) in _TIMES]
        self.data = [name for name in self.series if name not in times]

    def beside(self, variable: str, words: set[str], fits: Callable[[Stored], bool]) -> list[str]:
        """The nearest arrays with one of these names, and never those of another series."""
        *home, own = variable.split(".")
        ranked: dict[tuple[int, int], list[str]] = {}
        for name, each in self.stored.items():
            *path, leaf = name.split(".")
            # As in "eeg_fs" beside "eeg".
            marked = _plain(leaf) in {
                a + b for w in words for a, b in [(_plain(own), w), (w, _plain(own))]
            }
            if name == variable or not (marked or _plain(leaf) in words) or not fits(each):
                continue
            shared = len(commonprefix([path, [*home, own]]))
            branch = ".".join(path[: shared + 1]) + "."
            if shared < len(path) and any(n.startswith(branch) for n in self._recordings(variable)):
                continue
            ranked.setdefault((shared + marked, shared - len(path)), []).append(name)
        return ranked[max(ranked)] if ranked else []

    def _recordings(self, variable: str) -> list[str]:
        """The other arrays that are too long to be settings."""
        least = min(max(self.stored[variable].shape), 32)
        return [
            name
            for name in self.data
            if max(self.series[name].shape) >= least and not re.search(r"\b(hdr|cfg)\.", name)
        ]

    def rate(self, chosen: list[str]) -> float | None:
        found = {
            name: float(self.stored[name].values())
            for variable in chosen
            for name in self.beside(variable, _RATES, lambda s: s.is_numeric and not s.sizes)
        }
        found = {name: rate for name, rate in found.items() if rate > 0}
        if len(set(found.values())) > 1:
            stated = ", ".join(f"{name!r} is {rate:g}" for name, rate in found.items())
            raise Refusal(
                f"it states several rates for {listing(chosen)} ({stated}). Choose arrays of one "
                "rate with variable=, or load it yourself"
            )
        return next(iter(found.values()), None)

    def names(self, variable: str, counts: Any) -> list[str] | None:
        def labels(each: Stored) -> list[str]:
            found = np.atleast_1d(each.values()).ravel().tolist()
            return [
                (n.decode(errors="replace") if isinstance(n, bytes) else str(n)).strip()
                for n in found
            ]

        found = self.beside(
            variable, _NAMES, lambda s: not s.is_numeric and len(labels(s)) in counts
        )
        return labels(self.stored[found[0]]) if found else None

    def times(self, variable: str) -> str | None:
        own = self.stored[variable]

        def fits(each: Stored) -> bool:
            if each.is_list:
                return own.is_list and each.shape[0] == own.shape[0]
            return len(each.sizes) == 1 and each.sizes[0] in own.sizes

        return next(iter(self.beside(variable, _TIMES, fits)), None)

    def unit(self, name: str) -> str | None:
        found = (self.stored.get(name + end) for end in (".units", ".unit", "_units", "_unit"))
        return next((str(each.values().astype(str)) for each in found if each), None)

    def choose(self, options: Options) -> list[str]:
        matrices = [name for name in self.data if len(self.series[name].sizes) > 1]
        known = [
            name
            for name in self.data
            for leaf, mark in _KNOWN_STRUCTS.items()
            if name.rpartition(".")[2] == leaf and name.removesuffix(leaf) + mark in self.stored
        ]
        chosen = options.variables or known or matrices or self.data
        several = len(chosen) > 1 and not options.variables and not self.by_channel(chosen, options)
        if not chosen or set(chosen) - self.series.keys() or several:
            held = ", ".join(f"{name!r} {each.shape}" for name, each in self.series.items())
            raise Refusal(
                f"it holds the arrays {held}. Choose with variable="
                if held
                else "it holds no array of numbers"
            )
        return chosen

    def by_channel(self, chosen: list[str], options: Options) -> bool:
        """Whether each of these matrices holds one channel's trials."""
        sizes = self.series[chosen[0]].sizes
        alike = all(self.series[name].sizes == sizes for name in chosen) and len(sizes) == 2
        if not alike or options.trials is not None:
            return alike and bool(options.trials)
        homes = {name.rpartition(".")[0] for name in chosen}
        if (
            len(chosen) < 2
            or len(homes) > 1
            or self.names(chosen[0], [min(sizes), min(sizes) * len(chosen)])
        ):
            return False
        # Side by side, they would be too many channels for their length.
        crowded = 4 * min(sizes) * len(chosen) > max(sizes) or self.names(chosen[0], [len(chosen)])
        return min(sizes) >= _FEWEST_TRIALS and bool(crowded or not options.variables)


def read_stored(stored: dict[str, Stored], options: Options, kind: str) -> Found | list[Found]:
    contents = Contents(stored, kind)
    chosen = contents.choose(options)
    notes, clock = [kind, f"array {listing(chosen)}"], contents.times(chosen[0])
    clock = None if clock in chosen else clock
    if others := [name for name in contents.data if name not in [*chosen, clock]]:
        notes[-1] += f", not {listing(others)} (choose with variable=)"
    trials, by_trial = _arranged(contents, chosen, clock, options, notes)
    count = trials[0].shape[1]
    check_columns(count)
    names = contents.names(chosen[0], [count]) or (chosen if len(chosen) == count else None)
    check_names(names or [f"X{p + 1}" for p in range(count)], options)
    rate, found = contents.rate(chosen), []
    stamps = stored[clock].values() if clock and options.time else None
    for number, values in enumerate(trials):
        labels = names or [f"X{p + 1}" for p in range(count)]
        columns = dict(zip(labels, values.T.astype(float, order="C"), strict=True))
        one = Found(columns, list(notes), unnamed=set() if names else set(columns), rate=rate)
        one.from_matlab = kind.startswith("MATLAB")
        own = np.ravel(stamps[number]) if isinstance(stamps, list) else stamps
        if clock and own is not None and len(own) == len(values):
            one.notes.append(f"time from the array {clock!r}")
            one.index = _index(clock.rpartition(".")[2], own, contents.unit(clock), one)
        one.all_channels = by_trial or bool(rate and not _has_a_clock(one, options))
        found.append(one)
    return found if by_trial else found[0]


def _index(name: str, stamps: np.ndarray, unit: str | None, found: Found) -> Any:
    if stamps.dtype.kind not in "iuf":
        return as_index(
            pd.Index(stamps.astype(str) if stamps.dtype.kind == "S" else stamps, name=name)
        )
    return numeric_index(
        name, stamps.astype(float), found.notes, unit, found.rate, found.from_matlab
    )


def _has_a_clock(found: Found, options: Options) -> bool:
    """Whether a column is the time, so that a stated rate must not stand in for it."""
    if isinstance(options.time, str) or found.index is not None:
        return isinstance(options.time, str)
    timely = [name for p, name in enumerate(found.columns) if not p or names_the_time(name)]
    return len(found.columns) > 1 and any(
        unit_at_rate(values, found.rate) and (np.diff(values) > 0).all()
        for values in map(found.columns.__getitem__, timely)
    )


def _arranged(
    contents: Contents, chosen: list[str], clock: str | None, options: Options, notes: list[str]
) -> tuple[list[np.ndarray], bool]:
    """Each trial as (time, channel), and whether there are trials."""
    first, arrays = contents.stored[chosen[0]], [contents.stored[name].values() for name in chosen]
    if first.is_list:
        if len(chosen) > 1:
            raise Refusal(f"{chosen[0]!r} holds trials, so choose it alone with variable=")
        rows = [np.atleast_2d(each) for each in arrays[0]]
        names = contents.names(chosen[0], rows[0].shape)
        by_rows = len(rows[0]) == len(names) if names else len(rows[0]) <= rows[0].shape[1]
        return [each.T if by_rows else each for each in rows], True
    length = contents.stored[clock].sizes[0] if clock else None
    for name, values in zip(chosen, arrays, strict=True):
        if values.ndim > 2 + (len(chosen) == 1):
            raise Refusal(
                f"the array {name!r} has shape {values.shape}, which is neither (time, channel) "
                "nor trials of that. Load it yourself, and pass trials on the first axis"
            )
    if contents.by_channel(chosen, options):
        time = arrays[0].shape.index(length) if length else int(np.argmax(arrays[0].shape))
        notes.append("each array taken for one channel's trials (override with trials=False)")
        return list(np.stack([each if time else each.T for each in arrays], axis=-1)), True
    parts = [_in_order(contents, *each, length, notes) for each in zip(chosen, arrays, strict=True)]
    if parts[0].ndim == 3:
        return list(parts[0]), True
    if any(len(part) != len(parts[0]) for part in parts):
        raise Refusal(f"the arrays {listing(chosen)} differ in length")
    if len(parts) > 1 and len({part.shape for part in parts}) == 1 < parts[0].shape[1]:
        notes.append("side by side (if each holds one channel's trials, pass trials=True)")
    return [np.hstack(parts)], False


def _in_order(
    contents: Contents, name: str, values: np.ndarray, length: int | None, notes: list[str]
) -> np.ndarray:
    """([trial,] time, channel), by the times and the names beside it, or else by its shape."""
    values = values[:, None] if values.ndim == 1 else values
    shape, axes = values.shape, list(range(values.ndim))
    names = contents.names(name, shape)
    counts = contents.beside(name, {"nbchan", "nchans"}, lambda s: s.is_numeric and not s.sizes)
    count = len(names) if names else contents.stored[counts[0]].values() if counts else None
    # Where the sizes do not tell: EEGLAB's order; else time in the middle, and channels last.
    is_eeglab = bool(counts) and shape[0] == count
    channel = 0 if is_eeglab else next((a for a in axes[::-1] if shape[a] == count), None)
    free = [axis for axis in axes if axis != channel]
    time = next((a for a in free if shape[a] == length), max(free, key=shape.__getitem__))
    if channel is None:
        rest = [axis for axis in axes if axis != time]
        channel = rest[0] if time == 0 else rest[-1]
    order = [*(axis for axis in axes if axis not in (time, channel)), time, channel]
    if values.ndim == 3:
        meaning = ", ".join(("trial", "time", "channel")[order.index(axis)] for axis in axes)
        notes.append(f"{name!r} {shape} taken as ({meaning})")
    elif time:
        notes.append(f"the rows of {name!r} taken as the channels")
    return values.transpose(order)
