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
from ..._numerics.blocks import Index, window
from ..._numerics.cholesky import unit_diagonal
from ..._numerics.compiling import jitted
from ..._numerics.plan import block_size, budget
from ..._numerics.progress import progress_bar
from ..._numerics.runner import Running, run_tiles
from ..._numerics.smoothing import moving_mean
from ..._numerics.task import Task
from ..._spectrum.correction import unless_uncorrected
from ..._spectrum.recipe import Recipe
from ..._spectrum.whitening import Whitened, unit_variance, whiten
from ..sample import Sample


class SamplingError(NamedTuple):
    recipe: Recipe
    deviation: jax.Array
    # (entry, 1, 1): excess kurtosis, as it bears on an entry and on a coherence
    entry_tails: jax.Array
    coherence_tails: jax.Array
    # For the correction: the correlation (entry, level, level) of two levels' errors in a long
    # window, and `Smoother.mixing` for errors of unit variance.
    overlap: jax.Array
    mixing: jax.Array
    # (channel, level, time): n for the powers alone
    power_counts: jax.Array
    # (entry, level, time): n, and the sum of the window's squared weights
    counts: jax.Array
    squared_weights: jax.Array
    # What the smoother finishes, and the local mean with no negative weight.
    combined: list[jax.Array]
    smoothed: jax.Array

    def at_times(self, first: Index, count: int) -> "SamplingError":
        names = "counts", "squared_weights", "combined", "smoothed"
        local = {name: getattr(self, name) for name in names}
        return self._replace(**jax.tree.map(lambda each: window(each, first, count), local))

    def variance(self, sizes: list[jax.Array], weights: list[jax.Array]) -> jax.Array:
        """Of the corrected power whose periodogram is Σᵢ weightsᵢ·sizesᵢ, for a Gaussian series.

        Each level has its own weights, which it applies to the sizes at all levels.
        """

        def plain() -> jax.Array:
            total = sum(w * size for w, size in zip(weights, sizes, strict=True))
            gains = jnp.diag(self.recipe.correction(self.counts.dtype))
            return 2 * (gains[:, None] * total) ** 2 / self.counts

        def corrected() -> jax.Array:
            errors = jnp.stack(sizes) * lax.rsqrt(self.counts)

            def one_level(level: tuple[jax.Array, jax.Array]) -> jax.Array:
                mixing, own = level
                error = sum(w[:, None] * each for w, each in zip(own, errors, strict=True))
                return jnp.sum(error * einsum("eln,ent->elt", self.overlap * mixing, error), axis=1)

            by_level = jnp.moveaxis(jnp.stack(jnp.broadcast_arrays(*weights)), 2, 0)
            return 2 * lax.map(one_level, (self.mixing, by_level)).swapaxes(0, 1)

        return unless_uncorrected(self.recipe, corrected, plain)


def sampling_error(sample: Sample) -> SamplingError:
    """Channels are whitened a few at a time, as that passes over them many times."""
    trials, channels, length = sample.recipe.trials, *sample.series.shape[1:]
    size, task = block_size(channels, budget(2**16) // (trials * length)), Task(_whitened)
    with progress_bar(channels, "interval", None, " channels") as advance:
        how = Running(None, advance, 200.0 * size * trials * length)
        whitened = run_tiles(task, sample, channels, size, -2, how)
    # Two programs, which run side by side.
    return SamplingError(
        sample.recipe, sample.deviation, *_spread(sample, *whitened), *_means(sample)
    )


def _whitened(sample: Sample, first: Index, count: int) -> tuple[jax.Array, jax.Array]:
    whitened = whiten(window(sample.trials, first, count, 1)).without_gaps(sample.recipe.weights)
    return local_innovations(whitened, sample.recipe), whitened.density


@jitted()
def _spread(sample: Sample, innovations: jax.Array, density: jax.Array) -> tuple[jax.Array, ...]:
    """The fields from the tails to the squared weights."""
    recipe, smoother, dtype = sample.recipe, sample.smoother, density.dtype
    (lagged, near_ends), counts = smoother.lag_weights(dtype), sample.counts(density)
    trials, peak = recipe.trials_in_windows(dtype) * sample.observed_pairs, lagged[:, :1]
    none = jnp.zeros((len(counts), len(peak), len(peak)), dtype)
    overlap = unless_uncorrected(recipe, lambda: _overlap(recipe, density), lambda: none)
    mixing = smoother.mixing(dtype) * lax.rsqrt(peak * peak.T)[None]
    squares = jnp.minimum(peak * near_ends / trials, 1)
    return *_tails(innovations), overlap, mixing, pk.diagonal(counts), counts, squares


@jitted()
def _means(sample: Sample) -> tuple[list[jax.Array], jax.Array]:
    smoother, points = sample.smoother, sample.recipe.points
    found = smoother.periodograms(sample.series, 0, points)
    return smoother.combined(found, 0, points), smoother.at_times(found[-1], 0, points)


def _overlap(recipe: Recipe, density: jax.Array) -> jax.Array:
    gains = recipe.basis.power_gains(2 * density.shape[1] - 2, density.dtype)

    def one_channel(spectrum: jax.Array) -> jax.Array:
        passed = spectrum * gains + float(jnp.finfo(density.dtype).eps) ** 4
        passed /= passed.mean(axis=1, keepdims=True)
        return pk.square(unit_diagonal(pk.triangle(einsum("jf,lf->jl", passed, passed))))

    overlap, (rows, columns) = lax.map(one_channel, density), pk.pairs(len(density))
    return (overlap[rows] + overlap[columns]) / 2


def local_innovations(whitened: Whitened, recipe: Recipe) -> jax.Array:
    """Over their amplitude among all the samples that share a window with them, in all trials.

    Slower changes of power belong to the spectrum, and quicker ones count as heavy tails.
    """
    found, usual = whitened.innovations, math.isqrt(recipe.length)
    narrowest = min((kernel.half_width for kernel in recipe.kernels), default=usual)
    power = moving_mean(jnp.mean(found**2, axis=0), 2 * max(narrowest, usual))
    return unit_variance(found * lax.rsqrt(power + float(jnp.finfo(power.dtype).eps)))


def _tails(found: jax.Array) -> tuple[jax.Array, jax.Array]:
    def moment(first: int, second: int) -> jax.Array:
        return einsum("npt,nqt->pq", found**first, found**second) / found[:, 0].size

    r, squares, cubes = moment(1, 1), moment(2, 2), moment(3, 1)
    fourth, rounding = jnp.diag(squares), float(jnp.finfo(r.dtype).eps) ** 0.5
    # The variance of e_p e_q − r (e_p² + e_q²)/2, which is (1 − r²)² for Gaussian innovations.
    influence = (
        squares - r * (cubes + cubes.T) + r * r * (fourth + fourth[:, None] + 2 * squares) / 4
    )
    excess = (squares - 1 - 2 * r * r, influence / ((1 - r * r) ** 2 + rounding) - 1)
    entry, coherence = (jnp.maximum(pk.triangle(each), 0)[:, None, None] for each in excess)
    return entry, coherence
