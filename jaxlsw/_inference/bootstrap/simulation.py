"""Replicates that are Gaussian LSW series, simulated from the estimate or from a pilot."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.blocks import window
from ..._numerics.compiling import jitted
from ..._numerics.smoothing import mirror
from ..._spectrum.correction import floor_in_units, mix_levels
from ..._spectrum.estimator import estimate_packed
from ..._spectrum.periodogram import smooth_levels
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.simulate import checked_transfer
from ..._spectrum.simulator import draw_trials, transfer_function
from ..intervals.pilot import Pilot, pilot_of


class Simulated(NamedTuple):
    s: Spectrum
    transfer: jax.Array
    # Calibrated only: the pilot, and what moves an unregularised replicate onto its centre.
    pilot: Pilot | None = None
    shift: Any = None

    def again(self, key: jax.Array, floor: bool, first: Any = 0, count: int | None = None) -> Any:
        """A new series, its packed estimate at `count` times from `first`, and the floored."""
        recipe = self.s._recipe
        series = draw_trials(key, self.transfer, recipe)
        if self.pilot is None:
            return series, *estimate_packed(series, recipe.but(regularise=floor), first, count)
        packed, floored = estimate_packed(series, recipe.but(regularise=False), first, count)
        packed += window(self.shift, first, packed.shape[-1])
        if floor:
            reference = self.pilot.reference
            reference = None if reference is None else window(reference, first, packed.shape[-1])
            packed, floored = floor_in_units(packed, self.pilot.deviation, recipe.tol, reference)
        return series, packed, floored


def simulated_source(s: Spectrum, calibrated: bool) -> Simulated:
    if not calibrated:
        return Simulated(s, checked_transfer(s, floor=True))
    given = None if s._origin.from_recipe else checked_transfer(s)
    return Simulated(s, *_calibrated_source(s, given))


@jitted()
def _calibrated_source(
    s: Spectrum, transfer: jax.Array | None
) -> tuple[jax.Array, Pilot, jax.Array]:
    pilot, recipe = pilot_of(s), s._recipe
    if transfer is not None:
        return transfer, pilot, jnp.zeros_like(pilot.centre)
    truth = floor_in_units(pilot.wide, pilot.deviation, None)[0]
    return transfer_function(truth, definite=True), pilot, pilot.centre - _expected(truth, recipe)


def _expected(truth: jax.Array, recipe: Recipe) -> jax.Array:
    """About the mean of the unregularised estimate, if this is the spectrum."""
    a = recipe.basis.leakage().astype(truth.dtype)
    correction, bins = recipe.correction(truth.real.dtype), recipe.bins
    if recipe.windows is not None:
        binned = mix_levels(a, pk.take(truth, bins.nearest_kept(recipe.stride), -1))
        smoothed = recipe.windows.smooth(binned, correction, recipe.windows.gain, bins)
        return bins.at_times(smoothed, jnp.arange(0, recipe.length, recipe.stride))
    if recipe.bias_correct is not True:
        truth = mix_levels(correction, mix_levels(a, truth))
    return smooth_levels(mirror(truth, recipe.margin), recipe) if recipe.stride == 1 else truth
