"""The size of `regress`, and its power and time beside MNE's cluster test."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxlsw as lsw

from . import cases, signals
from .report import Report, duration, span
from .timing import warm

RUNS, REPLICATES, LENGTH, TRIALS = 400, 99, 256, 60
BANDS = lsw.bands(fast=(13 / 128, 30 / 128), slow=(7 / 128, 13 / 128))
BASELINE = (16, 96)
OPTIONS = {"smoothing": 16, "stride": 8, "replicates": REPLICATES}
# Twelve people with from two to eight trials each, in the order of their ages.
PEOPLE = np.repeat(np.arange(12), [2, 2, 2, 4, 4, 4, 6, 6, 6, 8, 8, 8])


class Null(NamedTuple):
    """`design(rng)` gives the design, and each trial's coherence."""

    design: Callable[[cases.Rng], tuple[Any, Any]]
    options: dict[str, Any]


def _unrelated(rng: cases.Rng) -> tuple[Any, Any]:
    return rng.exponential(size=TRIALS), 0.0


def _confounded(rng: cases.Rng) -> tuple[Any, Any]:
    """The link follows the second column, and the first is correlated 0.7 with that."""
    cause = rng.uniform(-1, 1, TRIALS)
    return np.c_[cause + rng.uniform(-1, 1, TRIALS), cause], 0.5 + 0.3 * cause


def _own_links(rng: cases.Rng) -> tuple[Any, Any]:
    return rng.normal(size=TRIALS), rng.uniform(0, 0.8, 12)[PEOPLE]


_BEFORE, _GRANGER = {"baseline": BASELINE}, {"statistic": partial(lsw.granger, order=3)}
NULLS = {
    "Slope of coherence": Null(_unrelated, {}),
    "Slope of power": Null(_unrelated, {"statistic": "power"}),
    "Slope of wPLI": Null(_unrelated, {"statistic": "wpli"}),
    "Slope of Granger causality": Null(_unrelated, _GRANGER),
    "Slope, with a correlated cause held fixed": Null(_confounded, {}),
    "The same, with skipped stretches": Null(_confounded, {"missing": "skip"}),
    "Slope within people with unequal numbers of trials": Null(_own_links, {"subjects": PEOPLE}),
    "Slope on age, where the old have more trials": Null(
        lambda _: (np.arange(12.0), 0.0), {"subjects": PEOPLE}
    ),
    "Power against a baseline": Null(lambda _: (None, 0.0), _BEFORE | {"statistic": "power"}),
    "Coherence against a baseline": Null(lambda _: (None, 0.0), _BEFORE),
    "The same, with skipping": Null(lambda _: (None, 0.5), _BEFORE | {"missing": "skip"}),
    "The same, over people": Null(lambda _: (None, 0.0), _BEFORE | {"subjects": PEOPLE}),
}


def trials(rng: cases.Rng, links: Any = 0.0) -> np.ndarray:
    x = signals.eeg_like(rng, LENGTH, 2 * TRIALS).T.reshape(TRIALS, 2, LENGTH).mT.copy()
    x[..., 1] = signals.mixed(x[..., 0], x[..., 1], np.broadcast_to(links, TRIALS)[:, None])
    return x


def _finds(**options: Any) -> Any:
    def work(key: jax.Array, x: Any, design: Any) -> jax.Array:
        return lsw.regress(key, x, design, BANDS, **OPTIONS | options).p_value < 0.0501

    return jax.jit(work)


def rejections(name: str, runs: int = RUNS) -> np.ndarray:
    null, rng = NULLS[name], np.random.default_rng(2026)
    finds, found = _finds(**null.options), []
    for run in range(runs):
        design, links = null.design(rng)
        x = trials(rng, links)
        for trial in range(TRIALS) if "missing" in null.options else ():
            x[trial, rng.integers(LENGTH) :][: rng.integers(1, LENGTH // 4)] = np.nan
        found.append(finds(jax.random.key(run), x, design))
    return np.array(found, float)


def on_a_recording(recording: Path) -> list[list[str]]:
    """Stretches cut at random, which no event or covariate has anything to do with."""
    x, rng = np.load(recording)["x"][:, [8, 20, 30]], np.random.default_rng(2026)
    count, rows = len(x) // LENGTH - 1, []
    for name, options in {
        "Real EEG: slope of power": {"statistic": "power"},
        "Real EEG: slope of coherence": {},
        "Real EEG: power against a baseline": _BEFORE | {"statistic": "power"},
        "Real EEG: coherence against a baseline": _BEFORE,
    }.items():
        finds, found = _finds(**options), []
        for run in range(RUNS):
            starts = rng.integers(len(x) - LENGTH, size=count // 2)
            design = None if "baseline" in options else rng.exponential(size=len(starts))
            found.append(finds(jax.random.key(run), x[starts[:, None] + np.arange(LENGTH)], design))
        rows.append([name, span(np.mean(found))])
    return rows


def beside_mne(runs: int = 200) -> list[list[str]]:
    """One channel's power rises by a quarter in the second half, in one group of trials."""
    import mne

    rng, groups = np.random.default_rng(2026), np.arange(TRIALS) % 2
    adjacency = mne.stats.combine_adjacency(np.zeros((4, 4)), LENGTH // OPTIONS["stride"])

    def ours(run: int, x: np.ndarray, replicates: int = REPLICATES) -> float:
        options = OPTIONS | {"replicates": replicates, "statistic": "power"}
        return float(lsw.regress(jax.random.key(run), x, groups, BANDS, **options).p_value)

    def theirs(run: int, x: np.ndarray, replicates: int = REPLICATES) -> float:
        s = lsw.estimate(x, BANDS, smoothing=OPTIONS["smoothing"], stride=OPTIONS["stride"])
        power = np.log(np.diagonal(s.values, 0, -2, -1).real).mT.reshape(TRIALS, 4, -1)
        sets = [power[groups == each] for each in (0, 1)]
        found = mne.stats.permutation_cluster_test(
            sets, None, replicates + 1, adjacency=adjacency, seed=run, verbose="error"
        )
        return min(found[2], default=1.0)

    def draw() -> np.ndarray:
        x = trials(rng)
        x[groups == 1, LENGTH // 2 :, 0] *= 1.25**0.5
        return x

    data, tests = [draw() for _ in range(runs)], (ours, theirs)
    powers = [np.mean([test(*each) < 0.0501 for each in enumerate(data)]) for test in tests]
    times = warm(*(partial(test, 0, data[0], 999) for test in tests), repeats=3)
    names = "`regress`", "MNE, on the logarithm of each trial's power"
    return [[a, span(b), duration(c)] for a, b, c in zip(names, powers, times, strict=True)]


def run(report: Report) -> None:
    found = cases.in_processes(rejections, NULLS)
    rows = [[name, span(each.mean())] for name, each in zip(NULLS, found, strict=True)]
    rows += on_a_recording(report.recording) if report.recording else []
    report.table("regressions", ["With no effect", "Any found"], rows)
    report.table("beside-mne", ["Test", "Effect found", "999 permutations"], beside_mne())
