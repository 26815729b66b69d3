"""Values, channel names and time stamps out of whatever holds a user's series."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.arguments import listing
from .._numerics.backend import is_traced
from .._numerics.settings import unsharded
from . import cf
from .checks import warn
from .foreign import Epochs
from .marks import TIME, marks_of_frame
from .time_axis import TIME_NAMES
from .time_units import name_words


class Contents(NamedTuple):
    # (..., time, channel)
    values: Any
    names: list[Any] | None = None
    time: Any = None
    # The names of the axes before time and channel, where the container has any.
    trial_axes: tuple[Any, ...] = ()
    # As in `Labels`.
    joins: tuple[int, ...] = ()
    marked: bool = False
    # As in `Epochs`.
    sensors: tuple[Any, ...] = ()
    trials: tuple[Any, ...] = ()


def open_container(x: Any) -> Contents:
    """Of one that is `familiar`, without importing its library."""
    if isinstance(x, str | bytes) or hasattr(x, "__fspath__"):
        raise TypeError(f"x must be a series, not the path {x!r}; read it with lsw.read_series.")
    if hasattr(x, "_leaves"):
        cure = " Pass its .to_pandas() or .values." if hasattr(x, "to_pandas") else ""
        raise TypeError(f"x must be a series (time, channel), not a {type(x).__name__}.{cure}")
    if isinstance(x, Epochs):
        return Contents(x.values, x.names, x.time, sensors=x.sensors, trials=x.trials)
    if isinstance(x, list | tuple) and x and all(isinstance(each, Epochs) for each in x):
        if any((each.shape, each.names) != (x[0].shape, x[0].names) for each in x):
            raise ValueError("These sets of epochs differ in number, length or channels.")
        values = np.stack([each.values for each in x])
        return Contents(values, x[0].names, x[0].time, sensors=x[0].sensors)
    if isinstance(x, list | tuple) and x and all(hasattr(each, "columns") for each in x):
        return _open_trials(x)
    if hasattr(x, "data_vars"):
        return _open_dataset(x)
    if hasattr(x, "dims") and hasattr(x, "coords"):
        return _open_xarray(x)
    if hasattr(x, "iloc"):
        return _open_pandas(x)
    if isinstance(x, jax.Array) or is_traced(x):
        return Contents(_real(unsharded(jnp.asarray(x))))
    if isinstance(x, np.ma.MaskedArray):
        return Contents(np.where(np.ma.getmaskarray(x), np.nan, _real(x.data)))
    try:
        values = np.asarray(x)
    except ValueError as error:
        raise ValueError("x must be rectangular, but its rows differ in length.") from error
    return Contents(_real(values))


def _open_trials(frames: Any) -> Contents:
    """DataFrames, matched by column name. Their index is kept if they share it."""
    first = frames[0]
    for number, frame in enumerate(frames):
        if frame.shape != first.shape or set(frame.columns) != set(first.columns):
            raise ValueError(
                f"Trials need the same channels and length, but trial {number} has {len(frame)} "
                f"samples of {listing(frame.columns)}, and trial 0 has {len(first)} of "
                f"{listing(first.columns)}."
            )
    opened = [_open_pandas(frame[first.columns]) for frame in frames]
    values, marked = np.stack([each.values for each in opened]), any(each.marked for each in opened)
    joins = tuple(sorted({at for each in opened for at in each.joins}))
    shared = all(frame.index.equals(first.index) for frame in frames)
    return Contents(values, list(first.columns), first.index if shared else None, (), joins, marked)


def _open_pandas(x: Any) -> Contents:
    unnamed = x.ndim == 1 and x.name is None
    frame = x.to_frame() if x.ndim == 1 else x
    dtypes = list(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        values = _real(frame.to_numpy())
    else:
        columns = [
            _real(
                column.to_numpy(float, na_value=np.nan)
                if dtype.kind in "biuf"
                else column.to_numpy(),
                f"Column {name!r}",
            )
            for (name, column), dtype in zip(frame.items(), dtypes, strict=True)
        ]
        values = np.stack(columns, axis=1)
    for name, column in zip(frame.columns, values.T, strict=True):
        if next(iter(name_words(name)), "") in TIME_NAMES and (column[1:] > column[:-1]).all():
            warn(f"Column {name!r} looks like the time, but counts as a channel. Use set_index().")
    marks = marks_of_frame(x)
    marked = bool(marks.bad) and marks.cover(np.isnan(values).any(axis=1))
    described = x.attrs.get("sensors") if x.index.name == TIME else None
    sensors = tuple(described.get(name, ()) for name in frame.columns) if described else ()
    names = None if unnamed else list(frame.columns)
    return Contents(values, names, frame.index, (), marks.joins, marked, sensors)


def _open_dataset(dataset: Any) -> Contents:
    """A channel for each of its variables over time."""
    time = cf.time_axis(dataset, -1)
    series = {
        name: each.copy(data=_real(cf.valid_values(each), f"The variable {name!r}"))
        for name, each in cf.series_in(dataset, time).items()
    }
    if not series:
        raise ValueError(f"x holds no variable over {time.dimension!r}.")
    array = type(dataset)(series).to_dataarray("channel").transpose(..., time.dimension, "channel")
    return Contents(array.values, list(series), cf.time_index(dataset, time), array.dims[:-2])


def _open_xarray(x: Any) -> Contents:
    if not x.dims:
        return Contents(_real(x.values))
    time = cf.time_axis(x)
    channel, index = cf.channel_dimension(x, time), cf.time_index(x, time)
    if channel is None:
        x, names = x.transpose(..., time.dimension), None if x.name is None else [x.name]
        return Contents(_real(cf.valid_values(x))[..., None], names, index, x.dims[:-1])
    names = list(x.indexes[channel]) if channel in x.indexes else None
    x = x.transpose(..., time.dimension, channel)
    return Contents(_real(cf.valid_values(x)), names, index, x.dims[:-2])


def _real(values: Any, what: str = "x") -> Any:
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError(
            f"{what} is complex, and the model is for real series. Pass the real and imaginary "
            "parts as separate channels."
        )
    if kind in "mM":
        raise ValueError(f"{what} holds dates or times. Make it the index, with set_index().")
    if kind in "OUST":
        text = next((each for each in values.flat if isinstance(each, str | bytes)), None)
        if text is not None:
            raise ValueError(
                f"{what} holds text such as {str(text)!r}, not numeric values. Drop it, convert "
                "it to numbers or, if it is the time, make it the index."
            )
        try:
            return values.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what} must be numeric, and real: {error}.") from error
    if values.dtype.names:
        raise ValueError(f"{what} is a record array; pass pandas.DataFrame(x) instead.")
    return values
