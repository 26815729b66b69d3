"""Where the link test's surrogates come from: the data themselves, or the wavelet model."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import lapack
from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.blocks import window
from ..._numerics.cholesky import inverse, safe_sqrt
from ..._numerics.floor import floor_eigenvalues
from ..._numerics.random import map_keys
from ..._spectrum.correction import mix_levels
from ..._spectrum.estimator import estimate_packed, smoothed_periodogram, standardise
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.simulator import draw_trials
from ..._spectrum.whitening import flattened
from ..._wavelets.inner_products import matrix_a
from ..intervals.calibration import pilot_recipe
from ..subject import subject_of
from .shared_power import power_allowance
from .strengths import link_strengths, own_shares

# From this many trials there are enough ways to pair them anew.
_TRIALS_TO_PERMUTE = 6
# A peak leaves an octave with few independent coefficients. Where there is no bias correction to
# upset, this share of each channel's spectral shape is taken out before the test.
_FLATTENED = 0.4


class Observed(NamedTuple):
    strengths: jax.Array
    recipe: Recipe
    # What surrogates are made from, and `own_shares` if the statistic uses them.
    source: jax.Array
    shares: Any = None


@dataclass(frozen=True)
class ModelNull:
    """Independent Gaussian LSW channels with the data's own powers."""

    name = "model"

    def observe(self, s: Spectrum, partial: bool) -> Observed:
        assert s._series is not None
        series, recipe = standardise(s._series)[0], s._recipe
        wide = estimate_packed(series, pilot_recipe(recipe))[0]
        strengths = link_strengths(smoothed_periodogram(series, recipe), recipe, partial)
        return Observed(strengths, recipe, _without_links(wide, recipe, partial))

    def draw(self, key: jax.Array, observed: Observed) -> jax.Array:
        return standardise(draw_trials(key, observed.source, observed.recipe))[0]


@dataclass(frozen=True)
class ShiftNull(ModelNull):
    """The data, with each channel moved by its own step round the series and its mirror image."""

    name = "shifts"

    def observe(self, s: Spectrum, partial: bool) -> Observed:
        subject = subject_of(s)
        recipe, given = subject.recipe, subject.trials
        if not recipe.basis.is_complex:
            flat = standardise(flattened(subject.series, _FLATTENED * (1 - recipe.applied)))[0]
            subject = subject._replace(series=flat)
        smoothed = smoothed_periodogram(subject.series, recipe)
        shares = own_shares(smoothed, recipe)
        alone = _given_the_others(subject.trials) if partial else subject.trials
        strengths = link_strengths(smoothed, recipe, partial, shares)
        strengths *= power_allowance(alone, given, recipe, self.name == "trials")
        if subject.observed is not None:
            strengths *= pk.outer(jnp.sqrt(subject.observed))
        return Observed(strengths, recipe, alone, shares)

    def draw(self, key: jax.Array, observed: Observed) -> jax.Array:
        series, length = observed.source, observed.recipe.length
        circle = jnp.concatenate([series, series[..., ::-1], series], axis=-1)
        steps = jax.random.randint(key, series.shape[:2], 0, 2 * length, jnp.int32)
        return jax.vmap(jax.vmap(lambda row, step: window(row, step, length)))(circle, steps)


@dataclass(frozen=True)
class TrialNull(ShiftNull):
    """The data, with each channel's trials in an order of its own."""

    name = "trials"

    def draw(self, key: jax.Array, observed: Observed) -> jax.Array:
        series = observed.source
        keys = jax.random.split(key, series.shape[1])
        shuffled = map_keys(jax.random.permutation, keys, series.swapaxes(0, 1))
        return shuffled.swapaxes(0, 1)


def choose_null(method: str, trials: int) -> ModelNull:
    if method == "model":
        return ModelNull()
    return TrialNull() if trials >= _TRIALS_TO_PERMUTE else ShiftNull()


def _given_the_others(series: jax.Array) -> jax.Array:
    """What is left of each channel after regression on the others, an octave at a time."""
    trials, channels, length = series.shape
    waves = jnp.fft.rfft(jnp.concatenate([series, series[..., ::-1]], axis=-1))
    edges = [length + 1]
    while trials * (edges[-1] // 2) > max(8 * channels, 2 * trials):
        edges.append(edges[-1] // 2)
    octaves = jnp.split(waves[..., 1:], np.array(edges[:0:-1], int) - 1, axis=-1)
    covariances = jnp.stack([einsum("npf,nqf->pq", each, each.conj()).real for each in octaves])
    size = jnp.sqrt(jnp.diagonal(covariances, 0, 1, 2) + 1e-20)
    scaled = covariances / size[..., None] / size[:, None]
    back = lapack.invert_lower(lapack.cholesky(scaled + 1e-4 * jnp.eye(channels, dtype=size.dtype)))
    precision = einsum("okp,okq->opq", back, back)
    weights = precision * (size / jnp.diagonal(precision, 0, 1, 2))[..., None] / size[:, None]
    left = [einsum("pq,nqf->npf", w, each) for w, each in zip(weights, octaves, strict=True)]
    return standardise(
        jnp.fft.irfft(jnp.concatenate([0 * waves[..., :1], *left], -1))[..., :length]
    )[0]


def _without_links(spectrum: jax.Array, recipe: Recipe, partial: bool) -> jax.Array:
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
