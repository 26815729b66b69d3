"""Running a command, with each mistake or warning as one line."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax

from .._inputs.checks import DataWarning
from .analyse import run_analysis
from .arguments import as_options, build_parser
from .cache import compiled_code_kept
from .demo import run_demo
from .output import printable


def _say(kind: str, message: Any, cause: BaseException | None = None) -> None:
    text = " ".join([as_options(message), *getattr(cause, "__notes__", [])[-1:]])
    print(f"jaxlsw: {kind}: {printable(text)}", file=sys.stderr)


@contextmanager
def _terminating_cleanly() -> Iterator[None]:
    """SIGTERM unwinds as Ctrl-C does, so that scratch files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    import matplotlib

    matplotlib.use("Agg")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Warnings wait for success, so that a mistake is one line and no more.
        with (
            warnings.catch_warnings(record=True) as caught,
            jax.enable_x64(not arguments.float32),
            compiled_code_kept(),
            _terminating_cleanly(),
        ):
            warnings.simplefilter("always", DataWarning)
            if arguments.command == "demo":
                run_demo(arguments.out)
            else:
                run_analysis(arguments, caught)
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else error, error)
        return 1
    except (ValueError, TypeError, MemoryError, ImportError, jax.errors.JaxRuntimeError) as error:
        _say("error", error, error)
        return 1
    except KeyboardInterrupt as error:
        _say("error", "interrupted.", error)
        return 130
    for message in dict.fromkeys(str(each.message) for each in caught):
        _say("warning", message)
    return 0
