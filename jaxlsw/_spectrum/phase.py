"""`coherency`, `imaginary_coherence`, `phase` and `lag`: who leads, in a complex spectrum."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics import packed as pk
from .._numerics.arguments import check_flag
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.settings import own_settings
from .._numerics.smoothing import Kernel
from .band_field import BandField, band_field
from .checks import check_spectrum
from .coherence import coherence, coherency_of, partial_coherence
from .degenerate import with_null_space
from .estimator import estimate_packed
from .result import Spectrum


@own_settings
def coherency(s: Spectrum, *, partial: bool = False) -> BandField:
    """The complex S_pq / √(S_pp S_qq); with `partial`, given all the other channels.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), lsw.bands(fast=(0.2, 0.4)))
    >>> lsw.coherency(s).values.dtype.kind
    'c'
    """
    return _field(s, "coherency", partial, lambda _, coherency: coherency)


@own_settings
def imaginary_coherence(s: Spectrum, *, partial: bool = False) -> BandField:
    """The imaginary part of `coherency`: positive when p leads q, and blind to instant mixing.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), lsw.bands(fast=(0.2, 0.4)))
    >>> bool(abs(lsw.imaginary_coherence(s).pair("DAX", "CAC").mean()) < 0.2)
    True
    """
    found = _field(s, "imaginary coherence", partial, lambda _, coherency: coherency.imag)
    return found._with(_spectrum=s)


@own_settings
def phase(s: Spectrum, *, partial: bool = False) -> BandField:
    """The angle of `coherency`, from −π to π radians. Entry (p, q) is positive when p leads q.

    It is noise where `.reliable` is False, and plots leave it out there.

    >>> x = lsw.datasets.eu_stock_returns()["DAX"].to_numpy()
    >>> s = lsw.estimate(jnp.stack([x[1:], x[:-1]], 1), lsw.bands(slow=(0.09, 0.11)))
    >>> round(float(lsw.phase(s).pair(0, 1).mean()), 1)
    0.6
    """
    return _field(s, "phase", partial, lambda s, coherency: _phase(s, coherency, partial))


@own_settings
def lag(s: Spectrum, *, partial: bool = False) -> BandField:
    """How long p leads q: `phase` / 2πf̄, in seconds, or in samples without a rate.

    f̄ is the band's mean frequency, weighted by the cross-power. A lag is known only up to whole
    periods 1/f̄, and the one nearest zero is given.

    >>> x = lsw.datasets.eu_stock_returns()["DAX"].to_numpy()
    >>> s = lsw.estimate(jnp.stack([x[2:], x[:-2]], 1), lsw.bands(slow=(0.05, 0.15)))
    >>> round(float(lsw.lag(s).pair(0, 1).mean()))
    2
    """

    def values(s: Spectrum, coherency: jax.Array) -> jax.Array:
        return _lag(s._unlabelled(), _phase(s, coherency, partial), 1 / (s.sampling_rate or 1.0))

    return _field(s, "lag", partial, values)


def _field(
    s: Any, quantity: str, partial: bool, values: Callable[[Spectrum, jax.Array], jax.Array]
) -> BandField:
    call = quantity.replace(" ", "_")
    s = check_spectrum(s, call, values_only=quantity != "lag")
    if not s.is_complex:
        raise TypeError(
            f"{call} needs a complex spectrum, as octave levels cannot see a delay. Use "
            "lsw.estimate(x, lsw.bands(...)) or lsw.morlet(); or lsw.coherence for this one."
        )
    size: Any = partial_coherence(s) if check_flag("partial", partial) else coherence(s)
    return band_field(s, "partial " * partial + quantity, values(s, size._coherency), size._cross)


def _phase(s: Spectrum, coherency: jax.Array, partial: bool) -> jax.Array:
    def angle(of: Spectrum) -> jax.Array:
        if of is s:
            return _angle(coherency)
        return _angle(
            coherency_of((with_null_space(of) if partial else of)._unlabelled(), partial)[0]
        )

    return s._branch(angle)


@jitted()
def _angle(coherency: jax.Array) -> jax.Array:
    # With no coherence there is no phase, and no derivative of it.
    unrelated = jnp.abs(coherency) < 1e-15
    apart = 1 - np.eye(coherency.shape[-1], dtype=coherency.real.dtype)
    return jnp.angle(jnp.where(unrelated, 1, coherency)) * apart


@jitted()
def _lag(s: Spectrum, angle: jax.Array, step: float) -> jax.Array:
    return angle / (2 * np.pi * map_leading(_mean_frequency, s._leading)(s)) * step


def _mean_frequency(s: Spectrum) -> jax.Array:
    """f̄ in cycles per sample, kept near the band, as it is noise where the cross-power is."""
    bank: Any = s._recipe.bank
    low, high = s._recipe.basis.bands().astype(s._exponent.dtype).T[..., None]
    centre, width = (low + high) / 2, high - low
    if not s._origin.from_data or s._series is None:
        return centre[..., None, None]
    linear = s._recipe.but(regularise=False)
    if not s._origin.from_recipe:
        linear = linear.but(kernels=(Kernel("daniell", (linear.length // 8,)),))
    plain, moment = (
        estimate_packed(s._series, linear.but(bank=replace(bank, weighted=weighted)))[0]
        for weighted in (False, True)
    )
    size = jax.lax.stop_gradient(jnp.abs(plain))
    empty, size = size < 1e-30, jnp.maximum(size, 1e-30)
    mean = jnp.where(empty, centre, ((moment / size) / jnp.where(empty, 1, plain / size)).real)
    return pk.unpack(jnp.clip(mean, jnp.maximum(low - width / 2, centre / 8), high + width / 2))
