"""A Gaussian whose precision is block tridiagonal, solved in time linear in its length."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from . import lapack, plan
from .backend import einsum


def solve_chain(
    diagonal: jax.Array, below: jax.Array, right: jax.Array, noise: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The mean Q⁻¹ r, the variances diag Q⁻¹, and draws of deviations from the mean.

    `diagonal` and `below` are (block, n, n), and `below[b]` joins block b to block b − 1.
    `right` is (block, n) or (block, n, k), and `noise` is standard normal (block, n, draw).
    """
    solve = _by_doubling if plan.chain_by_doubling() else _block_by_block
    columns = right.reshape(*right.shape[:2], -1)
    values, variances = solve(diagonal, jnp.asarray(below).at[0].set(0), columns, noise)
    means, deviations = jnp.split(values, [columns.shape[-1]], axis=-1)
    return means.reshape(right.shape), variances, deviations


def _times(left: jax.Array, right: jax.Array) -> jax.Array:
    return einsum("...ik,...kj->...ij", left, right)


def _inverse_factor(matrices: jax.Array) -> jax.Array:
    return lapack.invert_lower(lapack.cholesky(matrices))


def _block_by_block(
    diagonal: jax.Array, below: jax.Array, right: jax.Array, noise: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The least arithmetic, in two loops as long as the chain."""

    def eliminate(state: Any, block: Any) -> tuple[Any, Any]:
        (back, solved), (own, link, target) = state, block
        link = _times(link, back.mT)
        back = _inverse_factor(own - _times(link, link.mT))
        solved = _times(back, target - _times(link, solved))
        return (back, solved), (back, link, solved)

    def substitute(state: Any, block: Any) -> tuple[Any, Any]:
        (later, covariance, link), (back, own_link, target) = state, block
        pull = _times(back.mT, link.mT)
        values = _times(back.mT, target) - _times(pull, later)
        covariance = _times(back.mT, back) + _times(_times(pull, covariance), pull.mT)
        return (values, covariance, own_link), (values, jnp.diagonal(covariance))

    zeros = jnp.zeros_like(diagonal[0])
    blocks = (diagonal, below, right)
    backs, links, solved = lax.scan(eliminate, (zeros, jnp.zeros_like(right[0])), blocks)[1]
    targets = jnp.concatenate([solved, noise], axis=-1)
    start = (jnp.zeros_like(targets[0]), zeros, zeros)
    return lax.scan(substitute, start, (backs, links, targets), reverse=True)[1]


def _by_doubling(
    diagonal: jax.Array, below: jax.Array, right: jax.Array, noise: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The same numbers in logarithmic depth, as a GPU pays a launch for each trip of a loop."""

    def join(first: Any, second: Any) -> Any:
        # A stretch is what it adds to the block before it, its link to that, and its last block.
        back = _inverse_factor(first[2] + second[0])
        left, onward = _times(back, first[1]), _times(second[1], back.mT)
        return (
            first[0] - _times(left.mT, left),
            -_times(onward, left),
            second[2] - _times(onward, onward.mT),
        )

    def compose(first: Any, second: Any) -> Any:
        # Each step multiplies a Gaussian by a matrix, and adds a mean and perhaps a covariance.
        step = second[0]
        moved = (_times(step, first[0]), _times(step, first[1]) + second[1])
        if len(first) == 2:
            return moved
        return *moved, _times(_times(step, first[2]), step.mT) + second[2]

    backs = _inverse_factor(lax.associative_scan(join, (0 * below, below, diagonal))[2])
    links = _times(below, jnp.roll(backs, 1, axis=0).mT)
    steps = (-_times(backs, links), _times(backs, right))
    targets = jnp.concatenate([lax.associative_scan(compose, steps)[1], noise], axis=-1)
    pulls = _times(backs.mT, jnp.roll(links, -1, axis=0).mT)
    returning = (-pulls, _times(backs.mT, targets), _times(backs.mT, backs))
    _, values, covariances = lax.associative_scan(compose, returning, reverse=True)
    return values, jnp.diagonal(covariances, axis1=1, axis2=2)
