"""Replicates that owe nothing to the wavelet model: of trials, or else of residuals.

Residuals, drawn in short runs with random signs and given each channel's own spectrum, make
unrelated stationary channels with the data's rhythms and tails. Their smoothed periodogram Z has
mean I. With L Lᴴ = β the data's, L Z Lᴴ varies about β as β does about its own mean.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum, materialise
from ..._numerics.blocks import window
from ..._numerics.cholesky import safe_sqrt, unit_diagonal
from ..._numerics.compiling import jitted
from ..._numerics.eigen import compose, eigh
from ..._numerics.floor import floor_eigenvalues, ridge
from ..._numerics.hermitian import floor_either, lower_factor
from ..._numerics.products import matmul
from ..._spectrum.correction import Packed, finish, kernel_sets, mix_levels
from ..._spectrum.estimator import binned_periodogram, estimate_packed, smoothed_periodogram
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.whitening import density
from ..intervals.ends import Entries, entries_of
from ..intervals.noise import local_residuals
from ..subject import Subject, lost_to_gaps, subject_of

# From this many trials, they are what is resampled.
_TRIALS_TO_RESAMPLE = 8
# Residuals are drawn in runs of this many, which keeps a short burst together.
_RUN = 16
# Noise that was magnified for gaps leaves no direction with less than this share of Z's norm.
_LEAST_THROUGH_GAPS = 0.003


def resamples_trials(s: Spectrum) -> bool:
    return s._recipe.trials >= _TRIALS_TO_RESAMPLE and s._gaps is None and not s._recipe.lengths


@jitted(1, 2)
def resampled_source(s: Spectrum, is_spectrum: bool, simultaneous: bool) -> Any:
    subject = subject_of(s)
    series, recipe = subject.series, subject.recipe
    scale = smoothed = smoothed_periodogram(series, recipe)
    entries = None
    if is_spectrum:
        entries, steady = entries_of(subject)
        # A band is set by the times at which the estimate strays most, so it needs their own scale.
        scale = smoothed if simultaneous else steady
        units = pk.outer(subject.deviation)[:, None, None]
        pilot = None if entries.pilot is None else entries.pilot * units
        units = jnp.concatenate([units] * (1 + s.is_complex))
        slope = entries.slope / jnp.where(units > 0, units, 1)
        entries = Entries(entries.centre * units, slope, entries.is_power, pilot)
    if resamples_trials(s):
        return Trials(s, entries, recipe)
    noise = _noise_of(subject)
    if recipe.windows is not None:
        binned = binned_periodogram(series, recipe)
        own = _own_windows(binned, recipe)
        return Residuals(s, entries, subject, noise, _factor(own), binned - own)
    if any(kernel is not kernel._unsigned for kernel in recipe.kernels):
        scale = smoothed_periodogram(series, recipe.unsigned())
    rest = None if scale is smoothed else smoothed - scale
    return Residuals(s, entries, subject, noise, _factor(scale), rest)


class Trials(NamedTuple):
    s: Spectrum
    entries: Entries | None
    recipe: Recipe

    def again(self, key: jax.Array, floor: bool, first: Any = 0, count: int | None = None) -> Any:
        """A new series, its packed estimate at `count` times from `first`, and the floored."""
        # One fewer than there are makes the variance of their mean unbiased.
        trials = self.recipe.trials
        assert self.s._series is not None
        drawn = pk.take(self.s._series, jax.random.randint(key, (trials,), 0, trials, jnp.int32))
        return drawn, *estimate_packed(drawn[1:], self.recipe.but(regularise=floor), first, count)


class _Noise(NamedTuple):
    # (channel, trial and time): uncorrelated, of unit variance
    residuals: jax.Array
    # (channel, frequency), and (entry, level, 1): what makes the mean of Z the identity
    amplitudes: jax.Array
    units: jax.Array

    def draw(self, key: jax.Array, trials: int, length: int) -> jax.Array:
        (channels, total), run = self.residuals.shape, min(_RUN, length)
        where, which = jax.random.split(key)
        runs = (trials, -(-length // run))
        starts = jax.random.randint(where, runs, 0, total - run + 1, jnp.int32)
        drawn = jax.vmap(jax.vmap(lambda at: window(self.residuals, at, run), out_axes=1))(starts)
        bits = materialise(jax.random.bits(which, (trials, channels, runs[1], 1), jnp.uint32))
        flipped = jnp.where(bits >> np.arange(run, dtype=np.uint32) & 1, drawn, -drawn)
        white = flipped.reshape(trials, channels, -1)[..., :length]
        return jnp.fft.irfft(jnp.fft.rfft(white) * self.amplitudes, length)


def _noise_of(subject: Subject) -> _Noise:
    series, recipe = subject.trials, subject.recipe
    found = local_residuals(series, recipe).swapaxes(0, 1).reshape(series.shape[1], -1)
    values, vectors = eigh(
        pk.triangle(einsum("pt,qt->pq", found, found) / found.shape[1])[:, None], True
    )
    whitening = pk.square(compose(jax.lax.rsqrt(jnp.maximum(values, 1e-2)), vectors))[..., 0]
    found = einsum("pq,qt->pt", whitening, found)
    found *= jax.lax.rsqrt(jnp.mean(found**2, axis=1, keepdims=True) + 1e-12)
    spectra, length = density(series)[:, ::2], recipe.length
    both_sides = np.where(2 * np.arange(spectra.shape[1]) % length, 2, 1) / length
    gains = recipe.basis.power_gains(length, series.dtype) * both_sides.astype(series.dtype)
    power = einsum("pf,jf->pj", spectra, gains)
    return _Noise(found, jnp.sqrt(spectra), pk.outer(jax.lax.rsqrt(power))[..., None])


class Residuals(NamedTuple):
    s: Spectrum
    entries: Entries | None
    subject: Subject
    noise: _Noise
    # L (P, P, level, time or bin), and what the data's periodogram has beyond L Lᴴ, if anything.
    factor: jax.Array
    rest: Any

    @property
    def recipe(self) -> Recipe:
        return self.subject.recipe

    def again(self, key: jax.Array, floor: bool, first: Any = 0, count: int | None = None) -> Any:
        """As `Trials.again`. No series has the replicate's estimate, so the data stand in."""
        recipe = self.recipe.but(regularise=floor)
        series, count = self.noise.draw(key, recipe.trials, recipe.length), count or recipe.points
        smooth = self._under_kernels if recipe.windows is None else self._under_windows
        smoothed = smooth(series, recipe, first, count)
        return self.s._series, *finish(smoothed, Packed, recipe, self.subject.deviation, Packed)

    def _under_kernels(self, series: jax.Array, recipe: Recipe, first: Any, count: int) -> Any:
        factor, rest, observed = jax.tree.map(
            lambda each: window(each, first, count), (self.factor, self.rest, self.subject.observed)
        )
        z = smoothed_periodogram(series, recipe, first, count) * self.noise.units
        smoothed = _coloured(_through_gaps(z, observed), factor)
        found = [smoothed if rest is None else smoothed + rest]
        if len(kernel_sets(recipe)) > 1:
            # Negative weights leave Z indefinite, so the floor keeps the data's own reference.
            found.append(_coloured(pk.identity(z) + 0 * z, factor))
        return found

    def _under_windows(self, series: jax.Array, recipe: Recipe, first: Any, count: int) -> Any:
        windows, bins, dtype = recipe.windows, recipe.bins, series.dtype
        assert windows is not None
        z, observed = binned_periodogram(series, recipe) * self.noise.units, self.subject.observed
        if observed is not None:
            observed = pk.take(observed, bins.nearest_kept(recipe.stride), -1)
        own = _coloured(_through_gaps(_own_windows(z, recipe), observed), self.factor)
        found = [own * windows.gain[:, None], mix_levels(recipe.reference(dtype), own)]
        if recipe.bias_correct:
            binned = self.rest + _coloured(_magnified(z, observed), self.factor)
            leak = recipe.correction(dtype) - jnp.diag(windows.gain)
            found[0] += windows.smooth(binned, leak, 0 * windows.gain, bins)
        times = (first + jnp.arange(count, dtype=jnp.int32)) * recipe.stride
        return [bins.at_times(each, times) for each in found]


def _own_windows(binned: jax.Array, recipe: Recipe) -> jax.Array:
    assert recipe.windows is not None
    return einsum("ejb,jab->eja", binned, recipe.windows.weights(recipe.bins)[0])


def _factor(packed: jax.Array) -> jax.Array:
    lift = ridge(packed.real.dtype, 2 * pk.order(packed)) * pk.identity(packed)
    return safe_sqrt(pk.diagonal(packed))[:, None] * lower_factor(unit_diagonal(packed) + lift)


def _coloured(z: jax.Array, factor: jax.Array) -> jax.Array:
    half = matmul(factor, pk.square(z))
    return pk.triangle(matmul(factor, pk.conjugate(half).swapaxes(0, 1)))


def _magnified(z: jax.Array, observed: jax.Array | None) -> jax.Array:
    return (
        z
        if observed is None
        else pk.identity(z) + (z - pk.identity(z)) * jnp.sqrt(lost_to_gaps(observed))
    )


def _through_gaps(z: jax.Array, observed: jax.Array | None) -> jax.Array:
    if observed is None:
        return z
    floor = partial(floor_eigenvalues, tol=_LEAST_THROUGH_GAPS)
    return floor_either(floor, _magnified(z, observed))[0]
