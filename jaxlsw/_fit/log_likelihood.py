"""`log_likelihood`: the exact Gaussian density of a series under the wavelet model.

Cov(xₜ, xᵤ) = Σⱼ Σₖ ψ_{j,k}(t) ψ_{j,k}(u) S_{j,k} vanishes beyond the coarsest wavelet's length. In
blocks of that length the matrix is tridiagonal, so its Cholesky factor takes one pass.
"""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._inputs.series import check_values, read_array
from .._numerics import lapack
from .._numerics import packed as pk
from .._numerics.backend import einsum, is_concrete, is_traced
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.machine import TooLargeError
from .._numerics.settings import own_settings
from .._numerics.units import times_power_of_two
from .._spectrum.checks import check_real, require_all_values
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .._wavelets.filters import support, taps

# The most rows of a block. Each sample costs their square, which here is some milliseconds.
_MOST_ROWS = 4096
# Shorter blocks would spend their time on the loop itself.
_FEWEST_SAMPLES = 8


@own_settings
def log_likelihood(s: Spectrum, x: Any, *, noise: Any = 0.0) -> jax.Array:
    """The exact log density of `x`, under the model that `simulate` draws from plus white noise.

    Time and memory grow in proportion to the length, and time fourfold with each level. Trials of
    `x` add up, unless `s` has the same trials, each of which then gets its own value. Its first
    three derivatives are exact.

    Args:
        noise: the white noise's variance, or one for each channel. The levels hold nothing at zero
            frequency, so real data need some. Take their mean out first, as the model's is zero.

    >>> truth = lsw.Spectrum(jnp.ones((2, 256, 1, 1)))
    >>> x = lsw.simulate(jax.random.key(0), truth)
    >>> doubled = truth.replace(values=2 * truth.values)
    >>> bool(lsw.log_likelihood(truth, x, noise=0.01) > lsw.log_likelihood(doubled, x, noise=0.01))
    True
    """
    s = require_all_values(check_real(s, "log_likelihood", "lsw.coherence_test"), "log_likelihood")
    _require_few_levels(s._recipe.basis, s._recipe.length, len(s.channels))
    values, labels = read_array(x)
    leading, wanted = s._stored.shape[:-4], (s._recipe.length, len(s.channels))
    if values.shape[-2:] != wanted or (leading and values.shape[:-2] != leading):
        raise ValueError(
            f"x must have shape {leading + wanted} to match the spectrum, not {values.shape}."
        )
    if set(labels.channels) == set(s.channels):
        values = values[..., np.array([labels.position(name) for name in s.channels])]
    if not is_traced(values):
        check_values(np.asarray(values), replace(labels, channels=s.channels), constant=True)
    if not is_traced(noise) and not np.all(np.isfinite(noise) & (np.asarray(noise) >= 0)):
        raise ValueError(
            f"noise is a variance, so it must be finite and not negative; not {noise}."
        )
    if np.shape(noise) not in ((), wanted[1:]):
        raise ValueError(
            f"noise must be one number or {wanted[1]}, not of shape {np.shape(noise)}."
        )
    dtype = s._stored.dtype
    values = jnp.asarray(values, dtype).reshape(*leading, -1, *wanted)
    total = _log_likelihood(s._unlabelled(), values, jnp.asarray(noise, dtype))
    singular = s.boundary == "periodic" and not is_traced(noise) and not np.all(noise)
    if singular or (is_concrete(total) and not np.isfinite(total).all()):
        raise ValueError(
            "The covariance of x is singular or indefinite, so x has no density. The levels hold "
            "nothing at zero frequency: pass a noise= above zero, and a valid spectrum."
        )
    return total


def _block_length(basis: Any, length: int) -> int:
    """A periodic series is folded, so that its two ends are neighbours, which doubles the band."""
    reach = (support(basis.wavelet, basis.levels) - 1) * (1 + (basis.boundary == "periodic"))
    return min(max(reach, _FEWEST_SAMPLES), length)


def _require_few_levels(basis: Any, length: int, channels: int) -> None:
    def fits(levels: int) -> bool:
        return _block_length(replace(basis, levels=levels), length) * channels <= _MOST_ROWS

    if not fits(basis.levels):
        most = sum(map(fits, range(1, basis.levels)))
        cure = f"At most {most} levels would fit" if most else "Not even one level would fit"
        raise TooLargeError(
            f"The exact likelihood of {basis.levels} levels of {basis.wavelet} and {channels} "
            f"channels needs blocks of {_block_length(basis, length) * channels} rows, and takes "
            f"up to {_MOST_ROWS}. {cure}; noise= may stand for the rest."
        )


@jitted()
def _log_likelihood(s: Spectrum, x: jax.Array, noise: jax.Array) -> jax.Array:
    def one(s: Spectrum, x: jax.Array) -> jax.Array:
        own = times_power_of_two(noise + 0 * s._exponent, -2 * s._exponent)
        x = times_power_of_two(x, -s._exponent[None, None])
        units = math.log(2) * s._exponent.sum() * x[..., 0].size
        return _banded(pk.unpack(pk.pack(s._stored)), s._recipe, x, own) - units

    return map_leading(one, s._leading)(s, x)


def _banded(spectrum: jax.Array, recipe: Recipe, x: jax.Array, noise: jax.Array) -> jax.Array:
    """For x (trial, time, channel)."""
    length, channels, dtype = *x.shape[1:], x.dtype
    size, order = _block_length(recipe.basis, length), np.arange(length, dtype=np.int32)
    if recipe.basis.boundary == "periodic":
        order = np.where(order % 2, length - 1 - order // 2, order // 2)
    # −1 stands for no sample: such a row is unit noise with the value zero, and adds nothing.
    times = np.pad(order, (size, -length % size), constant_values=-1).reshape(-1, size)
    covariance, rows = _covariance(spectrum, recipe), size * channels

    def factor(own: jax.Array, at: jax.Array, seen: jax.Array) -> tuple[Any, jax.Array]:
        extra = jnp.where(at[:, None] < 0, 1, noise[None]).ravel()
        back, log_det = _whitening(own + jnp.diag(extra))
        white = einsum("ij,nj->ni", back, seen)
        return (back, white), (jnp.sum(white**2) + len(x) * log_det) / 2

    def values(at: jax.Array) -> jax.Array:
        return jnp.where(at[None, :, None] < 0, 0, x[:, at]).reshape(len(x), rows)

    def step(state: Any, pair: Any) -> tuple[Any, jax.Array]:
        (back, white), (before, at) = state, pair
        cross, own = jnp.split(covariance(at, jnp.concatenate([before, at])), 2, axis=1)
        gain = einsum("ik,jk->ij", cross, back)
        own -= einsum("ik,jk->ij", gain, gain)
        return factor(own, at, values(at) - einsum("ij,nj->ni", gain, white))

    start = jnp.zeros((rows, rows), dtype), jnp.zeros((len(x), rows), dtype)
    terms = lax.scan(step, start, (times[:-1], times[1:]))[1]
    return -terms.sum() - x.size * math.log(2 * math.pi) / 2


@jax.custom_jvp
def _whitening(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A W with Wᵀ W = the matrix's inverse, and its log determinant."""
    return lapack.whitening(matrix)


@_whitening.defjvp
@own_settings
def _whitening_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> Any:
    """By the series of (I + E)^−½ and log(I + E) about E = 0, exact to the third derivative.

    For a Hessian, `lax.scan` drops LAPACK's own rules, and what lies beneath them cannot be mapped.
    """
    fixed = lax.stop_gradient(primals[0])
    back, log_det = _whitening(fixed)

    def near(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
        e = einsum("ik,kl,jl->ij", back, matrix - fixed, back)
        square = einsum("ik,kj->ij", e, e)
        change = 3 / 8 * square - e / 2 - 5 / 16 * einsum("ik,kj->ij", square, e)
        growth = jnp.trace(e) - jnp.trace(square) / 2 + jnp.sum(square * e) / 3
        return back + einsum("ik,kj->ij", change, back), log_det + growth

    return jax.jvp(near, primals, tangents)


def _covariance(spectrum: jax.Array, recipe: Recipe) -> Any:
    """The function that gives the covariance between the samples at two lists of times."""
    basis: Any = recipe.basis
    length, period, stride = recipe.length, basis.period(recipe.length), recipe.stride
    # As in `simulate`, the spectrum is mirrored round the circle, at the nearest kept time.
    place = np.minimum(np.arange(period), 2 * length - 1 - np.arange(period))
    kept = jnp.asarray(np.minimum((place + stride // 2) // stride, recipe.points - 1), jnp.int32)

    def of_level(j: int, rows: jax.Array, columns: jax.Array) -> jax.Array:
        whole = taps(basis.wavelet, j + 1)
        wavelet = np.bincount(np.arange(len(whole)) % period, whole)
        padded = jnp.asarray(np.append(wavelet, 0), spectrum.dtype)
        at = jnp.arange(len(wavelet), dtype=jnp.int32)
        lags = jnp.arange(1 - len(wavelet), len(wavelet), dtype=jnp.int32)
        products = padded[:-1, None] * padded[jnp.minimum((at[:, None] + lags) % period, len(at))]
        near = spectrum[j][kept[(rows[:, None] + basis.cascade.offsets[j] - at) % period]]
        band = jnp.pad(einsum("tnpq,nl->tlpq", near, products), [(0, 0), (0, 1), (0, 0), (0, 0)])
        lag = jnp.minimum((columns[None] - rows[:, None] + len(at) - 1) % period, len(lags))
        lag = jnp.where((rows[:, None] < 0) | (columns[None] < 0), len(lags), lag)
        return jnp.take_along_axis(band, lag[..., None, None], axis=1)

    def between(rows: jax.Array, columns: jax.Array) -> jax.Array:
        total: Any = sum(of_level(j, rows, columns) for j in range(basis.levels))
        return total.transpose(0, 2, 1, 3).reshape(len(rows) * total.shape[-1], -1)

    return between
