"""The default device beside the CPU: the same answers, and how long each takes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from .large import SIZES, estimate, recording
from .report import Report, duration, machine
from .timing import warm

TOLERANCE = 1e-6


def _works() -> dict[str, Callable[[], Any]]:
    stocks, wide = lsw.datasets.eu_stock_returns(), recording(*SIZES[0][:2])
    holed = stocks.mask(np.random.default_rng(0).random(stocks.shape) < 0.1)

    def upper(x: Any, **options: Any) -> Any:
        s = lsw.estimate(x, "db4", **options)
        return lsw.bootstrap(jax.random.key(0), s, 50, statistic=lsw.coherence).upper

    return {
        "Estimate, 32 channels": lambda: estimate(wide, 128).values,
        'The same, "auto"': lambda: estimate(wide, 128, "auto").values,
        "Bootstrap, stocks": partial(upper, stocks),
        "Bootstrap, 32 channels": partial(upper, wide, levels=4, stride=512, smoothing=1024),
        "Variance, stocks": lambda: lsw.variance(lsw.estimate(stocks)).values,
        "Impute, stocks": lambda: lsw.impute(holed).values,
    }


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    rows, wrong = [], []
    for name, work in _works().items():
        found, (here,) = np.asarray(work()), warm(work, repeats=1)
        with jax.default_device(jax.devices("cpu")[0]):
            expected, (on_cpu,) = np.asarray(work()), warm(work, repeats=1)
        error = np.abs(found - expected).max() / np.abs(expected).max()
        rows.append([name, duration(here), duration(on_cpu), f"{error:.1e}"])
        wrong += [] if error <= TOLERANCE else [name]
    report.text("device-machine", machine())
    report.table("device", ["Work", "This device", "CPU", "Largest difference"], rows)
    if wrong:
        raise SystemExit(
            f"These differ from the CPU's by more than {TOLERANCE}: {', '.join(wrong)}."
        )
