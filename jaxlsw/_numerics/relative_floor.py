"""The floor that is relative to a positive semi-definite reference, direction by direction."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from . import packed as pk
from .backend import materialise
from .cholesky import cholesky, invert_lower, is_positive_definite
from .floor import raise_to, ridge
from .plan import on_cpu
from .products import congruence

# No direction is left with less than this share of the reference's power.
LEAST_SHARE = 0.12
# Entries in a block of large matrices.
_BLOCK = 2**13


def floor_relative(
    packed: jax.Array, reference: jax.Array, once: bool = False
) -> tuple[jax.Array, jax.Array]:
    """With R = L Lᵀ, raise the eigenvalues of L⁻¹ S L⁻ᵀ to `LEAST_SHARE`, and map back.

    Both are (entry, ...), of order one or less. Returns the matrices and which were touched.
    `once` is `eigh`'s.
    """
    # LAPACK takes one matrix at a time, so small blocks can skip what they do not need.
    few = None if pk.is_small(packed) or not on_cpu() else _BLOCK // len(packed)
    return pk.map_matrices(
        partial(_floor_block, once=once), jnp.concatenate([packed, reference]), few
    )


def _floor_block(both: jax.Array, once: bool) -> tuple[jax.Array, jax.Array]:
    packed, reference = jnp.split(both, 2)
    unit = pk.identity(packed)
    lift = ridge(packed.dtype, pk.order(packed)) * unit
    # The reference is singular for copied channels, and zero in silence.
    reference = reference * (1 + lift) + float(jnp.finfo(packed.dtype).eps) ** 2 * unit
    size = jnp.sqrt(lax.stop_gradient(pk.diagonal(reference)))
    relative, reference = (each * pk.outer(1 / size) for each in (packed, reference))
    touched = materialise(
        ~is_positive_definite(relative * (1 - lift / 4) - LEAST_SHARE * reference)
    )

    def raised() -> jax.Array:
        lower = materialise(cholesky(reference))
        whitened = pk.triangle(congruence(materialise(invert_lower(lower)), pk.square(relative)))
        whitened = materialise(raise_to(whitened, jnp.full_like(whitened[0], LEAST_SHARE), once))
        mapped = pk.triangle(congruence(pk.lower_square(lower), pk.square(whitened)))
        return jnp.where(touched[None], mapped * (1 + lift) * pk.outer(size), packed)

    return raised() if pk.is_small(packed) else lax.cond(
        touched.any(), raised, lambda: packed
    ), touched
