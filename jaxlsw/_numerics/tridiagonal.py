"""A Gaussian whose precision is block tridiagonal, solved in time linear in its length."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from . import lapack
from .backend import einsum


def solve_chain(
    diagonal: jax.Array, below: jax.Array, right: jax.Array, noise: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The mean Q⁻¹ r, the variances diag Q⁻¹, and draws of deviations from the mean.

    `diagonal` and `below` are (block, n, n), and `below[b]` joins block b to block b − 1.
    `right` is (block, n), and `noise` is standard normal (block, n, draw).
    """
    size = right.shape[-1]

    def eliminate(state: Any, block: Any) -> tuple[Any, Any]:
        (back, solved), (own, link, target) = state, block
        link = einsum("ik,jk->ij", link, back)
        back = lapack.invert_lower(lapack.cholesky(own - einsum("ik,jk->ij", link, link)))
        solved = einsum("ij,j->i", back, target - einsum("ij,j->i", link, solved))
        return (back, solved), (back, link, solved)

    zeros = jnp.zeros((size, size), right.dtype)
    _, (backs, links, solved) = lax.scan(eliminate, (zeros, zeros[0]), (diagonal, below, right))

    def substitute(state: Any, block: Any) -> tuple[Any, Any]:
        (later, covariance, link), (back, own_link, target) = state, block
        pull = einsum("ki,jk->ij", back, link)
        values = einsum("ki,kd->id", back, target) - einsum("ij,jd->id", pull, later)
        covariance = einsum("ki,kj->ij", back, back) + einsum(
            "ik,kl,jl->ij", pull, covariance, pull
        )
        return (values, covariance, own_link), (values, jnp.diagonal(covariance))

    targets = jnp.concatenate([solved[..., None], noise], axis=-1)
    start = (jnp.zeros_like(targets[0]), zeros, zeros)
    _, (values, variances) = lax.scan(substitute, start, (backs, links, targets), reverse=True)
    return values[..., 0], variances, values[..., 1:]
