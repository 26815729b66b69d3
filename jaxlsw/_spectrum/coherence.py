"""`coherence` and `partial_coherence`."""

import jax
import jax.numpy as jnp
import numpy as np

from .._core.coherence import coherence_packed
from .._numerics import packed as pk
from .._numerics.blocks import map_leading
from .._numerics.cholesky import is_positive_definite
from .._numerics.compiling import jitted
from .._numerics.units import channel_peaks
from .._results.base import Field, is_concrete
from .._results.checks import listing, warn
from .._results.spectrum import Spectrum, check_spectrum
from .simulate import regularised, require_semidefinite


def coherence(s: Spectrum) -> Field:
    """The signed coherence S_pq / √(S_pp S_qq), as (level, time, channel, channel) in [−1, 1].

    A channel with no power has coherence 0 with the others. An unregularised estimate is
    floored first.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7")
    >>> round(float(lsw.coherence(s).pair("SMI", "CAC")[0].mean()), 1)
    0.6
    """
    return _labelled(check_spectrum(s, "coherence"), False)


def partial_coherence(s: Spectrum) -> Field:
    """The coherence that is left given all other channels: −G_pq / √(G_pp G_qq), G = S⁻¹.

    The diagonal is −1. Where `.floored` is True the matrix is nearly singular and the value
    says little. Linearly dependent channels and too short a window each give a `DataWarning`.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7")
    >>> round(float(lsw.partial_coherence(s).pair("SMI", "CAC")[0].mean()), 1)
    0.2
    """
    warn_if_singular(check_spectrum(s, "partial_coherence"))
    return _labelled(s, True)


def _labelled(s: Spectrum, is_partial: bool) -> Field:
    values, invalid = _coherence(s._unlabelled(), is_partial)
    require_semidefinite(invalid, "has no coherence")
    quantity = "partial coherence" if is_partial else "coherence"
    return Field._of(values=values, quantity=quantity, **s._context())


@jitted(1)
def _coherence(s: Spectrum, is_partial: bool) -> tuple[jax.Array, jax.Array]:
    def one(s: Spectrum) -> tuple[jax.Array, jax.Array]:
        packed = regularised(s)
        values = coherence_packed(packed, is_partial, definite=s._origin == "estimate")
        if s._origin != "given":
            return pk.unpack(values), jnp.zeros(packed.shape[1:], bool)
        # Small excursions, such as a finite difference's, are forgiven.
        peaks = channel_peaks(s._stored)
        slack = 1e-3 * pk.outer(jnp.sqrt(jnp.where(peaks == 0, 1, peaks)))[:, None, None]
        invalid = ~is_positive_definite(packed + slack * pk.identity(packed))
        return pk.unpack(jnp.where(invalid, jnp.nan, values)), invalid

    return map_leading(one, s._leading)(s)


def warn_if_singular(s: Spectrum) -> None:
    """Say when the data, or the window, leave nothing for partial coherence to measure."""
    count, recipe = len(s.channels), s._recipe
    window = recipe.trials * (2 * min(k.half_width for k in recipe.kernels) + 1)
    if s._origin == "estimate" and window <= count and count > 1:
        warn(
            f"The smoothing window holds {window} samples, too short for {count} channels: the "
            "matrices are singular, so partial coherence is meaningless. Use wider smoothing, "
            "fewer channels, or pool=True over trials."
        )
    if not is_concrete(s._stored) or count < 2:
        return
    if s._origin != "given" and is_concrete(s._series):
        # Differences, so that a drift that the channels share is not taken for dependence.
        steps = np.diff(np.asarray(s._series, float))
        covariance = np.sum(steps @ steps.swapaxes(-1, -2), axis=-3)
    else:
        covariance = np.asarray(s._stored).sum(axis=(-4, -3), dtype=float)
    size = np.sqrt(np.abs(np.diagonal(covariance, 0, -2, -1)))
    if not (np.isfinite(covariance).all() and size.all()):
        return
    values, vectors = np.linalg.eigh(covariance / size[..., None] / size[..., None, :])
    shares = np.sum(vectors**2 * (values < 1e-6)[..., None, :], axis=-1).reshape(-1, count)
    involved = [s.channels[p] for p in np.flatnonzero(shares.max(axis=0) > 1e-3 / count)]
    if involved:
        warn(
            f"Channels {listing(involved)} are linearly dependent (duplicated, or summing to zero "
            "as under an average reference): the spectrum is singular, so partial coherence is "
            "meaningless. Drop one of them."
        )
    elif window > count > 2 and np.asarray(s._floored).min() > 0:
        warn(
            f"Every matrix was floored, as the window is too short for {count} channels: they are "
            "nearly singular, so partial coherence is meaningless. Use wider smoothing, fewer "
            "channels, or pool=True over trials."
        )
