"""Progress bars, which count between the jitted blocks of an eager call."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from .compiling import is_staging

Advance = Callable[[int], Any]


@dataclass
class _Shared:
    """One bar for a number of like runs. The first run opens it."""

    runs: int
    closing: ExitStack
    advance: Advance | None = None


_SHARED: ContextVar[_Shared | None] = ContextVar("shared progress", default=None)


def silent(_: int) -> None:
    return None


@contextmanager
def repeated_progress(runs: int) -> Iterator[None]:
    """Make the bars inside, one for each of `runs` trials, into one."""
    outer = _SHARED.get()
    if outer is not None:
        # Until the bar opens, each axis of trials is being entered for the first time.
        outer.runs *= runs if outer.advance is None else 1
        yield
        return
    with ExitStack() as closing:
        closing.callback(_SHARED.reset, _SHARED.set(_Shared(runs, closing)))
        yield


@contextmanager
def progress_bar(
    total: int, name: str, show: bool | None, unit: str = " replicates"
) -> Iterator[Advance]:
    """A function that counts work done. By default only long, watched runs show a bar."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not (watched if show is None else show) or is_staging():
        yield silent
        return
    from tqdm import tqdm

    with ExitStack() as closing:
        shared = _SHARED.get() or _Shared(1, closing)
        if shared.advance is None:
            bar = tqdm(total=total * shared.runs, desc=name, unit=unit, delay=0 if show else 3)
            shared.advance = shared.closing.enter_context(bar).update
        yield shared.advance
