"""Phase, lag and coherence on a recording at 128 Hz, and beside pycwt and mne-connectivity."""

import importlib.util
from functools import partial
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxlsw as lsw

from . import baseband_peer, signals
from .report import Report, duration
from .timing import warm

RATE = 128
BANDS = lsw.bands(theta=(4, 8), alpha=(8, 13), beta=(13, 30))
# Morlet's, for the comparison with pycwt: three octaves, at four to an octave.
CENTRES = 32 * 0.5 ** (np.arange(13) / 4)


def in_bands(first: np.ndarray, second: np.ndarray, **options: Any) -> lsw.Spectrum:
    return lsw.estimate(np.column_stack([first, second]), BANDS, sampling_rate=RATE, **options)


def delayed(x: np.ndarray, samples: int) -> lsw.Spectrum:
    return in_bands(x[samples:], x[:-samples])


def mean(field: lsw.Field) -> np.ndarray:
    return np.asarray(field.pair(0, 1)).mean(axis=-1)


def drifting(x: np.ndarray) -> tuple[lsw.Spectrum, np.ndarray]:
    """The series and a copy whose delay swings between ±25 ms, and that delay."""
    time = np.arange(len(x))
    delay = 0.025 * np.sin(2 * np.pi * time / len(x))
    fine = np.fft.irfft(np.fft.rfft(x), 16 * len(x)) * 16
    return in_bands(x, fine[np.round(16 * (time - RATE * delay)).astype(int) % len(fine)]), delay


def shared_series() -> np.ndarray:
    """What the peers are given: a shared source, which reaches the second channel a sample late."""
    source, *noise = np.random.default_rng(0).normal(size=(3, 4097))
    return np.column_stack([source[1:] + 0.6 * noise[0][1:], source[:-1] + 0.6 * noise[1][1:]])


def peer_numbers(x: np.ndarray) -> dict[str, np.ndarray]:
    import pycwt
    from mne_connectivity import spectral_connectivity_epochs

    smallest = 6 / (2 * np.pi * CENTRES[0])
    squared, phase = pycwt.wct(*x.T, 1 / RATE, 1 / 4, smallest, len(CENTRES) - 1, sig=False)[:2]
    low, high = zip(*BANDS.ranges, strict=True)
    options = {"method": "coh", "sfreq": RATE, "faverage": True, "verbose": "error"}
    found = spectral_connectivity_epochs(x.reshape(16, -1, 2).mT, fmin=low, fmax=high, **options)
    return {
        "pycwt_coherence": np.sqrt(squared[:, ::16]).astype("float32"),
        "pycwt_phase": phase[:, ::16].astype("float32"),
        "mne_coherence": found.get_data("dense")[1, 0],
    }


def differences(x: np.ndarray, peers: Any) -> dict[str, float]:
    """Away from the ends. pycwt does not smooth its phase, and smooths coherence over one scale."""
    estimate = partial(lsw.estimate, x, lsw.morlet(4, 32), sampling_rate=RATE, stride=16)
    inside, widths = np.s_[:, 16:-16], 6 * RATE / (2 * np.pi * CENTRES)
    phase = np.asarray(lsw.phase(estimate(smoothing=0)).pair(0, 1))
    smoothed = estimate(smoothing=[lsw.gaussian(width, 128) for width in widths])
    coherence = np.asarray(lsw.coherence(smoothed).pair(0, 1))
    pooled = lsw.estimate(x.reshape(16, -1, 2), BANDS, sampling_rate=RATE, pool=True, smoothing=127)
    return {
        "Phase, from pycwt's, in radians": np.median(
            np.abs(np.angle(np.exp(1j * (phase - peers["pycwt_phase"]))))[inside]
        ),
        "Coherence, from pycwt's": np.median(np.abs(coherence - peers["pycwt_coherence"])[inside]),
        "Band coherence, from mne-connectivity's": np.abs(
            mean(lsw.coherence(pooled)) - peers["mne_coherence"]
        ).max(),
    }


def _beside_peers(report: Report) -> None:
    from mne_connectivity import spectral_connectivity_time

    found = differences(shared_series(), peer_numbers(shared_series()))
    report.table("band-peers", ["Difference", "Size"], [[k, f"{v:.2g}"] for k, v in found.items()])
    x, bank = np.random.default_rng(0).normal(size=(120 * RATE, 32)), lsw.morlet(4.7, 32)
    estimate = partial(lsw.estimate, x, bank, sampling_rate=RATE, stride=128)
    s, centres = estimate(), CENTRES[:12]
    half_widths = np.array([kernel.half_width for kernel in s.smoothing])

    def by_mne() -> Any:
        options = {"mode": "cwt_morlet", "n_cycles": 6, "decim": 4, "verbose": "error"}
        return spectral_connectivity_time(
            x.T[None], centres[::-1], "coh", sfreq=RATE, **options
        ).get_data()

    works = {
        "jaxlsw": lambda: lsw.coherence(estimate()).values,
        "NumPy": partial(baseband_peer.coherence, x, centres / RATE, half_widths, 128),
    }
    # Each by itself, as BLAS's threads spin on after a call and would slow the other.
    times = np.median([[warm(each, repeats=5)[0] for each in works.values()] for _ in range(5)], 0)
    rows = [
        [name, duration(time), f"{time / times[0]:.2f}", f"{np.mean(work()):.3f}"]
        for (name, work), time in zip(works.items(), times, strict=True)
    ]
    (theirs,) = warm(by_mne, repeats=3)
    rows.append(["mne-connectivity", duration(theirs), f"{theirs / times[0]:.1f}", "–"])
    report.table("band-speed", ["Tool", "Time", "Over jaxlsw's", "Mean coherence"], rows)


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    if all(map(importlib.util.find_spec, ("pycwt", "mne_connectivity"))):
        _beside_peers(report)
    if report.recording is None:
        print("There is no --recording, so a made signal stands in.")
        x = signals.eeg_like(np.random.default_rng(0), 15_000, 29)
    else:
        x = signals.read_recording(report.recording)
    channel, rng = x[:, x.shape[1] * 5 // 8], np.random.default_rng(0)
    a, b = signals.stretches(x, rng, 4096, 2).T
    rows = {
        "Coherence with a copy 23 ms later": mean(lsw.coherence(delayed(channel, 3))),
        "Coherence with a copy 47 ms later": mean(lsw.coherence(delayed(channel, 6))),
        "Lag of a copy 15.6 ms later, in ms": 1000 * mean(lsw.lag(delayed(channel, 2))),
        "Imaginary coherence of two sources mixed with no delay": mean(
            lsw.imaginary_coherence(in_bands(a + 0.6 * b, 0.6 * a + b))
        ),
    }
    report.table(
        "bands",
        ["Mean over time", *BANDS.names],
        [[k, *(f"{e:.2f}" for e in v)] for k, v in rows.items()],
    )

    s, delay = drifting(channel)
    figure = Figure((8, 3), layout="constrained")
    ax = lsw.lag(s).plot("alpha", (0, 1), ax=figure.subplots())
    ax.plot(s.time, delay, "k--", linewidth=1)
    report.figure("lag", figure)
