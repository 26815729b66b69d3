"""`coherence` and `partial_coherence`."""

from typing import Any

import jax
import jax.numpy as jnp

from .. import core
from .._numerics import packed as pk
from .._numerics.blocks import map_leading
from .._numerics.cholesky import is_positive_definite, unit_diagonal
from .._numerics.compiling import jitted
from .._numerics.floor import floor_eigenvalues
from .._numerics.hermitian import floor_either, to_real
from .._numerics.normalise import unit_matrices, within_one
from .._numerics.settings import own_settings
from .._numerics.units import channel_peaks
from .._results.levels import Field
from .band_field import band_field
from .checks import check_spectrum
from .degenerate import (
    dependence_of,
    warn_if_leaking,
    warn_if_silent,
    warn_if_singular,
    with_null_space,
)
from .penalised import QUANTITY, check_penalty, penalised_coherency
from .result import Spectrum
from .simulate import regularised, require_semidefinite


@own_settings
def coherence(s: Spectrum) -> Field:
    """The signed coherence S_pq / √(S_pp S_qq), as (level, time, channel, channel) in [−1, 1].

    A channel with no power has coherence 0 with the others. An unregularised estimate is
    floored first. For a complex spectrum it is the modulus of `coherency`, in [0, 1].

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7")
    >>> round(float(lsw.coherence(s).pair("SMI", "CAC")[0].mean()), 1)
    0.6
    """
    s = check_spectrum(s, "coherence", values_only=True)
    warn_if_silent(s)
    return labelled_coherence(s, False)


@own_settings
def partial_coherence(s: Spectrum, penalty: Any = None) -> Field:
    """The coherence that is left given all other channels: −G_pq / √(G_pp G_qq), G = S⁻¹.

    The diagonal is −1. It needs a window with more independent coefficients than channels.
    Too short a window, copied channels and silence each give a `DataWarning`. If channels are sums
    of one another, as under an average reference, G is the pseudo-inverse.

    With a `penalty` λ, G minimises tr(RG) − log det G + λ Σ|G_pq| over p ≠ q, where R is the
    coherence matrix: the graphical lasso. Absent links are then exactly 0, and any window will do.
    "auto" takes λ = √(2 log P / n), for P channels and n independent coefficients.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7")
    >>> round(float(lsw.partial_coherence(s).pair("SMI", "CAC")[0].mean()), 1)
    0.2
    """
    s = check_spectrum(s, "partial_coherence", values_only=True)
    if penalty is not None:
        return _penalised(s, check_penalty(s, penalty))
    warn_if_singular(s, found := dependence_of(s))
    warn_if_silent(s)
    return labelled_coherence(with_null_space(s, found), True)


def _penalised(s: Spectrum, penalties: jax.Array) -> Field:
    warn_if_silent(s)
    matrices, invalid = coherency_of(s._unlabelled(), False)
    require_semidefinite(invalid, "has no coherence")
    return _as_field(s, QUANTITY, penalised_coherency(matrices, penalties))


def labelled_coherence(s: Spectrum, is_partial: bool) -> Field:
    if s._origin.from_recipe and s._recipe.regularise and not is_partial:
        cross = s._stored
    else:
        cross, invalid = coherency_of(s._unlabelled(), is_partial)
        require_semidefinite(invalid, "has no coherence")
    return _as_field(s, "partial coherence" if is_partial else "coherence", cross)


def _as_field(s: Spectrum, quantity: str, cross: jax.Array) -> Field:
    if s.is_complex:
        return band_field(s, quantity, _coherence(cross), cross)
    values = _coherence(cross) if cross is s._stored else cross
    field = Field._of(values=s._recipe.blanked(values), quantity=quantity, **s._context())
    warn_if_leaking(field)
    return field


_coherence = jitted()(core.coherence)


@jitted(1, once=True)
def coherency_of(s: Spectrum, is_partial: bool) -> tuple[jax.Array, jax.Array]:
    """And where the values are indefinite, which only a user's own can be."""

    def one(s: Spectrum) -> tuple[jax.Array, jax.Array]:
        packed = regularised(s)
        if is_partial and not s._origin.from_recipe:
            definite = floor_either(floor_eigenvalues, unit_diagonal(packed))[0]
        else:
            definite = packed
        values = (core.partial_coherency if is_partial else unit_matrices)(pk.unpack(definite))
        if is_partial and (null := s._recipe.null) is not None:
            values = jax.lax.cond(
                null.projector.any(),
                lambda: -unit_matrices(null.pseudo_inverse(pk.unpack(packed))),
                lambda: values,
            )
        values = values if s.is_complex else within_one(values)
        if s._origin.from_data:
            return values, jnp.zeros(packed.shape[1:], bool)
        # Small excursions, such as a finite difference's, are forgiven.
        peaks = channel_peaks(s._stored)
        slack = 1e-3 * pk.outer(jnp.sqrt(jnp.where(peaks == 0, 1, peaks)))[:, None, None]
        invalid = ~is_positive_definite(to_real(packed + slack * pk.identity(packed)))
        return jnp.where(invalid[..., None, None], jnp.nan, values), invalid

    return map_leading(one, s._leading)(s)
