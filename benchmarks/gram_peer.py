"""A strided estimate of many channels in NumPy: shifts and adds, Gram products, a running mean.

It works through tiles of time that suit the cache, and leaves the products to BLAS.
"""

import numpy as np

from jaxlsw._wavelets.basis import Basis
from jaxlsw._wavelets.filters import filters
from jaxlsw._wavelets.transform import margins


def _filtered(x: np.ndarray, taps: np.ndarray, start: int, step: int, count: int) -> np.ndarray:
    out, rows = np.empty((count, x.shape[1]), x.dtype), max(2**14 // x.shape[1], 16)
    scratch = np.empty_like(out[:rows])
    for at in range(0, count, rows):
        part = out[at : at + rows]
        np.multiply(x[start + at :][: len(part)], float(taps[0]), out=part)
        for i, tap in enumerate(taps[1:], 1):
            part += np.multiply(
                x[start + at + i * step :][: len(part)], float(tap), out=scratch[: len(part)]
            )
    return out


def smoothed_periodogram(x: np.ndarray, wavelet: str, levels: int, stride: int) -> np.ndarray:
    """(level, kept time, P, P) for a half-width of two strides, which must divide the length.

    The window leaves out its last sample, and is short at the two ends, which saves it work.
    """
    basis, (low, high) = Basis(wavelet, levels, True, "reflect"), filters(wavelet)
    (length, channels), (before, after) = x.shape, margins(basis.cascade)
    padded, blocks = np.pad(x, [(before, after), (0, 0)], "symmetric"), length // stride
    grams = np.zeros((levels, blocks + 3, channels, channels), x.dtype)
    tile = max(8192 // stride, 1)
    for first in range(0, blocks, tile):
        count = min(tile, blocks - first)
        smooth = padded[first * stride :][: count * stride + before + after]
        for j, offset in enumerate(basis.cascade.offsets):
            d = _filtered(smooth, high, before - offset, 2**j, count * stride)
            d = d.reshape(count, stride, channels)
            np.matmul(d.mT, d, out=grams[j, first + 2 :][:count])
            if j + 1 < levels:
                smooth = _filtered(smooth, low, 0, 2**j, len(smooth) - 2**j * (len(low) - 1))
    pairs = grams[:, :-1] + grams[:, 1:]
    total = pairs[:, :-2] + pairs[:, 2:]
    total *= 1 / (4 * stride)
    return total


def estimate(x: np.ndarray, wavelet: str, levels: int, stride: int, floor: bool) -> np.ndarray:
    """Uncorrected as for a rhythm or, with `floor`, corrected and then floored by one `eigh`."""
    smoothed = smoothed_periodogram(x, wavelet, levels, stride)
    correction = Basis(wavelet, levels, True, "reflect").correction().astype(x.dtype)
    if not floor:
        smoothed *= correction.sum(axis=1)[:, None, None, None]
        return smoothed
    values, vectors = np.linalg.eigh(np.tensordot(correction, smoothed, 1))
    return (vectors * np.maximum(values, 1e-13)[..., None, :]) @ vectors.mT
