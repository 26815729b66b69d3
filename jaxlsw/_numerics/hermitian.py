"""Packed Hermitian matrices A + iB as real ones [[A, −B], [B, A]], which the real algebra takes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import packed as pk
from .cholesky import cholesky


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


def lower_factor(packed: jax.Array) -> jax.Array:
    """L (P, P, ...) with L Lᴴ the real or Hermitian matrices, which must be positive definite."""
    if not jnp.iscomplexobj(packed):
        return pk.lower_square(pk.map_matrices(cholesky, packed))
    # With each channel's two parts side by side, the real factor is the complex one's image.
    mixed = np.arange(2 * pk.order(packed)).reshape(2, -1).T.ravel()
    lower = lower_factor(pk.triangle(pk.square(to_real(packed))[mixed[:, None], mixed]))
    return lax.complex(lower[::2, ::2], lower[1::2, ::2])


def by_parts(linear: Callable[[jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    """A real linear map of real or complex values, which XLA would do in complex arithmetic."""
    if not jnp.iscomplexobj(values):
        return linear(values)
    return lax.complex(linear(values.real), linear(values.imag))


@jax.custom_jvp
def as_hermitian(matrices: jax.Array) -> jax.Array:
    """Matrices (..., P, P) that are so already, with gradients that come out so too."""
    return matrices


@as_hermitian.defjvp
def _as_hermitian_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    return as_hermitian(*primals), 0.5 * (tangents[0] + pk.conjugate(tangents[0]).mT)


def as_parts(values: jax.Array) -> jax.Array:
    """The real part and then any imaginary one, on a new first axis."""
    return jnp.stack([values.real, values.imag] if jnp.iscomplexobj(values) else [values])


def from_parts(parts: jax.Array) -> jax.Array:
    return lax.complex(*parts) if len(parts) == 2 else parts[0]


def as_rows(packed: jax.Array) -> jax.Array:
    """`as_parts`, joined along the first axis."""
    return as_parts(packed).reshape(-1, *packed.shape[1:])


def from_rows(rows: jax.Array, is_complex: bool) -> jax.Array:
    return from_parts(rows.reshape(1 + is_complex, -1, *rows.shape[1:]))
