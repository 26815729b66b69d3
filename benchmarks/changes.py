"""Change points beside `ruptures`."""

import importlib.util
import json
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from . import cases, signals
from .cases import Rng
from .change_problems import Problem, problems, steady_means
from .report import Report, duration, span
from .timing import warm

RUNS, PEER_RUNS = 100, 20
REPLICATES = 99
# In units of log T for each parameter of a segment.
PENALTIES = 2.0 ** np.arange(-3, 4.5, 0.5)


def measure(
    problem: Problem, runs: int, seed: int = 2026, replicates: int = REPLICATES
) -> np.ndarray:
    """(run, 3): solved; each true change lay in an interval; seconds."""
    rng, rows, options = np.random.default_rng(seed), [], problem.options or {}
    for i in range(runs):
        x, start = problem.draw(rng), time.perf_counter()
        found = lsw.change_points(
            jax.random.key(i), x, replicates=replicates, progress=False, **options
        )
        seconds, (first, last) = time.perf_counter() - start, np.asarray(found.intervals).T
        held = [np.any((first <= at) & (at <= last)) for at in problem.truth]
        rows.append([problem.solved(found), np.mean(held) if held else np.nan, seconds])
    return np.array(rows, float)


def false_steps(draw: Callable[[Rng], Any], runs: int, seed: int = 2026) -> np.ndarray:
    problem = Problem(draw, others=True, says=lambda found: bool(found.shifts.any()))
    return measure(problem, runs, seed, 19)[:, 0]


def _steps_in_eeg(report: Report, x: np.ndarray, length: int = 1024) -> None:
    """A recording that was joined from epochs does step there, and in all channels at once."""
    past = np.hstack([np.roll(x, lag, axis=0) for lag in range(1, 9)])[8:]
    errors = x[8:] - past @ np.linalg.lstsq(past, x[8:])[0]
    distances = np.sum(np.linalg.qr(errors)[0] ** 2, axis=1)
    joins, found = 8 + np.flatnonzero(distances > 6 * distances.mean()), []
    for start, row in product(range(0, len(x) - length + 1, length), x.T):
        result = lsw.change_points(jax.random.key(0), row[start : start + length], replicates=19)
        steps = start + np.asarray(result.locations)[np.asarray(result.shifts).any(axis=1)]
        found.append([np.abs(joins - at).min(initial=length) <= 2 for at in steps])
    elsewhere = np.mean([not all(each) for each in found])
    report.text(
        "eeg-steps",
        f"In {len(found)} stretches of {length:,} samples of one channel, it finds "
        f"{sum(map(len, found))} steps, of which {sum(map(sum, found))} are within two samples of "
        f"a join. {elsewhere:.1%} of the stretches have one elsewhere.",
    )


def f1(found: Any, marked: list[list[int]], margin: int = 5) -> float:
    """As in van den Burg and Williams (2020), where the first sample is always a change."""

    def matched(truth: set[int]) -> int:
        free = {0, *map(int, found)}
        for at in sorted(truth):
            nearest = min(free, key=lambda place: abs(place - at), default=np.inf)
            free -= {nearest} if abs(nearest - at) <= margin else set()
        return len({0, *map(int, found)}) - len(free)

    truths = [{0, *each} for each in marked]
    precision = matched(set().union(*truths)) / len({0, *map(int, found)})
    recall = np.mean([matched(truth) / len(truth) for truth in truths])
    return float(2 * precision * recall / (precision + recall))


def _well_log(report: Report, path: Path) -> None:
    import ruptures

    stored = json.loads(path.read_text())
    x, marked = signals.standardised(np.array(stored["x"], float)), stored["marked"]
    ours = f1(lsw.change_points(jax.random.key(0), x).locations, marked)
    search = ruptures.Pelt("l2", jump=1).fit(x)
    peer = max(f1(search.predict(pen=n * np.log(len(x)))[:-1], marked) for n in (1, 2, 3))
    report.text(
        "well-log",
        f"On the well log of the Turing Change Point Dataset, F1 is {ours:.2f} at a margin of 5. "
        f"PELT in `ruptures` has {peer:.2f}, at the best of the penalties 1, 2 and 3 times log T.",
    )


def ruptures_at_its_best(problem: Problem, seed: int = 2026) -> tuple[float, str]:
    """The share solved at the best cost and penalty for this problem, and that cost."""
    import ruptures

    rng, found = np.random.default_rng(seed), []
    series = [signals.standardised(problem.draw(rng)) for _ in range(PEER_RUNS)]
    length, channels = series[0].shape
    costs = {"normal": channels * (channels + 3) / 2, "rbf": 0.25} | (
        {"ar": 1.0} if channels == 1 else {}
    )
    for cost, parameters in costs.items():
        solved = []
        for x in series:
            search = ruptures.Binseg(cost, min_size=channels + 10, jump=4).fit(x)
            # Where other changes do no harm, a low penalty would win by marking everything.
            most = 8 if problem.others else len(problem.truth)
            ends = []
            for penalty in PENALTIES[::-1] * parameters * np.log(length):
                ends.append(
                    search.predict(pen=penalty)[:-1]
                    if not ends or len(ends[-1]) <= most
                    else ends[-1]
                )
            solved.append([problem.placed(each) and len(each) <= most for each in ends])
        found.append((float(np.mean(solved, axis=0).max()), cost))
    return max(found)


def run(report: Report) -> None:
    speed(report)
    rows, has_peer = [], importlib.util.find_spec("ruptures")
    for name, problem in problems(report.recording).items():
        found = measure(problem, RUNS // (2 if "100 channels" in name else 1))
        row = [name, span(found[:, 0].mean()), span(found[:, 1].mean())]
        if has_peer and problem.truth and not problem.options:
            share, cost = ruptures_at_its_best(problem)
            row += [f"{span(share)} ({cost})"]
        rows.append(row + ["–"] * (4 - len(row)))
    report.table("changes", ["Series", "Right", "In the interval", "ruptures: right"], rows)
    draws = steady_means()
    rates = [span(false_steps(draw, RUNS).mean()) for draw in draws.values()]
    report.table("false-steps", list(draws), [rates])
    if report.recording:
        _steps_in_eeg(report, signals.read_recording(report.recording))
    if (
        has_peer
        and report.recording
        and (path := report.recording.with_name("well_log.json")).exists()
    ):
        _well_log(report, path)


def speed(report: Report) -> None:
    """The cost depends on how soon the surrogates settle each test, so it is over some series."""
    rows = []
    for name, changing in {"No change": False, "Three changes": True}.items():
        times = np.array([_search_and_estimate(seed, changing) for seed in range(7)])
        ratios = times[:, 0] / times[:, 1]
        spread = f"{np.median(ratios):.0f} ({ratios.min():.0f}–{ratios.max():.0f})"
        rows.append([name, duration(np.median(times[:, 0])), spread])
    report.table("changes-speed", ["30,720 × 8", "Time", "In estimates at `stride=128`"], rows)


def _search_and_estimate(seed: int, changing: bool) -> list[float]:
    x = cases.white(np.random.default_rng(seed), 30_720, 8)
    if changing:
        x[8000:, 0] *= 1.5
        x[15_000:, 2] = signals.mixed(x[15_000:, 1], x[15_000:, 2], 0.5)
        x[23_000:, 5] *= 2
    (search,) = warm(partial(lsw.change_points, jax.random.key(0), x, stride=128), repeats=1)
    return [search, *warm(lambda: lsw.estimate(x, stride=128).values)]
