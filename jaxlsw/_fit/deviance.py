"""The Gaussian quasi-likelihood, which treats d_{j,k} as N(0, Σₗ A_{jl} Sₗ(k))."""

from typing import Any

import jax
import jax.numpy as jnp

from .._numerics import packed as pk
from .._numerics.backend import materialise
from .._numerics.cholesky import cholesky, inverse_from_factor
from .._numerics.packed import multiplicity
from .._numerics.products import sandwich
from .._numerics.settings import own_settings


def inverse_and_log_determinant(packed: jax.Array) -> tuple[jax.Array, jax.Array]:
    lower = cholesky(packed)
    return inverse_from_factor(lower), 2 * jnp.sum(jnp.log(pk.diagonal(lower)), axis=0)


@jax.custom_jvp
def deviance(expected: jax.Array, observed: jax.Array) -> jax.Array:
    """log det E + tr(E⁻¹ I), for packed matrices."""
    return _total(*inverse_and_log_determinant(expected), observed)


@deviance.defjvp
@own_settings
def _deviance_jvp(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    """The closed form compiles and runs in a fraction of the time of the differentiated loops."""
    (expected, observed), (expected_dot, observed_dot) = primals, tangents
    precision, log_determinant = materialise(inverse_and_log_determinant(expected))
    slope = precision - sandwich(precision, observed)
    change = multiplicity(observed) * (slope * expected_dot + precision * observed_dot)
    return _total(precision, log_determinant, observed), jnp.sum(change, axis=0)


def _total(precision: jax.Array, log_determinant: jax.Array, observed: jax.Array) -> jax.Array:
    return log_determinant + pk.fold(jnp.add, multiplicity(observed) * precision * observed)
