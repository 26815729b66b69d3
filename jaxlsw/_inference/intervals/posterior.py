"""Intervals from a fit's own posterior spread, in log power and in Fisher's z."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.cholesky import safe_sqrt, unit_diagonal
from ..._numerics.hermitian import as_rows, from_rows
from ..._numerics.normalise import coherency_packed, modulus
from ..._spectrum.result import Spectrum
from ..._spectrum.smoothing.windows import Bins
from .ends import lengthening, normal_quantile, unpack_ends

# Beyond this many e-folds, a power is simply unknown.
_UNKNOWN = 20


def posterior_ends(s: Spectrum, quantity: str, alpha: float) -> list[jax.Array]:
    """For one trial: the ends (level, time, P, P) of the spectrum or of either coherence."""
    assert s._errors is not None
    packed, recipe, z = pk.pack(s._stored), s._recipe, normal_quantile(alpha)
    bins = Bins(recipe.length, -(-recipe.length // s._errors.shape[1]))
    times = jnp.arange(0, recipe.length, recipe.stride, dtype=jnp.int32)
    errors = jnp.abs(as_rows(bins.at_times(pk.pack(s._errors), times)))
    if quantity == "spectrum":
        ends = _spectrum_ends(packed, errors, z)
        return unpack_ends(*(from_rows(end, s.is_complex) for end in ends))
    links = coherency_packed(packed, quantity != "coherence", True, recipe.null)
    variances, apart = errors.reshape(-1, *packed.shape) ** 2, 1 - pk.identity(packed)
    variances *= apart
    if quantity != "coherence":
        variances = jax.vmap(lambda each: _of_partial(each, modulus(links) ** 2))(variances)
    if not s.is_complex:
        return [pk.unpack(_moved(links, way * z * safe_sqrt(variances[0]))) for way in (-1, 1)]
    size, weights = modulus(links), jnp.stack([links.real, links.imag]) ** 2 + 1e-12
    error = safe_sqrt(jnp.sum(weights * variances, axis=0) / weights.sum(axis=0))
    # Noise across the coherency lengthens it too.
    squared = _moved(size, -z * error)
    squared = jnp.maximum(squared, 0) ** 2 - lengthening(alpha) * (error * (1 - size**2)) ** 2
    return [pk.unpack(safe_sqrt(squared)), pk.unpack(_moved(size, z * error))]


def _moved(r: jax.Array, step: jax.Array) -> jax.Array:
    """tanh(artanh r + step)."""
    turn = jnp.tanh(jnp.clip(step, -5, 5))
    return jnp.clip((r + turn) / (1 + r * turn), -1, 1)


def _spectrum_ends(packed: jax.Array, errors: jax.Array, z: float) -> list[jax.Array]:
    """Real parts, then any imaginary ones."""
    parts = len(errors) // len(packed)
    of_power, (rows, columns) = pk.diagonal(errors[: len(packed)]), pk.pairs(pk.order(packed))
    reach = jnp.tile(
        jnp.minimum(z * (of_power[rows] + of_power[columns]) / 2, _UNKNOWN), (parts, 1, 1)
    )
    size = jnp.tile(pk.outer(safe_sqrt(pk.diagonal(packed))), (parts, 1, 1))
    r, apart = as_rows(unit_diagonal(packed)), np.tile(1 - pk.identity(packed), (parts, 1, 1))
    ends = []
    for way in (-1, 1):
        by_link = apart * (_moved(r, way * z * errors) - r)
        by_power = r * jnp.expm1(way * jnp.sign(r) * reach)
        ends.append(as_rows(packed) + way * size * safe_sqrt(by_link**2 + by_power**2))
    return ends


def _of_partial(variances: jax.Array, squares: jax.Array) -> jax.Array:
    """Each link errs on its own, and enters a partial link as far as it joins that pair's."""
    weights = pk.square(squares)
    spread = einsum("pajt,abjt,qbjt->pqjt", weights, pk.square(variances), weights)
    return pk.triangle(spread) / (1 + squares**2) * (1 - pk.identity(squares))
