"""`jax.jit` for the package's entry points, with a shorter first call on the CPU."""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from .backend import is_traced
from .machine import cpu_cores
from .plan import on_cpu, unoptimised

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
# By last use.
_PROGRAMS: dict[tuple[Any, ...], Any] = {}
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


class Jitted:
    """A jitted function, whose programs are dropped once they have long gone unused.

    JAX takes compiler options only from the outermost `jit`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        static_argnums: tuple[int, ...],
        once: bool = False,
        **options: Any,
    ) -> None:
        self._once = once
        self._function, self._static, self._options = function, static_argnums, options

    def _choose(self, arguments: tuple[Any, ...]) -> Any:
        static = tuple(arguments[at] for at in self._static)
        leaves, structure = jax.tree.flatten(
            [a for at, a in enumerate(arguments) if at not in self._static]
        )
        nested = is_traced(leaves) or is_staging() or not on_cpu(leaves)
        shapes = tuple((getattr(a, "shape", None), getattr(a, "dtype", None)) for a in leaves)
        plain = self._once and unoptimised(sum(map(np.size, leaves)))
        key = self, nested, plain, static, structure, shapes
        with _LOCK:
            program = _PROGRAMS.pop(key, None)
            if program is None:
                program = self._new({} if nested else {"compiler_options": _options(plain)})
                own = [each for each in _PROGRAMS if each[0] is self]
                for old in {*own[: 1 - _MOST_OF_ONE], *list(_PROGRAMS)[: 1 - _MOST]}:
                    _PROGRAMS.pop(old).clear_cache()
            _PROGRAMS[key] = program
        return program

    def _new(self, options: dict[str, Any]) -> Any:
        # JAX's caches hold a program for as long as its function lives, so each has its own.
        @functools.wraps(self._function)
        def function(*arguments: Any) -> Any:
            return self._function(*arguments)

        return jax.jit(function, static_argnums=self._static, **self._options, **options)

    def __call__(self, *arguments: Any) -> Any:
        return self._choose(arguments)(*arguments)

    def lower(self, *arguments: Any) -> Any:
        return self._choose(arguments).lower(*arguments)


def jitted(*static: int, once: bool = False) -> Callable[[Callable[..., Any]], Jitted]:
    """Decorate a function whose arguments at these positions are static.

    `once` marks one that is a small part of its call, as it runs once beside many replicates.
    """
    return functools.partial(Jitted, static_argnums=static, once=once)
