"""How an estimate varies, by Bartlett's formula on each channel's own spectrum and residuals.

If a window holds n independent coefficients, an entry of the smoothed periodogram β has variance
(β_pp β_qq + β_pq²)/n. Here 1/n is Σ_τ W(τ) ρ_p(τ) ρ_q(τ), with ρ a channel's autocorrelation at
that level and W the window's. Heavy tails add a term that is the same at every level.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.cholesky import unit_diagonal
from ..._numerics.smoothing import moving_mean
from ..._spectrum.correction import unless_uncorrected
from ..._spectrum.recipe import Recipe
from ..._spectrum.whitening import density, residuals
from ..subject import Subject, lost_to_gaps

# A⁻¹ has next to nothing further than this from its diagonal.
_NEIGHBOURS = 2
# Changes of power count as heavy tails if they are quicker than this many windows.
_AMPLITUDE_WINDOWS = 3
# The tails of a long series are measured on so many stretches: at least this long, and this share.
_STRETCHES, _STRETCH, _MEASURED = 4, 2048, 1 / 8


class Noise(NamedTuple):
    """All are (entry, level, time), or broadcast to that."""

    # 1/n, and the same for white residuals: the sum of the window's squared weights.
    inverse_count: jax.Array
    squared_weights: jax.Array
    # Excess kurtosis, as it bears on an entry and on a coherence.
    entry_tails: jax.Array
    coherence_tails: jax.Array
    # (entry, level, level): the correlation of two levels' errors.
    overlap: jax.Array

    def variance(
        self, recipe: Recipe, sizes: list[jax.Array], weights: list[jax.Array]
    ) -> jax.Array:
        """Of the corrected Σᵢ weightsᵢ·βᵢ, if its error is its own size over √n at each level."""
        dtype, levels = self.inverse_count.dtype, recipe.basis.levels
        correction, root = recipe.correction(dtype), jnp.sqrt(self.inverse_count)

        def term(offset: int) -> jax.Array:
            at = np.clip(np.arange(levels) + offset, 0, levels - 1)
            factor = correction[np.arange(levels), at] * (at == np.arange(levels) + offset)
            if recipe.windows is not None:
                # All that is mixed into a level passes through that level's windows.
                factor = factor * jnp.sqrt(recipe.samples[at] / recipe.samples)
            total = sum(w * size[:, at] for w, size in zip(weights, sizes, strict=True))
            return factor[:, None] * root[:, at] * total

        def corrected() -> jax.Array:
            offsets = range(-min(_NEIGHBOURS, levels - 1), min(_NEIGHBOURS, levels - 1) + 1)
            terms = jnp.stack([term(offset) for offset in offsets])
            at = np.clip(np.array(offsets)[:, None] + np.arange(levels), 0, levels - 1)
            overlap = self.overlap[:, at[:, None], at[None]].transpose(1, 2, 0, 3)[..., None]
            whole = sum(one * sum(row * terms) for one, row in zip(terms, overlap, strict=True))
            # In a window much shorter than the wavelets, the levels' errors no longer cancel.
            short = jnp.minimum(self.inverse_count, 1) ** 2
            whole = (1 - short) * whole + short * sum(terms * terms)
            if recipe.windows is None:
                return jnp.asarray(whole)
            own = (term(0) * (recipe.windows.gain / jnp.diag(correction))[:, None]) ** 2
            leak = jnp.minimum(recipe.windows.width / recipe.windows.leak_width, 1)[:, None]
            return leak * whole + (1 - leak) * own

        return unless_uncorrected(recipe, corrected, lambda: term(0) ** 2)


def noise_of(subject: Subject) -> Noise:
    recipe, series = subject.recipe, subject.trials
    rows, columns = pk.pairs(series.shape[1])
    spectra = density(series)
    gains = recipe.basis.power_gains(2 * recipe.length, series.dtype)
    lagged, by_time = _window_shapes(recipe, series.dtype)

    def one_level(level: tuple[jax.Array, jax.Array]) -> jax.Array:
        gain, window = level
        covariance = jnp.fft.irfft(spectra * gain)[:, : len(window)]
        correlation = covariance / covariance[:, :1]
        both_sides = window * np.where(np.arange(len(window)), 2, 1).astype(window.dtype)
        return pk.triangle(einsum("pt,qt->pq", correlation * both_sides, correlation))

    inverse_count = lax.map(one_level, (gains, lagged)).T[..., None]
    trials = recipe.trials_in_windows(series.dtype)
    spread = by_time[None] / trials
    inverse_count = jnp.minimum(jnp.abs(inverse_count) * spread, 1 / trials)
    squared_weights = lagged[:, :1] * spread
    if subject.observed is not None:
        lost = lost_to_gaps(subject.observed)
        inverse_count, squared_weights = inverse_count * lost, squared_weights * lost
    overlap = _overlap(spectra, gains, recipe)
    entry_tails, coherence_tails = _tails(_some_residuals(series, recipe))
    return Noise(
        inverse_count,
        squared_weights,
        entry_tails[:, None, None],
        coherence_tails[:, None, None],
        (overlap[rows] + overlap[columns]) / 2,
    )


def local_residuals(series: jax.Array, recipe: Recipe) -> jax.Array:
    """The residuals over their amplitude in a few windows around, in all trials together."""
    narrowest = min((kernel.half_width for kernel in recipe.kernels), default=recipe.length**0.5)
    found = residuals(series)
    power = moving_mean(jnp.mean(found**2, axis=0), int(_AMPLITUDE_WINDOWS * max(narrowest, 16)))
    found = found * lax.rsqrt(power + 1e-6)
    return found * lax.rsqrt(jnp.mean(found**2, axis=(0, 2), keepdims=True) + 1e-12)


def _some_residuals(series: jax.Array, recipe: Recipe) -> jax.Array:
    size = max(_STRETCH, int(_MEASURED * recipe.length / _STRETCHES))
    if recipe.length <= _STRETCHES * size:
        return local_residuals(series, recipe)
    starts = np.linspace(0, recipe.length - size, _STRETCHES).astype(int)
    stretches = jnp.stack([series[..., start : start + size] for start in starts])
    return jnp.concatenate(lax.map(lambda each: local_residuals(each, recipe), stretches))


def _window_shapes(recipe: Recipe, dtype: np.dtype) -> tuple[jax.Array, jax.Array]:
    """W (level, lag), and the factor (level, time) by which an end of the series adds variance."""
    times = np.arange(0, recipe.length, recipe.stride, dtype=np.int32)
    if recipe.windows is not None:
        samples, bins = recipe.samples[:, None], recipe.bins
        lags = jnp.arange(recipe.length, dtype=dtype)
        squares = jnp.sum(recipe.windows.weights(bins)[0] ** 2 / bins.samples.astype(dtype), -1)
        lagged = jnp.exp(-np.pi * (lags / samples) ** 2) / samples
        return lagged, bins.at_times(squares, jnp.asarray(times)) * samples
    weights = jnp.stack([recipe.padded_weights(kernel, dtype) for kernel in recipe.kernels])
    waves, taps = jnp.fft.rfft(weights, 2 * weights.shape[1]), weights.shape[1]
    lagged = jnp.fft.irfft(waves.real**2 + waves.imag**2)[:, : taps + 1]
    lagged = jnp.broadcast_to(lagged, (recipe.basis.levels, taps + 1))
    # Mirroring lays the window over itself, twice the distance to the end apart.
    apart = np.minimum(2 * np.minimum(times, recipe.length - 1 - times), taps)
    return lagged, 1 + lagged[:, apart] / lagged[:, :1]


def _overlap(spectra: jax.Array, gains: jax.Array, recipe: Recipe) -> jax.Array:
    """(channel, level, level), for long windows."""
    if not recipe.bias_correct:
        return jnp.ones((len(spectra), 1, 1), spectra.dtype)

    def one_channel(spectrum: jax.Array) -> jax.Array:
        passed = spectrum * gains
        passed /= passed.mean(axis=1, keepdims=True)
        return pk.square(unit_diagonal(pk.triangle(einsum("jf,lf->jl", passed, passed))))

    samples = jnp.asarray(recipe.samples, spectra.dtype)
    shared = 1 if recipe.windows is not None else jnp.sqrt(samples / samples[:, None])
    return lax.map(one_channel, spectra) * jnp.minimum(shared, 1 / shared)


def _tails(found: jax.Array) -> tuple[jax.Array, jax.Array]:
    def moment(first: int, second: int) -> jax.Array:
        return einsum("npt,nqt->pq", found**first, found**second) / found[:, 0].size

    r, squares, cubes = moment(1, 1), moment(2, 2), moment(3, 1)
    fourth = jnp.diag(squares)
    # The variance of e_p e_q − r (e_p² + e_q²)/2, which is (1 − r²)² for Gaussian residuals.
    influence = (
        squares - r * (cubes + cubes.T) + r * r * (fourth + fourth[:, None] + 2 * squares) / 4
    )
    excess = (squares - 1 - 2 * r * r, influence / ((1 - r * r) ** 2 + 1e-4) - 1)
    return jnp.maximum(pk.triangle(excess[0]), 0), jnp.maximum(pk.triangle(excess[1]), 0)
