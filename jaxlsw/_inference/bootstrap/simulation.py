"""Replicates that are Gaussian LSW series, simulated from the estimate or from a pilot."""

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.blocks import Index, window
from ..._numerics.compiling import jitted
from ..._numerics.matrices import floor_in_units
from ..._spectrum.estimator import estimate_packed, smoother_of
from ..._spectrum.result import Spectrum
from ..._spectrum.simulate import checked_transfer, draw_trials, transfer_function
from ..intervals.calibrated import Pilot, calibrated_ends, pilot_of
from .ends import with_ends
from .source import Draw, Source


class Percentile(Source):
    """The paper's bootstrap."""

    transfer: jax.Array
    repeats_bias = False

    def draw(self, key: jax.Array | None, first: Index, count: int, floor: bool) -> Draw:
        assert key is not None
        recipe = self.s._recipe.independent().but(regularise=floor)
        series = draw_trials(key, self.transfer, recipe)
        # A simulated band is flat, so a lag keeps the data's own mean frequency.
        own = self.s._series if self.s.is_complex and self.s._origin.from_data else series
        return Draw(own, *estimate_packed(series, recipe, first, count))

    def rank(self, tail: float, replicates: int) -> float:
        return tail


class Calibrated(Percentile):
    """Each unregularised replicate is moved by `shift`, onto the pilot's centre."""

    pilot: Pilot
    shift: jax.Array
    rank = Source.rank

    @property
    def repeats_bias(self) -> bool:  # type: ignore[override]
        return self.s._origin.from_recipe

    def draw(self, key: jax.Array | None, first: Index, count: int, floor: bool) -> Draw:
        if key is None:
            packed, floored = (
                window(a, first, count) for a in (self.pilot.centre, self.s._floored)
            )
            draw = Draw(self.s._series, packed, floored)
        else:
            draw = super().draw(key, first, count, False)
            draw = draw._replace(packed=draw.packed + window(self.shift, first, count))
        if not floor:
            return draw
        reference = jax.tree.map(lambda each: window(each, first, count), self.pilot.reference)
        tol = self.s._recipe.tol
        return Draw(draw.series, *floor_in_units(draw.packed, self.pilot.deviation, tol, reference))


class CalibratedEntries(Calibrated):
    """For the spectrum itself, whose ends are set as `confidence_interval` sets them."""

    repeats_bias = False

    def draw(self, key: jax.Array | None, first: Index, count: int, floor: bool) -> Draw:
        return super().draw(key, first, count, False)

    def refined(self, summary: jax.Array, alpha: float) -> jax.Array:
        return _refined(self, summary, alpha)


@jitted(2)
def _refined(source: Calibrated, summary: jax.Array, alpha: float) -> jax.Array:
    centre, wide = source.pilot[:2]
    return with_ends(summary, *calibrated_ends(centre, summary[3], wide, source.s._recipe, alpha))


def simulated_source(s: Spectrum, method: str, of_entries: bool) -> Source:
    if method == "percentile":
        return Percentile(s, checked_transfer(s, floor=True))
    given = None if s._origin.from_recipe else checked_transfer(s)
    kind = CalibratedEntries if of_entries and not s.is_complex else Calibrated
    return kind(s, *_from_pilot(s, given))


@jitted()
def _from_pilot(s: Spectrum, transfer: jax.Array | None) -> tuple[jax.Array, Pilot, jax.Array]:
    pilot = pilot_of(s)
    if transfer is not None:
        return transfer, pilot, jnp.zeros_like(pk.pack(s._stored))
    truth = floor_in_units(pilot.wide, pilot.deviation, None)[0]
    shift = pilot.centre - smoother_of(s._recipe).expected(truth)
    return transfer_function(truth, definite=True), pilot, shift
