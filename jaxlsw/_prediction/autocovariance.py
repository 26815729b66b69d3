"""`autocovariance`: the spectrum seen in the time domain."""

import jax
import jax.numpy as jnp

from .._numerics import packed as pk
from .._numerics.arguments import check_count
from .._numerics.backend import einsum
from .._numerics.blocks import map_leading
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

    Flooring adds power, so a default estimate counts as it was before its floor, which needs its
    series. Any other spectrum is taken as it is.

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
    stored = s._stored
    if s._origin.from_recipe and s._recipe.floors_relatively and s._recipe.bias_correct:
        stored = s._recipe.blanked(_before_the_floor(s._read("autocovariance")._unlabelled()))
    stored, correlation = _autocovariance(stored, s.wavelet, max_lag)
    values = in_data_units(stored, s._exponent, s._labels, "autocovariance")
    return Autocovariance._of(
        values=values, correlation=correlation, _labels=s._labels, stride=s.stride
    )


@jitted()
def _before_the_floor(s: Spectrum) -> jax.Array:
    def one(s: Spectrum) -> jax.Array:
        return pk.unpack(s._origin.linear(pk.lower(s._stored), s._series, s._recipe))

    return map_leading(one, s._leading)(s)


@jitted(1, 2)
def _autocovariance(stored: jax.Array, wavelet: str, max_lag: int) -> tuple[jax.Array, jax.Array]:
    shapes = autocorrelations(wavelet, stored.shape[-4], max_lag).astype(stored.dtype)
    values = einsum("...jtpq,jl->...tlpq", stored, shapes)
    size = safe_sqrt(jnp.diagonal(values[..., :1, :, :], axis1=-2, axis2=-1))
    shrink = jnp.where(size == 0, 0, 1 / jnp.where(size == 0, 1, size))
    return values, values * shrink[..., :, None] * shrink[..., None, :]
