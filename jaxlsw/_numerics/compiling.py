"""`jax.jit` for the package's entry points, with a shorter first call on the CPU."""

import functools
import gc
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from . import stored_programs
from .backend import is_traced
from .machine import cpu_cores
from .plan import forced_routes, on_cpu, unoptimised

# XLA's older CPU code generator compiles our many small loops in two thirds of the time.
# Scheduling for memory lets a tile reuse one level's buffers for the next, inside the cache.
_QUICK: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
_PARTS = "xla_cpu_parallel_codegen_split_count"

# Programs that are kept, in all and of one function. Each takes megabytes and tens of memory maps,
# of which Linux allows a process 65,530.
_MOST, _MOST_OF_ONE = 384, 32


class _Key(NamedTuple):
    owner: "Jitted"
    # Whether it is part of another program, or not for the CPU; and whether it is unoptimised
    nested: bool
    plain: bool
    static: tuple[Any, ...]
    structure: Any
    types: tuple[Any, ...]
    # Only for a program that is stored on disk, which is then compiled ahead of its call.
    settings: str | None


# By last use.
_PROGRAMS: dict[_Key, Any] = {}
_LOCK = threading.Lock()


def _options(plain: bool) -> dict[str, Any]:
    return _quick_options() | ({"xla_backend_optimization_level": 0} if plain else {})


@functools.cache
def _quick_options() -> dict[str, Any]:
    """Those that the installed XLA knows."""

    def are_known(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda x: x).lower(np.float32(0)).compile(options)
        except (RuntimeError, ValueError):
            return False
        return True

    # Each part of a program costs a fixed time, so it is cut into no more than there are cores.
    wanted = _QUICK | ({} if _PARTS in os.environ.get("XLA_FLAGS", "") else {_PARTS: cpu_cores()})
    if are_known(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if are_known({name: value})}


def is_staging() -> bool:
    """Whether an outer `jit` is being traced, which concrete arguments do not reveal."""
    # A primitive that computes nothing, so nothing is sent to a device.
    return is_traced(checkpoint_name(np.float32(0), "staging"))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes so many objects that Python would spend a fifth of it seeking garbage."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _largest(*arguments: Any) -> int:
    return max(map(np.size, jax.tree.leaves(arguments)), default=0)


def numbers_in_spectrum(series: Any, *_: Any) -> int:
    """At every level and time, for a first argument (..., channel, time)."""
    return series.size * series.shape[-2] * (series.shape[-1].bit_length() - 1)


class Jitted:
    """A jitted function, whose programs are dropped once they have long gone unused.

    JAX takes compiler options only from the outermost `jit`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        static_argnums: tuple[int, ...],
        work: Callable[..., float] | None = None,
        **options: Any,
    ) -> None:
        self._work = work
        self._function, self._static, self._options = function, static_argnums, options

    def __call__(self, *arguments: Any) -> Any:
        key = self._key(arguments)
        with nullcontext() if key in _PROGRAMS else _collector_paused():
            program = self._program(key, arguments)
            return program(*(arguments if key.settings is None else self._arrays(arguments)))

    def compiled(self, *arguments: Any) -> jax.stages.Compiled:
        """It takes the arguments that are not static, and heeds no setting of its thread."""
        key = self._key(arguments)
        with nullcontext() if key in _PROGRAMS else _collector_paused():
            program = self._program(key, arguments)
            return program.lower(*arguments).compile() if key.settings is None else program

    def _arrays(self, arguments: tuple[Any, ...]) -> list[Any]:
        return [each for at, each in enumerate(arguments) if at not in self._static]

    def _key(self, arguments: tuple[Any, ...]) -> _Key:
        static, arrays = tuple(arguments[at] for at in self._static), self._arrays(arguments)
        leaves, structure = jax.tree.flatten(arrays)
        nested = is_traced(leaves) or is_staging() or not on_cpu(leaves)
        plain = self._work is not None and unoptimised(self._work(*arrays))
        settings = None if nested else stored_programs.settings()
        settings = settings and f"{settings} {forced_routes()}"
        return _Key(self, nested, plain, static, structure, tuple(map(_type, leaves)), settings)

    def _program(self, key: _Key, arguments: tuple[Any, ...]) -> Any:
        with _LOCK:
            if key in _PROGRAMS:
                return _PROGRAMS.setdefault(key, _PROGRAMS.pop(key))
        options = {} if key.nested else {"compiler_options": _options(key.plain)}
        if key.settings is None:
            program = self._new(options)
        else:
            call = self._function, self._static, self._options | options, tuple(key[1:])
            program = stored_programs.stored(
                call, lambda suffix: self._new(options, suffix).lower(*arguments).compile()
            )
        with _LOCK:
            own = [each for each in _PROGRAMS if each.owner is self]
            for old in {*own[: 1 - _MOST_OF_ONE], *list(_PROGRAMS)[: 1 - _MOST]}:
                dropped = _PROGRAMS.pop(old)
                if old.settings is None:
                    dropped.clear_cache()
            return _PROGRAMS.setdefault(key, program)

    def _new(self, options: dict[str, Any], suffix: str = "") -> Any:
        # JAX's caches hold a program for as long as its function lives, so each has its own.
        @functools.wraps(self._function)
        def function(*arguments: Any) -> Any:
            return self._function(*arguments)

        function.__name__ += suffix
        return jax.jit(function, static_argnums=self._static, **self._options, **options)


def _type(leaf: Any) -> tuple[Any, ...]:
    if not hasattr(leaf, "dtype"):
        return (type(leaf),)
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def jitted(
    *static: int, once: bool = False, work: Callable[..., float] | None = None
) -> Callable[[Callable[..., Any]], Jitted]:
    """Decorate a function whose arguments at these positions are static.

    `work` gives the size of its largest array from the other arguments, and lets the plan compile
    it without optimisation if that is small. `once` takes the largest of those arguments for it.
    """
    return functools.partial(Jitted, static_argnums=static, work=_largest if once else work)
