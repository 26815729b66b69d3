"""Programs on disk under the call that made them, so that a later process need not trace it.

JAX's own cache finds a program by its lowered text, and making that is most of what a cached first
call costs. Here the name is a hash of all that the text and the machine code depend on.
"""

import copyreg
import dataclasses
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import threading
import types
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .machine import cpu_cores, memory_limit

# The code of these is fixed by the versions and the source that are hashed. A user's is not.
_KNOWN_CODE = {"jaxlsw", "jax", "jaxlib", "numpy", "builtins"}
# These change what a call does, and not only the program that it runs.
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_debug_key_reuse")
# Parts of JAX that are imported later add settings of their own, which bear on none of our work.
_SETTINGS = sorted(jax.config.values)
_FOLDERS: list[Path] = []


def keep_in(folder: str | None) -> None:
    _FOLDERS[:] = [] if folder is None else [Path(folder)]


def settings() -> str | None:
    """JAX's settings on this thread; or None, if programs are not to be stored under them."""
    if not _FOLDERS or jax.device_count() > 1 or not jax.sharding.get_abstract_mesh().empty:
        return None
    values = jax.config.values
    in_use = values["jax_enable_compilation_cache"] and values["jax_compilation_cache_dir"]
    if in_use != str(_FOLDERS[0]) or any(map(values.get, _DEBUGGING)):
        return None
    return repr([values[name] for name in _SETTINGS])


def stored(call: object, build: Callable[[str], jax.stages.Compiled]) -> jax.stages.Compiled:
    """The program for this description of a call. What cannot be read back is built.

    `build` takes a suffix for the program's name, which keeps it apart in JAX's own cache.
    """
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    try:
        name = repr((_installation(), cpu_cores(), memory_limit(), _described(call)))
    except TypeError:
        return build("")
    name = hashlib.sha256(name.encode()).hexdigest()
    path = _FOLDERS[0] / f"jaxlsw-{name}"
    with suppress(Exception):
        # zlib's checksum catches a damaged file before any of it is run.
        code, *structures = pickle.loads(zlib.decompress(path.read_bytes()))
        if b"lapack_" in code:
            _load_lapack()
        program = deserialize_and_load(code, *structures)
        jax.monitoring.record_event("/jax/compilation_cache/cache_hits")
        return program
    thread = _watch_compilations()
    thread.has_compiled = False
    program = build(f"_{name[:16]}")
    with suppress(Exception):
        _pickle_layout_by_name()
        content = pickle.dumps(serialize(program))
        # A program that JAX loaded from its cache is serialised without its machine code.
        if thread.has_compiled and pickle.loads(content)[1:] == (program.in_tree, program.out_tree):
            _write(path, zlib.compress(content, 1))
    return program


def _described(value: Any) -> Any:
    """In plain data whose `repr` is the same in any process; or a TypeError, if that cannot be."""
    if value is None or type(value) in (bool, int, float, complex, str, bytes, range, slice):
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, np.dtype) or type(value).__name__ == "KeyTy":
        return str(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described((value.node_data(), value.children()))
    if isinstance(value, type | types.FunctionType):
        # A closure or a lambda is not told from another by its name.
        if value.__module__.partition(".")[0] in _KNOWN_CODE and "<" not in value.__qualname__:
            return value.__module__, value.__qualname__
    elif isinstance(value, tuple | list | dict):
        items = value.items() if isinstance(value, dict) else value
        return _described(type(value)), [_described(each) for each in items]
    elif dataclasses.is_dataclass(value):
        fields = [getattr(value, each.name) for each in dataclasses.fields(value)]
        return _described(type(value)), _described(fields)
    raise TypeError(value)


@cache
def _installation() -> str:
    """The source, the libraries whose numbers it takes in, the compiler's flags and the CPU."""
    found = hashlib.sha256()
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        found.update(source.read_bytes())
    libraries = [
        version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "pywavelets", "optax")
    ]
    processor = [platform.node()]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = sorted({each for each in lines if each.startswith(("flags", "Features"))})
    flags = os.environ.get("XLA_FLAGS")
    return repr((found.hexdigest(), libraries, sys.version, platform.machine(), processor, flags))


@cache
def _watch_compilations() -> threading.local:
    thread = threading.local()

    def listen(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_misses":
            thread.has_compiled = True

    jax.monitoring.register_event_listener(listen)
    return thread


def _pickle_layout_by_name() -> None:
    """JAX 0.12 tells its default layout by identity, so a copy would give results another type."""
    layout = getattr(jax.typeof(np.float32(0)), "layout", None)
    if repr(layout) == "AutoLayout":
        copyreg.pickle(type(layout), repr)


@cache
def _load_lapack() -> None:
    """JAX does that when it lowers a call of LAPACK, and a stored program is never lowered."""
    jax.jit(lambda x: jax.lax.linalg.cholesky(x)).lower(np.ones((1, 1), np.float32))


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, as another process may be reading it."""
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(content)
    os.replace(file.name, path)
