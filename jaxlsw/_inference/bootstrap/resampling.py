"""Replicates that owe nothing to the wavelet model: of trials, or else of innovations."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.blocks import Index, window
from ..._numerics.cholesky import safe_sqrt, unit_diagonal
from ..._numerics.compiling import jitted
from ..._numerics.eigen import decorrelating
from ..._numerics.floor import floor_eigenvalues, ridge
from ..._numerics.hermitian import floor_either, lower_factor
from ..._numerics.products import matmul
from ..._numerics.random import random_signs
from ..._spectrum.estimator import smoother_of
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.whitening import Whitened, block_length, unit_variance, whiten
from ..intervals.ends import FEWEST_FOR_A_LINK, log_power_ratio
from ..intervals.sampling_error import local_innovations
from ..sample import Sample, sample_of
from .source import Draw, Source

# Fewer trials have too few distinct resamples for the tails of an interval: 7 have 924.
TRIALS_TO_RESAMPLE = 8


def resamples_trials(recipe: Recipe) -> bool:
    """If there are no gaps."""
    return recipe.independent().trials >= TRIALS_TO_RESAMPLE and not recipe.independent().lengths


class Resampled(Source):
    sample: Sample
    # The data's, as the smoother keeps them.
    periodograms: list[jax.Array]
    # (channel, level, kept time): independent coefficients
    counts: jax.Array

    def redrawn(self, key: jax.Array, first: Index, count: int) -> list[jax.Array]:
        """The periodograms of one replicate."""
        raise NotImplementedError

    def draw(self, key: jax.Array | None, first: Index, count: int, floor: bool) -> Draw:
        smoother = smoother_of(self.sample.recipe.but(regularise=True))
        deviation = self.sample.deviation
        given = [smoother.cut(each, first, count) for each in self.periodograms]
        drawn = given if key is None else self.redrawn(key, first, count)
        spectrum, floored = smoother.finish(smoother.combined(drawn, first, count), deviation)
        packed = pk.lower(spectrum)

        def powers(periodograms: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
            rows = [pk.diagonal(each) for each in periodograms]
            corrected = smoother.corrected(smoother.combined(rows, first, count))
            return corrected * deviation[:, None, None] ** 2, smoother.at_times(
                rows[-1], first, count
            )

        (centre, usual), (power, seen) = powers(given), powers(drawn)
        if key is None:
            return Draw(self.s._series, packed, floored, power, power)
        counts = window(self.counts, first, count)
        ratio, spread = seen / jnp.where(usual > 0, usual, 1), jnp.sqrt(2 / counts)
        # Wilson and Hilferty's normal score of a χ² ratio.
        score = 3 * (jnp.cbrt(jnp.maximum(ratio, 1e-12)) - 1) / spread + spread / 3
        skew = jnp.maximum(centre, 0) * (jnp.exp(log_power_ratio(score, 2 / counts)) - ratio)
        anything = jax.random.randint(jax.random.fold_in(key, 0), (len(counts), 1, 1), -1, 2)
        links = jnp.where(counts < FEWEST_FOR_A_LINK, anything.astype(counts.dtype), 1)
        return Draw(self.s._series, packed, floored, power, power + skew, links)


class Trials(Resampled):
    @property
    def freedom(self) -> float:
        return self.sample.recipe.trials - 1

    def redrawn(self, key: jax.Array, first: Index, count: int) -> list[jax.Array]:
        # One fewer than there are makes the variance of their mean unbiased.
        series = self.sample.series
        drawn = jax.random.randint(key, (len(series) - 1,), 0, len(series), jnp.int32)
        if (recipe := self.sample.recipe).weights is not None:
            recipe = recipe.but(trials=len(drawn), weights=pk.take(recipe.weights, drawn, 1))
        return smoother_of(recipe).periodograms(pk.take(series, drawn), first, count)


class Innovations(Resampled):
    """Innovations, drawn in blocks with random signs, make unrelated channels like the data.

    Their smoothed periodogram Z has mean I. With L Lᴴ = β the data's, L Z Lᴴ varies about β as β
    does about its own mean.
    """

    # (channel, trial and time): uncorrelated, of unit variance
    pool: jax.Array
    whitened: Whitened
    # (entry, level, 1): what makes the mean of Z the identity
    units: jax.Array
    # L (P, P, level, point), and what the gaps multiply Z − I by, if there are any
    factor: jax.Array
    magnified: jax.Array | None

    def redrawn(self, key: jax.Array, first: Index, count: int) -> list[jax.Array]:
        smoother = self.sample.smoother
        noise = [z * self.units for z in smoother.periodograms(self._noise(key), first, count)]
        if self.magnified is not None:
            factor, unit = smoother.cut(self.magnified, first, count), pk.identity(noise[0])
            noise = [unit + (z - unit) * factor for z in noise]
            noise[-1] = floor_either(floor_eigenvalues, noise[-1])[0]
        lower = smoother.cut(self.factor, first, count)
        *others, local = (_coloured(z, lower) for z in noise)
        *given, scale = (smoother.cut(each, first, count) for each in self.periodograms)
        return [*(a - scale + b for a, b in zip(given, others, strict=True)), local]

    def _noise(self, key: jax.Array) -> jax.Array:
        recipe, period = self.sample.recipe, self.whitened.period
        size, (where, which) = block_length(recipe.length), jax.random.split(key)
        blocks = (recipe.trials, -(-period // size))
        starts = jax.random.randint(where, blocks, 0, self.pool.shape[1] - size + 1, jnp.int32)
        drawn = jax.vmap(jax.vmap(lambda at: window(self.pool, at, size), out_axes=1))(starts)
        white = drawn.reshape(recipe.trials, len(self.pool), -1)[..., :period]
        return self.whitened.coloured(random_signs(which, white))


@jitted(once=True)
def resampled_source(s: Spectrum) -> Resampled:
    sample = sample_of(s)
    recipe, whitened = sample.recipe, whiten(sample.trials).without_gaps(sample.recipe.weights)
    periodograms, counts = (
        sample.smoother.periodograms(sample.series, 0, recipe.points),
        sample.counts(whitened.density),
    )
    shared = (s, sample, periodograms, pk.diagonal(counts))
    if s._gaps is None and resamples_trials(s._recipe):
        return Trials(*shared)

    pool = local_innovations(whitened, recipe)
    covariance = einsum("npt,nqt->pq", pool, pool) / pool[:, 0].size
    pool = unit_variance(einsum("pq,nqt->npt", decorrelating(covariance), pool))
    period, dtype = whitened.period, pool.dtype
    both_sides = np.where(2 * np.arange(period // 2 + 1) % period, 2, 1) / period
    gains = recipe.basis.power_gains(period, dtype) * both_sides.astype(dtype)
    power = einsum("pf,jf->pj", whitened.density, gains) + float(jnp.finfo(dtype).eps) ** 4
    magnified = None
    if sample.observed is not None:
        most = counts.max(axis=-1, keepdims=True)
        magnified = jnp.sqrt(jnp.minimum(1 / pk.outer(sample.observed), most))
    units, pool = pk.outer(jax.lax.rsqrt(power))[..., None], pool.swapaxes(0, 1)
    factor = _factor(periodograms[-1])
    return Innovations(*shared, pool.reshape(len(pool), -1), whitened, units, factor, magnified)


def _factor(packed: jax.Array) -> jax.Array:
    lift = ridge(packed.real.dtype, 2 * pk.order(packed)) * pk.identity(packed)
    return safe_sqrt(pk.diagonal(packed))[:, None] * lower_factor(unit_diagonal(packed) + lift)


def _coloured(z: jax.Array, factor: jax.Array) -> jax.Array:
    half = matmul(factor, pk.square(z))
    return pk.triangle(matmul(factor, pk.conjugate(half).swapaxes(0, 1)))
