"""Algebra on spectra (level, time, P, P), real or Hermitian.

Each function packs its matrices, works on them, and unpacks them. XLA cancels the transposes of
two calls in a row.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from . import packed as pk
from .cholesky import cholesky, inverse, semidefinite_cholesky
from .floor import floor_eigenvalues
from .hermitian import floor_either, from_real, to_real
from .relative_floor import floor_relative


def along_levels(matrix: ArrayLike, spectrum: jax.Array) -> jax.Array:
    """Σₗ M_{jl} Sₗ."""
    return pk.unpack(pk.mix_levels(matrix, pk.lower(spectrum)))


def floored(
    spectrum: jax.Array, reference: jax.Array | None, deviation: jax.Array, tol: float | None
) -> tuple[jax.Array, jax.Array]:
    """`floor_in_units`, and which matrices it touched."""
    relative_to = None if reference is None else pk.lower(reference)
    packed, touched = floor_in_units(pk.lower(spectrum), deviation, tol, relative_to)
    return pk.unpack(packed), touched


def floor_in_units(
    packed: jax.Array, deviation: jax.Array, tol: float | None, reference: jax.Array | None = None
) -> tuple[jax.Array, jax.Array]:
    """Either floor of packed matrices, in units of each channel's standard deviation."""
    units = pk.outer(deviation)[:, None, None]
    divisor = jnp.where(units == 0, 1, units)
    if reference is None:
        floored, touched = floor_either(partial(floor_eigenvalues, tol=tol), packed / divisor)
    else:
        floored, touched = floor_either(floor_relative, packed / divisor, reference / divisor)
    return floored * units, touched


def inverted(spectrum: jax.Array) -> jax.Array:
    """S⁻¹, for positive definite matrices of order one."""
    packed = pk.map_matrices(inverse, to_real(pk.lower(spectrum)))
    return pk.unpack(from_real(packed) if jnp.iscomplexobj(spectrum) else packed)


def square_root(spectrum: jax.Array, definite: bool) -> jax.Array:
    """The lower-triangular V with V Vᵀ = S; NaN where S is indefinite.

    For a Hermitian S it is (..., 2P, 2P), and gives the real parts and then the imaginary ones.
    """
    packed = pk.lower(spectrum)
    packed = to_real(packed) / 2 if jnp.iscomplexobj(packed) else packed
    factor = pk.map_matrices(cholesky if definite else semidefinite_cholesky, packed)
    return jnp.moveaxis(pk.lower_square(factor), (0, 1), (-2, -1))
