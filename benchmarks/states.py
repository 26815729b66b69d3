"""`states` on planted states, beside a time-delay embedded hidden Markov model from hmmlearn."""

import logging
import time
from itertools import permutations
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from . import signals
from .report import Report, span
from .timing import warm

RATE, LENGTH, STRIDE, LINK, SEEDS = 128, 12_000, 16, 0.8, 3
BANDS = lsw.bands(theta=(4, 8), alpha=(8, 13), beta=(13, 30), gamma=(30, 45))
# The mean stay in seconds, and the band of the link if it has one.
CASES = {
    "Stays of 2 s": (2, None),
    "Stays of 0.5 s": (0.5, None),
    "A link in beta only": (3, (13, 30)),
}
# The peer's lags to each side, and its principal components. It is given the best of these.
EMBEDDINGS = (0, 6), (1, 18), (3, 24), (7, 24)
# And ours is given the better of these.
SETTINGS = {"bands, blocks of 16": {}, "Haar, blocks of 4": {"wavelet": "haar", "stride": 4}}


def background(rng: np.random.Generator, recording: Any = None, length: int = LENGTH) -> np.ndarray:
    """Six unrelated channels: real ones, each from another time, or made ones with bursts."""
    if recording is None:
        loudness = signals.shaped(rng, np.fft.rfftfreq(2 * length) < 1 / RATE, length, 6)
        return signals.eeg_like(rng, length, 6) * np.exp(0.3 * signals.standardised(loudness))
    picks = rng.choice(recording.shape[1], 6, replace=False)
    shifts = rng.integers(len(recording)) + np.arange(6) * len(recording) // 6
    return np.column_stack(
        [np.roll(recording[:, p], at)[:length] for p, at in zip(picks, shifts, strict=True)]
    )


def planted(
    rng: np.random.Generator, x: np.ndarray, stay: float, band: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each of three states links another pair. Returns the series and each sample's state."""
    moves = (rng.random(len(x)) < 1 / (stay * RATE)) * rng.integers(1, 3, len(x))
    path, hertz = np.cumsum(moves) % 3, np.fft.rfftfreq(len(x), 1 / RATE)[:, None]
    part = x = signals.standardised(x)
    if band:
        waves = np.fft.rfft(x, axis=0) * ((band[0] <= hertz) & (hertz <= band[1]))
        part = np.fft.irfft(waves, len(x), axis=0)
    x = x.copy()
    for state in range(3):
        first, second = part[:, 2 * state], part[:, 2 * state + 1]
        linked = signals.mixed(first * second.std() / first.std(), second, LINK)
        x[:, 2 * state + 1] += (path == state) * (linked - second)
    return x, path


def share_right(found: Any, path: np.ndarray, stride: int = STRIDE) -> float:
    each = np.repeat(np.asarray(found), stride)[: len(path)]
    return max(np.mean(np.array(order)[each] == path) for order in permutations(range(3)))


def ours(x: np.ndarray, count: int | None = 3, seed: int = 0, **options: Any) -> lsw.States:
    options = {"wavelet": BANDS, "stride": STRIDE} | options
    return lsw.states(jax.random.key(seed), x, count=count, sampling_rate=RATE, **options)


def embedded(x: np.ndarray, lags: int, components: int) -> np.ndarray:
    """As Vidaurre and others (2018): zero means, full covariances, and a prior for staying."""
    from hmmlearn.hmm import GaussianHMM
    from sklearn.decomposition import PCA

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    lagged = np.hstack([np.roll(x, lag, axis=0) for lag in range(-lags, lags + 1)])
    scores = PCA(components, whiten=True).fit_transform(lagged)
    # It cannot fit covariances alone, so a heavy prior holds the means at zero.
    options = {
        "means_weight": 1e9,
        "init_params": "s",
        "implementation": "scaling",
        "random_state": 0,
    }
    model = GaussianHMM(3, "full", transmat_prior=1 + 10 * np.eye(3), n_iter=50, tol=0.1, **options)
    model.means_, model.transmat_ = np.zeros((3, components)), 0.97 * np.eye(3) + 0.01
    model.covars_ = np.array([np.cov(each.T) for each in np.array_split(scores[: 12 * RATE], 3)])
    return model.fit(scores).predict_proba(scores).argmax(axis=1)


def accuracy(recording: Any, stay: float, band: Any) -> list[str]:
    rngs = map(np.random.default_rng, range(2026, 2026 + SEEDS))
    data = [planted(rng, background(rng, recording), stay, band) for rng in rngs]

    def right(**options: Any) -> float:
        found = [(ours(x, **options), path) for x, path in data]
        return np.mean([share_right(each, path, each.stride) for each, path in found])

    peers = []
    for embedding in EMBEDDINGS:
        start = time.perf_counter()
        found = np.mean([share_right(embedded(x, *embedding), path, 1) for x, path in data])
        peers.append((found, (time.perf_counter() - start) / SEEDS, embedding))
    theirs, seconds, (lags, components) = max(peers)
    best, name = max((right(**options), name) for name, options in SETTINGS.items())
    (own,) = warm(lambda: ours(data[0][0], **SETTINGS[name]).path, repeats=3)
    return [
        *(f"{right(by=by):.2f}" for by in ("all", "links")),
        f"{best:.2f} ({name})",
        f"{theirs:.2f} (lags to {lags}, {components} components)",
        f"{seconds / own:.1f}",
    ]


def counts(runs: int, stay: float | None, recording: Any = None, **options: Any) -> np.ndarray:
    """The number chosen, with three planted states, or with no `stay` in stationary noise."""
    rng, found = np.random.default_rng(2026), []
    for run in range(runs):
        x = signals.eeg_like(rng, LENGTH, 6) if recording is None else background(rng, recording)
        found.append(ours(planted(rng, x, stay)[0] if stay else x, None, run, **options).count)
    return np.array(found)


def run(report: Report) -> None:
    recording = signals.read_recording(report.recording) if report.recording else None
    rows = [[name, *accuracy(recording, *case)] for name, case in CASES.items()]
    header = [
        "Planted",
        '`by="all"`',
        '`by="links"`',
        "Ours, at its best",
        "hmmlearn, at its best",
        "Its time over ours",
    ]
    report.table("states", header, rows)
    rows = [
        ["Stationary noise with EEG's spectrum", 1, span(np.mean(counts(40, None) == 1))],
        ["Three states planted in that", 3, span(np.mean(counts(20, 2) == 3))],
    ]
    for by in ("all", "links") if recording is not None else ():
        found = counts(10, 2, recording, by=by)
        rows.append([f'Three planted in real EEG, `by="{by}"`', 3, span(np.mean(found == 3))])
    report.table("state-counts", ["Series", "States", "Runs that chose so many"], rows)
