"""Functions of positive definite matrices (..., P, P), real or Hermitian."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from . import lapack
from .backend import einsum
from .settings import own_settings


def conjugated(by: jax.Array, matrices: jax.Array) -> jax.Array:
    """B M Bᴴ."""
    return einsum("...ik,...jk->...ij", einsum("...ik,...kj->...ij", by, matrices), by.conj())


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def of_matrices(function: Callable[[jax.Array], jax.Array], matrices: jax.Array) -> jax.Array:
    values, vectors = lapack.eigh(matrices)
    return einsum("...ik,...jk->...ij", vectors * function(values)[..., None, :], vectors.conj())


@of_matrices.defjvp
@own_settings
def _jvp(function: Any, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    """Daleckii–Krein: in the eigenbasis, each entry is scaled by a divided difference."""
    values, vectors = lapack.eigh(*primals)
    mapped, slopes = jax.jvp(function, (values,), (jnp.ones_like(values),))
    gaps, rises = (each[..., None] - each[..., None, :] for each in (values, mapped))
    near = jnp.abs(gaps) <= jnp.finfo(gaps.dtype).eps ** (1 / 3) * values[..., None]
    scale = jnp.where(
        near, (slopes[..., None] + slopes[..., None, :]) / 2, rises / jnp.where(near, 1, gaps)
    )
    result = einsum("...ik,...jk->...ij", vectors * mapped[..., None, :], vectors.conj())
    return result, conjugated(vectors, scale * conjugated(vectors.conj().mT, *tangents))
