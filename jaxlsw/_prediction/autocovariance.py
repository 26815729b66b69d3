"""`autocovariance`: the spectrum seen in the time domain."""

import jax
import jax.numpy as jnp

from .._numerics.arguments import check_count
from .._numerics.backend import einsum
from .._numerics.cholesky import safe_sqrt
from .._numerics.compiling import jitted
from .._numerics.machine import require_memory
from .._numerics.settings import own_settings
from .._results.matrices import in_data_units
from .._spectrum.checks import check_real, require_all_values
from .._spectrum.result import Spectrum
from .._wavelets.inner_products import autocorrelations
from .result import Autocovariance


@own_settings
def autocovariance(s: Spectrum, max_lag: int) -> Autocovariance:
    """c(t, τ) = Σⱼ Sⱼ(t) Ψⱼ(τ) for τ = 0 … `max_lag`, as (time, lag, channel, channel).

    Flooring adds power, so an estimate made with `regularise=False` gives the unbiased one.

    >>> c = lsw.autocovariance(lsw.datasets.worked_example(), 3)
    >>> c.correlation[0, :, 0, 0].round(2).tolist()
    [1.0, 0.25, -0.5, -0.25]
    """
    s, max_lag = (
        require_all_values(
            check_real(s, "autocovariance", "lsw.lag", values_only=True), "autocovariance"
        ),
        check_count("max_lag", max_lag, 0),
    )
    if max_lag >= s._recipe.length:
        raise ValueError(
            f"max_lag must be below the series' {s._recipe.length} samples, not {max_lag}."
        )
    size = 2.0 * s._stored.nbytes / s.levels * (max_lag + 1)
    require_memory(
        "The autocovariance", size, "Use a smaller max_lag, a larger stride= or fewer channels."
    )
    stored, correlation = _autocovariance(s._stored, s.wavelet, max_lag)
    values = in_data_units(stored, s._exponent, s._labels, "autocovariance")
    return Autocovariance._of(
        values=values, correlation=correlation, _labels=s._labels, stride=s.stride
    )


@jitted(1, 2)
def _autocovariance(stored: jax.Array, wavelet: str, max_lag: int) -> tuple[jax.Array, jax.Array]:
    shapes = autocorrelations(wavelet, stored.shape[-4], max_lag).astype(stored.dtype)
    values = einsum("...jtpq,jl->...tlpq", stored, shapes)
    size = safe_sqrt(jnp.diagonal(values[..., :1, :, :], axis1=-2, axis2=-1))
    shrink = jnp.where(size == 0, 0, 1 / jnp.where(size == 0, 1, size))
    return values, values * shrink[..., :, None] * shrink[..., None, :]
