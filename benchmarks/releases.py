"""This checkout beside another, which `JAXLSW_OTHER` names, on the rows of `speed` and `large`."""

import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from . import jobs
from .report import ROOT, Report, duration

# Each job is repeated for about so many seconds, and at least three times.
_SECONDS = 4


def compare(other: Path, names: Iterable[str]) -> Iterator[list[str]]:
    """Two processes take turns, so that a slow spell of the machine falls on both."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command = [sys.executable, "-P", jobs.__file__]
    with (
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, **pipes) as own,
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(other)}, **pipes) as theirs,
    ):

        def turn(name: str) -> list[float]:
            return [
                print(name, file=each.stdin) or float(each.stdout.readline())
                for each in (own, theirs)
            ]

        for name in names:
            first, times = turn(name), [turn(name) for _ in range(3)]
            while np.sum(times) < _SECONDS:
                times.append(turn(name))
            ours, others = np.median(times, axis=0)
            yield [
                name,
                duration(ours),
                duration(others),
                f"{ours / others:.2f}",
                f"{first[0] / first[1]:.2f}",
            ]


def run(report: Report) -> None:
    if "JAXLSW_OTHER" not in os.environ:
        print("Set JAXLSW_OTHER to the folder of another checkout.")
        return
    header = ["Work", "This release", "The other", "Ratio", "Of first calls"]
    report.table("releases", header, compare(Path(os.environ["JAXLSW_OTHER"]), jobs.JOBS))
