"""Intervals from the data's own `Noise`, with no resampling."""

from typing import Any

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.cholesky import inverse, safe_sqrt, unit_diagonal
from ..._numerics.floor import ridge
from ..._spectrum.correction import unless_uncorrected
from ..._spectrum.estimator import estimate_packed, smoothed_periodogram
from ..._spectrum.normalise import coherency_packed, modulus
from ..subject import Subject
from .ends import entries_of, fisher, from_rows, modulus_ends, normal_quantile, skewed_reach
from .noise import noise_of

# Fisher's z has variance 1/(n − 3) for a centred correlation; ours is not centred.
_SPENT = 2.0
_LEAST_FREEDOM = 0.25


def spectrum_ends(subject: Subject, alpha: float) -> list[jax.Array]:
    """Packed, in the stored units."""
    recipe, noise = subject.recipe, noise_of(subject)
    entries, smoothed = entries_of(subject)
    size, one = pk.outer(safe_sqrt(pk.diagonal(smoothed))), jnp.ones((), smoothed.real.dtype)
    power = pk.outer(jnp.maximum(pk.diagonal(entries.centre[: len(size)]), 0))
    variance = noise.variance(recipe, [size], [one])
    variance += noise.entry_tails * noise.squared_weights * power
    signed = noise.variance(recipe, [smoothed.real], [one])
    if recipe.basis.is_complex:
        signed -= noise.variance(recipe, [smoothed.imag], [one])
        variance = jnp.concatenate(
            [variance + signed, (variance - signed) * (1 - pk.identity(size))]
        )
    else:
        variance += signed
    ends = entries.ends(safe_sqrt(variance), recipe, alpha)
    units = pk.outer(subject.deviation)[:, None, None]
    return [from_rows(end, recipe.basis.is_complex) * units for end in ends]


def coherence_ends(subject: Subject, partial: bool, alpha: float) -> list[jax.Array]:
    """Packed, from Fisher's z."""
    recipe, noise = subject.recipe.but(regularise=True), noise_of(subject)
    estimate = estimate_packed(subject.series, recipe)[0]
    r = coherency_packed(estimate, partial, definite=True)
    others = (pk.order(r) - 2) * partial * (1 + recipe.basis.is_complex)
    count, z = 1 / noise.inverse_count, normal_quantile(alpha)
    tails = noise.coherence_tails * noise.squared_weights
    r = modulus(r) if recipe.basis.is_complex else r

    def plain() -> tuple[jax.Array, jax.Array]:
        error = jnp.sqrt(1 / jnp.maximum(count - others - _SPENT, _LEAST_FREEDOM) + tails)
        if recipe.basis.is_complex:
            return modulus_ends(fisher(r), error, alpha)
        return fisher(r) - z * error, fisher(r) + z * error

    def corrected() -> tuple[jax.Array, jax.Array]:
        first, second, _ = _pairs(estimate, partial)
        smoothed = _pairs(smoothed_periodogram(subject.series, recipe.unsigned()), partial)
        own = jnp.diag(recipe.correction(r.dtype))[:, None]
        lost = count / jnp.maximum(count - others, _LEAST_FREEDOM)
        powers = []
        for sign in (1, -1):
            weights = [1 / first, 1 / second, 2 * sign * jax.lax.rsqrt(first) / jnp.sqrt(second)]
            size = sum(w * each for w, each in zip(weights, smoothed, strict=True))
            power = 2 + 2 * sign * r * (1 - pk.identity(r))
            variance = 2 * lost * noise.variance(recipe, smoothed, weights) + 2 * tails * power**2
            powers.append((power, safe_sqrt(variance), 1 / (own * jnp.maximum(size, 1e-6))))
        total, apart = powers
        return _least_log_ratio(total, apart, z) / 2, -_least_log_ratio(apart, total, z) / 2

    ends = unless_uncorrected(recipe, corrected, plain)
    return [jnp.where(pk.identity(r) == 1, r, jnp.tanh(end)) for end in ends]


def _least_log_ratio(above: Any, below: Any, z: float) -> jax.Array:
    """The lower end for a ratio of two powers, each with its error and slope, from their own ends.

    Fisher's z is half that for the channels' sum and their difference. Where a corrected power
    may be zero, this reaches ±1, as no symmetric interval would.
    """
    a, b = above[0], below[0]
    down, up = skewed_reach(above[1], above[2], z) ** 2, skewed_reach(below[1], below[2], -z) ** 2
    least = (a * a - down) / (a * b + safe_sqrt(a * a * up + (b * b - up) * down) + 1e-12)
    return jnp.log(jnp.maximum(least, 1e-12))


def _pairs(packed: jax.Array, partial: bool) -> list[jax.Array]:
    """For each entry, the two channels' powers and their cross-power; given the others or not."""
    rows, columns = pk.pairs(pk.order(packed))
    power = pk.diagonal(packed) + float(jnp.finfo(packed.dtype).eps) ** 2
    if not partial:
        return [power[rows], power[columns], packed]
    lifted = unit_diagonal(packed) + ridge(packed.dtype, len(power)) * pk.identity(packed)
    precision = pk.map_matrices(inverse, lifted)
    r, left = -unit_diagonal(precision), power / pk.diagonal(precision)
    first, second = (left[at] / jnp.maximum(1 - r * r, 1e-6) for at in (rows, columns))
    return [first, second, r * jnp.sqrt(first) * jnp.sqrt(second)]
