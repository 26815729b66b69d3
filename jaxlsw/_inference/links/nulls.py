"""The link test's statistic for the data, and the null that its surrogates come from."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._connectivity.measures import Correlation
from ..._connectivity.result import Synchrony
from ..._numerics import lapack
from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.cholesky import inverse, safe_sqrt
from ..._numerics.compiling import jitted
from ..._numerics.floor import floor_eigenvalues, ridge
from ..._numerics.null_space import NullSpace, drowned
from ..._numerics.packed import mix_levels
from ..._numerics.smoothing import moving_mean
from ..._spectrum.estimator import counted, estimate_packed, smoothed_periodogram, standardise
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.whitening import Whitened, block_length, centred, whiten
from ..intervals.calibrated import pilot_recipe
from ..sample import independent_trials, sample_of
from ..surrogates import Model, Null, Shifts, Signs
from .gain import without_shared_gain
from .strengths import Link, link_strengths, own_shares, synchrony_strengths

# Keeps a simulated channel from being exactly silent, or a copy of another.
_NEGLIGIBLE = 1e-4


class Observed(NamedTuple):
    strengths: jax.Array
    recipe: Recipe
    null: Null
    # `own_shares`, if the statistic uses them
    shares: jax.Array | None = None


@jitted(1, 2, once=True)
def observe_model(s: Spectrum, link: Link, locked: bool) -> Observed:
    series, _, recipe, _ = sample_of(s, not locked)
    recipe = recipe.but(windows=s._recipe.windows)
    wide = estimate_packed(series, pilot_recipe(recipe))[0]
    strengths = link_strengths(smoothed_periodogram(series, recipe), recipe, link)
    return Observed(strengths, recipe, Model(_without_links(wide, recipe, link.partial), recipe))


@jitted(1, 2, once=True)
def observe_signs(s: Spectrum, link: Link, locked: bool) -> Observed:
    sample = sample_of(s, not locked)
    recipe, given = sample.recipe, centred(sample.trials)
    steps = jnp.abs(jnp.diff(given, axis=-1, prepend=given[..., :1]))
    series, whitened = without_shared_gain(given)
    moving = (moving_mean(steps, block_length(recipe.length)) > 0).astype(series.dtype)
    gain = _weighting(whitened, recipe)
    if recipe.null is not None:
        # Channels that add up to zero still do if they all pass through one filter.
        gain = jnp.where(recipe.null.projector.any(), jnp.exp(jnp.log(gain).mean(axis=0)), gain)
    # The data pass through the same filter as the surrogates, and so have the same ends.
    weighted = whitened._replace(response=whitened.response * gain).coloured(whitened.innovations)
    smoothed = smoothed_periodogram(weighted * moving, recipe)
    shares = own_shares(smoothed, recipe)
    strengths = link_strengths(smoothed, recipe, link, shares) * sample.observed_pairs
    alone = whiten(_given_the_others(series, recipe.null)) if link.partial else whitened
    alone = alone.without_gaps(recipe.weights)
    null = Signs(alone._replace(response=alone.response * gain), moving)
    return Observed(strengths, recipe, null, shares)


@jitted(1, 2, once=True)
def observe_synchrony(s: Synchrony, link: Link, locked: bool) -> Observed:
    series, recipe = independent_trials(s._series, s._recipe, not locked)
    whitened, recipe = whiten(centred(series)), counted(recipe, series.dtype)
    strengths = synchrony_strengths(
        s._measure, recipe, None, whitened.coloured(whitened.innovations)
    )
    whitened = whitened.without_gaps(recipe.weights)
    of_envelopes = isinstance(s._measure, Correlation)
    null = Shifts(whitened) if of_envelopes else Signs(whitened, jnp.ones((), series.dtype))
    return Observed(strengths, recipe, null)


def _weighting(whitened: Whitened, recipe: Recipe) -> jax.Array:
    """(channel, frequency), as far as there is no bias correction to upset.

    A link in a peak is best found with no weighting, and one across the level with the spectra
    flattened (Knapp and Carter, 1976); this is their geometric mean. But in one trial, a peak
    within the window's main lobe is coherent with any like it, and so is flattened in full.
    """
    density = whitened.density.at[:, 0].set(whitened.density[:, 1])
    logs = jnp.log(density + float(jnp.finfo(density.dtype).eps) ** 2)
    if recipe.trials == 1:
        half_width = max(recipe.margin, 1) if recipe.kernels else math.isqrt(recipe.length)
        logs += jnp.maximum(logs - moving_mean(logs, whitened.period // half_width), 0)
    return jnp.exp((recipe.applied - 1) / 4 * logs)


def _given_the_others(series: jax.Array, null: NullSpace | None) -> jax.Array:
    """What is left of each channel after regression on the others, an octave at a time."""
    trials, channels, length = series.shape
    waves = jnp.fft.rfft(jnp.concatenate([series, series[..., ::-1]], axis=-1))
    edges = [length + 1]
    # By the usual rule, a regression needs ten values for each of its terms.
    while trials * (edges[-1] // 2) > max(10 * (channels - 1), 2 * trials):
        edges.append(edges[-1] // 2)
    octaves = jnp.split(waves[..., 1:], np.array(edges[:0:-1], int) - 1, axis=-1)
    covariances = jnp.stack([einsum("npf,nqf->pq", each, each.conj()).real for each in octaves])
    if null is not None:
        covariances = pk.unpack(drowned(pk.lower(covariances)[..., None], null)[..., 0])
    size = jnp.sqrt(jnp.diagonal(covariances, 0, 1, 2) + float(jnp.finfo(series.dtype).eps) ** 2)
    lift = ridge(series.dtype, channels) * jnp.eye(channels, dtype=size.dtype)
    back = lapack.invert_lower(
        lapack.cholesky(covariances / size[..., None] / size[:, None] + lift)
    )
    precision = einsum("okp,okq->opq", back, back)
    weights = precision * (size / jnp.diagonal(precision, 0, 1, 2))[..., None] / size[:, None]
    left = [einsum("pq,nqf->npf", w, each) for w, each in zip(weights, octaves, strict=True)]
    found = jnp.fft.irfft(jnp.concatenate([0 * waves[..., :1], *left], -1))[..., :length]
    if null is None:
        return standardise(found)[0]
    # What a reference leaves of a link between unrelated channels depends on their sizes.
    return jnp.where(null.projector.any(), found, standardise(found)[0])


def _without_links(spectrum: jax.Array, recipe: Recipe, partial: bool) -> jax.Array:
    """Independent channels with the spectrum's own powers, or with those of its residuals."""
    power = pk.diagonal(spectrum)
    if recipe.basis.is_complex:
        # Real parts, then imaginary ones.
        power = jnp.concatenate([power, power]) / 2
    elif partial:
        a, back = (
            each.astype(power.dtype) for each in (recipe.basis.leakage(), recipe.basis.correction())
        )
        expected = floor_eigenvalues(drowned(mix_levels(a, spectrum), recipe.null), _NEGLIGIBLE)[0]
        power = mix_levels(back, 1 / pk.diagonal(pk.map_matrices(inverse, expected)))
    roots = safe_sqrt(power) + _NEGLIGIBLE * safe_sqrt(jnp.abs(power).mean(axis=-1, keepdims=True))
    return jnp.eye(len(power), dtype=power.dtype)[..., None, None] * roots
