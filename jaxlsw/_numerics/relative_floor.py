"""The floor that is relative to a positive semi-definite reference, direction by direction."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from . import packed as pk
from .backend import materialise
from .cholesky import cholesky, invert_lower, is_positive_definite
from .eigen import compose, eigh
from .floor import raise_to, ridge
from .plan import on_cpu
from .products import matmul, packed_congruence
from .settings import own_settings

# No direction is left with less than this share of the reference's power. Found by trial on
# simulated LSW processes and the stock returns, where anything from 0.1 to 0.25 served.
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
        whitened = materialise(packed_congruence(materialise(invert_lower(lower)), relative))
        mapped = materialise(_raised_and_mapped_back(whitened, pk.lower_square(lower), once))
        return jnp.where(touched[None], mapped * (1 + lift) * pk.outer(size), packed)

    return raised() if pk.is_small(packed) else lax.cond(
        touched.any(), raised, lambda: packed
    ), touched


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _raised_and_mapped_back(whitened: jax.Array, lower: jax.Array, once: bool) -> jax.Array:
    """Σₖ max(λₖ, `LEAST_SHARE`) (L vₖ)(L vₖ)ᵀ."""
    values, vectors = eigh(whitened, once)
    return compose(jnp.maximum(values, LEAST_SHARE), matmul(vectors, lower.swapaxes(0, 1)))


@_raised_and_mapped_back.defjvp
@own_settings
def _jvp(once: bool, primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> Any:
    """The eigenvectors have no derivative at a repeated eigenvalue, but the floored matrix has."""

    def in_two_steps(whitened: jax.Array, lower: jax.Array) -> jax.Array:
        raised = raise_to(whitened, jnp.full_like(whitened[0], LEAST_SHARE), once)
        return packed_congruence(lower, materialise(raised))

    return jax.jvp(in_two_steps, primals, tangents)
