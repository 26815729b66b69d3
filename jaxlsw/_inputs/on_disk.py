"""Recordings that are read a stretch at a time: memory maps, MNE's `Raw` and lazy xarrays."""

import mmap
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.backend import working_dtype
from .._numerics.machine import require_memory
from .._numerics.progress import progress_bar
from .._numerics.threads import host_buffer
from . import cf
from .foreign import mne_picks, sensors_of
from .labels import Labels, make_labels, named_sensors
from .long_series import Units, conditioned, sums_about, units_of
from .marks import Marks, marks_of_raw
from .series import check_values

# Numbers that are read at once. A recording with fewer is read whole.
CHUNK = 2**23


class Reader(NamedTuple):
    """`read(first, last)` gives (time, channel)."""

    read: Callable[[int, int], np.ndarray]
    dtype: np.dtype
    labels: Labels

    @property
    def shape(self) -> tuple[int, int]:
        return self.labels.length, len(self.labels.channels)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class OnDisk:
    """A checked recording, which stands in for its series (1, channel, time)."""

    reader: Reader
    units: Units
    picks: Any = field(default_factory=lambda: slice(None))

    @property
    def size(self) -> int:
        return self.reader.size

    @property
    def dtype(self) -> np.dtype:
        return working_dtype(self.reader.dtype)

    @property
    def shape(self) -> tuple[int, int, int]:
        return 1, len(self.units.power[self.picks]), self.reader.shape[0]

    @property
    def deviation(self) -> jax.Array:
        """Of each channel, in the units that `stretch` gives."""
        _, exponent, power = (each[self.picks] for each in self.units)
        return jnp.asarray(np.sqrt(power) * 2.0**-exponent, self.dtype)

    def stretch(self, first: int, count: int) -> jax.Array:
        units = Units(*(each[self.picks] for each in self.units))
        return conditioned(self.reader.read(first, first + count)[:, self.picks], units, self.dtype)

    def take(self, at: np.ndarray, axis: Literal[-2]) -> "OnDisk":
        """Some channels, as an array would give them."""
        return replace(self, picks=np.arange(self.reader.shape[1])[self.picks][at])

    def whole(self, call: str) -> jax.Array:
        _, channels, length = self.shape
        require_memory(
            f"The whole recording, which {call} needs,",
            float(length) * channels * self.dtype.itemsize,
            "Choose fewer channels with .sel(), or estimate from a part of the recording.",
        )
        if not np.allclose(_units(self.reader) or np.nan, self.units, 1e-9, 0):
            raise ValueError(f"The recording has changed since the estimate, and {call} needs it.")
        values = host_buffer((1, channels, length), self.dtype)
        for first, last in chunks_of(self.reader):
            values[..., first:last] = self.stretch(first, last - first)
        return jax.device_put(values, may_alias=True)


def lazy_reader(x: Any, channels: Any, sampling_rate: Any) -> Reader | None:
    """None if x is in memory, is small, or is not one series (time, channel) of real numbers."""
    names = time = None
    marks = Marks()
    sensors: tuple[Any, ...] = ()
    if isinstance(x, np.memmap) and x.ndim == 2:
        read, shape, dtype = partial(_from_map, x), x.shape, x.dtype
    elif "mne" in sys.modules and hasattr(x, "n_times") and not getattr(x, "preload", True):
        picks, marks = mne_picks(x), marks_of_raw(x)
        read, shape = partial(_from_raw, x.copy(), picks, marks), (int(x.n_times), len(picks))
        names, dtype = [x.ch_names[p] for p in picks], np.dtype(float)
        sensors = sensors_of(x, picks)
        sampling_rate = x.info["sfreq"] if sampling_rate is None else sampling_rate
    elif hasattr(x, "coords") and getattr(x, "ndim", 0) == 2 and not x.variable._in_memory:
        axis = cf.time_axis(x)
        along, across = axis.dimension, cf.channel_dimension(x, axis)
        if across is None:
            return None
        read, shape = partial(_from_xarray, x, along), (x.sizes[along], x.sizes[across])
        names = list(x.indexes[across]) if across in x.indexes else None
        time, dtype = cf.time_index(x, axis), x.dtype
    elif hasattr(x, "data_vars") and not all(each.variable._in_memory for each in x.values()):
        axis = cf.time_axis(x, -1)
        along, series = axis.dimension, cf.series_in(x, axis)
        if not series or any(each.ndim > 1 or each.variable._in_memory for each in series.values()):
            return None
        read, shape = partial(_from_variables, series, along), (x.sizes[along], len(series))
        names, time = list(series), cf.time_index(x, axis)
        dtype = np.result_type(*(each.dtype for each in series.values()))
    else:
        return None
    if shape[0] * shape[1] <= CHUNK or shape[1] > shape[0] or dtype.kind not in "iuf":
        return None
    labels = make_labels(
        shape[0],
        shape[1],
        names if channels is None else channels,
        time,
        sampling_rate,
        marks.joins,
    )
    labels = replace(labels, marked=bool(marks.bad), sensors=named_sensors(labels, sensors))
    return Reader(read, dtype, labels)


def checked(reader: Reader) -> OnDisk | None:
    """None if its values are so extreme that they need the careful path."""
    units = _units(reader)
    return None if units is None else OnDisk(reader, units)


def _units(reader: Reader) -> Units | None:
    origin, (length, channels) = reader.read(0, 1)[0].astype(float), reader.shape
    sums = np.zeros((2, channels))
    with progress_bar(length, "reading", None, " samples") as advance:
        for first, last in chunks_of(reader):
            chunk = reader.read(first, last)
            sums += sums_about(chunk, origin)
            if not np.isfinite(sums).all():
                check_values(chunk, reader.labels, constant=True, first=first)
            advance(last - first)
    # Each channel's first value, and another that differs if any does.
    check_values(np.stack([0 * origin, sums[1] > 0]), reader.labels)
    return units_of(sums, origin, length)


def chunks_of(reader: Reader) -> list[tuple[int, int]]:
    length, rows = reader.shape[0], max(CHUNK // reader.shape[1], 1)
    return [(first, min(first + rows, length)) for first in range(0, length, rows)]


def _from_map(x: Any, first: int, last: int) -> np.ndarray:
    values = np.array(x[first:last])
    # Pages that were read would count as our memory. A private map's may hold changes.
    if x.mode != "c" and x._mmap is not None and hasattr(mmap, "MADV_DONTNEED"):
        x._mmap.madvise(mmap.MADV_DONTNEED)
    return values


def _from_raw(x: Any, picks: list[int], marks: Marks, first: int, last: int) -> np.ndarray:
    values = x.get_data(picks, first, last, verbose=False).T
    return marks.blanked(values, [x.ch_names[p] for p in picks], first)


def _from_xarray(x: Any, time: Any, first: int, last: int) -> np.ndarray:
    return cf.valid_values(x.isel({time: slice(first, last)}).transpose(time, ...))


def _from_variables(series: dict[Any, Any], time: Any, first: int, last: int) -> np.ndarray:
    return np.stack([_from_xarray(each, time, first, last) for each in series.values()], axis=1)
