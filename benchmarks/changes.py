"""Change points beside `ruptures`, and the size and power of `compare`."""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.signal import lfilter

import jaxlsw as lsw

from . import cases, signals
from .cases import Rng, linked
from .report import Report, duration, span
from .timing import warm

RUNS, PEER_RUNS = 200, 30
REPLICATES = 99
# In units of log T for each parameter of a segment.
PENALTIES = 2.0 ** np.arange(-3, 4.5, 0.5)


class Problem(NamedTuple):
    draw: Callable[[Rng], np.ndarray]
    truth: tuple[int, ...] = ()
    # How near each change must be found; None if only their number counts.
    within: int | None = None
    # Whether other changes may be reported too, and the channels that must be named.
    others: bool = False
    named: frozenset[int] | None = None

    def solved(self, locations: Any) -> bool:
        near = self.within is None or all(
            np.any(np.abs(np.asarray(locations) - at) <= self.within) for at in self.truth
        )
        return near and (self.others or len(locations) == len(self.truth))


def piecewise_ar(pieces: dict[int, tuple[float, ...]], length: int = 1024) -> Callable[[Rng], Any]:
    def draw(rng: Rng) -> np.ndarray:
        x = rng.normal(size=length + 200)
        for t in range(2, len(x)):
            slopes = pieces[max(start for start in pieces if start <= max(t - 200, 0))]
            x[t] += sum(slope * x[t - lag] for lag, slope in enumerate(slopes, 1))
        return x[200:, None]

    return draw


def no_change(channels: int) -> Problem:
    def draw(rng: Rng) -> np.ndarray:
        slope = rng.choice([0.1, -0.1, 0.4, -0.4, 0.7, -0.7, np.nan])
        if np.isnan(slope):
            return rng.standard_t(4, (1024, channels))
        return lfilter([1], [1, -slope], cases.white(rng, 1224, channels), axis=0)[200:]

    return Problem(draw)


def problems(recording: Path | None) -> dict[str, Problem]:
    link = linked(cases.white, np.repeat([0.7, -0.2, 0.7], 400), 1200)
    louder = np.where((np.arange(600)[:, None] >= 300) & (np.arange(100) < 10), 2**0.5, 1)
    flip = linked(cases.eeg(recording), np.repeat([0.8, -0.8], 1024))
    return {
        f"No change, {count} channel{'s' * (count > 1)}": no_change(count) for count in (1, 3, 30)
    } | {
        "One link of four channels: 0.7, −0.2, 0.7": Problem(
            lambda rng: np.hstack([link.draw(rng), cases.white(rng, 1200, 2)]), (400, 800), 40
        ),
        "AR(0.9), AR(1.68, −0.81), AR(1.32, −0.81)": Problem(
            piecewise_ar({0: (0.9,), 512: (1.68, -0.81), 754: (1.32, -0.81)}), (512, 754)
        ),
        "AR(0.4), AR(−0.6), AR(0.5)": Problem(
            piecewise_ar({0: (0.4,), 400: (-0.6,), 612: (0.5,)}), (400, 612)
        ),
        "Ten of 100 channels double their variance": Problem(
            lambda rng: louder * cases.white(rng, 600, 100), (300,), 30, True, frozenset(range(10))
        ),
        "EEG, a link flips from 0.8 to −0.8": Problem(flip.draw, (1024,), 64, True),
    }


def measure(problem: Problem, runs: int, seed: int = 2026) -> np.ndarray:
    """(run, 3): solved; each true change lay in an interval; seconds."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(runs):
        x, start = problem.draw(rng), time.perf_counter()
        found = lsw.change_points(jax.random.key(i), x, replicates=REPLICATES, progress=False)
        seconds, solved = time.perf_counter() - start, problem.solved(found.locations)
        if problem.named and solved:
            nearest = np.abs(np.asarray(found.locations) - problem.truth[0]).argmin()
            named = np.diag(np.asarray(found.changed)[nearest].any(axis=0))
            solved = set(np.flatnonzero(named)) == problem.named
        first, last = np.asarray(found.intervals).T
        held = [np.any((first <= at) & (at <= last)) for at in problem.truth]
        rows.append([solved, np.mean(held) if held else np.nan, seconds])
    return np.array(rows, float)


def ruptures_at_its_best(problem: Problem, seed: int = 2026) -> tuple[float, str, float]:
    """The share solved at the best cost and penalty for this problem, that cost, and seconds."""
    import ruptures

    rng, found = np.random.default_rng(seed), []
    series = [signals.standardised(problem.draw(rng)) for _ in range(PEER_RUNS)]
    length, channels = series[0].shape
    costs = {"normal": channels * (channels + 3) / 2, "rbf": 0.25} | (
        {"ar": 1.0} if channels == 1 else {}
    )
    for cost, parameters in costs.items():
        solved, seconds = [], []
        for x in series:
            start = time.perf_counter()
            search = ruptures.Binseg(cost, min_size=max(32, channels + 10), jump=8).fit(x)
            # Where other changes do no harm, a low penalty would win by marking everything.
            most = 8 if problem.others else len(problem.truth)
            ends = []
            for penalty in PENALTIES[::-1] * parameters * np.log(length):
                ends.append(
                    search.predict(pen=penalty)[:-1]
                    if not ends or len(ends[-1]) <= most
                    else ends[-1]
                )
            seconds.append(time.perf_counter() - start)
            solved.append([problem.solved(each) and len(each) <= most for each in ends])
        found.append((float(np.mean(solved, axis=0).max()), cost, float(np.median(seconds))))
    return max(found)


def comparison_rejections(
    draw: Callable[[Rng], Any], runs: int, seed: int = 2026, **options: Any
) -> np.ndarray:
    def work(key: Any, a: Any, b: Any) -> Any:
        return lsw.compare(key, a, b, replicates=REPLICATES, stride=8, **options).significant.any()

    rng, compiled = np.random.default_rng(seed), jax.jit(work)
    return np.array([compiled(jax.random.key(i), *draw(rng)) for i in range(runs)], float)


def split(first: int, second: int, x: Any = None) -> Callable[[Rng], Any]:
    """Trials, dealt at random. By default they are real, and are downloaded."""
    x = lsw.datasets.eeg_trials().x[1:, :, ::3] if x is None else x
    return lambda rng: np.split(rng.permutation(x)[: first + second], [first])


def planted_sets(recording: Path | None) -> Callable[[Rng], Any]:
    eeg = cases.eeg(recording)
    sets = [cases.pooled(linked(eeg, link, 256), count) for link, count in ((0, 16), (0.5, 12))]
    return lambda rng: [each.draw(rng) for each in sets]


def run(report: Report) -> None:
    rows = []
    for name, problem in problems(report.recording).items():
        found = measure(problem, RUNS // 2 if problem.named else RUNS)
        row = [
            name,
            span(found[:, 0].mean()),
            span(found[:, 1].mean()),
            duration(np.median(found[:, 2])),
        ]
        if importlib.util.find_spec("ruptures"):
            share, cost, seconds = ruptures_at_its_best(problem)
            row += [f"{span(share)} ({cost})", duration(seconds)]
        rows.append(row + ["–"] * (6 - len(row)))
    header = ["Series", "Right", "In the interval", "Time", "ruptures: right", "Time"]
    report.table("changes", header, rows)

    draws = (linked(cases.white, np.repeat([0.7, -0.2, 0.7], n), 3 * n) for n in (4000, 40_000))
    works = (
        partial(lsw.change_points, jax.random.key(0), each.draw(np.random.default_rng(0)))
        for each in draws
    )
    short, long = warm(*works, repeats=1)
    report.text(
        "changes-growth",
        f"Two channels with two changes take {duration(short)} at 12,000 samples and "
        f"{duration(long)} at 120,000: {long / short:.1f} times as long, where T log T gives 12.5.",
    )
    bands = {"wavelet": lsw.bands(alpha=(8, 13), beta=(13, 30)), "sampling_rate": 256}
    comparisons = {
        "Real trials split at random, 25 and 25": (split(25, 25), {}),
        "The same, 10 and 40": (split(10, 40), {}),
        "The same, 10 and 40, in bands": (split(10, 40), bands),
        "EEG with coherence 0 and 0.5, 16 and 12 trials of two seconds": (
            planted_sets(report.recording),
            {},
        ),
    }
    rows = [
        [name, span(comparison_rejections(draw, 2 * RUNS, **options).mean())]
        for name, (draw, options) in comparisons.items()
    ]
    report.table("comparisons", ["Sets", "Any difference found"], rows)
