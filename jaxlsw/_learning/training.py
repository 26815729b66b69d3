"""Learning Gabor filters by the marginal likelihood of a linear model on their features.

The weights are integrated out, so few trials and many channels do not overfit (MacKay, 1992).
"""

import math
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import lapack
from .._numerics.backend import einsum
from .._numerics.compiling import jitted
from .._numerics.progress import progress_bar
from .._wavelets.traced import TracedBank
from . import spectra as sp

# Frequencies are summed in bins of this relative width, and a step sees so many trials at most.
_RESOLUTION, _BATCH = 0.03, 256


class Filters(NamedTuple):
    """Logarithms: by level, of centre, width and weight; and of the noise's deviation."""

    centres: jax.Array
    widths: jax.Array
    weights: jax.Array
    noise: jax.Array

    @classmethod
    def spread(cls, count: int, size: int, dtype: Any) -> "Filters":
        """Broad filters, equally spaced in log frequency, that cover all that a window resolves."""
        edges = np.geomspace(max(1.5 / size, 1 / 512), 0.5, count + 1)
        centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        logs = np.log(centres), np.log(widths), np.full(count, -0.5 * math.log(4 * count)), -0.2
        return cls(*(jnp.asarray(each, dtype) for each in logs))

    def gains(self, frequencies: jax.Array) -> jax.Array:
        edges = jnp.exp(self.centres)[:, None] + jnp.exp(self.widths)[:, None] * jnp.array(
            [-0.5, 0.5], frequencies.dtype
        )
        return TracedBank("gabor", edges, (), "periodic").gains(frequencies) ** 2

    def resolved(self, size: int) -> "Filters":
        centres = jnp.clip(self.centres, -math.log(size), math.log(0.5))
        narrowest = jnp.maximum(math.log(1.5 / size), centres + math.log(2 * _RESOLUTION))
        return self._replace(centres=centres, widths=jnp.clip(self.widths, narrowest, 0))


class Data(NamedTuple):
    # (trial, window, bin, P, P); and (frequency, bin): the mean over each bin
    binned: jax.Array
    means: jax.Array
    # (trial, target), of unit variance
    targets: jax.Array


def train(
    series: jax.Array,
    targets: np.ndarray,
    start: Filters,
    windows: int,
    optimiser: Any,
    steps: int,
    progress: bool | None,
    learn_bands: bool,
) -> tuple[Filters, np.ndarray]:
    """The filters, and the loss at each step."""
    size, optimiser = series.shape[-1] // windows, optimiser or _default_optimiser(steps)
    at = np.arange(size // 2 + 1)
    edges = np.ceil((1 + _RESOLUTION) ** np.arange(math.log(size) / _RESOLUTION))
    number = np.unique(np.searchsorted(edges, at, "right"), return_inverse=True)[1]
    inside = (number[:, None] == np.arange(number[-1] + 1)).astype(series.dtype)
    scaled = (targets - targets.mean(axis=0)) / (targets.std(axis=0).mean() + 1e-300)
    data = Data(
        _binned(series, inside.T, windows),
        jnp.asarray(inside / inside.sum(0)),
        jnp.asarray(scaled, series.dtype),
    )
    state, losses, rng = (start, optimiser.init(start)), [], np.random.default_rng(0)
    with progress_bar(steps, "learning bands", progress, " steps") as advance:
        for _ in range(steps):
            batch = np.sort(rng.permutation(len(series))[:_BATCH]).astype(np.int32)
            state, loss = _step(state, data, batch, optimiser, size, learn_bands)
            losses.append(np.asarray(loss))
            advance(1)
    return state[0], np.array(losses)


@cache
def _default_optimiser(steps: int) -> Any:
    import optax

    return optax.adam(optax.cosine_decay_schedule(0.08, steps, alpha=0.05), b2=0.95)


@jitted(2)
def _binned(series: jax.Array, inside: jax.Array, windows: int) -> jax.Array:
    return jax.lax.map(
        lambda waves: sp.mean_spectra(waves, inside), sp.fourier_waves(series, windows)
    )


@jitted(3, 4, 5)
def _step(
    state: Any, data: Data, batch: jax.Array, optimiser: Any, size: int, learn_bands: bool
) -> Any:
    import optax

    filters, memory = state
    if len(batch) < len(data.targets):
        data = data._replace(binned=data.binned[batch], targets=data.targets[batch])
    loss, gradient = jax.value_and_grad(_loss)(filters, data, size)
    update, memory = optax.with_extra_args_support(optimiser).update(
        gradient,
        memory,
        filters,
        value=loss,
        grad=gradient,
        value_fn=lambda at: _loss(at, data, size),
    )
    moved = optax.apply_updates(filters, update).resolved(size)
    kept = {} if learn_bands else {"centres": filters.centres, "widths": filters.widths}
    return (moved._replace(**kept), memory), loss


def _loss(filters: Filters, data: Data, size: int) -> jax.Array:
    """Less the log evidence, for each trial. Log powers and coherencies, after whitening, stand in
    for the matrix logarithm, which they equal to first order."""
    dtype, (trials, count) = data.targets.dtype, data.targets.shape
    gains = filters.gains(jnp.arange(size // 2 + 1, dtype=dtype) / size)
    weights = einsum("jf,fb->jb", gains, data.means)
    found = jax.lax.complex(
        *(einsum("jb,nwbpq->nwjpq", weights, part) for part in (data.binned.real, data.binned.imag))
    )
    found = sp.shrunk(sp.whitened(found, found.mean(axis=(0, 1))), gains)
    vectors = jnp.concatenate([sp.log_power(found), 2**0.5 * sp.coherency(found)], axis=-1)
    vectors -= vectors.mean(axis=0)
    vectors = (vectors * level_scales(vectors, filters.weights)[:, None]).reshape(trials, -1)
    noise = (jnp.exp(2 * filters.noise) + 1e-3) * jnp.eye(trials, dtype=dtype)
    return _surprise(einsum("nk,mk->nm", vectors, vectors) + noise, data.targets) / (trials * count)


def level_scales(vectors: jax.Array, weights: jax.Array) -> jax.Array:
    """(level,): what gives centred vectors (trial, window, level, entry) these log lengths."""
    return jnp.exp(weights) * jax.lax.rsqrt(jnp.sum(vectors**2, axis=(1, 3)).mean(axis=0) + 1e-12)


def _surprise(covariance: jax.Array, targets: jax.Array) -> jax.Array:
    """With the closed form of its gradient, which costs far less than Cholesky's own."""
    lower = lapack.cholesky(jax.lax.stop_gradient(covariance))
    back = lapack.invert_lower(lower)
    precision = einsum("ki,kj->ij", back, back)
    duals = einsum("ij,jt->it", precision, targets)
    slope = (targets.shape[1] * precision - einsum("it,jt->ij", duals, duals)) / 2
    value = jnp.sum(duals * targets) / 2 + targets.shape[1] * jnp.log(jnp.diag(lower)).sum()
    return value + jnp.sum(slope * (covariance - jax.lax.stop_gradient(covariance)))
