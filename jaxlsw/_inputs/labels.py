"""Names and times: static beside the arrays, and never seen by a jitted function."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics.arguments import check_between, listing
from .._wavelets.choice import Samples
from .time_axis import check_time, ticks
from .time_units import DAY, looks_like_years, seconds_per_unit


@dataclass(frozen=True, eq=False)
class Labels:
    channels: tuple[str, ...]
    length: int
    # A pandas Index or a NumPy array, with an entry for every sample.
    index: Any = None
    sampling_rate: float | None = None
    # The samples that do not follow on from the one before, as a new run starts there.
    joins: tuple[int, ...] = ()
    # Whether there are gaps, all of which the recording itself marks as bad.
    marked: bool = field(default=False, metadata={"within a call": True})
    # The next two are notes, which no pytree carries: results from two people must still have one
    # structure, and `jit` would hand one person's notes to the next.
    # For each channel that MNE describes: its name, its kind, and (x, y, z) if it has a position.
    sensors: tuple[tuple[Any, ...], ...] = ()
    # The trials' own numbers and then their metadata, as the name and values of each column.
    trials: tuple[tuple[str, tuple[Any, ...]], ...] = ()

    @cached_property
    def without_notes(self) -> "Labels":
        return replace(self, sensors=(), trials=()) if self.sensors or self.trials else self

    def noted_as(self, other: "Labels") -> "Labels":
        """With the notes of the labels that these were made from."""
        return replace(self, sensors=other.sensors) if other.sensors else self

    @property
    def positions(self) -> np.ndarray | None:
        """(channel, 3) in metres, with NaN for a channel that has none; None if all are so."""
        known = {name: place for name, _, *place in self.sensors if place}
        if not known.keys() & set(self.channels):
            return None
        return np.array([known.get(name, [np.nan] * 3) for name in self.channels])

    @property
    def time(self) -> Any:
        """The index; without one, seconds if the rate is known, else sample numbers."""
        if self.index is not None:
            return self.index
        samples = np.arange(self.length)
        return samples / self.sampling_rate if self.sampling_rate else samples

    @property
    def is_counted(self) -> bool:
        """Whether the index counts years, months or weeks, beside which nobody means Hz."""
        if self.index is None or self.index.dtype.kind not in "iuf":
            return False
        unit = seconds_per_unit(getattr(self.index, "name", None))
        return unit > DAY if unit else looks_like_years(np.asarray(self.index))

    @property
    def samples(self) -> Samples:
        return Samples(self.length, self.sampling_rate, self.is_counted)

    def position(self, channel: Any) -> int:
        """Where a channel is, given its name or its position."""
        if isinstance(channel, str) and channel in self.channels:
            return self.channels.index(channel)
        if isinstance(channel, int | np.integer) and abs(channel + 0.5) < len(self.channels):
            return int(channel) % len(self.channels)
        raise ValueError(f"There is no channel {channel!r}; there are {listing(self.channels)}.")

    def subset(self, at: np.ndarray) -> "Labels":
        return replace(self, channels=tuple(self.channels[p] for p in at))

    def first(self, length: int) -> "Labels":
        index = None if self.index is None else self.index[:length]
        return replace(
            self, length=length, index=index, joins=tuple(at for at in self.joins if at < length)
        )

    def after(self, skipped: int) -> "Labels":
        joins = tuple(at - skipped for at in self.joins if at > skipped)
        return replace(self, length=self.length - skipped, index=self.index[skipped:], joins=joins)

    def with_marks_of(self, others: Iterable["Labels"]) -> "Labels":
        """For trials that are analysed together, so that a join in one counts in all."""
        others = [self, *others]
        joins = tuple(sorted({at for each in others for at in each.joins if at < self.length}))
        return replace(self, joins=joins, marked=any(each.marked for each in others))

    @property
    def start(self) -> float | None:
        """The first time in seconds, if times are counted from an event and not by the calendar."""
        if self.index is None or self.sampling_rate is None or self.index.dtype.kind not in "iufm":
            return None
        if self.is_counted:
            return None
        numbers: Any = ticks(self.index)
        return float(
            numbers[0] / (numbers[-1] - numbers[0]) * (self.length - 1) / self.sampling_rate
        )

    def describe(self, sample: int) -> str:
        return f"sample {sample}" + ("" if self.index is None else f" ({self.index[sample]})")

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        time = None
        if self.index is not None:
            numbers = ticks(self.index)
            content = repr(list(self.index)).encode() if numbers is None else numbers.tobytes()
            kind = (type(self.index), str(self.index.dtype), getattr(self.index, "name", None))
            time = (hashlib.sha256(content).digest(), kind)
        return self.channels, self.length, time, self.sampling_rate, self.joins

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Labels) and self._identity == other._identity)

    def __hash__(self) -> int:
        return hash(self._identity)


def make_labels(
    length: int,
    count: int,
    channels: Any,
    time: Any,
    sampling_rate: Any,
    joins: tuple[int, ...] = (),
) -> Labels:
    if channels is None:
        channels = [f"X{p + 1}" for p in range(count)]
    names = (channels,) if isinstance(channels, str) else tuple(_name(each) for each in channels)
    if len(names) != count:
        raise ValueError(f"channels has {len(names)} names, but there are {count} channels.")
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise ValueError(f"Channel names must differ, but {listing(repeated)} is repeated.")
    index, found = (None, None) if time is None else check_time(time, length, joins)
    if sampling_rate is not None:
        found = check_between("sampling_rate", sampling_rate, 0)
    return Labels(names, length, index, found, joins)


def _name(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def named_sensors(labels: Labels, sensors: Iterable[Any]) -> tuple[tuple[Any, ...], ...]:
    return tuple(
        (name, *each) for name, each in zip(labels.channels, sensors, strict=False) if each
    )
