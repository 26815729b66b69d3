"""Products of many small matrices, laid out (P, P, ...) or packed."""

import jax
import jax.numpy as jnp

from . import packed as pk
from . import plan
from .backend import einsum, materialise


def matmul(a: jax.Array, b: jax.Array) -> jax.Array:
    """Products of matrices laid out (P, P, ...)."""
    if not plan.elementwise(len(a)):
        return einsum("ik...,kj...->ij...", a, b)
    # Row by row, b is never broadcast, so its gradient needs no reduction, which is slow. The
    # product is stored, or XLA would recompute it for each entry of the next.
    return _by_rows(a, b)


@jax.jit
def _by_rows(a: jax.Array, b: jax.Array) -> jax.Array:
    rows = list(b)
    return materialise(jnp.stack([sum(row[k][None] * rows[k] for k in range(len(b))) for row in a]))


def congruence(u: jax.Array, matrix: jax.Array) -> jax.Array:
    """U M Uᵀ for symmetric M, laid out (P, P, ...)."""
    return matmul(u, matmul(u, matrix).swapaxes(0, 1))


def packed_congruence(u: jax.Array, packed: jax.Array) -> jax.Array:
    """The packed U M Uᵀ, for U (P, P, ...) and a packed M."""
    columns = u.swapaxes(0, 1)
    return pk.sum_of_outer(matmul(pk.square(packed), columns), columns)


def sandwich(outer: jax.Array, inner: jax.Array) -> jax.Array:
    """The packed X M X, for packed X and M."""
    return packed_congruence(pk.square(outer), inner)
