"""From the units of a checked series back to the user's."""

from typing import Any

import jax
import numpy as np

from .._inputs.series import Series
from .._numerics.backend import is_concrete
from .._numerics.units import times_power_of_two


def in_data_units(
    series: Series, mean: jax.Array, error: jax.Array, offset: bool = True
) -> tuple[Any, jax.Array]:
    """Means stay in NumPy float64 if the data came so and JAX's float32 would round them."""
    exponent, centre = series.exponent[..., None, :], series.offset[..., 0, :, :].mT * int(offset)
    error = times_power_of_two(error, exponent)
    if is_concrete(mean) and series.given.dtype.itemsize > mean.dtype.itemsize:
        return times_power_of_two(np.asarray(mean, float), np.asarray(exponent)) + centre, error
    return times_power_of_two(mean, exponent) + centre.astype(mean.dtype), error
