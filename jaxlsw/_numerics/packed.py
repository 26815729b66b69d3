"""Symmetric or Hermitian matrices as their lower triangles, entry first: (entry, ...).

With time innermost, algebra on many small matrices is element-wise arithmetic on long rows,
which a CPU vectorises. `plan.elementwise` says where LAPACK takes over.
"""

import functools
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from . import plan
from .backend import einsum
from .blocks import fill_blocks, window
from .plan import block_size, budget

Entries = dict[tuple[int, int], jax.Array]


@cache
def pairs(channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Row and column of each packed entry."""
    rows, columns = np.tril_indices(channels)
    return rows.astype(np.int32), columns.astype(np.int32)


@cache
def positions(channels: int) -> np.ndarray:
    """The packed entry that holds each (row, column)."""
    table = np.zeros((channels, channels), np.int32)
    rows, columns = pairs(channels)
    table[rows, columns] = table[columns, rows] = np.arange(len(rows))
    return table


def order(packed: jax.Array) -> int:
    return (math.isqrt(8 * packed.shape[0] + 1) - 1) // 2


def is_small(packed: jax.Array) -> bool:
    return plan.elementwise(order(packed))


def take(array: ArrayLike, index: Any, axis: int = 0) -> jax.Array:
    where = (slice(None),) * (axis % jnp.ndim(array)) + (index,)
    return jnp.asarray(array).at[where].get(mode="promise_in_bounds")


def fold(combine: Callable[[Any, Any], Any], packed: jax.Array) -> jax.Array:
    """Reduce over the entries by `jnp.add` or `jnp.maximum`; a few rows are quicker one by one."""
    if is_small(packed):
        return functools.reduce(combine, list(packed))
    return (jnp.sum if combine is jnp.add else jnp.max)(packed, axis=0)


def conjugate(array: Any) -> Any:
    return array.conj() if jnp.iscomplexobj(array) else array


def pack(matrices: jax.Array) -> jax.Array:
    """(..., P, P) to (entry, ...). Both triangles count, so gradients come out symmetric."""
    size = matrices.shape[-1]
    rows, columns = pairs(size)
    flat = jnp.moveaxis(matrices.reshape(*matrices.shape[:-2], size * size), -1, 0)
    return 0.5 * take(flat, rows * size + columns) + 0.5 * conjugate(
        take(flat, columns * size + rows)
    )


def square(packed: jax.Array) -> jax.Array:
    """(entry, ...) to (P, P, ...)."""
    full = take(packed, positions(order(packed)))
    if not jnp.iscomplexobj(packed):
        return full
    below = np.tri(len(full), dtype=bool).reshape(*full.shape[:2], *[1] * (packed.ndim - 1))
    return jnp.where(below, full, full.conj())


def lower_square(packed: jax.Array) -> jax.Array:
    """(entry, ...) to lower-triangular (P, P, ...)."""
    below = np.tri(order(packed), dtype=bool)
    return jnp.where(below.reshape(*below.shape, *[1] * (packed.ndim - 1)), square(packed), 0)


def triangle(matrices: jax.Array) -> jax.Array:
    """(P, P, ...) to (entry, ...), reading the lower triangle only."""
    rows, columns = pairs(len(matrices))
    return take(matrices.reshape(-1, *matrices.shape[2:]), rows * len(matrices) + columns)


def unpack(packed: jax.Array) -> jax.Array:
    """(entry, ...) to (..., P, P)."""
    return jnp.moveaxis(square(packed), (0, 1), (-2, -1))


def lower(matrices: jax.Array) -> jax.Array:
    """(..., P, P) to (entry, ...), reading the lower triangle only. It undoes `unpack`."""
    return triangle(jnp.moveaxis(matrices, (-2, -1), (0, 1)))


def scale(packed: jax.Array, channels: jax.Array) -> jax.Array:
    """D S D for (entry, level, time), with D the diagonal matrix of `channels`."""
    return packed * outer(channels)[:, None, None]


def mix_levels(matrix: ArrayLike, packed: jax.Array) -> jax.Array:
    """A matrix applied along the level axis of (entry, level, time)."""
    return einsum(
        "ejl,elt->ejt", jnp.broadcast_to(matrix, (len(packed), *jnp.shape(matrix))), packed
    )


def diagonal(packed: jax.Array) -> jax.Array:
    return jnp.real(take(packed, positions(order(packed)).diagonal()))


def outer(vectors: jax.Array) -> jax.Array:
    """The packed v vᵀ of vectors (P, ...)."""
    if plan.elementwise(len(vectors)):
        # XLA fuses slices into their readers, but stores what it gathers.
        return jnp.concatenate([vectors[p : p + 1] * vectors[: p + 1] for p in range(len(vectors))])
    rows, columns = pairs(len(vectors))
    return take(vectors, rows) * take(vectors, columns)


def sum_of_outer(left: jax.Array, right: jax.Array) -> jax.Array:
    """The lower triangle of Σₖ aₖ bₖᵀ, for vectors (k, P, ...)."""
    if not plan.elementwise(len(left)):
        return triangle(einsum("ki...,kj...->ij...", left, right))
    rows = (left[:, p : p + 1] * right[:, : p + 1] for p in range(len(left)))
    return jnp.concatenate([functools.reduce(jnp.add, list(terms)) for terms in rows])


def identity(like: jax.Array) -> np.ndarray:
    """The packed identity, shaped to broadcast against `like`."""
    rows, columns = pairs(order(like))
    return (rows == columns).astype(jnp.finfo(like.dtype).dtype).reshape(-1, *[1] * (like.ndim - 1))


def multiplicity(packed: jax.Array) -> np.ndarray:
    """How often each packed entry stands in the full matrix."""
    return 2 - identity(packed)


def to_entries(packed: jax.Array) -> Entries:
    """The lower triangle by (row, column), for algebra that is written out entry by entry."""
    rows, columns = pairs(order(packed))
    return {(int(p), int(q)): packed[i] for i, (p, q) in enumerate(zip(rows, columns, strict=True))}


def map_matrices(
    function: Callable[[jax.Array], Any], packed: jax.Array, most: int | None = None
) -> Any:
    """Apply a function of (entry, n) to (entry, ...), in blocks that stay in the cache."""
    flat = packed.reshape(packed.shape[0], -1)
    count = flat.shape[1]
    size = block_size(count, max(256, budget(2**16) // flat.shape[0]) if most is None else most)
    result = fill_blocks(
        function, count, size, -1, lambda at: window(flat, at, size), recompute=False
    )
    return jax.tree.map(lambda array: array.reshape(array.shape[:-1] + packed.shape[1:]), result)
