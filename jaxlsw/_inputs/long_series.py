"""Conditioning a long NumPy series in pieces, with no whole copy but the one that JAX keeps."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from .._numerics.machine import cpu_cores
from .._numerics.units import exponent_of, extreme_exponent

# Numbers in a piece, which stays in the cache while it is transposed.
_PIECE = 2**16
# JAX adopts a buffer that is aligned to this many bytes, and copies any other.
_ALIGNMENT = 64
LONG = 4 * _PIECE


def condition_long(x: np.ndarray, dtype: np.dtype) -> tuple[jax.Array, Any, Any] | None:
    """Values, exponent and offset for (time, channel); None if it needs the careful checks."""
    length, count = x.shape
    rows = max(_PIECE // count, 64)
    shares = np.array_split(np.arange(0, length, rows), cpu_cores())
    origin, ones = x[0].astype(float), np.ones(rows)

    def moments(starts: np.ndarray) -> np.ndarray:
        totals = np.zeros((2, count))
        with np.errstate(all="ignore"):
            for start in starts:
                piece = x[start : start + rows] - origin
                totals += (
                    np.einsum("t,tp->p", ones[: len(piece)], piece),
                    np.einsum("tp,tp->p", piece, piece),
                )
        return totals

    def write(starts: np.ndarray) -> None:
        for start in starts:
            piece = x[start : start + rows]
            if centre.any() or exponent.any():
                piece = (piece - centre) * 2.0**-exponent
            values[0, :, start : start + rows] = piece.T

    with ThreadPoolExecutor(len(shares)) as pool, np.errstate(all="ignore"):
        mean, squares = sum(pool.map(moments, shares), np.zeros((2, count))) / length
        power, centre = squares - mean**2, mean + origin
        if not np.all((power > 1e-200) & (power < 1e200)):
            return None
        centre = np.where(centre**2 > power, centre, 0)
        exponent = extreme_exponent(exponent_of(np.sqrt(power)))
        buffer = np.empty(x.size * dtype.itemsize + _ALIGNMENT, np.uint8)
        values = buffer[-buffer.ctypes.data % _ALIGNMENT :][: x.size * dtype.itemsize]
        values = values.view(dtype).reshape(1, count, length)
        list(pool.map(write, shares))
    return jax.device_put(values, may_alias=True), exponent.astype(dtype), centre[None, :, None]
