"""The library's routines on stacks of matrices (..., P, P).

On a CPU they get one matrix per call, under `vmap` too. Given a batch, jaxlib 0.10 blocks a
thread of its pool while it waits on that same pool, and concurrent calls then deadlock.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap

from .backend import einsum
from .blocks import fill_blocks, window
from .plan import block_size, on_cpu
from .settings import own_settings

# In one call of an accelerator's solver, whose workspace grows with the batch.
_MOST_MATRICES, _MOST_NUMBERS = 2**15, 2**26


def _each(routine: Callable[[jax.Array], Any], matrices: jax.Array) -> Any:
    def one_by_one(matrices: jax.Array) -> Any:
        result = lax.map(sequential_vmap(routine), matrices.reshape(-1, *matrices.shape[-2:]))
        return jax.tree.map(lambda each: each.reshape(matrices.shape[:-2] + each.shape[1:]), result)

    def in_batches(matrices: jax.Array) -> Any:
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        size = block_size(len(flat), min(_MOST_MATRICES, _MOST_NUMBERS // flat.shape[-1] ** 2))
        result = fill_blocks(
            routine, len(flat), size, 0, lambda at: window(flat, at, size, 0), False
        )
        return jax.tree.map(lambda each: each.reshape(matrices.shape[:-2] + each.shape[1:]), result)

    return lax.platform_dependent(
        matrices, cpu=one_by_one, default=in_batches if matrices.size else routine
    )


def _sandwich(left: jax.Array, middle: jax.Array, right: jax.Array) -> jax.Array:
    return einsum("...ik,...kj->...ij", einsum("...ik,...kj->...ij", left, middle), right)


def eigh(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Eigenvalues, and eigenvectors in columns. The caller supplies the derivative."""
    return _each(lambda matrix: tuple(jnp.linalg.eigh(matrix, symmetrize_input=False)), matrices)


@jax.custom_jvp
def cholesky(matrices: jax.Array) -> jax.Array:
    return _each(lambda matrix: lax.linalg.cholesky(matrix, symmetrize_input=False), matrices)


@cholesky.defjvp
@own_settings
def _cholesky_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    lower = cholesky(*primals)
    back, size = invert_lower(lower), lower.shape[-1]
    half = jnp.tri(size, dtype=lower.dtype) - 0.5 * jnp.eye(size, dtype=lower.dtype)
    whitened = half * _sandwich(back, tangents[0], back.mT)
    return lower, einsum("...ik,...kj->...ij", lower, whitened)


@jax.custom_jvp
def invert_lower(lower: jax.Array) -> jax.Array:
    if on_cpu() and 32 <= lower.shape[-1] <= 256:
        # OpenBLAS shares these sizes among threads, which is 100 times slower on a busy machine.
        half = lower.shape[-1] // 2
        top, bottom = invert_lower(lower[..., :half, :half]), invert_lower(lower[..., half:, half:])
        corner = -_sandwich(bottom, lower[..., half:, :half], top)
        return jnp.block([[top, jnp.zeros_like(corner.mT)], [corner, bottom]])

    def solve(factor: jax.Array) -> jax.Array:
        unit = jnp.broadcast_to(jnp.eye(factor.shape[-1], dtype=factor.dtype), factor.shape)
        return lax.linalg.triangular_solve(factor, unit, left_side=True, lower=True)

    return _each(solve, lower)


@invert_lower.defjvp
@own_settings
def _invert_lower_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    back = invert_lower(*primals)
    return back, -_sandwich(back, jnp.tril(tangents[0]), back)


@jax.custom_jvp
def inverse(matrices: jax.Array) -> jax.Array:
    return _each(jnp.linalg.inv, matrices)


@inverse.defjvp
@own_settings
def _inverse_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    back = inverse(*primals)
    return back, -_sandwich(back, tangents[0], back)


def whitening(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """L⁻¹ and log det L Lᴴ."""
    lower = cholesky(matrices)
    return invert_lower(lower), 2 * jnp.log(jnp.diagonal(lower, 0, -2, -1).real).sum(axis=-1)
