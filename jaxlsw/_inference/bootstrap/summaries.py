"""Quantiles and standard deviations of draws, exact within a bound on memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.backend import is_traced, on_cpu
from ..._numerics.blocks import (
    block_size,
    block_starts,
    budget,
    fill_blocks,
    put,
    window,
    zeros_to_hold,
)
from ..._numerics.cholesky import safe_sqrt
from ..._numerics.compiling import is_staging
from ..._numerics.quantiles import quantiles
from ..._numerics.runner import is_on_a_mesh, run_blocks, workers


@dataclass(frozen=True)
class _Summarise:
    probabilities: tuple[float, ...]
    columns: int

    def __call__(self, draws: jax.Array, start: Any) -> jax.Array:
        part = window(draws.reshape(len(draws), -1), start, self.columns)
        size = block_size(
            self.columns, max(min(64, self.columns // 6), budget(2**14) // len(draws))
        )
        return fill_blocks(self._block, self.columns, size, 1, lambda at: window(part, at, size))

    def _block(self, draws: jax.Array) -> jax.Array:
        # Squares of the draws themselves may leave the range of float32.
        peak = jax.lax.stop_gradient(jnp.max(jnp.abs(draws), axis=0))
        peak = jnp.where(peak > 0, peak, 1)
        relative = draws / peak
        mean = jnp.mean(relative, axis=0)
        spread = safe_sqrt(jnp.sum((relative - mean) ** 2, axis=0) / (len(draws) - 1))
        return jnp.concatenate([quantiles(draws, self.probabilities), (spread * peak)[None]])


def summarise(draws: jax.Array, probabilities: tuple[float, ...]) -> jax.Array:
    """The quantiles, then the standard deviation, of draws (replicate, ...)."""
    total = draws.size // len(draws)
    if on_cpu(draws) and not (is_traced(draws) or is_staging() or is_on_a_mesh(draws)):
        summary = _on_host(np.asarray(draws).reshape(len(draws), -1), probabilities)
        return jnp.asarray(summary.reshape(-1, *draws.shape[1:]))
    columns = total if is_traced(draws) else block_size(total, budget(2**21) // len(draws))
    summary = run_blocks(_Summarise(probabilities, columns), draws, total, columns, 1)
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

    with ThreadPoolExecutor(workers()) as pool:
        return np.concatenate(list(pool.map(some, range(0, total, size)))).T


def in_passes(
    one_pass: Callable[[Any], jax.Array], total: int, size: int, traced: bool
) -> jax.Array:
    """Join `one_pass(start)`, each `size` long on its last axis, holding one pass at a time."""
    if traced or size == total:
        return fill_blocks(one_pass, total, size, -1)
    whole = None
    for start in block_starts(total, size):
        block = jax.block_until_ready(one_pass(start))
        whole = put(zeros_to_hold(block, total, -1) if whole is None else whole, block, start, -1)
    return jnp.asarray(whole)


@dataclass(frozen=True)
class Summary:
    """`summarise` as a function that compares by value."""

    probabilities: tuple[float, ...]

    def __call__(self, draws: jax.Array) -> jax.Array:
        return summarise(draws, self.probabilities)
