"""Trend and seasons by penalised least squares, with the penalties averaged by their evidence.

Each column of the basis has a narrow band, so its coefficient sees the noise's spectrum at one
frequency. Its prior variance follows a power law, whose height and slope are not known.
"""

from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._numerics import lapack
from ..._numerics.backend import einsum
from ..._numerics.shrinkage import shrink
from ..._numerics.smoothing import moving_mean
from .basis import Layout

_ROUNDS = 4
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


def fit_parts(x: jax.Array, whole_basis: jax.Array, layout: Layout) -> Parts:
    """For one channel (time,), with NaN in its gaps."""
    basis, split = whole_basis[:, : layout.length], layout.first_season
    seen, x = ~jnp.isnan(x), jnp.nan_to_num(x)
    size = lax.stop_gradient(jnp.abs(x).max())
    x, seen, least = x / size, seen.astype(x.dtype), 8 * float(jnp.finfo(x.dtype).eps)

    def refine(state: Any, _: None) -> tuple[Any, None]:
        coefficients, weights, kept = state[:3]
        gram = einsum("kt,lt->kl", basis * weights, basis)
        own = jnp.diagonal(gram)
        penalty = own * (1 / jnp.clip(kept, least, 1 - least) - 1)
        root = lapack.invert_lower(lapack.cholesky(gram + jnp.diag(penalty)))
        # Solving for a correction recovers the digits that the last round lost.
        pull = einsum("kt,t->k", basis, weights * (x - einsum("k,kt->t", coefficients, basis)))
        coefficients += einsum("mk,ml,l->k", root, root, pull - penalty * coefficients)
        residual = seen * (x - einsum("k,kt->t", coefficients, basis))
        scores = coefficients + einsum("kt,t->k", basis, weights * residual) / own
        used = len(own) - jnp.sum(penalty * jnp.sum(root**2, axis=0))
        spare = jnp.maximum(1 - used / seen.sum(), 0.1)
        power = jnp.abs(jnp.fft.rfft(weights * residual)) ** 2 / (weights.sum() * spare)
        found = _shrinkage(scores**2 * own + least**2, power + least**2, layout)
        slow = einsum("mk,k,kt->mt", root[:, :split], jnp.sqrt(found.noise[:split]), basis[:split])
        doubt = einsum("k,kt->t", (found.doubt * scores**2)[:split], basis[:split] ** 2)
        variance = jnp.sum(slow**2, axis=0) + doubt
        return (coefficients, _weights(residual, seen, least), found.kept, variance), None

    start = (jnp.zeros(len(basis), x.dtype), seen, _first_guess(layout).astype(x.dtype), x * 0)
    coefficients, *_, variance = lax.scan(refine, start, length=_ROUNDS)[0]
    return Parts(
        size * einsum("k,kt->t", coefficients[:split], basis[:split]),
        size * einsum("k,kt->t", coefficients[split:], whole_basis[split:]),
        size**2 * variance,
    )


def _first_guess(layout: Layout) -> np.ndarray:
    k = np.arange(1, layout.modes + 1)
    modes = (k <= layout.trend_modes) / (1 + (k / 8) ** 4)
    seasons = [0.5 if mode else 0.99 for season in layout.seasons for *_, mode in season]
    return np.concatenate([[1, 1], modes, seasons])


def _weights(residual: jax.Array, seen: jax.Array, least: float) -> jax.Array:
    """One over the local variance of a mean, which for AR(1) noise is σ²(1 + ρ)/(1 − ρ)."""
    reach = max(len(residual) // 8, min(32, (len(residual) - 1) // 2))
    rows = jnp.stack([residual**2, residual * jnp.roll(residual, 1), seen])
    (power, lagged, count), overall = moving_mean(rows, reach), rows.mean(axis=1)
    usual, prior = overall[1] / (overall[0] + least**2), 1 / reach
    power = power + prior * overall[0] + least**2
    rho = usual + shrink(lagged / power - usual, 2 * (1 - usual**2) / reach)
    rho = jnp.clip(rho, -0.99, 0.99)
    weights = seen * (count + prior) / power * (1 - rho) / (1 + rho)
    return weights * seen.sum() / weights.sum()


def _shrinkage(squares: jax.Array, power: jax.Array, layout: Layout) -> _Shrinkage:
    """From each column's squared score, and the residual's periodogram."""
    trend = _of_the_trend(squares[2 : layout.first_season], layout)
    ones = jnp.ones(2, squares.dtype)
    found, first = [_Shrinkage(ones, 0 * ones, trend.noise[0] * ones), trend], layout.first_season
    for season in layout.seasons:
        found.append(_of_a_season(squares[first : first + len(season)], power, season, layout))
        first += len(season)
    return _Shrinkage(*map(jnp.concatenate, zip(*found, strict=True)))


def _of_the_trend(squares: jax.Array, layout: Layout) -> _Shrinkage:
    k, count = np.arange(1, layout.modes + 1), layout.modes
    crossings = np.geomspace(0.25, 4 * count, 32)[:, None]
    laws = [(crossings / k) ** slope for slope in (4, 8)]
    # A trend that undulates has even power up to some frequency, and none above it.
    plateaus = [height / (1 + (k / crossings[10:24]) ** 16) for height in (30, 1000)]
    signals = np.vstack(laws + plateaus) * (k <= layout.trend_modes)
    corners = np.array([*np.geomspace(_SLOWEST_CORNER, 2 * count, 10), np.inf])[:, None]
    noises = 1 / (1 + (k / corners) ** 2)
    signal, noise = (
        each.reshape(-1, count).astype(squares.dtype)
        for each in np.broadcast_arrays(signals[:, None], noises)
    )
    scale = jnp.mean(squares[None] / (signal + noise), axis=1, keepdims=True)
    return _averaged(squares, scale * signal, scale * noise)


def _of_a_season(squares: jax.Array, power: jax.Array, columns: Any, layout: Layout) -> _Shrinkage:
    frequency, harmonic, mode = np.array(columns).T
    reach = int(np.clip(frequency[0] * layout.length / 2, 8, 32))
    near = np.rint(frequency * layout.length).astype(int)[:, None] + np.arange(-reach, reach + 1)
    noise = power[np.clip(near, 1, len(power) - 1)].mean(axis=1)
    found = _Shrinkage(noise * 0, noise * 0, noise)
    heights = np.array([0, *np.geomspace(1e-6, 1, 20)])[:, None, None]
    for at, in_time in ((np.flatnonzero(mode == 0), [0]), (np.flatnonzero(mode), [2, 4])):
        if len(at):
            slopes = product([0, 2, 4, 16], in_time)
            shapes = [harmonic[at] ** -p * np.maximum(mode[at], 1) ** -q for p, q in slopes]
            signal = (heights * np.array(shapes)).reshape(-1, len(at)).astype(noise.dtype)
            own = _averaged(squares[at], signal * squares[at].sum(), noise[None, at])
            found = _Shrinkage(*(a.at[at].set(b) for a, b in zip(found, own, strict=True)))
    return found


def _averaged(squares: jax.Array, signal: jax.Array, noise: jax.Array) -> _Shrinkage:
    """Over the priors (prior, column), each weighted by the likelihood of the scores."""
    total = signal + noise
    evidence = -0.5 * jnp.sum(squares[None] / total + jnp.log(total), axis=1, keepdims=True)
    weights = jax.nn.softmax(evidence, axis=0)
    kept = jnp.sum(weights * signal / total, axis=0)
    doubt = jnp.sum(weights * (signal / total - kept[None]) ** 2, axis=0)
    return _Shrinkage(kept, doubt, jnp.sum(weights * noise, axis=0))
