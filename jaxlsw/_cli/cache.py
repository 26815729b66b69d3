"""Keeping compiled code between runs of the command."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import jax

from .._numerics.cache import cache_compilations, configure


@contextmanager
def compiled_code_kept() -> Iterator[None]:
    """In the user's cache folder, unless JAX has been given another or that cannot be written."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    least_seconds = jax.config.values["jax_persistent_cache_min_compile_time_secs"]
    if folder:
        yield
        return
    with suppress(OSError, RuntimeError):
        cache_compilations()
    try:
        # A damaged entry or a full disk only costs the time to compile.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        yield
    finally:
        configure(folder, least_seconds)
