"""Conditioning a long NumPy series in pieces, with no whole copy but the one that JAX keeps."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from .._numerics.machine import cpu_cores
from .._numerics.threads import host_buffer, in_threads
from .._numerics.units import exponent_of, extreme_exponent

# Numbers in a piece, which stays in the cache while it is transposed.
_PIECE = 2**16
_Value = TypeVar("_Value")


class Units(NamedTuple):
    """By channel: the offset and the power of two that are taken out, and the variance."""

    centre: np.ndarray
    exponent: np.ndarray
    power: np.ndarray


def sums_about(x: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Of (time, channel) less its origin, and of the squares of that."""

    def sums(rows: slice) -> np.ndarray:
        piece = x[rows] - origin
        return np.array([np.einsum("tp->p", piece), np.einsum("tp,tp->p", piece, piece)])

    with np.errstate(all="ignore"):
        return np.sum(_by_pieces(sums, x), axis=0)


def units_of(sums: np.ndarray, origin: np.ndarray, length: int) -> Units | None:
    """None if the series needs the careful checks."""
    with np.errstate(all="ignore"):
        mean, squares = sums / length
        power, centre = squares - mean**2, mean + origin
    if not np.all((power > 1e-200) & (power < 1e200)):
        return None
    exponent = extreme_exponent(exponent_of(np.sqrt(power)))
    return Units(np.where(centre**2 > power, centre, 0), exponent, power)


def conditioned(x: np.ndarray, units: Units, dtype: np.dtype) -> jax.Array:
    """(1, channel, time), from (time, channel)."""
    values = host_buffer((1, *x.shape[::-1]), dtype)

    def write(rows: slice) -> None:
        piece = x[rows]
        if units.centre.any() or units.exponent.any():
            piece = (piece - units.centre) * 2.0**-units.exponent
        values[0, :, rows] = piece.T

    _by_pieces(write, x)
    return jax.device_put(values, may_alias=True)


def condition_long(x: np.ndarray, dtype: np.dtype) -> tuple[jax.Array, Any, Any] | None:
    """Values, exponent and offset for (time, channel); None if it needs the careful checks."""
    origin = x[0].astype(float)
    units = units_of(sums_about(x, origin), origin, len(x))
    if units is None:
        return None
    return conditioned(x, units, dtype), units.exponent.astype(dtype), units.centre[None, :, None]


def _by_pieces(work: Callable[[slice], _Value], x: np.ndarray) -> list[_Value]:
    rows = max(_PIECE // x.shape[1], 64)

    def share(starts: np.ndarray) -> list[_Value]:
        with np.errstate(all="ignore"):
            return [work(slice(start, start + rows)) for start in starts]

    shares = np.array_split(np.arange(0, len(x), rows), cpu_cores())
    return sum(in_threads(share, shares, len(shares)), [])
