"""The command's options."""

import argparse
import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .._connectivity.measures import MEASURES
from .._inputs.banks import bands
from .._version import __version__
from .._wavelets.choice import Bands

MOST_CHANNELS = 256
_LIMITS = (
    "Limits: 256 MiB of text or workbook and 2 GiB of other formats, once unpacked, and "
    f"{MOST_CHANNELS} channels."
)
# Messages name Python's arguments; here they must name the options.
_AS_OPTIONS = {
    r"dayfirst=True or dayfirst=False": "--dayfirst or --monthfirst",
    r"header=True": "--header",
    r"header=False": "--no-header",
    r"time=False": "--no-time",
    r"Pass missing='skip' to leave.*": (
        "Pass --missing skip to leave gaps out, --missing impute to fill them, or --missing drop."
    ),
    r"pass x\.T\. If it is right.*": "put one time on each row.",
    r"and leave missing='raise'": "or --missing drop",
    r", or pool=True over trials": " or more samples",
    r", for example with sort_index\(\)": "",
    r"with lsw\.decompose\(x\)\.remainder": "with --remove trend",
    r", lower the order, or pass conditional=False": " or take fewer --columns",
    r" Or pass penalty='auto' to partial_coherence\.": "",
    r"trials=True": "--trials",
    r"trials=False": "--no-trials",
    r"sampling_rate=": "--sampling-rate",
    r"date_format=(?=')": "--date-format ",
    r"date_format=": "--date-format",
    r"na_values=": "--na-values=",
    r"\b(missing|decimal)=(?=')": r"--\1 ",
    r"\b(levels|stride|smoothing|columns|encoding|delimiter|variable|time)=": r"--\1",
}


def as_options(message: object) -> str:
    text = " ".join(str(message).split())
    for pattern, option in _AS_OPTIONS.items():
        text = re.sub(pattern, option, text)
    return text


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxlsw: error: {message}. See '{self.prog} --help'.\n")


def _whole(least: int, most: int = 2**31 - 1) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number from {least} to {most}"
            )
        return int(text)

    return parse


def _smoothing(text: str) -> int | str:
    return text if text in ("auto", "gcv") else _whole(0)(text)


def _bands(text: str) -> Bands:
    ranges = {}
    for part in text.split(","):
        found = re.fullmatch(r"([^=]+)=([^:]+):([^:]+)", part.strip())
        if not found or found[1].strip() in ranges:
            raise argparse.ArgumentTypeError(f"{part!r} is not a new band such as alpha=8:13")
        ranges[found[1].strip()] = tuple(map(_number_or_period, found.groups()[1:]))
    try:
        return bands(**ranges)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from error


def _number_or_period(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _parts(text: str) -> tuple[str, ...]:
    if not _names(text) or set(_names(text)) - {"trend", "season"}:
        raise argparse.ArgumentTypeError(f"{text!r} is not trend, season or trend,season")
    return tuple(dict.fromkeys(_names(text)))


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in _names(text)]
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers") from error


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jaxlsw", description="Multivariate locally stationary wavelet analysis.")
    parser.add_argument("--version", action="version", version=f"jaxlsw {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="run the paper's stock case study")
    demo.add_argument("--out", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")
    analyse = commands.add_parser(
        "analyse",
        help="estimate the spectrum and coherences of a recording or a table",
        description="Write report.html, the spectrum, figures and a table of coherence.",
        epilog=_LIMITS,
    )
    analyse.add_argument(
        "file", type=Path, help="a table, or EDF, BDF, Parquet, NetCDF, .mat, .npy, .npz, .xlsx"
    )
    analyse.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder to write to"
    )
    _add_analysis(analyse.add_argument_group("analysis"))
    _add_reading(analyse.add_argument_group("reading (found from the file unless given)"))
    for command in (demo, analyse):
        command.add_argument("--float32", action="store_true", help="halve memory; default float64")
    return parser


def _add_analysis(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--columns", type=_names, action="extend", metavar="A,B", help="channels to analyse")
    change = group.add_mutually_exclusive_group()
    change.add_argument("--log-returns", action="store_true", help="take differences of logarithms")
    change.add_argument("--differences", action="store_true", help="take first differences")
    add("--missing", choices=["raise", "skip", "impute", "drop"],
        help="for a gap; default: skip those that the file marks, else stop")  # fmt: skip
    add("--remove", type=_parts, default=(), metavar="trend,season", help="take out either or both")
    bank = group.add_mutually_exclusive_group().add_argument
    bank("--wavelet", metavar="NAME", help="dbN, symN or coifN; default: haar, or sym8 if it leaks")
    bank(
        "--bands", type=_bands, metavar="A=LOW:HIGH,…", help="in Hz, or periods: enso=2years:7years"
    )
    add(
        "--smoothing",
        type=_smoothing,
        metavar="M",
        help="auto (default), a half-width, or gcv",
    )
    add("--measure", choices=[*MEASURES, "granger"], action="append", default=[], metavar="NAME",
        help=f"with --bands, also write one of: {', '.join(MEASURES)}, granger")  # fmt: skip
    add("--remove-evoked", action="store_true", help="take out the mean over a file's trials")
    add("--levels", type=_whole(1), metavar="J", help="how many, from the finest; default: all")
    add(
        "--stride",
        type=_whole(1),
        metavar="N",
        help="keep every N-th time; default: output near the input's size",
    )
    add("--sampling-rate", type=float, metavar="HZ", help="default: from a regular time column")
    add(
        "--bootstrap", type=_whole(0), default=0, metavar="N", help="replicates for coherence bands"
    )
    add(
        "--change-points",
        action=argparse.BooleanOptionalAction,
        help="search more finely for changes and save them, or leave them out of the report",
    )
    add("--seed", type=_whole(0), default=0, help="for resampling; default: 0")


def _add_reading(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--time", default=True, metavar="NAME", help="the time column")
    add("--no-time", dest="time", action="store_false", help="there is no time column")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row has names")
    add("--delimiter", metavar="C", help="one character, or tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dayfirst", action="store_true", default=None, help="01/02/2024 is in February")
    add("--monthfirst", dest="dayfirst", action="store_false", help="01/02/2024 is in January")
    add("--date-format", metavar="FORMAT", help="such as %%y-%%m-%%d")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add(
        "--na-values",
        type=_numbers,
        action="extend",
        metavar="A,B",
        help="numbers that stand for a gap: --na-values=-99.99",
    )
    add(
        "--variable",
        type=_names,
        action="extend",
        metavar="NAME",
        help="the array to read, where there are several",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add(
        "--trials",
        action=argparse.BooleanOptionalAction,
        help="whether matrices of one shape each hold one channel's trials",
    )
