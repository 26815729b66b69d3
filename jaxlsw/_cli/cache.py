"""Keeping compiled code between runs of the command."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import jax
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_path

# Beyond this many bytes, the code that was compiled first is dropped.
_MOST = 2**29


@contextmanager
def compiled_code_kept() -> Iterator[None]:
    """In the user's cache folder, unless JAX has been given another or that cannot be written."""
    folder = None if jax.config.values["jax_compilation_cache_dir"] else _writable_folder()
    if folder is None:
        yield
        return
    wanted = {"jax_compilation_cache_dir": folder, "jax_persistent_cache_min_compile_time_secs": 0}
    before = {name: jax.config.values[name] for name in wanted}
    _configure(wanted)
    try:
        # A damaged entry or a full disk only costs the time to compile.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        yield
    finally:
        _configure(before)


def _configure(settings: dict[str, object]) -> None:
    compilation_cache.reset_cache()
    for name, value in settings.items():
        jax.config.update(name, value)


def _writable_folder() -> str | None:
    try:
        folder = user_cache_path("jaxlsw") / "compiled"
        # Whoever can write here can run code as this user.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        total = 0
        for entry in sorted(os.scandir(folder), key=lambda each: -each.stat().st_mtime):
            total += entry.stat().st_size
            if total > _MOST:
                os.unlink(entry)
    except (OSError, RuntimeError):
        return None
    return str(folder)
