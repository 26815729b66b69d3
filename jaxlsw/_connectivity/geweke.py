"""Geweke's measure at each frequency, from an autoregression x_t = Σ A_k x_{t−k} + ε_t.

Slopes are (..., target, source, lag), and measures are (..., source, target, frequency).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import lapack
from .._numerics.backend import einsum

# Riccati's iteration is doubled so often, and an impulse response has the square of so many terms.
_DOUBLINGS, _TERMS = 10, 24
RESPONSE = _TERMS**2
# A free response that doubles in so many samples is unstable.
_RUN = 96


def of_two(slopes: jax.Array, noise: jax.Array, frequencies: np.ndarray) -> jax.Array:
    """In closed form (Geweke, 1982)."""
    turns = 2 * np.pi * np.arange(1, slopes.shape[-1] + 1)[:, None] * frequencies
    real, imaginary = (
        einsum("...k,kf->...f", slopes, wave(turns).astype(noise.dtype))
        for wave in (np.cos, np.sin)
    )

    def into(q: int, p: int) -> jax.Array:
        share = (noise[..., p, q] / noise[..., q, q])[..., None]
        rest = (noise[..., p, p] / noise[..., q, q])[..., None] - share**2
        own = (1 - real[..., p, p, :] + share * real[..., q, p, :]) ** 2
        own += (imaginary[..., p, p, :] - share * imaginary[..., q, p, :]) ** 2
        return jnp.log1p(rest * (real[..., q, p, :] ** 2 + imaginary[..., q, p, :] ** 2) / own)

    forth, back = into(1, 0), into(0, 1)
    return jnp.stack([jnp.stack([0 * forth, forth], -2), jnp.stack([back, 0 * back], -2)], -3)


def given_the_rest(
    seen: jax.Array, noise: jax.Array, moves: jax.Array, inlets: jax.Array, frequencies: np.ndarray
) -> jax.Array:
    """Leaving a source out is one Riccati equation, in that source's lags (Barnett and Seth, 2015).

    The lags may be in any basis. `seen` (..., source, target, term) are the slopes on them, and a
    source's terms advance by its `moves` (term, term), and take in its new value by its `inlets`.
    With X the error covariance of those lags, F their closed loop and c a target's slopes on them,
    the measure is log(1 + cᵀXc/σ²) − log |1 − Σ_{k≥1} z^−k cᵀFᵏXc/σ²|².
    """
    dtype, (count, _, order) = noise.dtype, seen.shape[-3:]
    precision, unit = lapack.inverse(noise), jnp.eye(order, dtype=dtype)
    own = jnp.diagonal(precision, 0, -2, -1)
    # The source's own equation, with what the others' innovations say of its own taken out.
    row = einsum("...yr,...yrk->...yk", precision, seen) / own[..., None]
    gain = einsum("...yrk,...rs,...ysl->...ykl", seen, precision, seen)
    gain -= own[..., None, None] * row[..., None] * row[..., None, :]
    step = inlets[..., None] * row[..., None, :] + moves

    def double(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        a, g, h = state
        back = lapack.inverse(unit + _times(g, h))
        ahead = _times(a, back)
        return _times(ahead, a), g + _times(ahead, g, a.mT), h + _times(a.mT, h, back, a)

    start = (step.mT, gain, inlets[..., None] * inlets[..., None, :] / own[..., None, None])
    errors = lax.fori_loop(0, _DOUBLINGS, double, start)[2]
    loop = _times(step, lapack.inverse(unit + _times(errors, gain)))

    def powers(rows: jax.Array, matrix: jax.Array) -> jax.Array:
        return lax.scan(lambda at, _: (_times(at, matrix), at), rows, length=_TERMS)[1]

    leap = _times(powers(jnp.broadcast_to(unit, loop.shape), loop)[-1], loop)
    near, far = powers(seen, loop), powers(_times(seen, errors), leap.mT)
    response = einsum("i...k,j...k->...ji", near, far).reshape(*seen.shape[:-1], -1)
    response /= jnp.diagonal(noise, 0, -2, -1)[..., None, :, None]
    turns = 2 * np.pi * np.arange(1, RESPONSE)[:, None] * frequencies
    real, imaginary = (
        einsum("...k,kf->...f", response[..., 1:], wave(turns).astype(dtype))
        for wave in (np.cos, np.sin)
    )
    measure = jnp.log1p(response[..., :1]) - jnp.log1p(real * (real - 2) + imaginary**2)
    return jnp.where(np.eye(count, dtype=bool)[..., None], 0, jnp.maximum(measure, 0))


def is_unstable(slopes: jax.Array) -> jax.Array:
    """(...,): whether the model, left to itself, grows."""

    def step(past: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        now = jnp.sum(slopes * past[..., None, :, :], axis=(-2, -1))
        return jnp.concatenate([now[..., None], past[..., :-1]], axis=-1), jnp.abs(now).max(axis=-1)

    start = np.random.default_rng(0).normal(size=slopes.shape[-2:]).astype(slopes.dtype)
    sizes = lax.scan(step, jnp.broadcast_to(start, slopes[..., 0, :, :].shape), length=2 * _RUN)[1]
    return ~(sizes[_RUN:].max(axis=0) <= 2 * sizes[:_RUN].max(axis=0)) | jnp.isinf(sizes).any(
        axis=0
    )


def _times(first: jax.Array, *others: jax.Array) -> jax.Array:
    for each in others:
        first = einsum("...ij,...jk->...ik", first, each)
    return first
