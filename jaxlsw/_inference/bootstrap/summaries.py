"""Quantiles and standard deviations of draws."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import plan
from ..._numerics.backend import is_traced
from ..._numerics.blocks import Index, fill_blocks, window
from ..._numerics.cholesky import safe_sqrt
from ..._numerics.compiling import is_staging
from ..._numerics.plan import block_size, budget, workers
from ..._numerics.quantiles import quantiles
from ..._numerics.runner import run_tiles
from ..._numerics.sharding import is_on_a_mesh
from ..._numerics.task import Task
from ..._numerics.threads import in_threads


def _of_columns(
    probabilities: tuple[float, ...], draws: jax.Array, start: Index, count: int
) -> jax.Array:
    part = window(draws.reshape(len(draws), -1), start, count)
    size = block_size(count, max(min(64, count // 6), budget(2**14) // len(draws)))
    return fill_blocks(
        partial(_of_block, probabilities), count, size, 1, lambda at: window(part, at, size)
    )


def _of_block(probabilities: tuple[float, ...], draws: jax.Array) -> jax.Array:
    # Squares of the draws themselves may leave the range of float32.
    peak = jax.lax.stop_gradient(jnp.max(jnp.abs(draws), axis=0))
    peak = jnp.where(peak > 0, peak, 1)
    relative = draws / peak
    mean = jnp.mean(relative, axis=0)
    spread = safe_sqrt(jnp.sum((relative - mean) ** 2, axis=0) / (len(draws) - 1))
    return jnp.concatenate([quantiles(draws, probabilities), (spread * peak)[None]])


def summarise(probabilities: tuple[float, ...], draws: jax.Array) -> jax.Array:
    """The quantiles, then the standard deviation, of draws (replicate, ...)."""
    total = draws.size // len(draws)
    if plan.host_sort(draws) and not (is_traced(draws) or is_staging() or is_on_a_mesh(draws)):
        summary = _on_host(np.asarray(draws).reshape(len(draws), -1), probabilities)
        return jax.device_put(summary.reshape(-1, *draws.shape[1:]))
    columns = total if is_traced(draws) else block_size(total, budget(2**21) // len(draws))
    summary = run_tiles(Task(_of_columns, probabilities), draws, total, columns, 1)
    return summary.reshape(-1, *draws.shape[1:])


def _on_host(draws: np.ndarray, probabilities: tuple[float, ...]) -> np.ndarray:
    """The same by NumPy's sort, whose time hardly grows for each draw with their number."""
    count, total = draws.shape
    position = np.array(probabilities, draws.dtype) * (count - 1)
    below = np.clip(position.astype(int), 0, max(count - 2, 0))
    share, size = (position - below).astype(draws.dtype), max(2**16 // count, 16)

    def some(start: int) -> np.ndarray:
        ordered = np.ascontiguousarray(draws[:, start : start + size]).T.copy()
        ordered.sort()
        low, high = ordered[:, below], ordered[:, np.minimum(below + 1, count - 1)]
        with np.errstate(all="ignore"):
            ends = np.where(low == high, low, low + share * (high - low))
            peak = np.abs(ordered[:, :: max(count - 1, 1)]).max(axis=1, keepdims=True)
            ordered *= 1 / np.where(peak > np.finfo(peak.dtype).tiny, peak, 1)
            ordered -= ordered.mean(axis=1, keepdims=True)
            spread = np.sqrt(np.einsum("cb,cb->c", ordered, ordered) / (count - 1))
        return np.where(np.isnan(peak), np.nan, np.hstack([ends, spread[:, None] * peak]))

    return np.concatenate([*in_threads(some, range(0, total, size), workers(), total)]).T
