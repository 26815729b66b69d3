"""Series whose links are known, for the studies of intervals and tests."""

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import signal

import jaxlsw as lsw

from . import signals
from .processes import Process, covariance, true_coherence

Rng = np.random.Generator
# Unrelated channels (time, count), given a generator, the length and the count.
Unrelated = Callable[[Rng, int, int], np.ndarray]
LENGTH = 2048
BANDS = lsw.bands(beta=(0.1, 0.25), alpha=(0.06, 0.1), theta=(0.03, 0.06))


@dataclass(frozen=True)
class Case:
    draw: Callable[[Rng], np.ndarray]
    options: dict[str, Any] = field(default_factory=dict)
    # Of the first two channels, and of the first: (level, time), or what broadcasts to it. NaN
    # where they are not scored.
    coherence: Any = 0.0
    power: Any = np.nan

    def but(self, **options: Any) -> "Case":
        return replace(self, options=self.options | options)

    def estimate(self, x: Any) -> lsw.Spectrum:
        options = {"wavelet": "db4", "levels": 5, "stride": 16} | self.options
        if isinstance(options["wavelet"], lsw.Bands):
            options["levels"] = None
        return lsw.estimate(x, **options)

    def with_gaps(self, share: float) -> "Case":
        def draw(rng: Rng) -> np.ndarray:
            x = self.draw(rng)
            return np.where(rng.random(x.shape) < share, np.nan, x)

        return replace(self, draw=draw).but(missing="impute")


def linked(
    unrelated: Unrelated, coherence: Any = 0.0, length: int = LENGTH, power: Any = np.nan
) -> Case:
    def draw(rng: Rng) -> np.ndarray:
        first, second = unrelated(rng, length, 2).T
        return np.column_stack([first, signals.mixed(first, second, coherence)])

    return Case(draw, {}, np.atleast_2d(coherence), power)


def chain(unrelated: Unrelated, link: float = 0.7, direct: bool = False) -> Case:
    """Three in a row. The first two channels are its ends or, if `direct`, neighbours."""
    mixing = np.linalg.cholesky(covariance([1, 1, 1], link))[[0, 1, 2] if direct else [0, 2, 1]]
    partial = link / np.sqrt(1 + link**2) * direct
    return Case(lambda rng: unrelated(rng, LENGTH, 3) @ mixing.T, {}, partial)


def pooled(case: Case, trials: int) -> Case:
    many = replace(case, draw=lambda rng: np.stack([case.draw(rng) for _ in range(trials)]))
    return many.but(pool=True)


def of_process(process: Process) -> Case:
    spectrum = np.asarray(process.truth.values, float)
    coherence, powered = true_coherence(spectrum)
    return Case(
        lambda rng: process.draw(rng.integers(2**31), 1)[0],
        {"wavelet": process.truth.wavelet, "levels": None},
        np.where(powered, coherence[..., 0, 1], np.nan),
        spectrum[..., 0, 0],
    )


def eeg(recording: Path | None) -> Unrelated:
    """Stretches of a real recording, or without one a signal with its traits."""
    if recording is None:
        return lambda *size: signals.standardised(signals.eeg_like(*size))
    x = signals.read_recording(recording)
    return lambda *size: signals.standardised(signals.stretches(x, *size))


def gaussian_eeg(recording: Path | None) -> Unrelated:
    """Gaussian series with the Fourier spectrum of one of the recording's channels."""
    if recording is None:
        return signals.eeg_like
    frequencies, spectra = signal.welch(signals.read_recording(recording), nperseg=1024, axis=0)

    def draw(rng: Rng, length: int, count: int) -> np.ndarray:
        own = spectra[:, rng.integers(spectra.shape[1])]
        power = np.interp(np.fft.rfftfreq(2 * length), frequencies, own)
        return signals.shaped(rng, np.sqrt(power), length, count)

    return draw


def white(rng: Rng, length: int, count: int) -> np.ndarray:
    return rng.normal(size=(length, count))


def student(rng: Rng, length: int, count: int) -> np.ndarray:
    """t₄, with unit variance and a scale that the channels share."""
    return white(rng, length, count) * np.sqrt(2 / rng.chisquare(4, (length, 1)))


def counts(rng: Rng, length: int, count: int) -> np.ndarray:
    return rng.poisson(0.02, (length, count)).astype(float)


def rhythms(rng: Rng, length: int, count: int) -> np.ndarray:
    """9 to 11 Hz at 128 Hz, and nothing else."""
    band = signal.butter(4, [9, 11], "band", fs=128, output="sos")
    return signal.sosfilt(band, white(rng, length + 1000, count), axis=0)[1000:]


def hum(rng: Rng, length: int, count: int) -> np.ndarray:
    """White noise, and as much power again in a line at level 1 that drifts over 200 samples."""
    line = np.exp(-(((np.fft.rfftfreq(2 * length) - 0.4) / 0.001) ** 2))
    return white(rng, length, count) + signals.standardised(
        signals.shaped(rng, line, length, count)
    )


def twice_integrated(rng: Rng, length: int, count: int) -> np.ndarray:
    return white(rng, length, count).cumsum(axis=0).cumsum(axis=0)


def with_dropout(unrelated: Unrelated) -> Unrelated:
    def draw(rng: Rng, length: int, count: int) -> np.ndarray:
        x = unrelated(rng, length, count)
        x[rng.integers(length - 300) + np.arange(300)] = 0
        return x

    return draw


def with_stimuli(unrelated: Unrelated) -> Unrelated:
    """Every channel is five times as large for 24 samples in each 256."""

    def draw(rng: Rng, length: int, count: int) -> np.ndarray:
        during = (np.arange(length) - 100) % 256 < 24
        return unrelated(rng, length, count) * np.where(during, 5, 1)[:, None]

    return draw


def resampled_returns() -> Unrelated:
    """Days of the stock returns, drawn at random."""
    returns = signals.standardised(lsw.datasets.eu_stock_returns().to_numpy())
    return lambda rng, length, count: rng.choice(returns, length)[:, :count]


def shuffled_returns() -> Case:
    returns = lsw.datasets.eu_stock_returns().to_numpy()
    return Case(lambda rng: rng.permutation(returns), {"levels": 5})


def each_run(case: Case, work: Callable[..., Any], runs: int, seed: int = 2026) -> np.ndarray:
    """`work(key, x)`, compiled once, on so many series."""
    rng, compiled = np.random.default_rng(seed), jax.jit(work)
    return np.array([compiled(jax.random.key(i), case.draw(rng)) for i in range(runs)], float)


def in_processes(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map`, with a process for each core, as a compiled run keeps only one busy."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(work, items))
