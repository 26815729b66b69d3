"""Arguments, and errors as one line."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from .demo import run_demo


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="jaxlsw")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="run the paper's case study")
    demo.add_argument("--out", type=Path, default=Path("demo"), help="folder for the figures")
    arguments = parser.parse_args(argv)
    import matplotlib

    matplotlib.use("Agg")
    run_demo(arguments.out)
    return 0
