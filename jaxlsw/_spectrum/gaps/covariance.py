"""The local autocovariance c(t, τ) = Σⱼ Sⱼ(t) Ψⱼ(τ), as gaps and forecasts need it.

They use a few fine levels only. Two more components stand for whatever is slower: the last
level's density carried on flat down to zero frequency, without which the spectrum would have a
hole there, and a constant that makes up the series' own local variance.
"""

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._wavelets.bank import level_weights
from ..._wavelets.inner_products import autocorrelations, inverse_a


def components(wavelet: str, levels: int, corrected: bool = True) -> np.ndarray:
    """From the periodogram's levels and x xᵀ, to the spectrum's levels and the two slow parts.

    Uncorrected, each level keeps its own share of the power, as white noise's would.
    """
    weights, matrix = level_weights(levels), np.zeros((levels + 2, levels + 1))
    fine = inverse_a(wavelet, levels) if corrected else np.diag(weights)
    matrix[:levels, :levels] = fine
    matrix[:levels, levels - 1] += weights - fine.sum(axis=1)
    matrix[levels, levels - 1] = weights[-1]
    matrix[-1] = np.eye(levels + 1)[-1] - matrix.sum(axis=0)
    return matrix


def lagged_covariance(spectrum: jax.Array, wavelet: str, max_lag: int) -> jax.Array:
    """c (time, lag, P, P), from packed `components`."""
    levels = spectrum.shape[1] - 2
    fine = autocorrelations(wavelet, levels, max_lag)
    flat = 2**levels * (np.eye(1, max_lag + 1) - level_weights(levels) @ fine)
    shapes = np.vstack([fine, flat, np.ones(max_lag + 1)])
    return pk.unpack(einsum("ejt,jl->etl", spectrum, shapes.astype(spectrum.dtype)))


def window_covariance(lagged: jax.Array) -> jax.Array:
    """The covariance (..., lag·P, lag·P) of consecutive samples, from c (..., lag, P, P)."""
    *leading, count, channels, _ = lagged.shape
    apart = np.abs(np.arange(count)[:, None] - np.arange(count))
    matrix = pk.take(lagged, apart, -3).swapaxes(-3, -2).reshape(*leading, count * channels, -1)
    # Duplicated or very smooth channels would make it singular.
    lift = max(4 * count * channels * float(jnp.finfo(lagged.dtype).eps), 1e-9)
    return matrix + np.eye(count * channels, dtype=lagged.dtype) * (lift * matrix + 1e-14)
