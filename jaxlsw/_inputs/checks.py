"""Checks on the plain arguments of public calls."""

import inspect
import numbers
import os
import warnings
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from .._numerics.backend import is_traced
from .._numerics.replicates import Batching
from .._wavelets.basis import Basis
from .._wavelets.ends import BOUNDARIES
from .._wavelets.filters import check_wavelet

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DataWarning(UserWarning):
    """The result was computed, but the data make part of it unreliable."""


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package this is."""
    depth, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(message, DataWarning, stacklevel=depth)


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


def check_batching(batch_size: Any, mesh: Any) -> Batching:
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}.")
    return Batching(None if batch_size is None else check_count("batch_size", batch_size), mesh)


def check_basis(wavelet: Any, levels: Any, align: Any, boundary: Any, length: int) -> Basis:
    most = length.bit_length() - 1
    levels = most if levels is None else check_count("levels", levels)
    if levels > most:
        raise ValueError(
            f"A series of {length} samples is too short for {levels} levels; the most is {most}."
        )
    boundary = check_choice("boundary", "reflect" if boundary is None else boundary, *BOUNDARIES)
    return Basis(check_wavelet(wavelet), levels, check_flag("align", align), boundary)
