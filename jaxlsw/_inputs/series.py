"""The one place where a user's series is checked and made fit for arithmetic."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import plan
from .._numerics.arguments import listing
from .._numerics.backend import is_traced, where_it_is, working_dtype
from .._numerics.compiling import jitted
from .._numerics.units import exponent_of, extreme_exponent, times_power_of_two
from .checks import warn
from .containers import Contents, open_container
from .foreign import familiar
from .labels import Labels, make_labels, named_sensors
from .long_series import condition_long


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
    return labelled(open_container(familiar(x)), channels, sampling_rate)


def labelled(contents: Contents, channels: Any, sampling_rate: Any) -> tuple[Any, Labels]:
    values, names, time = contents[:3]
    if values.ndim == 0:
        raise ValueError("x must have shape (time,) or (..., time, channel), not be a scalar.")
    if values.ndim == 1:
        values = values[:, None]
    length, count = values.shape[-2:]
    if count > length > 0 and channels is None:
        turned = "x.T" if values.ndim == 2 else "x.swapaxes(-1, -2)"
        raise ValueError(
            f"x has shape {values.shape}: {length} samples of {count} channels. It looks "
            f"transposed: time comes before channel, so pass {turned}. If it is right as it is, "
            "name the channels with channels=."
        )
    if length < 2 or values.size == 0:
        raise ValueError(
            f"x has shape {values.shape}, which is too short: it is empty or one sample."
        )
    labels = make_labels(
        length, count, names if channels is None else channels, time, sampling_rate, contents.joins
    )
    for old, new in zip(names or (), labels.channels, strict=False):
        if new != old and new in (names or ()):
            raise ValueError(
                f"channels= renames, and would give the name {new!r} to the data of {old!r}. To "
                "reorder, pass x[channels]."
            )
    sensors = named_sensors(labels, contents.sensors)
    return values, replace(labels, marked=contents.marked, sensors=sensors, trials=contents.trials)


def check_series(x: Any, channels: Any = None, sampling_rate: Any = None, **allowed: Any) -> Series:
    """`x`, read and checked. The options are those of `prepare_series`."""
    values, labels = read_array(x, channels, sampling_rate)
    if labels.joins:
        warn(
            f"x is {len(labels.joins) + 1} runs, of which the second starts at "
            f"{labels.describe(labels.joins[0])}, and this call takes it for one unbroken series. "
            "Pass one run at a time."
        )
    return prepare_series(values, labels, **allowed)


def prepare_series(
    values: Any, labels: Labels, *, pool: bool = False, gaps: bool = False, constant: bool = False
) -> Series:
    """What `read_array` gave, checked. `gaps` lets NaN through, and `constant` flat channels.

    With `pool`, the axis before time holds trials that make one spectrum.
    """
    dtype = working_dtype(values.dtype)
    if isinstance(values, np.ndarray) and values.ndim == 2 and plan.input_in_pieces(values.size):
        conditioned = condition_long(values, dtype)
        if conditioned is not None:
            return Series(*conditioned, labels, values)
    if not is_traced(values) and not _is_plainly_fine(values, gaps):
        check_values(np.asarray(values), labels, pool, gaps, constant)
    if isinstance(values, np.ndarray):
        # In float64 on the host, before a cast to float32 can round away a small signal.
        wide = np.array(values.swapaxes(-1, -2), np.float64, order="C")
        scaled, exponent, offset = _condition(np, wide, pool, gaps)
        return Series(
            jax.device_put(scaled.astype(dtype)), exponent.astype(dtype), offset, labels, values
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
    x = x if pool else x[..., None, :, :]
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


def _is_plainly_fine(values: Any, gaps: bool) -> bool:
    """On an accelerator, whose array is copied to the host only to name a fault."""
    if isinstance(where_it_is(values), np.ndarray):
        return False
    with jax.ensure_compile_time_eval():
        return bool(_passes(values, gaps))


@jitted(1)
def _passes(x: jax.Array, gaps: bool) -> jax.Array:
    enough = jnp.sum(~jnp.isnan(x), axis=-2) >= (
        least_observed(x.shape[-2]) if gaps else x.shape[-2]
    )
    return jnp.all(enough & (jnp.nanmax(x, axis=-2) > jnp.nanmin(x, axis=-2))) & ~jnp.isinf(x).any()


def least_observed(length: int) -> int:
    return min(length, max(8, -(-length // 10)))


def check_values(
    x: np.ndarray,
    labels: Labels,
    pool: bool = False,
    gaps: bool = False,
    constant: bool = False,
    first: int = 0,
) -> None:
    """Of (..., time, channel), which starts at sample `first`."""
    x = x if x.dtype.kind in "biuf" else x.astype(np.float32)
    bad = np.isinf(x) if gaps else ~np.isfinite(x)
    if bad.any():
        *trial, sample, channel = np.unravel_index(bad.argmax(), bad.shape)
        missing = np.isnan(x[(*trial, sample, channel)])
        empty = int(np.isnan(x).all(axis=-1).sum())
        raise ValueError(
            f"Channel {labels.channels[channel]!r} has {'NaN' if missing else 'an infinite value'} "
            f"at {labels.describe(first + int(sample))}{_in_trial(trial)}, the first of "
            f"{bad.sum()} values that are not finite. "
            + ("" if missing else "Set such values to NaN. ")
            + (f"Wholly empty rows: {empty}; drop those that are not samples. " if empty else "")
            + "Pass missing='skip' to leave such rows out, or missing='impute' to fill them. "
            "Where a call has neither, fill gaps with lsw.impute(x).to_pandas()."
        )
    if gaps:
        _check_enough_observed(np.sum(~np.isnan(x), axis=-2), labels)
    rows = np.ascontiguousarray(x.swapaxes(-1, -2))
    flat = np.fmax.reduce(rows, axis=-1) == np.fmin.reduce(rows, axis=-1)
    flat = flat.all(axis=-2) if pool else flat
    if flat.any() and not constant:
        trial = list(np.argwhere(flat)[0][:-1])
        names = [labels.channels[p] for p in np.flatnonzero(flat[tuple(trial)])]
        raise ValueError(
            f"Channel {listing(names)} is constant{_in_trial(trial)}, so it has no power and no "
            "coherence with any other. Drop it."
        )


def _check_enough_observed(observed: np.ndarray, labels: Labels) -> None:
    least = least_observed(labels.length)
    if (observed < least).any():
        *trial, channel = np.unravel_index(observed.argmin(), observed.shape)
        raise ValueError(
            f"Channel {labels.channels[channel]!r} has too little data{_in_trial(trial)}: "
            f"{observed.min()} observed values of {labels.length}, where {least} are needed. Drop "
            "it, or keep only the stretch in which it was recorded."
        )


def _in_trial(trial: list[Any]) -> str:
    return f" in trial {', '.join(str(int(each)) for each in trial)}" if trial else ""
