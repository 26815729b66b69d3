"""Running a command, with each mistake or warning as one line."""

import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import jax

from .._inputs.checks import DataWarning
from .analyse import run_analysis
from .arguments import build_parser
from .demo import run_demo

# Messages name Python's arguments; here they must name the options.
_AS_OPTIONS = {
    r"dayfirst=True or dayfirst=False": "--dayfirst or --monthfirst",
    r"header=True": "--header",
    r"header=False": "--no-header",
    r"time=False": "--no-time",
    r"Fill gaps with lsw\.impute.*": "Pass --missing impute to fill gaps, or --missing drop.",
    r"pass x\.T\. If it is right.*": "put one time on each row.",
    r"and leave missing='raise'": "or --missing drop",
    r", or pool=True over trials": " or more samples",
    r", for example with sort_index\(\)": "",
    r"date_format=": "--date-format",
    r"\b(missing|decimal)=(?=')": r"--\1 ",
    r"\b(levels|stride|smoothing|columns|encoding|delimiter)=": r"--\1",
}


def _say(kind: str, message: Any) -> None:
    text = " ".join(str(message).split())
    for pattern, option in _AS_OPTIONS.items():
        text = re.sub(pattern, option, text)
    printable = "".join(c if c.isprintable() else "?" for c in text)
    print(f"jaxlsw: {kind}: {printable}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    import matplotlib

    matplotlib.use("Agg")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Warnings wait for success, so that a mistake is one line and no more.
        with warnings.catch_warnings(record=True) as caught, jax.enable_x64(not arguments.float32):
            warnings.simplefilter("always", DataWarning)
            if arguments.command == "demo":
                run_demo(arguments.out)
            else:
                run_analysis(arguments)
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        return 1
    except (ValueError, TypeError, MemoryError, ImportError, jax.errors.JaxRuntimeError) as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted.")
        return 130
    for message in dict.fromkeys(str(each.message) for each in caught):
        _say("warning", message)
    return 0
