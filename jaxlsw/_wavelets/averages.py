"""Moving averages in the place of wavelets, so that the estimator can smooth energies and masks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from .._numerics.blocks import window
from .._numerics.smoothing import moving_mean
from .basis import Basis


@dataclass(frozen=True)
class Averages(Basis):
    """Level j is the mean of the samples within `half_widths[j]`."""

    half_widths: tuple[int, ...]

    def analyse(self, x: jax.Array) -> jax.Array:
        return jnp.stack(list(self.stretch(x, 0, x.shape[-1])))

    def stretch(self, x: jax.Array, first: Any, count: int) -> Iterator[jax.Array]:
        means = {half: moving_mean(x, half) for half in set(self.half_widths)}
        return (window(means[half], first, count) for half in self.half_widths)

    def halo(self) -> int:
        # Every tile is given the whole series.
        return 2**40


def averages(half_widths: Any) -> Averages:
    return Averages("haar", len(half_widths), True, "reflect", tuple(map(int, half_widths)))
