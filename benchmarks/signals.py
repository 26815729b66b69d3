"""Signals with the traits of real recordings, and real stretches mixed to a known coherence."""

from pathlib import Path

import numpy as np
from scipy import signal

import jaxlsw as lsw


def read_recording(path: Path) -> np.ndarray:
    """(time, channel), without eye channels if it is an `.npz` of `x` and `channels`."""
    if path.suffix != ".npz":
        return lsw.read_series(path).to_numpy(float)
    with np.load(path) as stored:
        scalp = [not name.startswith(("EOG", "FPz")) for name in stored["channels"]]
        return stored["x"][:, scalp].astype(float)


def shaped(rng: np.random.Generator, amplitude: np.ndarray, length: int, count: int) -> np.ndarray:
    waves = np.fft.rfft(rng.normal(size=(2 * length, count)), axis=0) * amplitude[:, None]
    return np.fft.irfft(waves, axis=0)[:length]


def eeg_like(rng: np.random.Generator, length: int, count: int) -> np.ndarray:
    """Unrelated channels at 128 Hz: a steep spectrum, alpha, mains hum and an anti-alias edge."""
    hertz = np.fft.rfftfreq(2 * length, 1 / 128)
    power = 1 / (1 + hertz) ** 1.5 + 0.4 / (1 + ((hertz - 10) / 0.8) ** 4)
    power = power / (1 + (hertz / 45) ** 16) + 0.02 * np.exp(-(((hertz - 60) / 0.3) ** 2)) + 1e-5
    return shaped(rng, np.sqrt(power), length, count)


def seismic_like(rng: np.random.Generator, length: int, count: int) -> np.ndarray:
    """A microseism peak over faint noise, and a few events that ring down."""
    z = rng.normal(size=(length + 300, count))
    hum = signal.lfilter(*signal.butter(2, [0.05, 0.12], "band"), z, axis=0)[300:]
    onsets = (rng.random((length, count)) < 1 / 1000) * rng.exponential(0.3, (length, count))
    envelope = signal.lfilter([1], [1, -0.98], onsets, axis=0)
    return hum + (0.02 + envelope) * rng.normal(size=(length, count))


def climate_like(rng: np.random.Generator, length: int, count: int) -> np.ndarray:
    """Monthly red noise, with a cycle of about four years that wanders in phase."""
    frequency = np.fft.rfftfreq(2 * length)
    red = 1 / np.abs(1 - 0.7 * np.exp(-2j * np.pi * frequency)) ** 2
    return shaped(rng, np.sqrt(red + 80 / (1 + ((frequency - 1 / 48) / 0.004) ** 4)), length, count)


def returns_like(rng: np.random.Generator, length: int, count: int) -> np.ndarray:
    """Student's t₅, with clustered volatility that the channels share."""
    volatility = signal.lfilter([0.08], [1, -0.98], rng.normal(size=length + 300))[300:]
    return np.exp(volatility)[:, None] * rng.standard_t(5, (length, count))


def stretches(x: np.ndarray, rng: np.random.Generator, length: int, count: int) -> np.ndarray:
    """Unrelated series with a real spectrum: separate parts of one channel of a recording."""
    parts = x[: len(x) // length * length, rng.integers(x.shape[1])].reshape(-1, length)
    if len(parts) < count:
        raise ValueError(f"The recording needs {count * length} samples, and has {len(x)}.")
    return rng.permutation(parts)[:count].T


def standardised(z: np.ndarray) -> np.ndarray:
    return (z - z.mean(axis=0)) / z.std(axis=0)


def mixed(first: np.ndarray, second: np.ndarray, coherence: np.ndarray | float) -> np.ndarray:
    """A series with this coherence with `first`, if the two are unrelated and alike."""
    return coherence * first + np.sqrt(1 - np.square(coherence)) * second


def planted(z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A chain of three from unrelated series, and the coherence (time, pair) of 01, 02 and 12.

    The first link swings once between ±0.8, and the second steps from 0.75 to 0.2.
    """
    z, time = standardised(z), np.linspace(0, 1, len(z))
    swing = 0.8 * np.cos(2 * np.pi * (time + rng.random()))
    step = np.where(time < rng.uniform(0.3, 0.7), 0.75, 0.2)
    middle = mixed(z[:, 0], z[:, 1], swing)
    x = np.column_stack([z[:, 0], middle, mixed(middle, z[:, 2], step)])
    return x, np.column_stack([swing, swing * step, step])
