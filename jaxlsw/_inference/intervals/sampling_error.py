"""How an estimate varies, from each channel's own spectrum and innovations.

If a window holds n independent coefficients, a smoothed periodogram β has variance 2β²/n. Heavy
tails add a term that is the same at every level.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.cholesky import unit_diagonal
from ..._numerics.smoothing import moving_mean
from ..._spectrum.correction import unless_uncorrected
from ..._spectrum.recipe import Recipe
from ..._spectrum.whitening import Whitened, unit_variance, whiten
from ..sample import Sample


class SamplingError(NamedTuple):
    sample: Sample
    # (entry, level, time): n, and the sum of the window's squared weights
    counts: jax.Array
    squared_weights: jax.Array
    # (entry, 1, 1): excess kurtosis, as it bears on an entry and on a coherence
    entry_tails: jax.Array
    coherence_tails: jax.Array
    # (channel, frequency)
    density: jax.Array
    # What the smoother finishes, and the local mean with no negative weight.
    combined: list[jax.Array]
    smoothed: jax.Array

    def variance(self, sizes: list[jax.Array], weights: list[jax.Array]) -> jax.Array:
        """Of the corrected power whose periodogram is Σᵢ weightsᵢ·sizesᵢ, for a Gaussian series.

        Each level has its own weights, which it applies to the sizes at all levels.
        """
        recipe, smoother, dtype = self.sample.recipe, self.sample.smoother, self.counts.dtype

        def plain() -> jax.Array:
            total = sum(w * size for w, size in zip(weights, sizes, strict=True))
            return 2 * (jnp.diag(recipe.correction(dtype))[:, None] * total) ** 2 / self.counts

        def corrected() -> jax.Array:
            errors = jnp.stack(sizes) * lax.rsqrt(
                self.counts * smoother.lag_weights(dtype)[0][:, :1]
            )
            overlap = self._overlap()

            def one_level(level: tuple[jax.Array, jax.Array]) -> jax.Array:
                mixing, own = level
                error = sum(w[:, None] * each for w, each in zip(own, errors, strict=True))
                return jnp.sum(error * einsum("eln,ent->elt", overlap * mixing, error), axis=1)

            by_level = jnp.moveaxis(jnp.stack(jnp.broadcast_arrays(*weights)), 2, 0)
            return 2 * lax.map(one_level, (smoother.mixing(dtype), by_level)).swapaxes(0, 1)

        return unless_uncorrected(recipe, corrected, plain)

    def _overlap(self) -> jax.Array:
        """(entry, level, level): the correlation of two levels' errors, in a long window."""
        density, dtype = self.density, self.density.dtype
        gains = self.sample.recipe.basis.power_gains(2 * density.shape[1] - 2, dtype)

        def one_channel(spectrum: jax.Array) -> jax.Array:
            passed = spectrum * gains + float(jnp.finfo(dtype).eps) ** 4
            passed /= passed.mean(axis=1, keepdims=True)
            return pk.square(unit_diagonal(pk.triangle(einsum("jf,lf->jl", passed, passed))))

        overlap, (rows, columns) = lax.map(one_channel, density), pk.pairs(len(density))
        return (overlap[rows] + overlap[columns]) / 2


def sampling_error(sample: Sample) -> SamplingError:
    recipe, whitened = sample.recipe, whiten(sample.trials).without_gaps(sample.recipe.weights)
    lagged, near_ends = sample.smoother.lag_weights(sample.series.dtype)
    trials = recipe.trials_in_windows(lagged.dtype) * sample.observed_pairs
    entry, coherence = _tails(local_innovations(whitened, recipe))
    squares = jnp.minimum(lagged[:, :1] * near_ends / trials, 1)
    smoother, points = sample.smoother, recipe.points
    found = smoother.periodograms(sample.series, 0, points)
    means = smoother.combined(found, 0, points), smoother.at_times(found[-1], 0, points)
    return SamplingError(
        sample, sample.counts(whitened), squares, entry, coherence, whitened.density, *means
    )


def local_innovations(whitened: Whitened, recipe: Recipe) -> jax.Array:
    """Over their amplitude among all the samples that share a window with them, in all trials.

    Slower changes of power belong to the spectrum, and quicker ones count as heavy tails.
    """
    found, usual = whitened.innovations, math.isqrt(recipe.length)
    narrowest = min((kernel.half_width for kernel in recipe.kernels), default=usual)
    power = moving_mean(jnp.mean(found**2, axis=0), 2 * max(narrowest, usual))
    return unit_variance(found * lax.rsqrt(power + float(jnp.finfo(power.dtype).eps)))


def _tails(found: jax.Array) -> list[jax.Array]:
    def moment(first: int, second: int) -> jax.Array:
        return einsum("npt,nqt->pq", found**first, found**second) / found[:, 0].size

    r, squares, cubes = moment(1, 1), moment(2, 2), moment(3, 1)
    fourth, rounding = jnp.diag(squares), float(jnp.finfo(r.dtype).eps) ** 0.5
    # The variance of e_p e_q − r (e_p² + e_q²)/2, which is (1 − r²)² for Gaussian innovations.
    influence = (
        squares - r * (cubes + cubes.T) + r * r * (fourth + fourth[:, None] + 2 * squares) / 4
    )
    excess = (squares - 1 - 2 * r * r, influence / ((1 - r * r) ** 2 + rounding) - 1)
    return [jnp.maximum(pk.triangle(each), 0)[:, None, None] for each in excess]
