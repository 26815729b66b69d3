"""From a standard error to the ends of an interval, for powers and for the modulus of coherency."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.cholesky import safe_sqrt
from ..._spectrum.correction import mix_levels, unless_uncorrected
from ..._spectrum.estimator import estimate_packed, smoothed_periodogram
from ..._spectrum.recipe import Recipe
from ..subject import Subject
from .calibration import calibrated_ends, pilot_recipe

# The χ² approximation breaks down with under about one degree of freedom.
_MOST_SKEW, _LEAST_ROOT = 1.5, 0.1


class Entries(NamedTuple):
    """Packed entries of a spectrum, with imaginary parts after the real ones."""

    # Before any floor.
    centre: jax.Array
    # One over what an entry's error is in proportion to, with the sign of their correlation.
    slope: jax.Array
    is_power: jax.Array
    # Under a bias correction: a steadier estimate.
    pilot: Any

    def ends(self, error: jax.Array, recipe: Recipe, alpha: float) -> Any:
        """A mean of squares is nearly χ². A corrected power may be zero, and is less skewed."""

        def plain() -> tuple[jax.Array, jax.Array]:
            z, least = normal_quantile(alpha), jnp.where(self.is_power, 0, -jnp.inf)
            lower, upper = (self.centre + skewed_reach(error, self.slope, q) for q in (z, -z))
            return jnp.maximum(lower, least), jnp.maximum(upper, least)

        def corrected() -> tuple[jax.Array, jax.Array]:
            return calibrated_ends(self.centre, error, self.pilot, recipe, alpha)

        return unless_uncorrected(recipe, corrected, plain)


def skewed_reach(error: jax.Array, slope: jax.Array, z: float) -> jax.Array:
    """The truth less a χ² estimate that is at this normal quantile, after Wilson and Hilferty."""
    skew = jnp.clip(error * slope, -_MOST_SKEW, _MOST_SKEW)
    step = z / 3 - skew / 9
    root = jnp.maximum(1 + skew * step, _LEAST_ROOT)
    return -error * step * (1 + root + root * root) / root**3


def entries_of(subject: Subject) -> tuple[Entries, jax.Array]:
    """In the subject's units; and the smoothed periodogram that errors are to be scaled by."""
    series, recipe = subject.series, subject.recipe
    centre, pilot = estimate_packed(series, recipe.but(regularise=False))[0], None
    scale = smoothed = smoothed_periodogram(series, recipe.unsigned())
    correction = recipe.correction(series.dtype)
    if recipe.bias_correct:
        wide = smoothed_periodogram(series, pilot_recipe(recipe))
        pilot = mix_levels(correction, wide)
        scale = unless_uncorrected(recipe, lambda: wide, lambda: smoothed)
    size = safe_sqrt(pk.diagonal(smoothed))
    inverse = pk.outer(jnp.where(size > 0, 1 / jnp.where(size > 0, size, 1), 0))
    r, is_power = as_rows(smoothed * inverse), jnp.asarray(pk.identity(centre) == 1)
    if recipe.basis.is_complex:
        inverse = jnp.concatenate([inverse, inverse])
        is_power = jnp.concatenate([is_power, jnp.zeros_like(is_power)])
    slope = 2 * r / (1 + r * r) * inverse / jnp.diag(correction)[:, None]
    return Entries(as_rows(centre), slope, is_power, pilot), scale


def as_rows(packed: jax.Array) -> jax.Array:
    return jnp.concatenate([packed.real, packed.imag]) if jnp.iscomplexobj(packed) else packed


def from_rows(rows: jax.Array, is_complex: bool) -> jax.Array:
    return jax.lax.complex(*jnp.split(rows, 2)) if is_complex else rows


def unpack_ends(lower: jax.Array, upper: jax.Array) -> list[jax.Array]:
    """Above the diagonal an imaginary part changes sign, so its ends change places."""
    low, high = pk.unpack(lower), pk.unpack(upper)
    if not jnp.iscomplexobj(low):
        return [low, high]
    return [
        jax.lax.complex(low.real, jnp.minimum(low.imag, high.imag)),
        jax.lax.complex(high.real, jnp.maximum(low.imag, high.imag)),
    ]


def widened_to(values: jax.Array, lower: jax.Array, upper: jax.Array) -> list[jax.Array]:
    """The ends, moved out as far as needed to hold `values`."""
    if not jnp.iscomplexobj(values):
        return [jnp.minimum(lower, values), jnp.maximum(upper, values)]
    real, imaginary = (
        widened_to(*map(part, (values, lower, upper))) for part in (jnp.real, jnp.imag)
    )
    return [jax.lax.complex(*parts) for parts in zip(real, imaginary, strict=True)]


def normal_quantile(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha / 2)


def fisher(r: jax.Array) -> jax.Array:
    """atanh, kept finite at ±1."""
    return jnp.arctanh(r * (1 - 4 * float(jnp.finfo(r.dtype).eps)))


def modulus_ends(z: jax.Array, error: jax.Array, alpha: float) -> tuple[jax.Array, jax.Array]:
    """On Fisher's scale. Noise in two parts lengthens a modulus, most of all when it is zero."""
    quantile = normal_quantile(alpha)
    chance = (-2 * math.log(alpha) - quantile**2) * error**2
    return jnp.maximum(safe_sqrt(z * z - chance) - quantile * error, 0), z + quantile * error
