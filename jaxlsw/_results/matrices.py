"""Arrays (..., level, time, channel, channel) on their way from and to the user's units."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.labels import Labels
from .._numerics.arguments import listing
from .._numerics.backend import is_concrete, is_traced, where_it_is, working_dtype
from .._numerics.compiling import jitted
from .._numerics.settings import unsharded
from .._numerics.units import (
    channel_peaks,
    exponent_of,
    pair_exponent,
    restore,
    times_power_of_two,
    unrepresentable,
)


def check_matrices(values: Any, name: str, symmetric: bool, is_complex: bool = False) -> Any:
    if hasattr(values, "_leaves"):
        what = getattr(values, "quantity", type(values).__name__)
        raise TypeError(
            f"{name} must be an array, not a {what}; pass its .values if that is meant."
        )
    on_device = isinstance(values, jax.Array) or is_traced(values)
    values = unsharded(jnp.asarray(values)) if on_device else np.asarray(values)
    if values.ndim < 4 or values.shape[-1] != values.shape[-2] or not values.size:
        raise ValueError(
            f"{name} must have shape (level, time, channel, channel), not {values.shape}. From "
            "R's order (channel, channel, level, time), use transpose(2, 3, 0, 1)."
        )
    if is_complex and values.dtype.kind in "biufc":
        values = values * (1 + 0j)
    elif values.dtype.kind not in "biufV":
        raise ValueError(f"{name} must be real numbers, not {values.dtype}.")
    if is_traced(values):
        return values
    if not isinstance(where_it_is(values), np.ndarray):
        with jax.ensure_compile_time_eval():
            if jnp.isfinite(values).all() and not (symmetric and is_lopsided(values * 1.0).any()):
                return values
    host = np.asarray(values) * 1.0
    if not np.isfinite(host).all():
        raise ValueError(f"{name} has NaN or an infinite value at {locate(~np.isfinite(host), 2)}.")
    if symmetric:
        lopsided = is_lopsided(host)
        if lopsided.any():
            raise ValueError(
                f"{name} is not symmetric at {locate(lopsided)}. Fill both triangles or, for a "
                "transfer function, use Spectrum.from_transfer."
            )
    return values


def is_lopsided(values: Any) -> Any:
    size = channel_peaks(values) ** 0.5
    size = (size[..., :, None] * size[..., None, :])[..., None, None, :, :]
    return (abs(values - values.swapaxes(-1, -2).conj()) > 1e-4 * size + 1e-4 * abs(values)).any(
        (-2, -1)
    )


def locate(bad: Any, trailing: int = 0) -> str:
    """Where the first True of (..., level, time, and `trailing` more axes) is."""
    at = np.unravel_index(np.asarray(bad).argmax(), bad.shape)
    *trial, level, time = (int(each) for each in at[: len(at) - trailing])
    return f"level {level + 1}, time point {time}" + (f" of trial {trial}" if trial else "")


def split_units(values: Any, rows: bool = False) -> tuple[jax.Array, jax.Array]:
    """Matrices within range, and each channel's exponent; `rows` for a transfer function."""
    real = working_dtype(values.real.dtype)
    dtype = np.result_type(real, np.complex64) if values.dtype.kind == "c" else real
    if not isinstance(values, np.ndarray):
        return _split_on_device(values.astype(dtype), rows, real)
    stored, exponent = _split(values.astype(np.result_type(dtype, np.float64)), rows, real)
    return jnp.asarray(stored, dtype), jnp.asarray(exponent, real)


def _split(values: Any, rows: bool, dtype: np.dtype) -> tuple[Any, Any]:
    size = abs(values).max(axis=(-4, -3, -1)) if rows else channel_peaks(values) ** 0.5
    exponent = unrepresentable(exponent_of(size), dtype)
    shift = exponent[..., None, None, :, None] if rows else pair_exponent(exponent)
    return times_power_of_two(values, -shift), exponent


_split_on_device = jitted(1, 2)(_split)


def in_data_units(
    stored: jax.Array, exponent: jax.Array, labels: Labels, what: str, reference: Any = None
) -> jax.Array:
    """Entry (p, q) times 2^(e_p + e_q), or an error (NaN under tracing) if that is out of range.

    `reference` is the array whose size decides; by default, the one to be scaled.
    """
    if is_concrete(exponent) and not np.asarray(exponent).any():
        return stored
    values = restore(stored, exponent, stored if reference is None else reference)
    if is_concrete(values):
        diagonals = map(partial(np.diagonal, axis1=-2, axis2=-1), map(np.asarray, (values, stored)))
        after, before = (np.isnan(d).reshape(-1, d.shape[-1]).any(axis=0) for d in diagonals)
        lost = [name for name, gone in zip(labels.channels, after & ~before, strict=False) if gone]
        if lost:
            raise ValueError(
                f"The {what} of {listing(lost)} is outside the range of {stored.dtype} in the "
                "data's units: it would underflow to zero or overflow. Rescale the data (tesla to "
                "femtotesla, say), or use float64 by setting JAX_ENABLE_X64=1."
                + (" standard_error needs only half the range." if what == "variance" else "")
            )
    return values
