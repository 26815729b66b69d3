"""What depends on where the code runs: platform, precision, tracing and memory."""

import os
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


class TooLargeError(MemoryError, ValueError):
    """A request that cannot fit in memory, refused before any work is done."""


def on_cpu() -> bool:
    """Whether to cut work into cache-sized pieces, which would serialise an accelerator."""
    return jax.default_backend() == "cpu"


def cpu_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def working_dtype(dtype: Any) -> np.dtype:
    """The float type to compute in: the input's own, within what JAX has enabled."""
    narrow = jnp.issubdtype(dtype, jnp.floating) and np.dtype(dtype).itemsize <= 4
    return np.dtype(np.float32 if narrow else jax.dtypes.canonicalize_dtype(np.float64))


def einsum(subscripts: str, *operands: Any) -> jax.Array:
    """Every contraction goes through here, as GPUs otherwise round to TF32."""
    return jnp.einsum(subscripts, *operands, precision=jax.lax.Precision.HIGHEST)


def materialise(x: Any) -> Any:
    """`x`, computed once and stored, where XLA would recompute it inside each of its readers.

    XLA's CPU compiler fuses across `optimization_barrier`, but not across a conditional.
    """
    if not on_cpu():
        return jax.lax.optimization_barrier(x)
    always = jax.lax.optimization_barrier(np.True_)
    return jax.lax.cond(always, lambda x: x, lambda x: jax.tree.map(jnp.zeros_like, x), x)


def memory_limit() -> float:
    """Bytes that the default device could hold, or infinity where the system does not say."""
    stats = jax.local_devices()[0].memory_stats()
    if stats and "bytes_limit" in stats:
        return stats["bytes_limit"]
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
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
