"""Progress bars, which count between the jitted blocks of an eager call, or else show its time."""

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import jax

from .compiling import is_staging

Advance = Callable[[int], Any]
_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")

# In seconds: before a bar appears, and between its updates.
_DELAY, _TICK = 3, 0.5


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
    if not _is_shown(show):
        yield silent
        return
    with ExitStack() as closing:
        shared = _SHARED.get() or _Shared(1, closing)
        if shared.advance is None:
            bar = _ticking(name, 0 if show else _DELAY, total=total * shared.runs, unit=unit)
            shared.advance = shared.closing.enter_context(bar)
        yield shared.advance


def shows_its_time(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """For a public call that is one program, and so has no steps to count."""

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Value:
        if not _is_shown(None):
            return function(*arguments, **options)
        with _ticking(function.__name__, _DELAY, bar_format="{desc}: {elapsed}", leave=False):
            result = function(*arguments, **options)
            jax.block_until_ready(result)
        return result

    return call


def _is_shown(show: bool | None) -> bool:
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return (watched if show is None else show) and not is_staging()


@contextmanager
def _ticking(name: str, delay: float, **options: Any) -> Iterator[Advance]:
    """A bar whose clock goes on while its work compiles, or is in one long step."""
    from tqdm import tqdm

    with tqdm(desc=name, delay=delay, miniters=0, smoothing=0, **options) as bar:
        done, lock = threading.Event(), threading.Lock()

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        def tick() -> None:
            while not done.wait(_TICK):
                advance(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield advance
        finally:
            done.set()
            clock.join()
