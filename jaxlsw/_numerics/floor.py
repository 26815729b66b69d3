"""The eigenvalue floor, with a derivative that is finite at repeated eigenvalues."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from . import packed as pk
from .backend import materialise
from .cholesky import is_positive_definite
from .eigen import compose, eigh
from .products import congruence
from .settings import own_settings


def default_tolerance(dtype: Any) -> float:
    return 1e-13 if jnp.finfo(dtype).bits == 64 else 1e-10


def ridge(dtype: Any, channels: int) -> float:
    """The share by which a floored matrix's diagonal is raised, to outlast rounding.

    A floor high enough to do that itself would bury a channel that is locally quiet.
    """
    return max(
        1e-8 if jnp.finfo(dtype).bits == 64 else 1e-5, 8 * channels * float(jnp.finfo(dtype).eps)
    )


def floor_eigenvalues(packed: jax.Array, tol: float | None = None) -> tuple[jax.Array, jax.Array]:
    """Raise eigenvalues to `tol` times the Frobenius norm, for (entry, ...) of order one or less.

    Returns the matrices and which of them were touched; the others come back unchanged.
    """
    tol = default_tolerance(packed.dtype) if tol is None else tol
    return pk.map_matrices(partial(_floor_block, tol=tol), packed)


def _floor_block(packed: jax.Array, tol: float) -> tuple[jax.Array, jax.Array]:
    unit = pk.identity(packed)
    # A silent stretch has no norm of its own to be relative to.
    least = float(jnp.finfo(packed.dtype).eps) ** 2
    peak = jnp.maximum(pk.fold(jnp.maximum, jnp.abs(lax.stop_gradient(packed))), least)
    relative = packed * (1 / peak)
    squares = pk.fold(jnp.add, (2 - unit) * relative * relative)
    floor = tol * jnp.sqrt(jnp.where(peak > least, squares, 1 + 0 * squares))
    if tol == default_tolerance(packed.dtype):
        # Its share of any derivative is lost in the ridge, so it is not worth computing.
        floor = lax.stop_gradient(floor)
    lift = ridge(packed.dtype, pk.order(packed)) * unit
    # Pivots decide, as they resolve a quiet channel that eigenvalues would lose in rounding.
    touched = materialise(~is_positive_definite(relative * (1 - lift / 4) - floor * unit))
    raised = materialise(raise_to(relative, floor)) * (1 + lift) * peak
    return jnp.where(touched, raised, packed), touched


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def raise_to(packed: jax.Array, floor: jax.Array, once: bool = False) -> jax.Array:
    return _floored(*eigh(packed, once), floor)


def _floored(values: jax.Array, vectors: jax.Array, floor: jax.Array) -> jax.Array:
    return compose(jnp.maximum(values, floor), vectors)


@raise_to.defjvp
@own_settings
def raise_to_jvp(
    once: bool, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[Any, Any]:
    """Daleckii–Krein: in the eigenbasis, scale each entry by a divided difference."""
    (packed, floor), (packed_dot, floor_dot) = primals, tangents
    values, vectors = eigh(packed, once)
    result = _floored(values, vectors, floor)
    values, vectors = materialise((values, vectors))
    raised, above = jnp.maximum(values, floor), values > floor
    straddles = above[:, None] != above[None]
    gaps = jnp.where(straddles, values[:, None] - values[None], 1)
    slopes = jnp.where(straddles, (raised[:, None] - raised[None]) / gaps, above[:, None])
    rotated = materialise(slopes) * congruence(vectors, pk.square(packed_dot))
    tangent = pk.triangle(congruence(vectors.swapaxes(0, 1), rotated))
    below = compose((~above).astype(values.dtype), vectors)
    return result, tangent + floor_dot * below
