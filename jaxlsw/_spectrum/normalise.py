"""Coherence and partial coherence of packed spectra."""

import jax
import jax.numpy as jnp
from jax import lax

from .._numerics import packed as pk
from .._numerics.cholesky import inverse, safe_sqrt, unit_diagonal
from .._numerics.floor import floor_eigenvalues
from .._numerics.hermitian import from_real, to_real


def coherence_packed(packed: jax.Array, partial: bool, definite: bool) -> jax.Array:
    """D S D, or −H S⁻¹ H. `definite` promises that the matrices have been floored already."""
    scaled = unit_diagonal(packed)
    if partial:
        if not definite:
            scaled = floor_eigenvalues(scaled)[0]
        scaled = -pk.map_matrices(lambda block: unit_diagonal(inverse(block)), scaled)
    # Rounding alone can pass ±1; `clip` would halve the derivative of a value that is on it.
    return jnp.where(jnp.abs(scaled) > 1, jnp.sign(lax.stop_gradient(scaled)), scaled)


def coherency_packed(packed: jax.Array, partial: bool, definite: bool) -> jax.Array:
    """The same for matrices that may be Hermitian."""
    if not jnp.iscomplexobj(packed):
        return coherence_packed(packed, partial, definite)
    if partial:
        return from_real(coherence_packed(to_real(packed), True, definite))
    return unit_diagonal(packed)


def modulus(coherency: jax.Array) -> jax.Array:
    size = safe_sqrt(coherency.real**2 + coherency.imag**2)
    return jnp.where(size > 1, 1, size)


def coherence_of(packed: jax.Array, partial: bool, definite: bool) -> jax.Array:
    """Signed for real matrices, and a modulus for Hermitian ones."""
    values = coherency_packed(packed, partial, definite)
    return modulus(values) if jnp.iscomplexobj(values) else values
