"""What the calibrated methods start from."""

from typing import NamedTuple

import jax

from ..._numerics import packed as pk
from ..._spectrum.result import Spectrum
from .calibration import pilot_recipe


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
    origin, recipe, packed = s._origin, s._recipe, pk.pack(s._stored)
    centre, wide = (
        origin.linear(packed, s._series, each) for each in (recipe, pilot_recipe(recipe))
    )
    reference = origin.reference(packed, s._series, recipe) if recipe.floor == "relative" else None
    return Pilot(centre, wide, origin.deviation(packed, s._series), reference)
