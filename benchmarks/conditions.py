"""The size and power of `compare`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from . import cases
from .cases import Rng, linked
from .report import Report, span

RUNS, REPLICATES = 400, 99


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
    bands = {"wavelet": lsw.bands(alpha=(8, 13), beta=(13, 30)), "sampling_rate": 256}
    planted = planted_sets(report.recording)
    sets = {
        "Real trials split at random, 25 and 25": (split(25, 25), {}),
        "The same, 10 and 40": (split(10, 40), {}),
        "The same, 10 and 40, in bands": (split(10, 40), bands),
        "EEG with coherence 0 and 0.5, 16 and 12 trials of two seconds": (planted, {}),
    }
    rows = [
        [name, span(comparison_rejections(draw, RUNS, **options).mean())]
        for name, (draw, options) in sets.items()
    ]
    report.table("comparisons", ["Sets", "Any difference found"], rows)
