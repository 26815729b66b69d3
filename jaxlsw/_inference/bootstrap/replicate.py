"""One bootstrap replicate: what it is drawn from, and what is kept of it."""

from dataclasses import dataclass
from typing import Any

import jax

from ..._numerics import packed as pk
from ..._numerics.blocks import window
from ..._spectrum.normalise import coherency_packed, modulus
from ..._spectrum.origins import ESTIMATED
from ..._spectrum.result import Spectrum
from ..intervals.ends import as_rows
from .resampling import Residuals, Trials
from .simulation import Simulated
from .statistic import TracedStatistic

Source = Residuals | Simulated | Trials


@dataclass(frozen=True)
class Pointwise:
    """A built-in statistic at `count` kept times, so that a pass estimates those times only."""

    quantity: str
    # Whether a spectrum is floored; a coherence always is.
    floor: bool
    count: int

    def __call__(self, arguments: tuple[Source, Any, Any], key: jax.Array) -> jax.Array:
        source, _, first = arguments
        if self.quantity == "spectrum":
            return as_rows(source.again(key, self.floor, first, self.count)[1])
        packed, partial = (
            source.again(key, True, first, self.count)[1],
            self.quantity != "coherence",
        )
        values = coherency_packed(packed, partial, definite=True)
        return modulus(values) if source.s.is_complex else values


@dataclass(frozen=True)
class Custom:
    """`count` entries of a user's flattened statistic."""

    statistic: TracedStatistic
    count: int

    def __call__(self, arguments: tuple[Source, Any, Any], key: jax.Array) -> jax.Array:
        source, constants, first = arguments
        series, packed, floored = source.again(key, source.s._recipe.regularise)
        if source.s.is_complex and source.s._origin.from_data and source.s._series is not None:
            # A simulated band is flat, so a lag keeps the data's own mean frequency.
            series = source.s._series
        replicate = as_replicate(source.s, series, pk.unpack(packed), floored.astype(series.dtype))
        return window(self.statistic.flat(constants, replicate), first, self.count)


def as_replicate(s: Spectrum, series: Any, stored: Any, floored: Any) -> Spectrum:
    return s._with(
        _stored=stored, _floored=floored, _series=series, _transfer=None, _origin=ESTIMATED
    )
