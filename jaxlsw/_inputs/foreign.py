"""MNE's objects, and the data frames of libraries other than pandas, in forms that we read."""

import re
import sys
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from .._numerics.arguments import listing
from .checks import warn
from .marks import TIME, Marks, marks_of_raw
from .time_axis import TIME_NAMES, as_index, ticks
from .time_units import name_words

_OTHER_ORGANS = re.compile(r"(?<![a-z])[hvlr]?(eog|ecg|ekg|emg)", re.I)


@dataclass(frozen=True)
class Epochs:
    # (trial, time, channel)
    values: np.ndarray
    names: list[str]
    time: Any
    # As in `Labels`, but with no names in `sensors`.
    sensors: tuple[Any, ...] = ()
    trials: tuple[Any, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __len__(self) -> int:
        return len(self.values)


def familiar(x: Any) -> Any:
    """A pandas frame or `Epochs` in place of a foreign object, also within lists."""
    if isinstance(x, np.ndarray | jax.Array | float | int | str | Epochs):
        return x
    if isinstance(x, list | tuple):
        return x if x and isinstance(x[0], float | int) else [familiar(each) for each in x]
    # Whoever holds one of MNE's objects has imported it.
    if "mne" in sys.modules and all(hasattr(x, name) for name in ("info", "get_data", "times")):
        return from_mne(x)
    if hasattr(x, "iloc"):
        arrow = x.ndim == 2 and any(hasattr(dtype, "pyarrow_dtype") for dtype in x.dtypes)
        numbered = getattr(x.index, "step", None) == 1 and x.index.name is None
        return _from_any_frame(x, x.index) if arrow and numbered else x
    return x if hasattr(x, "coords") else _from_any_frame(x)


def left_out_of(x: Any) -> list[str]:
    """The trigger channels and the bad ones of an MNE object."""
    kinds = zip(x.ch_names, x.get_channel_types(), strict=True)
    return [name for name, kind in kinds if kind == "stim" or name in x.info["bads"]]


def mne_picks(x: Any) -> list[int]:
    unwanted = left_out_of(x)
    picks = [p for p, name in enumerate(x.ch_names) if name not in unwanted]
    if not picks:
        raise ValueError("Every channel of x is a trigger channel or is marked bad.")
    warn_of_other_organs([x.ch_names[p] for p in picks], x.get_channel_types(picks))
    return picks


def warn_of_other_organs(names: list[str], kinds: list[str] | None = None) -> None:
    """Eye, heart and muscle channels beside others, by their stated kind or by their name."""
    each = zip(names, kinds or names, strict=True)
    others = [name for name, kind in each if _OTHER_ORGANS.search(f"{name} {kind}")]
    if 0 < len(others) < len(names):
        warn(
            f"{listing(others)} record the eyes, heart or muscles, and count as channels like the "
            "rest. Unless their links are wanted, leave them out: pick the others, or name them "
            "with columns=."
        )


def from_mne(x: Any, picks: list[int] | None = None) -> Any:
    """Channels that were asked for as `picks` are taken whatever they are."""
    import pandas as pd

    if hasattr(x, "freqs"):
        raise TypeError(
            f"x is a {type(x).__name__}, which holds power by frequency and is no series. Pass the "
            "Raw, Epochs or Evoked that it was made from."
        )
    picks = picks or mne_picks(x)
    values = x.get_data(picks=picks).swapaxes(-1, -2)
    names, time = [x.ch_names[p] for p in picks], pd.Index(x.times, name=TIME)
    if values.ndim == 3:
        return Epochs(values, names, time, sensors_of(x, picks), _trials_of(x))
    # Only a continuous recording has stretches that are marked bad.
    marks = marks_of_raw(x) if hasattr(x, "n_times") else Marks()
    frame = pd.DataFrame(
        marks.blanked(values.copy("K") if marks.bad else values, names), time, names, copy=False
    )
    frame.attrs = marks.as_attrs(time)
    frame.attrs["sensors"] = dict(zip(names, sensors_of(x, picks), strict=True))
    return frame


def sensors_of(x: Any, picks: list[int]) -> tuple[tuple[Any, ...], ...]:
    """Each channel's kind, and its position if it has one."""
    places = (x.info["chs"][p]["loc"][:3] for p in picks)
    return tuple(
        (kind, *(place.tolist() if np.isfinite(place).all() and place.any() else ()))
        for kind, place in zip(x.get_channel_types(picks), places, strict=True)
    )


def _trials_of(epochs: Any) -> tuple[tuple[str, tuple[Any, ...]], ...]:
    """In plain values that a file can hold. Read after the data, as loading drops bad epochs."""
    import pandas as pd

    def plain(value: Any) -> Any:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        value = value.item() if isinstance(value, np.generic) else value
        return value if isinstance(value, str | bool | int | float) else str(value)

    metadata = () if epochs.metadata is None else epochs.metadata.items()
    columns = [("trial", epochs.selection), *metadata]
    return tuple((str(name), tuple(map(plain, values))) for name, values in columns)


def _from_any_frame(x: Any, index: Any = None) -> Any:
    """These frames have no index, so the first column of times becomes it."""
    import narwhals as nw

    frame = nw.from_native(x, pass_through=True, allow_series=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame | nw.Series):
        return x
    import pandas as pd

    frame = frame.to_frame() if isinstance(frame, nw.Series) else frame.lazy().collect()
    columns, times = {}, []
    for column in frame.iter_columns():
        dtype: Any = column.dtype
        if dtype.is_numeric() or dtype == nw.Boolean:
            exact = dtype == nw.Float32 or (dtype.is_integer() and not column.null_count())
            values = np.asarray((column if exact else column.cast(nw.Float64)).to_numpy())
            values = values if exact else values.astype(float)
        elif dtype == nw.Datetime and dtype.time_zone:
            naive = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
            values = pd.DatetimeIndex(naive).tz_localize("UTC").tz_convert(dtype.time_zone)
        elif dtype == nw.Time:
            values = pd.to_timedelta([str(each) for each in column.to_list()])
        else:
            values = as_index(pd.Index(column.to_numpy()))
        if values.dtype.kind in "mM" or _counts_time(column.name, values):
            times.append(pd.Index(values, name=column.name))
        else:
            columns[column.name or "X1" if isinstance(column.name, str) else column.name] = (
                np.asarray(values)
            )
    times.sort(key=lambda each: each.dtype.kind not in "mM")
    return pd.DataFrame(columns, times[0] if times else index)


def _counts_time(name: Any, values: Any) -> bool:
    """A column that is named for time and is in order; "t" may be a temperature otherwise."""
    numbers = ticks(values) if next(iter(name_words(name)), "") in TIME_NAMES | {"year"} else None
    steps = np.zeros(1) if numbers is None else np.diff(numbers * 1.0)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
