"""Trend and seasons by penalised least squares, with the penalties averaged by their evidence.

Each column of the basis has a narrow band, so its coefficient sees the noise's spectrum at one
frequency. Its prior variance follows a power law, whose height and slope are not known.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from ..._numerics import lapack
from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from ..._numerics.plan import block_size
from ..._numerics.shrinkage import shrink
from ..._numerics.smoothing import bridged, moving_mean
from .basis import Waves, basis_at, trend_modes, waves_of
from .steadying import wild_values

# Of reweighting and choosing the penalties.
_ROUNDS = 4
# Samples whose basis is held at once.
_CHUNK = 2**12
# From a chunk's basis and its part of some rows: what is to be added up, and values at its times.
_Work = Callable[..., tuple[Any, Any]]
# The noise may be red, but its spectrum levels off by two cycles in the series. What is slower
# is trend by definition.
_SLOWEST_CORNER = 4


class Parts(NamedTuple):
    """Each is (time,). The season runs on as far as the basis does."""

    trend: jax.Array
    season: jax.Array
    trend_variance: jax.Array


class _Shrinkage(NamedTuple):
    """For each column: the share that is kept, its variance among priors, and the noise."""

    kept: jax.Array
    doubt: jax.Array
    noise: jax.Array


@jitted(2, 3)
def fit_parts(
    series: jax.Array, periods: jax.Array, room: int, ahead: int, clock: jax.Array | None = None
) -> Parts:
    """For each row of (..., time), which has NaN in its gaps. Zeros among `periods` are ignored.

    `room` must hold their `columns_needed`. The season runs on for `ahead` more samples.
    """
    length = series.shape[-1]
    waves, size = waves_of(periods, length, room), block_size(length + ahead, _CHUNK)
    whole = basis_at(jnp.arange(size), waves, length, clock) if size == length + ahead else None

    def over_time(work: _Work, *rows: jax.Array) -> tuple[Any, Any]:
        count = -(-(length + ahead) // size)
        chunks = [jnp.pad(row, (0, count * size - length)).reshape(count, size) for row in rows]
        if whole is not None:
            return work(whole, *(each[0] for each in chunks))

        def one(start: jax.Array, *own: jax.Array) -> tuple[Any, Any]:
            return work(basis_at(start + jnp.arange(size), waves, length, clock), *own)

        def add(total: Any, chunk: list[jax.Array]) -> tuple[Any, Any]:
            sums, values = one(*chunk)
            return jax.tree.map(jnp.add, total, sums), values

        chunks = [size * jnp.arange(count), *chunks]
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, *(each[0] for each in chunks))[0])
        sums, values = lax.scan(add, zeros, chunks)
        return sums, jax.tree.map(jnp.ravel, values)

    rows = series.reshape(-1, length)
    trend, season, variance = lax.map(partial(_fit_row, over_time, waves, periods), rows)
    parts = trend[:, :length], season[:, : length + ahead], variance[:, :length]
    return Parts(*(each.reshape(*series.shape[:-1], -1) for each in parts))


def _fit_row(
    over_time: Callable[..., tuple[Any, Any]], waves: Waves, periods: jax.Array, x: jax.Array
) -> Parts:
    length, k = len(x), np.arange(1, trend_modes(len(x)) + 1)
    split, seen = 2 + len(k), ~jnp.isnan(x)
    seen &= ~wild_values(lax.stop_gradient(bridged(x, seen)))
    x = jnp.where(seen, x, 0)
    size = lax.stop_gradient(jnp.abs(x).max())
    x, seen, least = x / size, seen.astype(x.dtype), 8 * float(jnp.finfo(x.dtype).eps)
    # Modes beyond these are as quick as the slowest season, and only measure the noise.
    is_slow = jnp.asarray(k) <= 1.5 * length / jnp.maximum(periods.max(), 1)

    def sums(basis: jax.Array, weights: jax.Array, residual: jax.Array) -> tuple[Any, None]:
        weighted = basis * weights
        return (einsum("kt,lt->kl", weighted, basis), einsum("kt,t->k", weighted, residual)), None

    def refine(state: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        coefficients, weights, residual, found = state[:4]
        gram, pull = over_time(sums, weights, residual)[0]
        # Gaps that recur may hide a column altogether, and its prior must still hold it.
        own = jnp.maximum(jnp.diagonal(gram), weights.sum() / 16)
        penalty = own * (1 / jnp.clip(found.kept, least, 1 - least) - 1)
        root = lapack.invert_lower(lapack.cholesky(gram + jnp.diag(penalty)))
        # Solving for a correction recovers the digits that the last round lost.
        coefficients += einsum("mk,ml,l->k", root, root, pull - penalty * coefficients)

        def left(basis: jax.Array, x: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
            residual = x - einsum("k,kt->t", coefficients, basis)
            return einsum("kt,t->k", basis, weights * residual), residual

        pull, residual = over_time(left, x, weights)
        scores, residual = coefficients + pull / own, seen * residual[:length]
        used = len(own) - jnp.sum(penalty * jnp.sum(root**2, axis=0))
        spare = jnp.maximum(1 - used / seen.sum(), 0.1)
        power = jnp.abs(jnp.fft.rfft(weights * residual)) ** 2 / (weights.sum() * spare)
        squares, power = scores**2 * own + least**2, power + least**2
        trend = _of_the_trend(squares[2:split], is_slow)
        seasons = _of_the_seasons(squares[split:], power, waves, len(periods), length)
        ones = jnp.ones(2, x.dtype)
        line = _Shrinkage(ones, 0 * ones, trend.noise[0] * ones)
        found = _Shrinkage(*map(jnp.concatenate, zip(line, trend, seasons, strict=True)))
        weights = _weights(residual, seen, least)
        return (coefficients, weights, residual, found, root[:, :split], scores), None

    guess = [jnp.ones(2), is_slow / (1 + (k / 8) ** 4), jnp.where(waves.mode > 0, 0.5, 0.99)]
    kept = jnp.concatenate(guess).astype(x.dtype)
    nothing = jnp.zeros_like(kept)
    start = (
        nothing,
        seen,
        x,
        _Shrinkage(kept, nothing, nothing),
        jnp.zeros((len(kept), split), x.dtype),
        nothing,
    )
    coefficients, _, _, found, root, scores = lax.scan(refine, start, length=_ROUNDS)[0]
    spread = root * jnp.sqrt(found.noise[:split])
    doubt = (found.doubt * scores**2)[:split]

    def parts(basis: jax.Array) -> tuple[None, Parts]:
        slow, seasonal = basis[:split], basis[split:]
        return None, Parts(
            size * einsum("k,kt->t", coefficients[:split], slow),
            size * einsum("k,kt->t", coefficients[split:], seasonal),
            size**2
            * (
                jnp.sum(einsum("mk,kt->mt", spread, slow) ** 2, axis=0)
                + einsum("k,kt->t", doubt, slow**2)
            ),
        )

    return over_time(parts)[1]


def _weights(residual: jax.Array, seen: jax.Array, least: float) -> jax.Array:
    """One over the local variance of a mean, which for AR(1) noise is σ²(1 + ρ)/(1 − ρ)."""
    reach = max(len(residual) // 8, min(32, (len(residual) - 1) // 2))
    rows = jnp.stack([residual**2, residual * jnp.roll(residual, 1), seen])
    # One at a time, which bounds the memory.
    power, lagged, count = lax.map(lambda row: moving_mean(row, reach), rows)
    overall = rows.mean(axis=1)
    usual, prior = overall[1] / (overall[0] + least**2), 1 / reach
    power = power + prior * overall[0] + least**2
    rho = usual + shrink(lagged / power - usual, 2 * (1 - usual**2) / reach)
    rho = jnp.clip(rho, -0.99, 0.99)
    weights = seen * (count + prior) / power * (1 - rho) / (1 + rho)
    return weights * seen.sum() / weights.sum()


def _of_the_trend(squares: jax.Array, is_slow: jax.Array) -> _Shrinkage:
    """From each mode's squared score."""
    k, count = np.arange(1, len(squares) + 1), len(squares)
    crossings = np.geomspace(0.25, 4 * count, 32)[:, None]
    laws = [(crossings / k) ** slope for slope in (4, 8)]
    # A trend that undulates has even power up to some frequency, and none above it.
    plateaus = [height / (1 + (k / crossings[10:24]) ** 16) for height in (30, 1000)]
    signals = np.vstack(laws + plateaus)
    corners = np.array([*np.geomspace(_SLOWEST_CORNER, 2 * count, 10), np.inf])[:, None]
    noises = 1 / (1 + (k / corners) ** 2)
    signal, noise = (
        each.reshape(-1, count).astype(squares.dtype)
        for each in np.broadcast_arrays(signals[:, None], noises)
    )
    signal = signal * is_slow
    scale = jnp.mean(squares[None] / (signal + noise), axis=1, keepdims=True)
    return _averaged(squares, scale * signal, scale * noise, True)


def _of_the_seasons(
    squares: jax.Array, power: jax.Array, waves: Waves, seasons: int, length: int
) -> _Shrinkage:
    """From each column's squared score, and the residual's periodogram.

    A season's steady columns share one prior, and its changing ones another.
    """
    if not len(squares):
        return _Shrinkage(squares, squares, squares)
    bins, offsets = waves.harmonic / waves.period * length, jnp.arange(-32, 33)
    lowest = jnp.where(waves.season[:, None] == waves.season, bins, jnp.inf).min(axis=1)
    inside = jnp.abs(offsets) <= jnp.clip(lowest / 2, 8, 32)[:, None]
    near = jnp.clip(jnp.rint(bins).astype(int)[:, None] + offsets, 1, len(power) - 1)
    noise = jnp.mean(power[near], axis=1, where=inside)
    heights = np.array([0, *np.geomspace(1e-6, 1, 20)], noise.dtype)[:, None, None]
    by_harmonic, by_mode = np.array([*product([0, 2, 4, 16], [2, 4])], noise.dtype).T[..., None]
    shapes = (
        waves.harmonic**-by_harmonic * jnp.maximum(waves.mode, 1).astype(noise.dtype) ** -by_mode
    )
    signal, group = (heights * shapes).reshape(-1, len(noise)), 2 * waves.season + (waves.mode > 0)

    def add(number: int, found: _Shrinkage) -> _Shrinkage:
        own = group == number
        shrinkage = _averaged(squares, signal * jnp.sum(own * squares), noise[None], own)
        return jax.tree.map(partial(jnp.where, own), shrinkage, found)

    return lax.fori_loop(0, 2 * seasons, add, _Shrinkage(0 * noise + 0.5, 0 * noise, noise))


def _averaged(
    squares: jax.Array, signal: jax.Array, noise: jax.Array, counted: ArrayLike
) -> _Shrinkage:
    """Over the priors (prior, column), each weighted by the likelihood of the `counted` scores."""
    total = signal + noise
    evidence = -0.5 * jnp.sum(counted * (squares / total + jnp.log(total)), axis=1, keepdims=True)
    weights = jax.nn.softmax(evidence, axis=0)
    kept = jnp.sum(weights * signal / total, axis=0)
    doubt = jnp.sum(weights * (signal / total - kept[None]) ** 2, axis=0)
    return _Shrinkage(kept, doubt, jnp.sum(weights * noise, axis=0))
