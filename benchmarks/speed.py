"""jaxlsw beside R's mvLSW and vectorised NumPy, through the public calls."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxlsw as lsw

from .jobs import AS_R, case_study, estimate_and_score, inside_jit, paper_bootstrap, worked_series
from .numpy_peer import NumpyPeer
from .r_peer import CYCLES, time_r
from .report import RESULTS, Report, digits, duration, machine
from .timing import cold, once, warm

# Replicates for each number of channels: fewer where the NumPy peer takes minutes.
WIDE_BOOTSTRAPS = {8: 30, 16: 10, 32: 4}

_COLD_BOOTSTRAP = "lsw.bootstrap(key, lsw.estimate(x, **as_r), 100, method='percentile')"
_COLD_STUDY = "case_study(lsw.datasets.eu_stock_returns(), as_r)"


class Row(NamedTuple):
    work: str
    ours: float
    single: float | None = None
    numpy: float | None = None
    r: float | None = None


def _numpy_bootstrap(x: np.ndarray, replicates: int) -> Callable[[], Any]:
    peer, values = NumpyPeer("haar", *x.shape), np.asarray(lsw.estimate(x, **AS_R).values)
    return lambda: peer.bootstrap(values, replicates)


def _works(x: np.ndarray, stocks: Any, conventions: dict[str, Any]) -> dict[str, Callable[[], Any]]:
    return {
        "bootstrap": paper_bootstrap(x, 100, conventions),
        "estimate": lambda: estimate_and_score(x, conventions),
        "study": lambda: case_study(stocks, conventions),
    }


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    x, stocks = worked_series(), lsw.datasets.eu_stock_returns()
    np.save(RESULTS / "worked.npy", x)
    r = time_r(x, stocks)
    double, default = _works(x, stocks, AS_R), _works(x, stocks, {})
    single = _works(x.astype("float32"), stocks.astype("float32"), AS_R)
    peer = NumpyPeer("haar", *x.shape)
    peers = {
        "bootstrap": [_numpy_bootstrap(x, 100)],
        "estimate": [lambda: peer.estimate(x.T[None])],
    }
    names = {
        "bootstrap": "Bootstrap, 100 replicates",
        "estimate": "One estimate",
        "study": "Case study",
    }
    scripts = {
        "bootstrap": (_COLD_BOOTSTRAP, f"x = np.load({str(RESULTS / 'worked.npy')!r})"),
        "study": (_COLD_STUDY, "from benchmarks.jobs import case_study"),
    }

    rows, conventions = [], []
    for work, name in names.items():
        calls = (default[work], double[work], single[work], *peers.get(work, []))
        by_default, *times = warm(*calls, repeats=99 if work == "estimate" else 3)
        rows.append(Row(f"{name}, warm", *times, r=r.get(work)))
        conventions.append([name, duration(by_default), f"{by_default / times[0]:.2f}"])
        if work in scripts:
            runs = sorted((cold(*scripts[work]) for _ in range(3)), key=lambda run: run.process)
            rows.append(Row(f"{name}, new process", runs[1].process, r=r.get(work)))
    for channels, replicates in WIDE_BOOTSTRAPS.items():
        wide = np.random.default_rng(0).normal(size=(1024, channels))
        (ours,) = warm(paper_bootstrap(wide, replicates, AS_R), repeats=1)
        times = ours, None, once(_numpy_bootstrap(wide, replicates))
        rows.append(Row(f"Bootstrap, {channels} channels, {replicates} replicates", *times))

    note = f" R's bootstrap is its median cycle of {CYCLES}, scaled to 100." if r else ""
    report.text("machine", machine() + note)
    header = ["Work", "float64", "float32", "NumPy", "R", "× NumPy", "× R"]
    report.table(
        "speed", header, ([row.work, *map(duration, row[1:]), *_ratios(row)] for row in rows)
    )
    report.table("conventions", ["Work", "Default conventions", "÷ R's conventions"], conventions)
    inside, eager = warm(inside_jit(), double["bootstrap"])
    ratio = f"{inside / eager:.1f} times as long"
    report.text("inside-jit", f"Inside a `jit` of your own, the paper's bootstrap takes {ratio}.")
    report.figure("speed", _chart(rows))


def _ratios(row: Row) -> list[str]:
    return ["–" if peer is None else digits(peer / row.ours) for peer in (row.numpy, row.r)]


def _chart(rows: list[Row]) -> Figure:
    figure = Figure((8, 4.4), layout="constrained")
    ax = figure.subplots()
    for shift, (field, name) in enumerate(
        {"ours": "jaxlsw", "numpy": "NumPy", "r": "R mvLSW"}.items()
    ):
        times = [getattr(row, field) or np.nan for row in rows]
        if np.isfinite(times).any():
            ax.barh(np.arange(len(rows)) + 0.27 * (shift - 1), times, 0.27, label=name, log=True)
    ax.set_yticks(range(len(rows)), [row.work for row in rows])
    ax.invert_yaxis()
    ax.set_xlabel("seconds in float64 (shorter is better)")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure
