"""The statistics of the stationarity test."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.backend import einsum, materialise
from ..._numerics.eigen import inverse_root
from ..._numerics.hermitian import from_real, to_real
from ..._numerics.local_means import moving_means
from ..._numerics.smoothing import mirror, smooth_levels
from ..._spectrum.estimator import standardise
from ..._spectrum.recipe import Recipe


class Variation(NamedTuple):
    joint: jax.Array
    channels: jax.Array


def variation_over_time(recipe: Recipe, series: jax.Array) -> Variation:
    """Variances over time, summed over levels.

    Each level's smoothed periodogram is taken relative to its own average (jointly, whitened by
    it, so correlation counts too), and the sum relative to the raw periodogram's variance. That
    leaves the statistics nearly free of the spectrum's shape and of heavy tails.
    """
    d, margin = materialise(recipe.basis.analyse(standardise(series)[0][0])), recipe.margin
    rounding, power = float(jnp.finfo(d.dtype).eps), (d * pk.conjugate(d)).real
    units = 1 / jnp.maximum(power.mean(axis=-1, keepdims=True), rounding**2)
    # Each level counts by its independent coefficients, and less again for its greater noise.
    weights = (recipe.basis.scales() ** -2).astype(power.dtype)

    def variances(raw: jax.Array, smoothed: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """(entry, smoothed or raw), from (entry, level, time and margins)."""
        both = smoothed(raw), raw[..., margin : margin + recipe.length]
        return jnp.stack([jnp.sum(weights * jnp.var(each, -1), -1) for each in both], -1)

    pairs = moving_means(
        materialise(mirror(_whitened(d * jnp.sqrt(units)), margin))[:, None],
        recipe.kernels,
        1,
        lambda left, right, smoothed: variances((left * pk.conjugate(right))[:, 0], smoothed),
    )
    channels = variances(
        mirror((power * units).swapaxes(0, 1), margin),
        lambda raw: smooth_levels(raw, recipe.kernels),
    )
    joint = jnp.sum(pk.multiplicity(pairs) * pairs, axis=0)
    return Variation(*(each[..., 0] / (each[..., 1] + rounding**2) for each in (joint, channels)))


def _whitened(d: jax.Array) -> jax.Array:
    """W d for (level, channel, time), whose periodogram W d dᴴ W has the mean I at each level."""
    mean = pk.triangle(einsum("jpt,jqt->pqj", d, pk.conjugate(d))) / d.shape[-1]
    root = inverse_root(to_real(mean))
    return einsum("pqj,jqt->jpt", pk.square(from_real(root) if jnp.iscomplexobj(d) else root), d)
