"""Gaussian process priors for a curve, by Fisher scoring and Laplace's approximation."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import lapack
from .._numerics.backend import einsum
from .likelihood import Likelihood, Posterior, value_of

# Of the mean of θ: the logistic's, under which every correlation is equally likely.
LEVEL_VARIANCE = np.pi**2 / 3
# Each prior's length scale as a share of the series, its deviation, and the variance of its mean.
# The first is the constant.
_OF_THETA = (
    (1.0, 0.0, LEVEL_VARIANCE),
    *((2**-0.5 / 2**n, size, LEVEL_VARIANCE) for n in range(6) for size in (0.4, 1.0, 2.5)),
)
_OF_CORRELATION = tuple((2**-0.5 / 2**n, 0.6, 0.1) for n in range(1, 5))
# Eigenfunctions that are kept for each family of priors, and steps of Fisher scoring.
_CURVES, _FEW_CURVES, _ITERATIONS = 56, 20, 8
# A correlation is η/(1 + η^n)^(1/n), which is η until it nears ±1. Found by trial on the cases of
# the `tracking` benchmark, as were the priors above.
_SATURATION = 12


def smooth_posteriors(likelihood: Likelihood, is_link: jax.Array) -> Posterior:
    """For (curve, bin). The evidence is relative to θ = 0."""
    dtype, bins = likelihood.u.dtype, likelihood.u.shape[-1]
    curves, variances = (each.astype(dtype) for each in _eigenfunctions(bins, _OF_THETA, _CURVES))
    variances = variances[:, None]
    information = likelihood.information.mean(axis=-1, keepdims=True)
    # In units of their prior deviations, the coefficients have this precision.
    precision, roots = 1 + information * variances, np.sqrt(variances)

    def path(coefficients: jax.Array) -> jax.Array:
        return einsum("hck,hkb->hcb", coefficients * roots, curves)

    def score(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        coefficients, theta = state
        slope, curvature = likelihood.at(theta)[1:]
        gradient = einsum("hcb,hkb->hck", slope, curves) * roots - coefficients
        step = gradient / precision
        move = path(step)
        # Newton's length for this direction, kept where the exponentials are nearly quadratic.
        bend = jnp.sum(curvature * move**2, axis=-1) + jnp.sum(step**2, axis=-1)
        length = jnp.sum(gradient * step, axis=-1) / (bend + 1e-12)
        length = (length / jnp.maximum(length * jnp.abs(move).max(axis=-1) / 2, 1))[..., None]
        return coefficients + length * step, theta + length * move

    level = likelihood.map(lambda each: each.sum(axis=-1, keepdims=True)).peak()
    start = level * information * roots * curves.sum(axis=-1)[:, None] / precision
    coefficients, theta = lax.fori_loop(0, _ITERATIONS, score, (start, path(start)))
    gain = jnp.sum(likelihood.at(theta)[0] + likelihood.u + likelihood.v, axis=-1)
    evidence = gain - 0.5 * jnp.sum(coefficients**2 + jnp.log(precision), axis=-1)
    variance = einsum("hck,hkb->hcb", variances / precision, curves**2)
    value = value_of(theta, is_link)
    return Posterior(evidence, value, theta, variance)


def correlation_posteriors(likelihood: Likelihood, start: jax.Array) -> Posterior:
    """The same for a process in the correlation itself, as z is not smooth where that nears ±1."""
    dtype, bins = likelihood.u.dtype, likelihood.u.shape[-1]
    curves, variances = _eigenfunctions(bins, _OF_CORRELATION, _FEW_CURVES)
    curves = (curves * np.sqrt(variances)[..., None]).astype(dtype)
    unit = np.eye(curves.shape[1], dtype=dtype)

    def score(state: tuple[jax.Array, jax.Array], _: None) -> tuple[Any, Any]:
        coefficients, eta = state
        theta, gain = jax.jvp(_theta_of, (eta,), (jnp.ones_like(eta),))
        value, slope = likelihood.at(theta)[:2]
        weights = likelihood.information * gain**2
        lower = lapack.cholesky(
            einsum("hckb,hlb->hckl", weights[:, :, None] * curves[:, None], curves) + unit
        )
        back = lapack.invert_lower(lower)
        wanted = einsum("hcb,hkb->hck", weights * eta + slope * gain, curves)
        step = einsum("hcik,hcil,hcl->hck", back, back, wanted) - coefficients
        move = einsum("hck,hkb->hcb", coefficients + step, curves) - eta
        evidence = jnp.sum(value + likelihood.u + likelihood.v, axis=-1) - jnp.sum(
            coefficients**2 / 2 + jnp.log(jnp.diagonal(lower, 0, -2, -1)), axis=-1
        )
        length = 1 / jnp.maximum(jnp.abs(move * gain).max(axis=-1, keepdims=True) / 2, 1)
        return (coefficients + length * step, eta + length * move), (evidence, theta, gain, back)

    first = einsum("cb,hkb->hck", start, curves) / (variances[:, None] + 1).astype(dtype)
    state = first, einsum("hck,hkb->hcb", first, curves)
    found = lax.scan(score, state, length=_ITERATIONS)[1]
    evidence, theta, gain, back = (each[-1] for each in found)
    variance = gain**2 * jnp.sum(einsum("hcik,hkb->hcib", back, curves) ** 2, axis=2)
    return Posterior(evidence, jnp.tanh(theta / 2), theta, variance)


def _theta_of(eta: jax.Array) -> jax.Array:
    eta = jnp.clip(eta, -2, 2)
    return 2 * jnp.arctanh(eta * (1 + eta**_SATURATION) ** (-1 / _SATURATION))


@lru_cache(maxsize=8)
def _eigenfunctions(bins: int, priors: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal curves (prior, curve, bin) and their variances, for squared exponentials."""
    # Cosines and sines on a longer circle span the process, with no condition at the ends.
    time, found = (np.arange(bins) + 0.5) / bins, []
    for length, size, level in priors:
        turns = 2 * np.pi * (np.arange(count) + 0.5) / (1 + 5 * length)
        weights = np.exp(-((turns * length) ** 2) / 4)
        waves = (
            size * (weights / np.linalg.norm(weights))[:, None] * np.exp(1j * turns[:, None] * time)
        )
        features = np.vstack([np.full(bins, level**0.5), waves.real, waves.imag])
        _, values, vectors = np.linalg.svd(features, full_matrices=False)
        found.append((vectors[:count], values[:count] ** 2 + 1e-12))
    return np.stack([each[0] for each in found]), np.stack([each[1] for each in found])
