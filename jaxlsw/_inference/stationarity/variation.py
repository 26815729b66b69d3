"""The statistics of the stationarity test."""

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.eigen import compose, eigh
from ..._numerics.hermitian import to_real
from ..._numerics.packed import multiplicity
from ..._numerics.products import sandwich
from ..._spectrum.estimator import estimate_packed, standardise
from ..._spectrum.recipe import Recipe


def variation_over_time(recipe: Recipe, series: jax.Array) -> jax.Array:
    """The joint statistic, then each channel's: variances over time, summed over levels.

    Each level's smoothed periodogram is taken relative to its own average (jointly, whitened by
    it, so correlation counts too), and the sum relative to the raw periodogram's variance. That
    leaves the statistics nearly free of the spectrum's shape and of heavy tails.
    """
    scaled = standardise(series)[0]
    smoothed = estimate_packed(scaled, recipe)[0]
    d = recipe.basis.analyse(scaled[0]).swapaxes(0, 1)
    rows, columns = pk.pairs(len(d))
    raw, smoothed = to_real(d[rows] * pk.conjugate(d[columns])), to_real(smoothed)
    mean, rounding = raw.mean(axis=-1), float(jnp.finfo(raw.dtype).eps)
    units = pk.outer(1 / jnp.sqrt(jnp.maximum(pk.diagonal(mean), rounding**2)))
    values, vectors = eigh(mean * units, True)
    whitening = compose(1 / jnp.sqrt(jnp.maximum(values, rounding**0.5)), vectors)
    whitening = jnp.broadcast_to(whitening[..., None], raw.shape)
    # Each level counts by its independent coefficients, and less again for its greater noise.
    weights = (recipe.basis.scales() ** -2).astype(raw.dtype)

    def variation(periodogram: jax.Array) -> jax.Array:
        relative = periodogram * units[..., None]
        joint = jnp.var(sandwich(whitening, relative), axis=-1)
        channels = jnp.sum(weights * jnp.var(pk.diagonal(relative), axis=-1), axis=-1)
        return jnp.append(jnp.sum(multiplicity(joint) * weights * joint), channels[: len(d)])

    return variation(smoothed) / (variation(raw) + rounding**2)
