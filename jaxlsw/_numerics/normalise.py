"""Matrices scaled to a unit diagonal: coherence and partial coherence."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import packed as pk
from .backend import materialise
from .cholesky import inverse, safe_sqrt, unit_diagonal
from .floor import floor_eigenvalues
from .hermitian import as_hermitian, by_parts, from_real, to_real
from .null_space import NullSpace


def within_one(scaled: jax.Array) -> jax.Array:
    # Rounding alone can pass ±1; `clip` would halve the derivative of a value that is on it.
    return jnp.where(jnp.abs(scaled) > 1, jnp.sign(lax.stop_gradient(scaled)), scaled)


def coherency_packed(
    packed: jax.Array, partial: bool, definite: bool, null: NullSpace | None = None
) -> jax.Array:
    """D S D, or −H S⁻¹ H. `definite` promises that the matrices have been floored already.

    With a `null` space the inverse is the pseudo-inverse.
    """
    if not partial:
        return unit_diagonal(packed)
    if null is not None:
        return lax.cond(
            null.projector.any(),
            lambda: -unit_diagonal(pk.lower(null.pseudo_inverse(pk.unpack(packed)))),
            lambda: coherency_packed(packed, True, definite),
        )
    scaled = unit_diagonal(to_real(packed))
    scaled = scaled if definite else floor_eigenvalues(scaled)[0]
    scaled = -pk.map_matrices(lambda block: unit_diagonal(inverse(block)), scaled)
    return from_real(scaled) if jnp.iscomplexobj(packed) else scaled


def modulus(coherency: jax.Array) -> jax.Array:
    size = safe_sqrt(coherency.real**2 + coherency.imag**2)
    return jnp.where(size > 1, 1, size)


def unit_matrices(matrices: jax.Array) -> jax.Array:
    """D S D for (..., P, P), with D = |diag S|^(−½). A channel with no power is unrelated."""
    matrices, eye = as_hermitian(matrices), np.eye(matrices.shape[-1], dtype=bool)
    power = jnp.diagonal(matrices, 0, -2, -1).real
    silent = power == 0
    # The result ignores scale, so a first pass without derivatives keeps theirs in range.
    for prepare in (lax.stop_gradient, jnp.asarray):
        scale = materialise(
            jnp.where(silent, 0, lax.rsqrt(jnp.where(silent, 1, abs(prepare(power)))))
        )
        outer, power = scale[..., None] * scale[..., None, :], power * scale * scale
        matrices = by_parts(outer.__mul__, matrices)
    return jnp.where(eye, jnp.where(silent, 1, jnp.sign(power))[..., None], matrices)


def size_of(coherency: jax.Array) -> jax.Array:
    """Signed for real values, and a modulus for complex ones. Neither passes one by rounding."""
    return modulus(coherency) if jnp.iscomplexobj(coherency) else within_one(coherency)


def coherence_of(
    packed: jax.Array, partial: bool, definite: bool, null: NullSpace | None = None
) -> jax.Array:
    return size_of(coherency_packed(packed, partial, definite, null))
