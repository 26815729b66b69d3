"""Checks on the plain arguments of public calls."""

import numbers
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .backend import is_traced, working_dtype


def listing(names: Iterable[Any], most: int = 8) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def _scalar(name: str, value: Any) -> Any:
    if is_traced(value):
        raise TypeError(f"{name} cannot be traced; close over it or mark it as static.")
    return value.item() if getattr(value, "shape", None) == () else value


def check_count(name: str, value: Any, least: int = 1) -> int:
    value = _scalar(name, value)
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def check_between(name: str, value: Any, low: float, high: float = np.inf) -> float:
    value = _scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not low < float(value) < high:
        limits = f"finite and above {low}" if high == np.inf else f"between {low} and {high}"
        raise ValueError(f"{name} must be {limits}, not {value}.")
    return float(value)


def check_choice(name: str, value: Any, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}, not {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    value = _scalar(name, value)
    if not isinstance(value, int) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_key(key: Any) -> jax.Array:
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if isinstance(key, jax.Array) and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        if shape == ():
            return key
        raise ValueError(f"key must be a single key, not an array {shape} of them; use jax.vmap.")
    if isinstance(key, jax.Array | np.ndarray) and dtype == np.uint32 and key.ndim == 1:
        return jax.random.wrap_key_data(jax.numpy.asarray(key))
    raise TypeError(
        f"The first argument must be a key such as jax.random.key(0), not {type(key).__name__}."
    )


def real_array(name: str, x: ArrayLike) -> jax.Array:
    """(..., time, channel), in floating point."""
    x = jnp.asarray(x)
    if x.ndim < 2 or x.shape[-2] < 2 or jnp.iscomplexobj(x):
        raise ValueError(
            f"{name} must be real, with shape (time, channel); not {x.dtype} of shape {x.shape}."
        )
    return x.astype(working_dtype(x.dtype))


def spectrum_array(name: str, values: ArrayLike, like: jax.Array | None = None) -> jax.Array:
    """(level, time, P, P) in floating point, and with the shape of any that it must be `like`."""
    values = jnp.asarray(values) * 1.0
    if values.ndim != 4 or values.shape[-1] != values.shape[-2]:
        raise ValueError(
            f"{name} must have shape (level, time, channel, channel), not {values.shape}. Use "
            "jax.vmap for several."
        )
    if like is not None and values.shape != like.shape:
        raise ValueError(f"{name} must have the spectrum's shape {like.shape}, not {values.shape}.")
    return values if like is None else values.astype(like.dtype)
