"""The curves that a fit is made of, and how hard each is penalised, chosen by empirical Bayes.

The corrected periodogram is unbiased, so its coefficient on an orthonormal curve is the truth's
plus noise of a known size. Averaging over a family of roughness priors, by their evidence, says
how much of each coefficient is signal, for each level and entry.
"""

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import lapack
from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.cholesky import safe_sqrt

# Prior variance over noise variance, for a level's smoothest curve or for a transition.
_STRENGTHS = 4.0 ** np.arange(0, 8)
# How far up the frequencies that variance holds before it falls as their fourth power.
_BANDWIDTHS = np.array([0.5, 1, 2, 3, 4.5, 7, 10, 15, 24, 40, 70])
# Entries of one level share a prior, but some may vary much less than the others.
_ENTRY_SHARES = np.array([1.0, 0.1, 0.0])
_ENTRY_PRIOR = np.array([0.65, 0.15, 0.2])
# A curve's usual prior variance over its level's squared mean, and the spread of its logarithm.
_USUAL_VARIATION, _VARIATION_SPREAD = 0.2, 1.5
# The prior chance that a level changes over time, if it is empty and if it has power.
_EMPTY_VARIES, _POWERED_VARIES = 0.02, 0.85
_UNEVENNESS = 0.01 * 2.0 ** np.arange(11)
_UNEVEN_ENOUGH = 0.04


def orthonormal_curves(transitions: jax.Array) -> jax.Array:
    """(curve, bin), of unit mean square: a constant, the transitions, a line, then cosines."""
    bins = transitions.shape[-1]
    u = (np.arange(bins) + 0.5) / bins
    cosines = np.cos(np.pi * np.arange(2, max(bins // 4, 2) + 1)[:, None] * u)
    smooth = np.vstack([u - 0.5, cosines[:2], np.cos(np.pi * u), cosines[2:]]).astype(
        transitions.dtype
    )
    curves = jnp.concatenate([jnp.ones_like(smooth[:1]), transitions, smooth])[:bins]
    used = jnp.any(curves != 0, axis=1)
    # Unused rows go last, where the arbitrary directions that they get can disturb no other.
    order = jnp.argsort(~used, stable=True)
    orthonormal = lapack.orthonormalise(curves[order].T).T[jnp.argsort(order)]
    return jnp.where(used[:, None], orthonormal * bins**0.5, 0)


def coefficient_noise(
    pilot: jax.Array, weights: np.ndarray, curves: jax.Array, samples: int
) -> jax.Array:
    """The variance (entry, level, curve) of the coefficients, given a pilot spectrum and Ω."""
    mixed = einsum("jhg,egb->ejhb", weights.astype(pilot.dtype), pilot)
    squares = jnp.abs(jnp.sum(mixed * pilot[:, None], axis=2))
    local = squares + pk.outer(safe_sqrt(pk.diagonal(squares)))
    return einsum("ejb,cb->ejc", local, curves * curves + 1e-6) / (samples * curves.shape[-1])


def excess_noise(squares: jax.Array) -> jax.Array:
    """How much noisier than Gaussian theory the data are, judged by the roughest curves."""
    roughest = squares[..., -max(squares.shape[-1] // 3, 1) :]
    return jnp.maximum(jnp.mean(roughest, axis=(0, 2), keepdims=True), 1)


def signal_shares(squares: jax.Array, transitions: int) -> jax.Array:
    """The share of each coefficient to keep, given its square over its noise variance.

    `squares` is (entry, level, curve), and the first curve is the constant, which is kept whole.
    """
    constant, jumps, smooth = jnp.split(squares, [1, 1 + transitions], axis=-1)
    # A spectrum is never negative, so it varies by an amount that is related to its mean.
    usual = _USUAL_VARIATION * pk.diagonal(constant).mean(axis=0) + 0.01
    distance = jnp.log(_STRENGTHS.astype(usual.dtype) / usual) / _VARIATION_SPREAD
    varies = (_EMPTY_VARIES + _POWERED_VARIES * usual) / (1 + usual)
    prior = varies * jax.nn.softmax(-0.5 * distance**2)
    frequency = np.arange(smooth.shape[-1])
    shapes = 1 / (1 + (frequency / _BANDWIDTHS[:, None]) ** 4)
    ratios = (_STRENGTHS[:, None, None] * shapes).reshape(-1, len(frequency))
    kept_jumps = _average_over_priors(jumps[..., None], _STRENGTHS[:, None], prior[:, None])
    smoothness = 1 / np.maximum(_BANDWIDTHS, 2)
    prior = jnp.kron(prior, (smoothness / smoothness.sum()).astype(prior.dtype)[None])
    kept = [
        jnp.ones_like(constant),
        kept_jumps[..., 0],
        _average_over_priors(smooth, ratios, prior),
    ]
    return jnp.concatenate(kept, axis=-1)


def unevenness(departure: jax.Array, size: jax.Array, noise: jax.Array) -> jax.Array:
    """Each level's prior variance, relative to `size`, of its `departure` from an even spread.

    Bias correction amplifies noise by pushing neighbouring levels apart. A broad spectrum can
    be held near the even spread, and one with empty levels must not be. All are (entry, level).
    """
    spreads = _UNEVENNESS.astype(size.dtype)
    total = noise[..., None] + size[..., None] * spreads
    evidence = -0.5 * jnp.sum(departure[..., None] ** 2 / total + jnp.log(total), axis=0)
    # Levels take their spreads from around one that they share.
    nearby = jax.nn.log_softmax(-0.5 * jnp.log(spreads / spreads[:, None]) ** 2 / 1.5**2, axis=-1)
    joint = evidence[:, None] + nearby
    shared = jax.nn.softmax(jax.nn.logsumexp(joint, axis=-1).sum(axis=0))
    posterior = shared[:, None] * jax.nn.softmax(joint)
    spread = jnp.exp(jnp.sum(posterior * jnp.log(spreads), axis=(1, 2)))
    # Large departures mean empty levels, which a Gaussian prior would only fill; so it lets go.
    return 1.5 * spread * (1 + (spread / _UNEVEN_ENOUGH) ** 2)


def _average_over_priors(squares: jax.Array, ratios: np.ndarray, prior: jax.Array) -> jax.Array:
    """The posterior mean of r/(1 + r), for squares (entry, ..., curve) and r (prior, curve).

    `prior` (..., prior) holds their chances, and what it leaves over is the chance of r = 0.
    """
    dtype = squares.dtype
    prior = jnp.log(jnp.concatenate([1 - prior.sum(-1, keepdims=True), prior], axis=-1) + 1e-20)
    ratios = np.vstack([0 * ratios[:1], ratios])[:, None] * _ENTRY_SHARES[:, None]
    kept = (ratios / (1 + ratios)).astype(dtype)
    occam = (np.log(_ENTRY_PRIOR) - 0.5 * np.log1p(ratios).sum(axis=-1)).astype(dtype)
    evidence = 0.5 * einsum("...c,psc->...ps", squares, kept) + occam
    shared = jax.nn.softmax(jax.nn.logsumexp(evidence, axis=-1).sum(axis=0) + prior, axis=-1)
    return einsum("...ps,psc->...c", shared[..., None] * jax.nn.softmax(evidence, axis=-1), kept)
