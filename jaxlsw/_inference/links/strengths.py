"""Test statistics for coherence and partial coherence, and their null."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.cholesky import inverse, safe_sqrt, unit_diagonal
from ..._numerics.eigen import compose, eigh
from ..._numerics.floor import floor_eigenvalues
from ..._numerics.products import sandwich
from ..._spectrum.correction import mix_levels
from ..._spectrum.estimator import estimate_packed, standardise
from ..._spectrum.normalise import coherency_packed, modulus
from ..._spectrum.recipe import Recipe
from ..._wavelets.inner_products import matrix_a

# Where a level holds less than this share of the power around it, regression borrows from that.
_LEAST_SHARE = 0.1


def link_strengths(series: jax.Array, recipe: Recipe, partial: bool) -> jax.Array:
    """|cross-spectrum| over its local scale, nearly free of the spectrum when it is zero.

    It is built on the unregularised estimate, as a floored coherence piles up at ±1. The scale
    is the same sum of periodograms with no weight negative. For a partial link, both are taken
    of the two channels' residuals given the others.
    """
    plain = recipe.uncorrected()
    smoothed = estimate_packed(standardise(series)[0], plain)[0]
    if recipe.basis.is_complex:
        # With no correction, the coherence itself is free of the powers.
        return modulus(coherency_packed(smoothed, partial, definite=False))
    correction = recipe.correction(smoothed.dtype)
    estimate, scale = mix_levels(correction, smoothed), mix_levels(jnp.abs(correction), smoothed)
    size = safe_sqrt(pk.diagonal(scale))
    estimate = estimate * pk.outer(jnp.where(size > 0, 1 / jnp.where(size > 0, size, 1), 0))
    scale = unit_diagonal(scale)
    if partial:
        estimate, scale = pk.map_matrices(_given_the_others, jnp.concatenate([estimate, scale]))
    # Under the null, the level's own share of the link is not there to add noise.
    own = jnp.abs(correction) * matrix_a(recipe.basis.wavelet, recipe.basis.levels).astype(
        size.dtype
    )
    scale -= own.sum(axis=1)[None, :, None] * estimate
    return jnp.abs(estimate) / jnp.sqrt(1 + scale * scale)


def _given_the_others(both: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Estimate and scale for each pair's residuals, over the scale's own diagonal."""
    estimate, scale = jnp.split(both, 2)
    scale = floor_eigenvalues(scale, 1e-4)[0]
    values, vectors = eigh(scale)
    whitening = compose(1 / jnp.sqrt(values), vectors)
    # Floored relative to the scale, so that mixing the other channels changes nothing.
    values, vectors = eigh(sandwich(whitening, estimate))
    precision = sandwich(whitening, compose(1 / jnp.maximum(values, _LEAST_SHARE), vectors))

    # With y = G x scaled to a unit diagonal, the residuals are y_p − r y_q and y_q − r y_p.
    r, units = unit_diagonal(precision), pk.outer(1 / jnp.sqrt(pk.diagonal(precision)))
    rows, columns = pk.pairs(pk.order(r))

    def of_residuals(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
        m = sandwich(precision, matrix) * units
        pp, qq = pk.diagonal(m)[rows], pk.diagonal(m)[columns]
        autos = (pp - 2 * r * m + r * r * qq) * (qq - 2 * r * m + r * r * pp)
        return (1 + r * r) * m - r * (pp + qq), autos

    cross, autos = of_residuals(scale)
    size = jnp.sqrt(jnp.maximum(autos, 1e-30))
    return of_residuals(estimate)[0] / size, cross / size


def without_links(spectrum: jax.Array, recipe: Recipe, partial: bool) -> jax.Array:
    """Independent channels with the spectrum's own powers, or with those of its residuals."""
    power = pk.diagonal(spectrum)
    if recipe.basis.is_complex:
        # Real parts, then imaginary ones.
        power = jnp.concatenate([power, power]) / 2
    elif partial:
        a = matrix_a(recipe.basis.wavelet, recipe.basis.levels)
        expected = floor_eigenvalues(mix_levels(a.astype(power.dtype), spectrum), 1e-4)[0]
        residual = 1 / pk.diagonal(pk.map_matrices(inverse, expected))
        power = mix_levels(np.linalg.inv(a).astype(power.dtype), residual)
    roots = safe_sqrt(power) + 1e-4 * safe_sqrt(jnp.abs(power).mean(axis=-1, keepdims=True))
    return jnp.eye(len(power), dtype=power.dtype)[..., None, None] * roots
