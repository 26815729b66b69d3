"""Coherence and partial coherence of packed spectra."""

import jax
import jax.numpy as jnp
from jax import lax

from .._numerics import packed as pk
from .._numerics.cholesky import inverse, unit_diagonal
from .._numerics.floor import floor_eigenvalues


def coherence_packed(packed: jax.Array, partial: bool, definite: bool) -> jax.Array:
    """D S D, or −H S⁻¹ H. `definite` promises that the matrices have been floored already."""
    scaled = unit_diagonal(packed)
    if partial:
        if not definite:
            scaled = floor_eigenvalues(scaled)[0]
        scaled = -pk.map_matrices(lambda block: unit_diagonal(inverse(block)), scaled)
    # Rounding alone can pass ±1; `clip` would halve the derivative of a value that is on it.
    return jnp.where(jnp.abs(scaled) > 1, jnp.sign(lax.stop_gradient(scaled)), scaled)
