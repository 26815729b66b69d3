"""The paper's bootstrap in vectorised NumPy and SciPy, under R's conventions and our default floor.

It gets every easy saving: constants built once, only the unique matrix entries smoothed and
ranked, threaded FFTs, and batches that suit the cache.
"""

import numpy as np
from scipy import fft, ndimage

from jaxlsw._numerics.relative_floor import LEAST_SHARE
from jaxlsw._wavelets.basis import offset
from jaxlsw._wavelets.filters import taps
from jaxlsw._wavelets.inner_products import inverse_a


class NumpyPeer:
    def __init__(self, wavelet: str, length: int, channels: int) -> None:
        levels = length.bit_length() - 1
        wrapped = np.zeros((levels, length))
        for j in range(levels):
            psi = taps(wavelet, j + 1)
            np.add.at(
                wrapped[j], (np.arange(len(psi)) - offset(wavelet, j + 1, False)) % length, psi
            )
        self.responses = fft.rfft(wrapped)[:, None]
        self.correction = inverse_a(wavelet, levels)
        others = np.abs(self.correction) * (1 - np.eye(levels))
        self.reference = np.diag(self.correction.sum(axis=1)) + 0.03 * others
        self.ridge = 1 + 1e-8 * np.eye(channels)
        self.length, self.width = length, 2 * int(length**0.5) + 1
        self.rows, self.columns = np.tril_indices(channels)
        self.entry = np.zeros((channels, channels), int)
        self.entry[self.rows, self.columns] = range(len(self.rows))
        self.entry[self.columns, self.rows] = range(len(self.rows))

    def estimate(self, x: np.ndarray) -> np.ndarray:
        """(n, channel, time) to (n, level, time, channel, channel)."""
        deviation = x.std(axis=-1, keepdims=True)
        spectra = fft.rfft(x / deviation, workers=-1)[:, None] * self.responses.conj()
        d = fft.irfft(spectra, self.length, workers=-1)
        raw = d[:, :, self.rows] * d[:, :, self.columns]
        smoothed = ndimage.uniform_filter1d(raw, self.width, mode="mirror")
        corrected = (self.correction @ smoothed.reshape(*raw.shape[:2], -1)).reshape(raw.shape)
        seen = (self.reference @ smoothed.reshape(*raw.shape[:2], -1)).reshape(raw.shape)
        lower = np.linalg.cholesky(seen.swapaxes(-1, -2)[..., self.entry] * self.ridge)
        back = np.linalg.inv(lower)
        values, vectors = np.linalg.eigh(
            back @ corrected.swapaxes(-1, -2)[..., self.entry] @ back.mT
        )
        values = np.maximum(values, LEAST_SHARE)
        vectors = lower @ vectors * deviation[:, None, None]
        return (vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2)

    def simulate(self, transfer: np.ndarray, z: np.ndarray) -> np.ndarray:
        """V (level, P, P, time) and innovations (n, level, P, time) to (n, P, time)."""
        weighted = fft.rfft(np.einsum("jpqt,njqt->njpt", transfer, z), workers=-1)
        return fft.irfft((weighted * self.responses).sum(axis=1), self.length, workers=-1)

    def bootstrap(self, spectrum: np.ndarray, replicates: int) -> np.ndarray:
        rng = np.random.default_rng(0)
        levels, length, channels, _ = spectrum.shape
        transfer = np.ascontiguousarray(np.linalg.cholesky(spectrum).transpose(0, 2, 3, 1))
        draws = np.empty((replicates, levels, length, len(self.rows)))
        batch = max(1, 2**19 // spectrum.size)
        for part in np.array_split(draws, -(-replicates // batch)):
            z = rng.standard_normal((len(part), levels, channels, length))
            part[:] = self.estimate(self.simulate(transfer, z))[..., self.rows, self.columns]
        ends = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, overwrite_input=True)
        return ends[..., self.entry]
