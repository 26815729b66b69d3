"""Keeping compiled code between processes."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

import jax

from .stored_programs import keep_in

# Beyond this many bytes in our own folder, the code that was compiled first is dropped.
_MOST = 2**29


def cache_compilations(folder: str | os.PathLike[str] | None = None) -> Path:
    """Turn on JAX's cache of compiled code, so that a later process need not compile it again.

    It holds for all JAX code in this process, from now on, and our own calls need not be traced
    again either. The default folder is in the user's cache, and is kept below 512 MB. Whoever can
    write to the folder can run code as you, so do not share it. Returns the folder.

    >>> lsw.cache_compilations("compiled").name
    'compiled'
    """
    if not isinstance(folder, str | os.PathLike | None):
        raise TypeError(f"folder must be a path, not {folder!r}.")
    path = _default_folder() if folder is None else Path(folder).expanduser().absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise OSError(
            f"Compiled code cannot be kept in {path}: {error.strerror}. Name another folder."
        ) from error
    if folder is None:
        _trim(path)
    configure(str(path), 0)
    return path


def configure(folder: str | None, least_seconds: float) -> None:
    """JAX's default keeps only what took a second to compile, and most of ours takes less."""
    from jax.experimental.compilation_cache import compilation_cache

    compilation_cache.reset_cache()
    keep_in(folder)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", least_seconds)


def _default_folder() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("jaxlsw") / "compiled"


def _trim(folder: Path) -> None:
    total = 0
    # Another process may be trimming it too.
    with suppress(OSError):
        for entry in sorted(os.scandir(folder), key=lambda each: -each.stat().st_mtime):
            total += entry.stat().st_size
            if total > _MOST:
                os.unlink(entry)
