"""Run studies, print their tables, and write them to benchmarks/results/."""

import argparse
import importlib
from contextlib import nullcontext
from pathlib import Path

from jaxlsw._numerics import plan

from .report import Report

STUDIES = (
    "real",
    "bands",
    "speed",
    "first_calls",
    "large",
    "releases",
    "routes",
    "hours",
    "reading",
    "resampling",
    "device",
    "launches",
    "stages",
    "scale",
    "gradients",
    "fit",
    "tracking",
    "learning",
    "directions",
    "calibration",
    "coverage",
    "significance",
    "changes",
    "conditions",
    "studies",
    "states",
    "online",
    "gaps",
    "seasons",
    "textbook",
    "networks",
)
# These time nothing, and call one small program thousands of times.
_LOOPS = ("real", "fit", "tracking", "gaps", "seasons", "conditions")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="study", help=f"default: all of {STUDIES}")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables in docs/")
    parser.add_argument("--recording", type=Path, help="real EEG, for the studies that use it")
    arguments = parser.parse_args()
    for name in set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {name!r}; choose from {', '.join(STUDIES)}")
    for name in arguments.studies or STUDIES:
        with plan.forced(unoptimised=False) if name in _LOOPS else nullcontext():
            importlib.import_module(f"benchmarks.{name}").run(
                Report(name, arguments.docs, arguments.recording)
            )


if __name__ == "__main__":
    main()
