"""The one place where a user's series is checked and made fit for arithmetic."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.backend import is_traced, working_dtype
from .._numerics.compiling import jitted
from .._numerics.units import exponent_of, extreme_exponent, times_power_of_two
from .checks import listing
from .labels import Labels, make_labels


@dataclass(frozen=True)
class Series:
    """The input is `values` · 2^`exponent` + `offset`."""

    # (..., pooled trial, channel, time), in the working precision
    values: Any
    # (..., channel)
    exponent: Any
    # (..., pooled trial, channel, 1), in the input's precision
    offset: Any
    labels: Labels
    # (..., time, channel), untouched
    given: Any

    @property
    def leading(self) -> int:
        return self.values.ndim - 3


def read_array(x: Any, channels: Any = None, sampling_rate: Any = None) -> tuple[Any, Labels]:
    """Real numbers (..., time, channel) and their labels, from any container."""
    values, names, time = _open(x)
    if values.ndim == 0:
        raise ValueError("x must have shape (time,) or (..., time, channel), not be a scalar.")
    if values.ndim == 1:
        values = values[:, None]
    length, count = values.shape[-2:]
    if count > length > 0 and channels is None:
        raise ValueError(
            f"x has shape {values.shape}: {length} samples of {count} channels. It looks "
            "transposed: time comes before channel, so pass x.T. If it is right as it is, name "
            "the channels with channels=."
        )
    if length < 2 or values.size == 0:
        raise ValueError(
            f"x has shape {values.shape}, which is too short: it is empty or one sample."
        )
    return values, make_labels(
        length, count, names if channels is None else channels, time, sampling_rate
    )


def check_series(
    x: Any, channels: Any = None, sampling_rate: Any = None, **allowed: bool
) -> Series:
    """`x`, read and checked. The options are those of `prepare_series`."""
    return prepare_series(*read_array(x, channels, sampling_rate), **allowed)


def prepare_series(
    values: Any, labels: Labels, *, pool: bool = False, gaps: bool = False, constant: bool = False
) -> Series:
    """What `read_array` gave, checked. `gaps` lets NaN through, and `constant` flat channels."""
    dtype = working_dtype(values.dtype)
    if not is_traced(values):
        _check_values(np.asarray(values), labels, pool, gaps, constant)
    if isinstance(values, np.ndarray):
        # In float64 on the host, before a cast to float32 can round away a small signal.
        wide = np.array(values.swapaxes(-1, -2), np.float64, order="C")
        scaled, exponent, offset = _condition(np, wide, pool, gaps)
        return Series(
            jnp.asarray(scaled.astype(dtype)), exponent.astype(dtype), offset, labels, values
        )
    scaled, exponent, offset = _condition_on_device(values, dtype, pool, gaps)
    return Series(scaled, exponent, offset, labels, values)


@jitted(1, 2, 3)
def _condition_on_device(x: jax.Array, dtype: Any, pool: bool, gaps: bool) -> tuple[Any, Any, Any]:
    x = x.swapaxes(-1, -2)
    if not jnp.issubdtype(x.dtype, jnp.integer) or x.dtype.itemsize < 4:
        return _condition(jnp, x.astype(dtype), pool, gaps)
    # Counts can have more digits than the float, and their differences can overflow.
    high, low = (x >> 12 << 12).astype(dtype), (x & 4095).astype(dtype)
    scaled, exponent, offset = _condition(jnp, (high - high[..., :1]) + low, pool, gaps)
    return scaled, exponent, offset + high[..., :1].reshape(offset.shape)


def _condition(xp: Any, x: Any, pool: bool, gaps: bool) -> tuple[Any, Any, Any]:
    """Take out of (..., channel, time) an offset or a unit that would cost digits."""
    x = x.reshape(-1, *x.shape[-2:]) if pool else x[..., None, :, :]
    mean, largest = (xp.nanmean, xp.nanmax) if gaps else (xp.mean, xp.max)
    coarse = exponent_of(largest(abs(x), axis=(-3, -1), keepdims=True))
    x = times_power_of_two(x, -coarse)
    centre = mean(x, axis=-1, keepdims=True)
    power = mean((x - centre) ** 2, axis=-1, keepdims=True)
    # Taking out a small mean would only add rounding error to quiet stretches.
    centre = xp.where(centre**2 > power, centre, 0)
    fine = exponent_of(xp.sqrt(xp.mean(power, axis=-3, keepdims=True)))
    exponent = extreme_exponent(coarse + fine)
    scaled = times_power_of_two(x - centre, coarse - exponent)
    return scaled, exponent[..., 0, :, 0], times_power_of_two(centre, coarse)


def _open(x: Any) -> tuple[Any, Any, Any]:
    """The values, channel names and time stamps of a container, without importing its library."""
    if isinstance(x, str | bytes) or hasattr(x, "__fspath__"):
        raise TypeError(f"x must be a series, not the path {x!r}; read it with lsw.read_series.")
    if hasattr(x, "_leaves"):
        raise TypeError(f"x must be a series (time, channel), not a {type(x).__name__}.")
    if hasattr(x, "data_vars"):
        x = x.to_dataarray("channel").transpose(..., "channel")
    if hasattr(x, "dims") and hasattr(x, "coords"):
        return _open_xarray(x)
    if hasattr(x, "iloc"):
        return _open_pandas(x)
    if isinstance(x, jax.Array) or is_traced(x):
        return _real(jnp.asarray(x)), None, None
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, _real(x.data)), None, None
    try:
        values = np.asarray(x)
    except ValueError as error:
        raise ValueError("x must be rectangular, but its rows differ in length.") from error
    return _real(values), None, None


def _open_pandas(x: Any) -> tuple[Any, Any, Any]:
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
    return values, None if unnamed else list(frame.columns), frame.index


def _open_xarray(x: Any) -> tuple[Any, Any, Any]:
    dated = [dim for dim in x.dims if dim in x.coords and x[dim].dtype.kind in "mM"]
    named = [dim for dim in x.dims if str(dim).lower() in ("time", "times", "t", "date", "sample")]
    if not x.dims:
        return _real(x.values), None, None
    time = (named or dated or [x.dims[max(x.ndim - 2, 0)]])[0]
    others = [dim for dim in x.dims if dim != time]
    if not others:
        return _real(x.values), None if x.name is None else [x.name], x.indexes.get(time)
    channel = next((dim for dim in others if str(dim).lower().startswith("ch")), others[-1])
    names = list(x.indexes[channel]) if channel in x.indexes else None
    return _real(x.transpose(..., time, channel).values), names, x.indexes.get(time)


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


def _check_values(x: np.ndarray, labels: Labels, pool: bool, gaps: bool, constant: bool) -> None:
    x = x if x.dtype.kind in "biuf" else x.astype(np.float32)
    bad = np.isinf(x) if gaps else ~np.isfinite(x)
    if bad.any():
        *trial, sample, channel = np.unravel_index(bad.argmax(), bad.shape)
        missing = np.isnan(x[(*trial, sample, channel)])
        raise ValueError(
            f"Channel {labels.channels[channel]!r} has {'NaN' if missing else 'an infinite value'} "
            f"at {labels.describe(int(sample))}{_in_trial(trial)}, the first of {bad.sum()} "
            "values that are not finite. "
            + ("" if missing else "Set such values to NaN. ")
            + "Fill gaps with lsw.impute(x), or pass missing='impute' to estimate."
        )
    if gaps:
        _check_enough_observed(np.sum(~np.isnan(x), axis=-2), labels)
    rows = np.ascontiguousarray(x.swapaxes(-1, -2))
    flat = np.fmax.reduce(rows, axis=-1) == np.fmin.reduce(rows, axis=-1)
    flat = flat.reshape(-1, flat.shape[-1]).all(axis=0) if pool else flat
    if flat.any() and not constant:
        trial = list(np.argwhere(flat)[0][:-1])
        names = [labels.channels[p] for p in np.flatnonzero(flat[tuple(trial)])]
        raise ValueError(
            f"Channel {listing(names)} is constant{_in_trial(trial)}, so it has no power and no "
            "coherence with any other. Drop it."
        )


def _check_enough_observed(observed: np.ndarray, labels: Labels) -> None:
    least = min(labels.length, max(8, -(-labels.length // 10)))
    if (observed < least).any():
        *trial, channel = np.unravel_index(observed.argmin(), observed.shape)
        raise ValueError(
            f"Channel {labels.channels[channel]!r} has too little data{_in_trial(trial)}: "
            f"{observed.min()} observed values of {labels.length}, where {least} are needed. Drop "
            "it, or keep only the stretch in which it was recorded."
        )


def _in_trial(trial: list[Any]) -> str:
    return f" in trial {', '.join(str(int(each)) for each in trial)}" if trial else ""
