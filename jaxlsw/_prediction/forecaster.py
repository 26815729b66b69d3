"""Forecasts from the local autocovariance at the end of a series.

That estimate is the least reliable of all: it is one-sided, and mirroring would bias it. So it
uses only wavelets that end inside the data, and no single estimate is trusted. Many predictors,
with short and long memories and few and many lags, are replayed over the recent past, each from
its own past alone, and averaged by how well they did.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import lapack
from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.normalise import unit_matrices
from .._numerics.packed import mix_levels
from .._spectrum.estimator import standardise
from .._spectrum.gaps.covariance import components, lagged_covariance, window_covariance
from .._wavelets.basis import Basis
from .._wavelets.filters import support

# The candidates, among which the data choose: e-folding times of the window, and orders.
_MEMORIES = np.array([24, 48, 96, 192, 512, 1e9])
_ORDERS = (0, 1, 2, 4, 8)
# Enough for the longest order: level 4 holds periods of 16 to 32, and the rest is one slow part.
_MOST_LEVELS = 4
# Predictors are refreshed every block, and replayed over this many blocks at most.
_BLOCK, _REPLAYED = 8, 40
# Predictors are weighted by their likelihood, in which a sample's share falls by e in so many
# samples, raised to this power. Both were found by trial on the `gaps` benchmark's autoregressions.
_FORGETTING, _TEMPERING = 200, 0.5


def forecast_series(series: jax.Array, wavelet: str, steps: int) -> tuple[jax.Array, ...]:
    """From (channel, time): means and errors (step, channel), and the errors' correlations."""
    centre = series.mean(axis=1, keepdims=True)
    (x,), unit = standardise((series - centre)[None])
    channels, length = x.shape
    replayed, lags = min(_REPLAYED, length // (2 * _BLOCK)), max(_ORDERS)
    slopes, roots = _predictors(_causal_covariances(x, wavelet, replayed + 1))

    times = length - _BLOCK * replayed + np.arange(replayed * _BLOCK).reshape(replayed, _BLOCK)
    pasts = x.T[times[..., None] - np.arange(1, lags + 1)].reshape(replayed, _BLOCK, -1)
    misses = x.T[times] - einsum("cbpk,btk->cbtp", slopes[:, :-1], pasts)
    variances = jnp.sum(roots[:, :-1] ** 2, axis=-1)[:, :, None]
    recency = np.exp((times - length) / _FORGETTING).astype(x.dtype)
    squares = misses**2 / variances
    scores = -0.5 * einsum("cbtp,bt->cp", jnp.minimum(squares, 50) + jnp.log(variances), recency)
    weights = jax.nn.softmax(_TEMPERING * scores, axis=0)[:, None]
    # A predictor's own error variance leaves out the error of estimating it.
    inflation = (einsum("cbtp,bt->cp", jnp.minimum(squares, 9), recency) + 20) / (
        recency.sum() + 20
    )

    means, variances = jax.vmap(lambda slope, root: _run_ahead(slope, root, x, steps))(
        slopes[:, -1], roots[:, -1]
    )
    mean = jnp.sum(weights * means, axis=0)
    variance = jnp.sum(
        weights * (jnp.maximum(inflation, 1)[:, None] * variances + (means - mean) ** 2), axis=0
    )
    correlation = _correlations(slopes, roots, misses, recency, steps)
    return mean * unit + centre[:, 0], jnp.sqrt(variance) * unit, correlation


def _correlations(
    slopes: jax.Array, roots: jax.Array, misses: jax.Array, recency: np.ndarray, steps: int
) -> jax.Array:
    """(step, P, P). Here predictors are weighted by the likelihood of all channels together."""
    white = einsum("cbpq,cbtq->cbtp", lapack.invert_lower(roots[:, :-1]), misses)
    log_det = 2 * jnp.log(jnp.diagonal(roots[:, :-1], 0, -2, -1)).sum(axis=-1, keepdims=True)
    scores = -0.5 * einsum("cbt,bt->c", jnp.minimum(white**2, 50).sum(axis=-1) + log_det, recency)
    shocks = roots[:, -1] * jnp.exp(jax.nn.log_softmax(_TEMPERING * scores) / 2)[:, None, None]
    channels = shocks.shape[-1]

    def step(state: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        now, new = state[:, :channels], einsum("cpk,ckq->cpq", slopes[:, -1], state)
        return jnp.hstack([new, state[:, :-channels]]), einsum("cpk,cqk->pq", now, now)

    start = jnp.pad(shocks, [(0, 0), (0, slopes.shape[-1] - channels), (0, 0)])
    return unit_matrices(jnp.cumsum(lax.scan(step, start, length=steps)[1], axis=0))


def _causal_covariances(x: jax.Array, wavelet: str, origins: int) -> jax.Array:
    """c (memory, origin, lag, P, P) at the last block ends, each from the samples before it."""
    length = x.shape[1]
    levels = max(1, sum(support(wavelet, j) <= length / 8 for j in range(1, _MOST_LEVELS + 1)))
    basis = Basis(wavelet, levels, False, "periodic")
    spans = [support(wavelet, j) - 1 for j in range(1, levels + 1)]
    ending = [
        jnp.roll(d, span - offset, axis=-1)
        for d, span, offset in zip(basis.analyse(x), spans, basis.cascade.offsets, strict=True)
    ]
    whole = np.arange(length) >= np.array([*spans, 0])[:, None]

    pad = -length % _BLOCK
    d = jnp.pad(jnp.stack([*ending, x]) * whole[:, None], [(0, 0), (0, 0), (pad, 0)])
    d = d.reshape(*d.shape[:2], -1, _BLOCK)
    counts = np.pad(whole, [(0, 0), (pad, 0)]).reshape(levels + 1, -1, _BLOCK).sum(axis=-1)
    ages = _BLOCK * (
        counts.shape[1] - origins + np.arange(origins)[:, None] - np.arange(counts.shape[1])
    )
    weights = np.where(ages >= 0, np.exp(-np.abs(ages) / _MEMORIES[:, None, None]), 0).reshape(
        -1, ages.shape[1]
    )
    totals = einsum(
        "ejb,ob->ejo", pk.pack(einsum("jpbt,jqbt->jbpq", d, d)), weights.astype(x.dtype)
    )
    periodogram = totals / np.maximum(counts @ weights.T, 1e-9).astype(x.dtype)
    spectrum = mix_levels(components(wavelet, levels).astype(x.dtype), periodogram)
    lagged = lagged_covariance(spectrum, wavelet, max(_ORDERS))
    return lagged.reshape(len(_MEMORIES), origins, *lagged.shape[1:])


def _predictors(lagged: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Slopes (candidate, origin, P, lag·P), latest lag first, and the errors' Cholesky factors.

    The spectrum is not floored, which would blunt its peaks. An order whose covariance is not
    positive definite gives way to the order below. Channels are tried alone too, since lead and
    lag, which the model lacks, spoil only their joint predictor.
    """
    channels = lagged.shape[-1]
    lagged = jnp.concatenate([lagged, lagged * np.eye(channels, dtype=lagged.dtype)])
    slope: Any = jnp.zeros((*lagged.shape[:2], channels, max(_ORDERS) * channels), lagged.dtype)
    root: Any = jnp.eye(channels, dtype=lagged.dtype)
    found = []
    for order in _ORDERS:
        covariance, n = window_covariance(lagged[:, :, : order + 1]), order * channels
        valid = jnp.isfinite(lapack.cholesky(lax.stop_gradient(covariance))[..., -1:, -1:])
        lower = lapack.cholesky(
            jnp.where(valid, covariance, np.eye(n + channels, dtype=lagged.dtype))
        )
        oldest_first = -einsum(
            "...pq,...qk->...pk", lower[..., n:, n:], lapack.invert_lower(lower)[..., n:, :n]
        )
        latest_first = oldest_first.reshape(*slope.shape[:-1], order, channels)[..., ::-1, :]
        padded = jnp.zeros_like(slope).at[..., :n].set(latest_first.reshape(oldest_first.shape))
        slope, root = jnp.where(valid, padded, slope), jnp.where(valid, lower[..., n:, n:], root)
        found.append((slope, root))
    slopes, roots = (jnp.concatenate(each) for each in zip(*found, strict=True))
    return slopes, roots


def _run_ahead(
    slope: jax.Array, root: jax.Array, x: jax.Array, steps: int
) -> tuple[jax.Array, jax.Array]:
    """Means and variances (step, channel): the past and one shock, run through the predictor."""
    channels = len(x)

    def step(state: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        new = einsum("pk,kc->pc", slope, state)
        return jnp.concatenate([new, state[:-channels]]), (
            new[:, 0],
            jnp.sum(state[:channels, 1:] ** 2, axis=1),
        )

    past = x.T[::-1][: max(_ORDERS)].reshape(-1, 1)
    shock = jnp.zeros((len(past), channels), x.dtype).at[:channels].set(root)
    means, responses = lax.scan(step, jnp.concatenate([past, shock], axis=1), length=steps)[1]
    return means, jnp.cumsum(responses, axis=0)
