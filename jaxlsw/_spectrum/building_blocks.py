"""The wavelet coefficients d and the inner products A and B, for use on their own."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .. import core
from .._inputs.series import check_series
from .._numerics.arguments import check_count
from .._numerics.backend import working_dtype
from .._numerics.compiling import jitted
from .._numerics.machine import require_memory
from .._numerics.settings import own_settings, unsharded
from .._numerics.units import times_power_of_two
from .._wavelets.basis import Basis
from .._wavelets.choice import check_basis
from .._wavelets.inner_products import matrix_a, tensor_b
from .._wavelets.transform import adjoint


class InnerProducts(NamedTuple):
    """`A` (level, level), `B` (lag, level, level, level) and B's `lags`, in NumPy float64."""

    A: np.ndarray
    B: np.ndarray
    lags: np.ndarray


@own_settings
def transform(
    x: Any,
    wavelet: str = "haar",
    *,
    levels: int | None = None,
    align: bool = True,
    boundary: str = "reflect",
) -> jax.Array:
    """The non-decimated coefficients d_{j,k} = Σₜ xₜ ψ_{j,k}(t), as (level, time, channel).

    >>> lsw.transform(lsw.datasets.eu_stock_returns(), "db2", levels=3).shape
    (3, 1024, 4)
    """
    series = check_series(x, constant=True)
    basis = check_basis(wavelet, levels, align, boundary, series.labels.length)
    size = float(series.values.nbytes) * basis.levels
    require_memory(
        "The wavelet coefficients", size, "Ask for fewer levels=, or use fewer channels."
    )
    return _transform(series.values, series.exponent, basis)


@jitted(2)
def _transform(series: jax.Array, exponent: jax.Array, basis: Basis) -> jax.Array:
    d = core.transform(series[..., 0, :, :].mT, basis)
    return times_power_of_two(d, exponent[..., None, None, :])


@own_settings
def adjoint_transform(
    d: Any, wavelet: str = "haar", *, align: bool = True, boundary: str = "reflect"
) -> jax.Array:
    """The adjoint (not the inverse) of `transform`: (level, time, channel) to (time, channel).

    >>> lsw.adjoint_transform(jnp.ones((3, 16, 2))).shape
    (16, 2)
    """
    d = unsharded(jnp.asarray(d))
    if d.ndim < 3 or jnp.iscomplexobj(d):
        raise ValueError(f"d must be real, with shape (level, time, channel); not {d.shape}.")
    if boundary == "predict":
        raise ValueError("With boundary='predict' the transform is not linear, and has no adjoint.")
    basis = check_basis(wavelet, d.shape[-3], align, boundary, d.shape[-2])
    return _adjoint(d.astype(working_dtype(d.dtype)), basis)


@jitted(1)
def _adjoint(d: jax.Array, basis: Basis) -> jax.Array:
    return adjoint(jnp.moveaxis(d, -3, 0).swapaxes(-1, -2), basis.cascade).swapaxes(-1, -2)


def autocorrelation_inner_products(
    wavelet: str, levels: int, max_lag: int = 0, *, align: bool = True
) -> InnerProducts:
    """A_{jl} = Σ_τ Ψⱼ(τ) Ψₗ(τ), and B_{jlh}(λ) = Σ_{s,t} ψ_{j,0}(s) ψ_{l,λ}(t) Ψ_h(s − t).

    B is given for λ = −max_lag … max_lag. These are constants, built once and cached.

    >>> lsw.autocorrelation_inner_products("haar", 2).A
    array([[1.5 , 0.75],
           [0.75, 1.75]])
    """
    levels, max_lag = check_count("levels", levels), check_count("max_lag", max_lag, 0)
    if levels > 40:
        raise ValueError(
            f"levels counts levels, not samples, and must be at most 40; not {levels}."
        )
    basis = check_basis(wavelet, levels, align, "periodic", 2**levels)
    require_memory("B", 8.0 * (2 * max_lag + 1) * levels**3, "Ask for fewer levels or lags.")
    lags = np.arange(-max_lag, max_lag + 1)
    return InnerProducts(
        matrix_a(wavelet, levels), tensor_b(wavelet, basis.cascade.offsets, max_lag), lags
    )
