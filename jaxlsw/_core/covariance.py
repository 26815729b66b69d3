"""The local autocovariance c(t, τ) = Σⱼ Sⱼ(t) Ψⱼ(τ), as gaps and forecasts need it.

They use a few fine levels only. Whatever is slower is one more level whose Ψ is constant,
measured by the series' own local variance.
"""

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._wavelets.inner_products import autocorrelations, matrix_a


def correction_with_remainder(wavelet: str, levels: int) -> np.ndarray:
    """From the periodogram's levels and x xᵀ, to the spectrum's levels and the remainder."""
    expectation = np.zeros((levels + 1, levels + 1))
    expectation[:-1, :-1], expectation[-1] = matrix_a(wavelet, levels), 1
    return np.linalg.inv(expectation)


def lagged_covariance(spectrum: jax.Array, wavelet: str, max_lag: int) -> jax.Array:
    """c (time, lag, P, P), from a packed spectrum whose last level is the remainder."""
    shapes = np.vstack(
        [autocorrelations(wavelet, spectrum.shape[1] - 1, max_lag), np.ones(max_lag + 1)]
    )
    return pk.unpack(einsum("ejt,jl->etl", spectrum, shapes.astype(spectrum.dtype)))


def window_covariance(lagged: jax.Array) -> jax.Array:
    """The covariance (..., lag·P, lag·P) of consecutive samples, from c (..., lag, P, P)."""
    *leading, count, channels, _ = lagged.shape
    apart = np.abs(np.arange(count)[:, None] - np.arange(count))
    matrix = pk.take(lagged, apart, -3).swapaxes(-3, -2).reshape(*leading, count * channels, -1)
    # Duplicated or very smooth channels would make it singular.
    lift = max(4 * count * channels * float(jnp.finfo(lagged.dtype).eps), 1e-9)
    return matrix + np.eye(count * channels, dtype=lagged.dtype) * (lift * matrix + 1e-14)
