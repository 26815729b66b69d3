"""Morlet coherence in a few lines of NumPy: one FFT, each band's own bins, a product a stride.

It takes the series as periodic and windows in whole strides, which saves it work.
"""

import numpy as np
from scipy import fft


def coherence(
    x: np.ndarray, centres: np.ndarray, half_widths: np.ndarray, stride: int
) -> np.ndarray:
    """(level, kept time, P, P), for centres in cycles per sample and a stride that divides T."""
    (length, channels), points = x.shape, len(x) // stride
    waves, found = fft.rfft(x.T, workers=-1), np.empty((len(centres), points, channels, channels))
    for out, centre, half_width in zip(found, centres, half_widths, strict=True):
        # Three standard deviations to each side, and a whole number of coefficients in a stride.
        kept = points * int(np.ceil(centre * stride))
        bins = max(round(centre * length) - kept // 2, 0) + np.arange(kept)
        gain = np.exp(-0.5 * (6 * (bins / length / centre - 1)) ** 2)
        d = fft.ifft(waves[:, bins[0] : bins[-1] + 1] * gain, workers=-1, overwrite_x=True)
        d = d.reshape(channels, points, -1).swapaxes(0, 1)
        grams, strides = d @ d.conj().mT, max(round(2 * half_width / stride), 1)
        for shift in 2 ** np.arange(round(np.log2(strides))):
            grams[:-shift] += grams[shift:]
        scale = np.einsum("tpp->tp", grams).real ** -0.5
        np.multiply(np.abs(grams), scale[:, None] * scale[..., None], out=out)
    return found
