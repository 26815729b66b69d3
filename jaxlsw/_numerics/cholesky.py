"""Cholesky factors, inverses and unit-diagonal scaling of packed matrices (entry, ...)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import lapack
from . import packed as pk
from .backend import materialise


def cholesky(packed: jax.Array) -> jax.Array:
    """The packed lower factor. A matrix that is not positive definite ends in NaN."""
    return (
        _by_columns(packed) if pk.is_small(packed) else pk.lower(lapack.cholesky(pk.unpack(packed)))
    )


@jax.jit
def _by_columns(packed: jax.Array) -> jax.Array:
    size = pk.order(packed)
    columns: list[jax.Array] = []
    for q in range(size):
        rest = pk.take(packed, pk.positions(size)[q:, q])
        for k, column in enumerate(columns):
            rest -= column[q - k :] * column[q - k : q - k + 1]
        columns.append(materialise(rest / jnp.sqrt(jnp.where(rest[:1] > 0, rest[:1], jnp.nan))))
    return pk.take(jnp.concatenate(columns), np.argsort(pk.positions(size)[np.triu_indices(size)]))


def is_positive_definite(packed: jax.Array) -> jax.Array:
    return jnp.isfinite(cholesky(lax.stop_gradient(packed))[-1])


def invert_lower(lower: jax.Array) -> jax.Array:
    """L⁻¹ as (P, P, ...), for a packed L."""
    if pk.is_small(lower):
        return _inverse_by_rows(lower)
    return jnp.moveaxis(lapack.invert_lower(pk.unpack(lower)), (-2, -1), (0, 1))


@jax.jit
def _inverse_by_rows(lower: jax.Array) -> jax.Array:
    size, at = pk.order(lower), pk.positions(pk.order(lower))
    rows: list[jax.Array] = []
    for p, unit in enumerate(np.eye(size, dtype=lower.dtype)):
        rest = unit.reshape(-1, *[1] * (lower.ndim - 1))
        for k, row in enumerate(rows):
            rest = rest - lower[at[p, k]][None] * row
        rows.append(materialise(rest / lower[at[p, p]][None]))
    return jnp.stack(rows)


def inverse_from_factor(lower: jax.Array) -> jax.Array:
    """The packed (L Lᵀ)⁻¹."""
    back = materialise(invert_lower(lower))
    return pk.sum_of_outer(back, back)


def inverse(packed: jax.Array) -> jax.Array:
    return inverse_from_factor(cholesky(packed))


def safe_sqrt(x: jax.Array) -> jax.Array:
    """√x, with value and derivative zero where x ≤ 0. NaN stays NaN."""
    return jnp.where(x <= 0, 0, jnp.sqrt(jnp.where(x <= 0, 1, x)))


def unit_diagonal(packed: jax.Array) -> jax.Array:
    """D S D with D = diag(S)^(−½). A channel with no power is unrelated to the others."""
    silent = pk.diagonal(packed) <= 0
    # The result ignores scale, so a first pass without derivatives keeps theirs in range.
    for prepare in (lax.stop_gradient, jnp.asarray):
        power = jnp.where(silent, 1, prepare(pk.diagonal(packed)))
        packed = packed * pk.outer(jnp.where(silent, 0, 1 / jnp.sqrt(power)))
    return jnp.where((pk.identity(packed) == 1) & jnp.isfinite(packed), 1, packed)


def semidefinite_cholesky(packed: jax.Array) -> jax.Array:
    """The lower factor of positive semi-definite matrices; NaN for indefinite ones.

    Dividing by a pivot that is only rounding error is unstable, so the diagonal is first
    raised by that error, and columns that then hold nothing else are cleared.
    """
    size = pk.order(packed)
    eps = float(jnp.finfo(packed.dtype).eps)
    rows, columns = pk.pairs(size)
    unit, scaled = pk.identity(packed), unit_diagonal(packed)
    least, most = 2 * size * eps, max(eps**0.5, 1e-6)
    enough = materialise(is_positive_definite(scaled + least * unit))
    lift = jnp.where(enough, least, most).astype(packed.dtype)
    lower = cholesky(scaled + lift * unit)
    weight = jnp.zeros((size, *packed.shape[1:]), packed.dtype).at[columns].add(lower * lower)
    lower = jnp.where(pk.take(weight, columns) < 4 * lift, 0, lower)

    power = pk.diagonal(packed)
    slack = most * jnp.max(jnp.abs(power), axis=0)
    hidden = (pk.outer(jnp.sign(jnp.maximum(power, 0))) == 0) & (jnp.abs(packed) > slack)
    lower = lower * pk.take(safe_sqrt(power), rows)
    return jnp.where(jnp.any(hidden, axis=0) | jnp.isnan(lower[-1]), jnp.nan, lower)
