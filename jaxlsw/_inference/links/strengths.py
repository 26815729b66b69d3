"""Test statistics for coherence, partial coherence and synchrony."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp

from ..._connectivity.measures import Measure
from ..._connectivity.windows import in_tiles
from ..._numerics import packed as pk
from ..._numerics.cholesky import safe_sqrt, unit_diagonal
from ..._numerics.eigen import compose, eigh
from ..._numerics.floor import floor_eigenvalues
from ..._numerics.normalise import coherency_packed, size_of, within_one
from ..._numerics.packed import mix_levels
from ..._numerics.products import sandwich
from ..._numerics.relative_floor import LEAST_SHARE
from ..._numerics.smoothing import moving_mean
from ..._spectrum.correction import unless_uncorrected
from ..._spectrum.estimator import smoothed_periodogram
from ..._spectrum.recipe import Recipe
from ..intervals.calibrated import PILOT_WIDTH


@dataclass(frozen=True)
class Link:
    partial: bool
    imaginary: bool = False


def coherence_strengths(
    link: Link, recipe: Recipe, shares: jax.Array | None, series: jax.Array
) -> jax.Array:
    return link_strengths(smoothed_periodogram(series, recipe), recipe, link, shares)


def synchrony_strengths(
    measure: Measure, recipe: Recipe, shares: None, series: jax.Array
) -> jax.Array:
    return measure.strength(in_tiles(series, recipe, measure))


def link_strengths(
    smoothed: jax.Array, recipe: Recipe, link: Link, shares: jax.Array | None = None
) -> jax.Array:
    """From a smoothed periodogram: −log(1 − r²), which is nearly a multiple of χ² if r is noise."""

    def plain() -> jax.Array:
        c = coherency_packed(smoothed, link.partial, False, recipe.null)
        r = size_of(c)
        if link.imaginary:
            # Mixing shrinks the imaginary part's variance by 1 − (Re c)² (Pascual-Marqui, 2007).
            r = within_one(c.imag / jnp.sqrt(jnp.maximum(1 - c.real**2, jnp.finfo(r.dtype).eps)))
        return -jnp.log1p(-r * r * (1 - float(jnp.finfo(r.dtype).eps)))

    corrected = partial(_corrected, smoothed, recipe, link.partial, shares)
    return unless_uncorrected(recipe, corrected, plain)


def own_shares(smoothed: jax.Array, recipe: Recipe) -> jax.Array | None:
    """(level,): the corrected spectrum over the periodogram, on average."""
    if not recipe.bias_correct or not recipe.kernels:
        return None
    power = pk.diagonal(smoothed).mean(axis=-1, keepdims=True) + 1e-30
    ratio = mix_levels(recipe.correction(power.dtype), power) / power
    return jnp.maximum(ratio.mean(axis=(0, 2)), 0)


def _corrected(
    smoothed: jax.Array, recipe: Recipe, partial: bool, shares: jax.Array | None
) -> jax.Array:
    """The squared cross-spectrum over its scale, which is the same sum with no weight negative.

    It is not floored, as a floored coherence piles up at ±1. With `shares`, what the correction
    adds to a level's own share is smoothed more widely, as it is mostly noise. For a partial link,
    both are taken of the two channels' residuals given the others.
    """
    correction = recipe.correction(smoothed.dtype)
    estimate, scale = mix_levels(correction, smoothed), mix_levels(jnp.abs(correction), smoothed)
    loud = 0 if recipe.null is None else recipe.null.drowning(scale)
    estimate, scale = estimate + loud, scale + loud
    size = safe_sqrt(pk.diagonal(scale))
    units = pk.outer(jnp.where(size > 0, 1 / jnp.where(size > 0, size, 1), 0))
    estimate, scale = estimate * units, unit_diagonal(scale)
    if shares is not None:
        own = shares[:, None] * smoothed * units
        own = own + loud * units
        estimate = own + moving_mean(estimate - own, PILOT_WIDTH * recipe.margin // recipe.stride)
    if partial:
        estimate, scale = pk.map_matrices(_given_the_others, jnp.concatenate([estimate, scale]))
    # Under the null, the level's own share of the link is not there to add noise.
    leakage = jnp.abs(correction) * recipe.basis.leakage().astype(size.dtype)
    scale -= leakage.sum(axis=1)[None, :, None] * estimate
    return estimate * estimate / (1 + scale * scale)


def _given_the_others(both: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Estimate and scale for each pair's residuals, over the scale's own diagonal."""
    estimate, scale = jnp.split(both, 2)
    scale = floor_eigenvalues(scale, float(jnp.finfo(scale.dtype).eps) ** 0.5)[0]
    values, vectors = eigh(scale)
    whitening = compose(1 / jnp.sqrt(values), vectors)
    # Floored relative to the scale, so that mixing the other channels changes nothing.
    values, vectors = eigh(sandwich(whitening, estimate))
    precision = sandwich(whitening, compose(1 / jnp.maximum(values, LEAST_SHARE), vectors))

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
