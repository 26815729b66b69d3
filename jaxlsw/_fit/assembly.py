"""From a tracked periodogram to a positive definite spectrum and its standard errors."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.cholesky import safe_sqrt
from .._numerics.hermitian import floor_either, from_parts
from .._numerics.packed import mix_levels
from .._numerics.relative_floor import floor_relative
from .._wavelets.bank import FilterBank
from .optimise import Minimum, minimise
from .periodogram import Tracked
from .residual import restored
from .unmixing import Unmixing, even_weights

# Of the estimator's floor, what a corrected fit keeps: it has far less noise to guard against.
_FLOOR = 0.25


class Corrected(NamedTuple):
    # (entry, level, bin). The errors are of log power on the diagonal, and of Fisher's z off it.
    spectrum: jax.Array
    errors: jax.Array
    # (level, bin)
    floored: jax.Array
    minimum: Minimum


def corrected(tracked: Tracked, basis: FilterBank, share: Any, settings: Any) -> Corrected:
    """With this `share` of the bias correction. The `settings` are the optimiser's."""
    dtype, problem = tracked.samples.dtype, Unmixing.of(tracked, basis)
    found = minimise(Unmixing.loss, problem, jnp.zeros(basis.levels, dtype), *settings)
    even = even_weights(basis, dtype)
    matrix = share * problem.matrix(found.parameters) + (1 - share) * np.diag(even)
    spectrum, variance = mix_levels(matrix, tracked.values), _variance(tracked, matrix)
    if not basis.is_complex:
        sizes = pk.outer(jnp.sqrt(pk.diagonal(tracked.values))), tracked.values
        noise = sum(_mixed_variance(matrix, tracked.covariances, each) for each in sizes)
        residual = mix_levels(matrix, tracked.binned - tracked.values)
        extra, spread = restored(residual, noise / tracked.samples)
        spectrum, variance = spectrum + share * extra, variance + share**2 * spread
    reference = tracked.local * even[:, None] * (1 - (1 - _FLOOR) * share)
    spectrum, floored = floor_either(partial(floor_relative, once=True), spectrum, reference)
    errors = safe_sqrt(variance) / pk.outer(jnp.sqrt(pk.diagonal(spectrum)))
    return Corrected(spectrum, from_parts(errors), floored.astype(dtype), found)


def _mixed_variance(matrix: jax.Array, correlations: jax.Array, errors: jax.Array) -> jax.Array:
    """Of `matrix` along the levels, on values (any, level, bin) with these errors."""
    weights = matrix[:, :, None] * matrix[:, None] * correlations
    return lax.map(lambda each: jnp.sum(einsum("jlm,mb->jlb", weights, each) * each, 1), errors)


def _variance(tracked: Tracked, matrix: jax.Array) -> jax.Array:
    """(part, entry, level, bin). A run of levels errs as one, and each mean power on its own."""
    tracks, power, is_power = (
        tracked.tracks,
        pk.diagonal(tracked.values),
        pk.identity(tracked.values),
    )
    errors = jnp.sqrt(tracks.variance) * pk.outer(jnp.sqrt(power)) * (1 + is_power) / 2
    together = (tracks.first[..., None] == tracks.first[:, None]).astype(matrix.dtype)
    variance = lax.map(
        lambda each: _mixed_variance(matrix, *each), (together, errors.swapaxes(0, 1))
    )
    level = _mixed_variance(matrix, 2 * tracked.covariances / tracked.samples.sum(), power)
    variance = variance.at[pk.positions(len(power)).diagonal(), 0].add(level).swapaxes(0, 1)
    return variance.at[1:].multiply(1 - is_power)
