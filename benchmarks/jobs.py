"""Jobs that users have, through public calls alone, so that any release can run them.

As a script it times each job that is named on a line of its input. An argument such as
`threads=0` forces that route of the plan.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

Work = Callable[[], Any]
AS_R: dict[str, Any] = {"align": False, "boundary": "periodic"}


def noise(length: int, channels: int, rhythm: bool = False) -> np.ndarray:
    x = np.random.default_rng(0).standard_normal((length, channels))
    return x + 3 * rhythm * np.sin(0.3 * np.arange(length))[:, None]


def worked_series() -> np.ndarray:
    return np.asarray(lsw.simulate(jax.random.key(0), lsw.datasets.worked_example(**AS_R)))


def case_study(x: Any, conventions: dict[str, Any]) -> Any:
    s = lsw.estimate(x, "db7", **conventions)
    interval = lsw.confidence_interval(s, method="plugin")
    return s.gcv, lsw.variance(s), interval, lsw.coherence(s), lsw.partial_coherence(s)


def paper_bootstrap(x: np.ndarray, replicates: int, conventions: dict[str, Any]) -> Work:
    s, key = lsw.estimate(x, **conventions), jax.random.key(0)
    return lambda: lsw.bootstrap(key, s, replicates, method="percentile", progress=False)


def bootstrap_of_noise(channels: int, replicates: int, **options: Any) -> Work:
    return paper_bootstrap(noise(1024, channels), replicates, AS_R | options)


def estimate_and_score(x: np.ndarray, conventions: dict[str, Any]) -> Any:
    s = lsw.estimate(x, **conventions)
    return s.values, s.gcv


def strided(channels: int, length: int, stride: int, rhythm: bool, smoothing: Any = None) -> Work:
    x, smoothing = noise(length, channels, rhythm), smoothing or 2 * stride
    return lambda: lsw.estimate(x, "db4", levels=7, stride=stride, smoothing=smoothing).values


def morlet_coherence() -> Work:
    x, bank = noise(15_360, 32), lsw.morlet(4.7, 32)
    return lambda: lsw.coherence(lsw.estimate(x, bank, sampling_rate=128, stride=128)).values


# Each makes its data, and gives the work to be timed. They are the rows of `speed` and `large`.
JOBS: dict[str, Callable[[], Work]] = {
    "The paper's bootstrap, 100 replicates": lambda: paper_bootstrap(worked_series(), 100, AS_R),
    "The same in float32": lambda: paper_bootstrap(worked_series().astype("float32"), 100, AS_R),
    "The same with the default conventions": lambda: paper_bootstrap(worked_series(), 100, {}),
    "One estimate": lambda: partial(estimate_and_score, worked_series(), AS_R),
    "Case study": lambda: partial(case_study, lsw.datasets.eu_stock_returns(), AS_R),
    **{
        f"Bootstrap, {channels} channels, {count} replicates": partial(
            bootstrap_of_noise, channels, count
        )
        for channels, count in ((8, 30), (16, 10), (32, 4))
    },
    **{
        f"{size[0]} × {size[1]:,}, {'a rhythm' if rhythm else 'white'}": partial(
            strided, *size, rhythm
        )
        for rhythm in (True, False)
        for size in ((32, 30_720, 128), (64, 153_600, 256), (128, 153_600, 1024))
    },
    '32 × 30,720, `"auto"`': partial(strided, 32, 30_720, 128, True, "auto"),
    "Morlet coherence of 32 channels": morlet_coherence,
    "`fit` of 8 × 8,192": lambda: partial(lsw.fit, noise(8192, 8)),
}


def inside_jit() -> Work:
    s, key = lsw.estimate(worked_series(), **AS_R), jax.random.key(0)
    return partial(jax.jit(lambda s: lsw.bootstrap(key, s, 100, method="percentile").upper), s)


def imputation() -> Work:
    x = noise(1024, 3)
    return partial(lsw.impute, np.where(np.abs(x[::-1]) > 1.6, np.nan, x), season=None)


def reading() -> Work:
    folder = tempfile.TemporaryDirectory()
    np.savetxt(f"{folder.name}/x.csv", noise(20_000, 16), "%.6f", ",")
    return lambda: lsw.read_series(f"{folder.name}/x.csv")


# These are for the routes alone.
OTHER_JOBS: dict[str, Callable[[], Work]] = {
    "The paper's bootstrap inside `jit`": inside_jit,
    "Bootstrap of one level, 10,000 replicates": partial(bootstrap_of_noise, 3, 10_000, levels=1),
    "2 × 2,097,152 at five levels and stride 16": lambda: partial(
        lsw.estimate, noise(2**21, 2), levels=5, stride=16, smoothing=64
    ),
    "Variance of 3 × 16,384": lambda: partial(
        lsw.variance, lsw.estimate(noise(2**14, 3), levels=8)
    ),
    "Simulation of 100 series, 3 × 4,096 at five levels": lambda: partial(
        lsw.simulate, jax.random.key(0), lsw.estimate(noise(4096, 3), levels=5), 100
    ),
    "`impute` of 3 × 1,024": imputation,
    "First call of `forecast` on 3 × 1,024": lambda: partial(lsw.forecast, noise(1024, 3), 5),
    "Reading a table of 16 × 20,000": reading,
}

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    made = lru_cache(1)(lambda name: (JOBS | OTHER_JOBS)[name]())
    for route, taken in (argument.split("=") for argument in sys.argv[1:]):
        from jaxlsw._numerics import plan

        (forced := plan.forced(**{route: taken == "1"})).__enter__()
    for line in sys.stdin:
        work = made(line.strip())
        start = time.perf_counter()
        jax.block_until_ready(work())
        print(time.perf_counter() - start, flush=True)
