"""One bootstrap replicate: what it is drawn from, and what is kept of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.blocks import window
from ..._numerics.compiling import jitted
from ..._numerics.smoothing import mirror
from ..._spectrum.correction import floor_in_units, mix_levels
from ..._spectrum.normalise import coherence_packed
from ..._spectrum.origins import ESTIMATED
from ..._spectrum.periodogram import smooth_levels
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.simulate import checked_transfer
from ..._spectrum.simulator import draw_trials, transfer_function
from ..intervals.pilot import Pilot, pilot_of
from .statistic import TracedStatistic


class Source(NamedTuple):
    """The process that replicates are drawn from."""

    s: Spectrum
    transfer: jax.Array
    # Calibrated only: the pilot, and what moves an unregularised replicate onto its centre.
    pilot: Pilot | None = None
    shift: jax.Array | None = None


def source_of(s: Spectrum, calibrated: bool) -> Source:
    s = s._unlabelled()
    if not calibrated:
        return Source(s, checked_transfer(s, floor=True))
    given = None if s._origin.from_recipe else checked_transfer(s)
    return Source(s, *_calibrated_source(s, given))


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


def _estimate_again(
    source: Source, key: jax.Array, floor: bool, first: Any = 0, count: int | None = None
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A new series, its packed estimate at `count` times from `first`, and where it was floored."""
    recipe, repeat = source.s._recipe, source.s._origin.repeat
    series = draw_trials(key, source.transfer, recipe)
    if source.pilot is None:
        return series, *repeat(series, recipe.but(regularise=floor), first, count)
    packed, floored = repeat(series, recipe.but(regularise=False), first, count)
    packed += window(source.shift, first, packed.shape[-1])
    if floor:
        reference = source.pilot.reference
        reference = None if reference is None else window(reference, first, packed.shape[-1])
        packed, floored = floor_in_units(packed, source.pilot.deviation, recipe.tol, reference)
    return series, packed, floored


@dataclass(frozen=True)
class Pointwise:
    """A built-in statistic at `count` kept times, so that a pass estimates those times only."""

    quantity: str
    count: int

    def __call__(self, arguments: tuple[Source, Any, Any], key: jax.Array) -> jax.Array:
        source, _, first = arguments
        if self.quantity == "spectrum":
            floor = source.pilot is None and source.s._recipe.regularise
            return _estimate_again(source, key, floor, first, self.count)[1]
        packed = _estimate_again(source, key, True, first, self.count)[1]
        return coherence_packed(packed, self.quantity == "partial coherence", definite=True)


@dataclass(frozen=True)
class Custom:
    """`count` entries of a user's flattened statistic."""

    statistic: TracedStatistic
    count: int

    def __call__(self, arguments: tuple[Source, Any, Any], key: jax.Array) -> jax.Array:
        source, constants, first = arguments
        series, packed, floored = _estimate_again(source, key, source.s._recipe.regularise)
        if source.s.is_complex and source.s._origin.from_data and source.s._series is not None:
            # A simulated band is flat, so a lag keeps the data's own mean frequency.
            series = source.s._series
        replicate = as_replicate(source.s, series, pk.unpack(packed), floored.astype(series.dtype))
        return window(self.statistic.flat(constants, replicate), first, self.count)


def as_replicate(s: Spectrum, series: Any, stored: Any, floored: Any) -> Spectrum:
    return s._with(
        _stored=stored, _floored=floored, _series=series, _transfer=None, _origin=ESTIMATED
    )
