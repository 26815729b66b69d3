"""The penalised quasi-likelihood of S = V Vᵀ, in coordinates that any optimiser finds easy.

V is symmetric, and each entry is a combination of orthonormal curves in time. Channels are
whitened and each level is scaled, so nothing here depends on the data's units.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.cholesky import safe_sqrt, unit_diagonal
from .._numerics.eigen import compose, eigh
from .._numerics.packed import multiplicity
from .._numerics.products import squared
from .._numerics.smoothing import Kernel, mirror, smooth
from .._spectrum.correction import mix_levels
from .._wavelets.bank import FilterBank, level_weights
from .._wavelets.inner_products import long_run_weights, matrix_a
from .deviance import deviance
from .roughness import (
    coefficient_noise,
    excess_noise,
    orthonormal_curves,
    signal_shares,
    unevenness,
)
from .transitions import find_transitions

# One unit of a parameter is about this many standard errors, which suits the usual step sizes.
REACH = 5.0
# Added to both periodogram and model, so that silence and duplicates have a finite optimum.
_RIDGE = 1e-5


class Problem(NamedTuple):
    # (entry, level, bin), whitened
    periodogram: jax.Array
    # (entry, level, 1): the ridge, and the unit of each level's V Vᵀ
    ridge: jax.Array
    unit: jax.Array
    # (P, P): undoes the whitening
    colouring: jax.Array
    # (curve, bin)
    curves: jax.Array
    # (entry, level, curve): V's coefficients are start + step · parameters
    start: jax.Array
    step: jax.Array
    penalty: jax.Array
    # (entry, level, bin): the penalty on departing from the power spread as white noise's is
    evenness: jax.Array
    even: jax.Array
    # (level,): effective parameters for each entry
    freedom: jax.Array
    # (level, level) and (level, 1)
    a: Any
    counts: Any

    def spectrum_of(self, v: jax.Array) -> jax.Array:
        return self.unit * squared(v)

    def root(self, parameters: jax.Array) -> jax.Array:
        return einsum("ejc,cb->ejb", self.start + self.step * parameters, self.curves)

    def loss(self, parameters: jax.Array) -> jax.Array:
        """In nats, less a constant that keeps it small enough for float32 to resolve."""
        spectrum = self.spectrum_of(self.root(parameters))
        expected = mix_levels(self.a, spectrum) + self.ridge
        uneven = jnp.sum(self.evenness * (spectrum - self.even) ** 2)
        scale = pk.outer(lax.rsqrt(pk.diagonal(self.ridge) / _RIDGE))
        misfit = deviance(expected * scale, self.periodogram * scale) - pk.order(expected)
        coefficients = self.start + self.step * parameters
        return 0.5 * (
            jnp.sum(self.counts * misfit) + jnp.sum(self.penalty * coefficients**2) + uneven
        )


def bin_edges(length: int, bins: int) -> np.ndarray:
    return np.arange(bins + 1) * length // bins


class _Shrunk(NamedTuple):
    """The corrected periodogram on the curves, and what is taken for signal in it."""

    # (entry, level, bin)
    corrected: jax.Array
    spectrum: jax.Array
    # (curve, bin)
    curves: jax.Array
    # (entry, level, curve): each coefficient's variance, and the share of it that is kept
    noise: jax.Array
    kept: jax.Array


def pose_problem(series: jax.Array, basis: FilterBank, bins: int) -> Problem:
    """Derivatives follow everything but the places of the transitions."""
    trials, _, length = series.shape
    dtype, samples = series.dtype, trials * length
    periodogram, ridge, power, colouring = _whitened_periodogram(series, basis, bins)
    shrunk = _shrink(periodogram, basis, length, samples)
    curves = shrunk.curves

    a = matrix_a(basis.wavelet, basis.levels).astype(dtype)
    unit = pk.outer(jnp.sqrt(power / np.diag(a)[:, None]))
    error = jnp.sqrt(pk.diagonal(shrunk.noise / unit**2)[..., :1].mean(axis=0))
    v = _square_root(shrunk.spectrum / unit, 0.5 * error)
    slope, penalty = _roughness_penalty(v, unit, shrunk)
    expected = pk.diagonal(mix_levels(a, unit * squared(v)) + ridge)
    evenness, even = _evenness_penalty(periodogram, expected, shrunk, basis)

    counts = (samples / bins * level_weights(basis.levels)[:, None]).astype(dtype)
    information = slope**2 * mix_levels(a * a, counts / pk.outer(expected)) * multiplicity(v) / 2
    information += 0.5 * slope**2 * evenness
    curvature = einsum("ejb,cb->ejc", information, curves * curves) + penalty
    start = einsum("ejb,cb->ejc", v, curves) / bins * (1 - penalty / curvature)
    start, step = lax.stop_gradient((start, REACH * lax.rsqrt(curvature)))
    freedom = shrunk.kept.sum(axis=-1).mean(axis=0)
    return Problem(
        periodogram, ridge, unit, colouring, curves, start, step, penalty, evenness, even, freedom,
        a, counts,
    )  # fmt: skip


def _whitened_periodogram(series: jax.Array, basis: FilterBank, bins: int) -> tuple[jax.Array, ...]:
    """It, the ridge that it includes, each channel's mean power by level, and the colouring."""
    d = basis.analyse(series)
    whitening, colouring = _whitening(d)
    periodogram = _binned(einsum("pq,jnqt->jnpt", whitening, d), bin_edges(d.shape[-1], bins))
    power = pk.diagonal(periodogram).mean(axis=-1, keepdims=True)
    power = power + 1e-6 * jnp.min(power.max(axis=1)) + 1e-12
    ridge = _RIDGE * pk.outer(jnp.sqrt(power)) * pk.identity(periodogram)
    return periodogram + ridge, ridge, power, colouring


def _shrink(periodogram: jax.Array, basis: FilterBank, length: int, samples: int) -> _Shrunk:
    bins = periodogram.shape[-1]
    transitions = find_transitions(lax.stop_gradient(periodogram), samples / bins)
    curves = orthonormal_curves(transitions)
    half_width = max(1, round(bins / length**0.5))
    corrected = mix_levels(basis.correction().astype(periodogram.dtype), periodogram)
    pilot = smooth(mirror(corrected, half_width), Kernel("daniell", (half_width,)), half_width)
    noise = coefficient_noise(pilot, long_run_weights(basis.wavelet, basis.levels), curves, samples)
    raw = einsum("ejb,cb->ejc", corrected, curves) / bins
    noise = noise * excess_noise(raw * raw / noise)
    kept = signal_shares(raw * raw / noise, len(transitions)) * jnp.any(curves != 0, axis=1)
    return _Shrunk(corrected, einsum("ejc,cb->ejb", kept * raw, curves), curves, noise, kept)


def _roughness_penalty(v: jax.Array, unit: jax.Array, shrunk: _Shrunk) -> tuple[jax.Array, ...]:
    """How fast S moves with V, and the prior precision of V's coefficients."""
    # A change in V_pq moves S_pq by about (V_pp + V_qq) times as much.
    rows, columns = pk.pairs(pk.order(v))
    autos = pk.diagonal(v)
    slope = unit * (autos[rows] + autos[columns])
    variance = shrunk.noise * shrunk.kept / (1 - shrunk.kept + 1e-4)
    variance /= jnp.mean(slope**2, axis=-1, keepdims=True)
    return slope, (1 / (variance + 1e-12)).at[..., 0].set(0)


def _evenness_penalty(
    periodogram: jax.Array, expected: jax.Array, shrunk: _Shrunk, basis: FilterBank
) -> tuple[jax.Array, jax.Array]:
    """Its precision, and the evenly spread spectrum that it draws towards."""
    dtype = periodogram.dtype
    white = basis.correction().sum(axis=1, keepdims=True).astype(dtype)
    size = pk.outer(white * expected) / multiplicity(periodogram)
    departure = jnp.mean(shrunk.corrected - white * periodogram, axis=-1)
    spread = unevenness(departure, size.mean(axis=-1), 0.7 * shrunk.noise[..., 0])
    seen = mix_levels(matrix_a(basis.wavelet, basis.levels).astype(dtype), shrunk.spectrum)
    return 1 / (periodogram.shape[-1] * spread[:, None] * size), white * seen


def _whitening(d: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A matrix that decorrelates the channels of d (level, trial, P, T), and its inverse."""
    covariance = einsum("jnpt,jnqt->jpq", d, d) / (d.shape[1] * d.shape[3])
    weights = level_weights(len(d))
    correlation = unit_diagonal(pk.pack(covariance)) * (weights / weights.sum()).astype(d.dtype)
    values, vectors = eigh(correlation.sum(axis=1, keepdims=True), True)
    root = jnp.sqrt(jnp.maximum(values, 1e-3))
    size = safe_sqrt(jnp.diagonal(covariance[0]))
    forth, back = (pk.square(compose(each, vectors))[..., 0] for each in (1 / root, root))
    return forth / jnp.where(size == 0, 1, size), size[:, None] * back


def _binned(d: jax.Array, edges: np.ndarray) -> jax.Array:
    """The mean periodogram (entry, level, bin) of d (level, trial, P, T)."""
    sizes = np.diff(edges)
    times = edges[:-1, None] + np.arange(sizes.max())
    inside = (times < edges[1:, None]) / np.sqrt(sizes[:, None] * d.shape[1])
    parts = pk.take(d, np.minimum(times, edges[-1] - 1), -1) * inside.astype(d.dtype)
    return pk.pack(einsum("jnpbt,jnqbt->jbpq", parts, parts))


def _square_root(packed: jax.Array, least: jax.Array) -> jax.Array:
    """The symmetric root, kept clear of zero, where every gradient in V vanishes."""
    least = jnp.broadcast_to(least, packed.shape[1:]).ravel()
    values, vectors = eigh(packed.reshape(len(packed), -1), True)
    return compose(jnp.sqrt(jnp.maximum(values, least)), vectors).reshape(packed.shape)
