"""The cores and the memory that this process may use."""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import jax

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_LOCK = threading.Lock()
_LIMITS: list[Any] = []


class TooLargeError(MemoryError, ValueError):
    """A request that cannot fit in memory, refused before any work is done."""


def cpu_cores() -> int:
    """Those that the process may run on, or as many as its CPU quota pays for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(_CGROUPS, _MEMBERSHIP)])


@cache
def _quotas(*_: Path) -> list[int]:
    """Read once for these paths, as that takes a millisecond."""
    quotas = (
        _numbers(group / "cpu.max")
        or _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for group in _groups("cpu")
    )
    return [math.ceil(each[0] / each[1]) for each in quotas if len(each) == 2 and min(each) > 0]


def memory_limit() -> float:
    """Bytes that the default device could hold, or infinity where the system does not say."""
    chosen = jax.config.values["jax_default_device"]
    device = chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]
    stats = device.memory_stats()
    if stats and "bytes_limit" in stats:
        return stats["bytes_limit"]
    limits = [_physical_memory()]
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


def require_memory(what: str, size: float, cure: str, copies: float = 2.0) -> None:
    """Refuse a result of `size` bytes whose computation holds about `copies` of it."""
    if size * copies < 2**26:
        return
    limit = memory_limit()
    if size * copies > limit:
        raise TooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB, and about {size * copies / 1e9:,.1f} GB "
            f"while it is computed, but this device has {limit / 1e9:,.1f} GB of memory. {cure}"
        )


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and all above it, any of which may hold the limit."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / group for group in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def _physical_memory() -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight words: its own size first, and the physical memory second.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return math.inf


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For algebra on small matrices, whose threads would wait on ours and XLA's for the cores."""
    # The limit is the whole process's, so the last of several callers lifts it.
    with _LOCK:
        _LIMITS.append(
            _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _LOCK:
            _LIMITS.pop().restore_original_limits()


@cache
def _thread_pools(with_scipy: bool) -> Any:
    """Found again once SciPy's own BLAS, which JAX calls, has been loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
