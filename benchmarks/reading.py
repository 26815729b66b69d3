"""Reading a clean CSV, beside `pandas.read_csv`."""

import tracemalloc
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import jaxlsw as lsw

from .report import Report, duration
from .timing import warm


def run(report: Report) -> None:
    x, rows = pd.DataFrame(np.random.default_rng(0).normal(size=(200_000, 16))).add_prefix("c"), []
    dates = pd.date_range("2020", periods=len(x), freq="s", name="time")
    with TemporaryDirectory() as folder:
        path = Path(folder, "x.csv")
        for name, frame, options in (
            ("Numbers", x.round(6), {}),
            (
                "Dates and numbers",
                x.round(6).set_axis(dates),
                {"index_col": 0, "parse_dates": True},
            ),
        ):
            frame.to_csv(path, index=bool(options))
            works = partial(lsw.read_series, path), partial(pd.read_csv, path, **options)
            ours, theirs = warm(*works, repeats=3)
            tracemalloc.start()
            works[0]()
            peak = tracemalloc.get_traced_memory()[1] / x.to_numpy().nbytes
            tracemalloc.stop()
            rows.append([name, duration(ours), f"{ours / theirs:.1f}", f"{peak:.1f}"])
    header = ["200,000 × 16", "Time", "Over pandas'", "Peak allocation over the array"]
    report.table("reading", header, rows)
