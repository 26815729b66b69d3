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


def sandwich(outer: jax.Array, inner: jax.Array) -> jax.Array:
    """The packed X M X, for packed X and M."""
    return pk.triangle(congruence(pk.square(outer), pk.square(inner)))
