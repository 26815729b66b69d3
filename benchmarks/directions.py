"""Granger causality and synchrony: exact values, the size and power of tests, and two peers."""

import importlib.util
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from . import cases
from .cases import Rng
from .report import Report, duration, span
from .timing import warm

RUNS, ALPHA = 200, lsw.bands(alpha=(8, 13))
# Ding, Chen and Bressler (2006), at 200 Hz: slopes (lag, target, source), and the noise.
PAIR = np.array([[[0.9, 0], [0.16, 0.8]], [[-0.5, 0], [-0.2, -0.5]]]), [[1, 0.4], [0.4, 0.7]]
# The first drives the second, and the second the third.
CHAIN = np.array([0.53 * np.eye(3) + 0.5 * np.eye(3, k=-1), -0.8 * np.eye(3)]), np.eye(3)


def autoregression(
    rng: Rng, slopes: np.ndarray, noise: Any, length: int, trials: int = 1
) -> np.ndarray:
    """(trial, time, channel). With a first axis for time, the slopes change."""
    x = rng.multivariate_normal(np.zeros(len(noise)), noise, (trials, length + 100))
    slopes = np.broadcast_to(slopes, (length, *slopes.shape[-3:]))
    for t in range(2, length + 100):
        x[:, t] += np.einsum("lqp,nlp->nq", slopes[max(t - 100, 0)], x[:, [t - 1, t - 2]])
    return x[:, 100:]


def driven(unrelated: cases.Unrelated, links: list[float]) -> Callable[[Rng], np.ndarray]:
    """Each channel gets so much of the one before, two samples late."""

    def draw(rng: Rng) -> np.ndarray:
        x = unrelated(rng, 2050, len(links) + 1)
        for p, link in enumerate(links):
            x[2:, p + 1] += link * x[:-2, p]
        return x[2:]

    return draw


def rejections(
    draw: Callable[[Rng], np.ndarray], runs: int, order: int | None = None
) -> np.ndarray:
    """(run, source, target): the share of times at which p ≤ 0.05."""
    rng, found = np.random.default_rng(2026), []
    for i in range(runs):
        g = lsw.granger(draw(rng), ALPHA, order=order, stride=256, sampling_rate=128)
        found.append(
            np.mean(np.asarray(lsw.granger_test(jax.random.key(i), g, 99).p_values[0]) < 0.0501, 0)
        )
    return np.array(found)


def peers(report: Report) -> None:
    from mne_connectivity import spectral_connectivity_epochs
    from spectral_connectivity import Connectivity, Multitaper

    x, rows = np.random.default_rng(0).normal(size=(40, 1024, 32)), []
    x[:, 1:, 1:] += 0.5 * x[:, :-1, :-1]
    bank, options = lsw.morlet(8, 32, 2), {"pool": True, "sampling_rate": 256}

    def ours(boundary: str | None = None) -> Any:
        return lsw.synchrony(x, bank, "wpli", smoothing=0, boundary=boundary, **options).values

    def theirs() -> Any:
        wavelets = {
            "mode": "cwt_morlet",
            "cwt_freqs": 8 * 2 ** (np.arange(5) / 2),
            "cwt_n_cycles": 6,
        }
        return spectral_connectivity_epochs(
            x.mT, method="wpli", sfreq=256, verbose="error", **wavelets
        )

    def granger() -> Any:
        return lsw.granger(x, bank, conditional=False, smoothing=64, stride=128, **options).values

    def pairwise() -> Any:
        tapers = Multitaper(
            x.swapaxes(0, 1), 256, time_halfbandwidth_product=1, time_window_duration=0.5
        )
        return Connectivity.from_multitaper(tapers).pairwise_spectral_granger_prediction()

    for name, works in {
        "wPLI over trials at five frequencies; mne-connectivity": (ours, theirs),
        'The same with `boundary="periodic"`, as the peer predicts no ends': (
            lambda: ours("periodic"),
            theirs,
        ),
        "Pairwise Granger causality in eight windows; spectral_connectivity": (granger, pairwise),
    }.items():
        own, peer = warm(
            *(lambda each=each: np.shape(jax.block_until_ready(each())) for each in works),
            repeats=3,
        )
        rows.append([name, duration(own), duration(peer), f"{peer / own:.1f}"])
    own, peer = (
        np.asarray(ours())[::-1, 256:-256, 1, 0],
        theirs().get_data("dense")[1, 0, :, 256:-256],
    )
    report.text(
        "wpli-peer",
        f"Away from the ends, the two wPLIs differ by under {np.abs(own - peer).max() + 5e-4:.3f}.",
    )
    report.table("directions-speed", ["Work, and peer", "jaxlsw", "Peer", "Ratio"], rows)


def run(report: Report) -> None:
    eeg = cases.eeg(report.recording)
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        apart, planted, chain = (
            rejections(driven(eeg, links), RUNS, 24).mean(axis=0)
            for links in ([0], [0.7], [0.7, 0.7])
        )
    header = ["Unrelated", "Backwards", "The ends of a chain", "The planted link"]
    report.table(
        "granger-test",
        header,
        [[span(each) for each in (apart[0, 1], planted[1, 0], chain[0, 2], planted[0, 1])]],
    )
    if all(map(importlib.util.find_spec, ("mne_connectivity", "spectral_connectivity"))):
        peers(report)
