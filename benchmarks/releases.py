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


def in_turns(names: Iterable[str], other: Path = ROOT, *arguments: str) -> Iterator[np.ndarray]:
    """Seconds (first or warm, ours or the other's). A slow spell of the machine falls on both."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command, paths = (
        [sys.executable, "-P", jobs.__file__],
        [os.environ | {"PYTHONPATH": str(each)} for each in (ROOT, other)],
    )
    with (
        subprocess.Popen(command, env=paths[0], **pipes) as own,
        subprocess.Popen([*command, *arguments], env=paths[1], **pipes) as theirs,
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
            yield np.array([first, np.median(times, axis=0)])


def run(report: Report) -> None:
    if "JAXLSW_OTHER" not in os.environ:
        print("Set JAXLSW_OTHER to the folder of another checkout.")
        return
    times = in_turns(jobs.JOBS, Path(os.environ["JAXLSW_OTHER"]))
    rows = (
        [name, *map(duration, warm), f"{warm[0] / warm[1]:.2f}", f"{first[0] / first[1]:.2f}"]
        for name, (first, warm) in zip(jobs.JOBS, times, strict=True)
    )
    report.table("releases", ["Work", "This release", "The other", "Ratio", "Of first calls"], rows)
