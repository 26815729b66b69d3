"""What the calibrated methods start from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._core.calibration import pilot_recipe
from .._core.estimator import estimate_packed, standardise
from .._numerics import packed as pk
from .._numerics.cholesky import safe_sqrt
from .._results.spectrum import Spectrum


class Pilot(NamedTuple):
    """All packed, unregularised and in the stored units."""

    # The estimate before flooring, which is linear in the periodogram and unbiased.
    centre: jax.Array
    # A steadier estimate, to take the variance from.
    wide: jax.Array
    # Each channel's standard deviation, which the floor needs.
    deviation: jax.Array


def pilot_of(s: Spectrum) -> Pilot:
    """For one trial. Values that came from the user are taken as they are."""
    if s._origin != "estimate" or s._series is None:
        packed = pk.pack(s._stored)
        return Pilot(packed, packed, safe_sqrt(jnp.mean(pk.diagonal(packed).sum(axis=1), axis=-1)))
    centre = estimate_packed(s._series, s._recipe.but(regularise=False))[0]
    wide = estimate_packed(s._series, pilot_recipe(s._recipe))[0]
    return Pilot(centre, wide, standardise(s._series)[1])
