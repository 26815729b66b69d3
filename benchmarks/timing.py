"""Clocks: warm calls in this process, and cold ones in a new process."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from .report import ROOT

# The high-water mark belongs to this image alone; `ru_maxrss` would start at the parent's size.
_PROLOGUE = """
import json, pathlib, re, resource, sys, time
import jax, numpy as np, jaxlsw as lsw
key, as_r = jax.random.key(0), dict(align=False, boundary="periodic")
compiling = []
jax.monitoring.register_event_duration_secs_listener(
    lambda name, seconds, **_: compiling.append(seconds) if "backend_compile" in name else None
)
def clock():
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start
def peak():
    status = pathlib.Path("/proc/self/status")
    stats = jax.local_devices()[0].memory_stats()
    if stats:
        return stats["peak_bytes_in_use"]
    if status.exists():
        return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
"""


def once(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def warm(*works: Callable[[], Any], repeats: int = 9) -> list[float]:
    """Median seconds of each. They take turns, so a slow spell of the machine falls on all."""
    for work in works:
        once(work)
    return np.median([[once(work) for work in works] for _ in range(repeats)], axis=0).tolist()


@dataclass(frozen=True)
class Cold:
    """Seconds for the whole process, its first call, XLA's part of that, and a second call."""

    process: float
    first: float
    compiling: float
    second: float | None
    peak_bytes: int


def cold(work: str, setup: str = "", wide: bool = True, again: bool = False) -> Cold:
    """Run the expression `work` in a new interpreter, with no compilation cache."""
    code = (
        f"{_PROLOGUE}\n{setup}\nwork = lambda: {work}\ncompiling.clear()\n"
        f"first, most = clock(), peak()\n"
        f"print(json.dumps([first, sum(compiling), {'clock()' if again else None}, most]))"
    )
    settings = {"JAX_ENABLE_X64": str(int(wide)), "JAX_ENABLE_COMPILATION_CACHE": "0"}
    start = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | settings
    )
    return Cold(time.perf_counter() - start, *json.loads(printed))


def jax_alone() -> float:
    """Seconds for a process that imports JAX and runs one compiled sum."""
    code = "import jax; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"
    return once(lambda: subprocess.check_call([sys.executable, "-c", code]))
