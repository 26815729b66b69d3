"""Packed Hermitian matrices A + iB as real ones [[A, −B], [B, A]], which the real algebra takes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from . import packed as pk


def to_real(packed: jax.Array) -> jax.Array:
    """Of twice the order. Real matrices come back as they are."""
    if not jnp.iscomplexobj(packed):
        return packed
    full = pk.square(packed)
    left, right = jnp.concatenate([full.real, full.imag]), jnp.concatenate([-full.imag, full.real])
    return pk.triangle(jnp.concatenate([left, right], axis=1))


def from_real(packed: jax.Array) -> jax.Array:
    full, size = pk.square(packed), pk.order(packed) // 2
    below = full[size:, :size]
    return pk.triangle(lax.complex(full[:size, :size], 0.5 * (below - below.swapaxes(0, 1))))


def floor_either(floor: Callable[..., Any], *packed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A floor for real matrices, on real or Hermitian ones."""
    floored, touched = floor(*map(to_real, packed))
    return from_real(floored) if jnp.iscomplexobj(packed[0]) else floored, touched
