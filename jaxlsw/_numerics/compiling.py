"""`jax.jit` for the package's entry points, with a shorter first call on the CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from .backend import is_traced
from .plan import on_cpu

# XLA's older CPU code generator compiles our many small loops in two thirds of the time.
# Scheduling for memory lets a tile reuse one level's buffers for the next, inside the cache.
_QUICK: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}


@functools.cache
def _quick_options() -> dict[str, Any]:
    """Those that the installed XLA knows."""

    def are_known(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda x: x).lower(np.float32(0)).compile(options)
        except (RuntimeError, ValueError):
            return False
        return True

    if are_known(_QUICK):
        return _QUICK
    return {name: value for name, value in _QUICK.items() if are_known({name: value})}


def is_staging() -> bool:
    """Whether an outer `jit` is being traced, which concrete arguments do not reveal."""
    # A primitive that computes nothing, so nothing is sent to a device.
    return is_traced(checkpoint_name(np.float32(0), "staging"))


class Jitted:
    """A jitted function. JAX takes compiler options only from the outermost `jit`."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._nested = jax.jit(function, **options)
        self._outermost = functools.cache(
            lambda: jax.jit(function, compiler_options=_quick_options(), **options)
        )

    def _choose(self, arguments: tuple[Any, ...]) -> Any:
        nested = is_traced(arguments) or is_staging() or not on_cpu(arguments)
        return self._nested if nested else self._outermost()

    def __call__(self, *arguments: Any) -> Any:
        return self._choose(arguments)(*arguments)

    def lower(self, *arguments: Any) -> Any:
        return self._choose(arguments).lower(*arguments)


def jitted(*static: int) -> Callable[[Callable[..., Any]], Jitted]:
    """Decorate a function whose arguments at these positions are static."""
    return functools.partial(Jitted, static_argnums=static)
