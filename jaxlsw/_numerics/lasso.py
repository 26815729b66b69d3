"""The graphical lasso (Friedman, Hastie and Tibshirani, 2008), for one real or Hermitian matrix.

It minimises tr(RΘ) − log det Θ + λ Σ |Θ_pq| over p ≠ q, by ADMM (Boyd and others, 2011, §6.5).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.sparse.linalg import cg

from . import lapack
from .backend import einsum
from .hermitian import as_parts, from_parts
from .matrix_functions import conjugated
from .settings import own_settings

MOST_STEPS = 2000
# Boyd's over-relaxation, and the imbalance of the two residuals at which the step is doubled.
_RELAXED, _IMBALANCE = 1.6, 3


class _State(NamedTuple):
    steps: jax.Array
    sparse: jax.Array
    dual: jax.Array
    rho: jax.Array
    residual: jax.Array


def graphical_lasso(r: jax.Array, penalty: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Θ for a matrix of unit diagonal, which may be singular; and whether it converged."""
    solution, converged = _solved(*lax.stop_gradient((r, penalty)))
    return _following(solution, r, penalty), converged


def _solved(r: jax.Array, penalty: jax.Array) -> tuple[jax.Array, jax.Array]:
    dtype, unit = penalty.dtype, np.eye(len(r), dtype=bool)
    tolerance = max(100 * float(jnp.finfo(dtype).eps), 1e-9)

    def step(state: _State) -> _State:
        steps, before, dual, rho, _ = state
        values, vectors = lapack.eigh(rho * before - dual - r)
        root = jnp.sqrt(values**2 + 4 * rho)
        # The positive root of ρθ − 1/θ = value, without cancellation.
        values = jnp.where(values > 0, (values + root) / (2 * rho), 2 / (root + jnp.abs(values)))
        smooth = einsum("ik,jk->ij", vectors * values, vectors.conj())
        moved = _RELAXED * smooth + (1 - _RELAXED) * before + dual / rho
        kept = jnp.maximum(1 - penalty / rho / (jnp.abs(moved) + jnp.finfo(dtype).tiny), 0)
        sparse = jnp.where(unit, moved, moved * kept)
        apart = jnp.linalg.norm(smooth - sparse) / jnp.linalg.norm(sparse)
        change = rho * jnp.linalg.norm(sparse - before) / jnp.linalg.norm(1 / values)
        factor = jnp.where(
            apart > _IMBALANCE * change, 2, jnp.where(change > _IMBALANCE * apart, 0.5, 1)
        )
        # Convergence needs a step that settles.
        factor = jnp.where((steps % 4 == 3) & (steps < MOST_STEPS // 4), factor, 1).astype(dtype)
        return _State(
            steps + 1, sparse, rho * (moved - sparse), rho * factor, jnp.maximum(apart, change)
        )

    start = _State(
        jnp.int32(0),
        jnp.asarray(unit, r.dtype),
        0 * r,
        jnp.clip(penalty, 1e-3, 1),
        jnp.ones((), dtype),
    )
    found = lax.while_loop(
        lambda at: (at.residual > tolerance) & (at.steps < MOST_STEPS), step, start
    )
    return (found.sparse + found.sparse.conj().T) / 2, ~(found.residual > tolerance)


@jax.custom_jvp
def _following(solution: jax.Array, r: jax.Array, penalty: jax.Array) -> jax.Array:
    """The solution, with its derivative from the condition R − Θ⁻¹ + λ·sign Θ = 0 on its links."""
    return solution


@_following.defjvp
@own_settings
def _following_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    (solution, _, penalty), (_, r_dot, penalty_dot) = primals, tangents
    present, covariance = solution != 0, lapack.inverse(solution)
    links, size = (
        present & ~np.eye(len(solution), dtype=bool),
        jnp.where(present, jnp.abs(solution), 1),
    )
    sign = links * solution / size

    def curvature(parts: jax.Array) -> jax.Array:
        change = present * from_parts(parts)
        # A complex link may also turn.
        turning = links * (change - sign * (sign.conj() * change).real) / size
        return as_parts(present * (conjugated(covariance, change) + penalty * turning))

    def about_its_inverse(parts: jax.Array) -> jax.Array:
        return as_parts(present * conjugated(solution, present * from_parts(parts)))

    def solve(product: Callable[[jax.Array], jax.Array], right: jax.Array) -> jax.Array:
        return cg(
            product,
            present * right,
            tol=float(jnp.finfo(penalty.dtype).eps) ** 0.7,
            M=about_its_inverse,
        )[0]

    pull = as_parts(present * (r_dot + penalty_dot * sign))
    return _following(*primals), -from_parts(
        lax.custom_linear_solve(curvature, pull, solve, symmetric=True)
    )
