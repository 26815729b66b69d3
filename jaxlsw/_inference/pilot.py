"""What the calibrated methods start from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._core.calibration import pilot_recipe
from .._core.estimator import estimate_packed, mix_levels, reference_of, standardise
from .._numerics import packed as pk
from .._numerics.cholesky import safe_sqrt
from .._results.spectrum import Spectrum
from .._wavelets.inner_products import matrix_a


class Pilot(NamedTuple):
    """All packed, unregularised and in the stored units."""

    # The estimate before flooring, which is linear in the periodogram and unbiased.
    centre: jax.Array
    # A steadier estimate, to take the variance from.
    wide: jax.Array
    # Each channel's standard deviation, which the floor needs.
    deviation: jax.Array
    # What a relative floor is relative to. Replicates keep the data's.
    reference: jax.Array | None


def pilot_of(s: Spectrum) -> Pilot:
    """For one trial. Values that came from the user are taken as they are."""
    recipe, dtype = s._recipe, s._stored.dtype
    relative = recipe.floor == "relative"
    if s._origin != "estimate" or s._series is None:
        packed = pk.pack(s._stored)
        seen = mix_levels(matrix_a(s.wavelet, s.levels).astype(dtype), packed)
        deviation = safe_sqrt(jnp.mean(pk.diagonal(packed).sum(axis=1), axis=-1))
        reference = mix_levels(recipe.reference(dtype), seen) if relative else None
        return Pilot(packed, packed, deviation, reference)
    centre = estimate_packed(s._series, recipe.but(regularise=False))[0]
    wide = estimate_packed(s._series, pilot_recipe(recipe))[0]
    reference = reference_of(s._series, recipe) if relative else None
    return Pilot(centre, wide, standardise(s._series)[1], reference)
