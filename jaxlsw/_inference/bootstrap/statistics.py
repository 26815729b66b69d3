"""What is kept of each replicate: a built-in statistic's packed entries, or a user's values."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics import packed as pk
from ..._numerics.blocks import Index, window
from ..._numerics.compiling import jitted
from ..._numerics.hermitian import as_rows, from_rows
from ..._numerics.normalise import coherence_of
from ..._results.matrices import in_data_units
from ..._spectrum.coherence import coherence, partial_coherence
from ..._spectrum.result import Spectrum
from ..intervals.ends import unpack_ends
from ..statistic.limits import Limits, limits_of_entries
from ..statistic.probing import probe
from ..statistic.traced import TracedStatistic, bare, flatten, trace_statistic
from .source import Replicate, Source

_ROWS = ("lower", "median", "upper", "standard_error")


class Statistic(ABC):
    """It compares by value. Its values have a `shape`, whose last axis may be made in parts."""

    shape: tuple[int, ...]

    @abstractmethod
    def evaluate(
        self, source: Source, given: Any, first: Index, count: int, key: jax.Array | None
    ) -> jax.Array:
        """`count` of the last axis from `first`, for one replicate."""

    @abstractmethod
    def centre(self, source: Source, given: Any, estimate: Any) -> tuple[jax.Array, jax.Array]:
        """The values that replicates scatter round, and the estimate's."""

    @abstractmethod
    def worst(self, values: jax.Array) -> jax.Array:
        """The largest in each simultaneous band."""

    @abstractmethod
    def for_each_value(self, by_band: jax.Array) -> jax.Array:
        """The reverse: each value's own band's."""

    @abstractmethod
    def laid_out(self, summary: jax.Array, draws: Any, s: Spectrum) -> dict[str, Any]:
        """The result's arrays."""


def replicate_values(
    statistic: Statistic, source: Source, given: Any, first: Index, count: int, key: jax.Array
) -> jax.Array:
    return statistic.evaluate(source, given, first, count, key)


def statistic_of(
    function: Any, source: Source, s: Spectrum, estimate: Any, pointwise: bool | None
) -> tuple[Statistic, Any, Limits]:
    """The statistic, the arrays that it is given, and its limits."""
    if any(function is known for known in (None, coherence, partial_coherence)):
        is_power = np.equal(*pk.pairs(len(s.channels)))[:, None, None]
        if function is None and s.is_complex:
            is_power = np.concatenate([is_power, np.zeros_like(is_power)])
        entries = Entries(estimate.quantity, (len(is_power), s.levels, s._recipe.points))
        return entries, (), limits_of_entries(estimate.quantity, s.is_complex, is_power)
    draw = jax.eval_shape(lambda each: each.draw(jax.random.key(0), 0, 1, True), source)
    traced, constants = trace_statistic(function, Replicate.like(s, _series=draw.series))
    series = s._series
    if series is None or series.shape != draw.series.shape:
        series = jnp.ones(draw.series.shape, draw.series.dtype)
    limits = probe(traced, constants, Replicate.like(source.s, _series=series))
    if pointwise is not None:
        limits = limits._replace(pointwise=jnp.full(traced.size, pointwise))
    return Values(traced, (traced.size,)), (constants, limits.pointwise), limits


@dataclass(frozen=True)
class Entries(Statistic):
    """(row, level, time), so that a pass estimates its own times only."""

    quantity: str
    shape: tuple[int, ...]

    def evaluate(
        self, source: Source, given: Any, first: Index, count: int, key: jax.Array | None
    ) -> jax.Array:
        if self.quantity == "spectrum":
            draw = source.draw(key, first, count, source.s._recipe.regularise)
            return as_rows(draw.spectrum(True, keep_links=False))
        packed = source.draw(key, first, count, True).correlations(True)
        return coherence_of(packed, self.quantity != "coherence", True, source.s._recipe.null)

    def centre(self, source: Source, given: Any, estimate: Any) -> tuple[jax.Array, jax.Array]:
        is_spectrum = self.quantity == "spectrum"
        rows = _as_rows(estimate._stored if is_spectrum else estimate.values)
        # Only a modulus has a bias to allow for.
        return rows if is_spectrum or not source.s.is_complex else _centre(self, source, ()), rows

    def worst(self, values: jax.Array) -> jax.Array:
        return values.max(axis=-1, keepdims=True)

    def for_each_value(self, by_band: jax.Array) -> jax.Array:
        return by_band

    def laid_out(self, summary: jax.Array, draws: Any, s: Spectrum) -> dict[str, Any]:
        arrays = _unpacked(summary, draws, self.quantity == "spectrum" and s.is_complex)
        if self.quantity != "spectrum":
            return arrays
        return {
            name: in_data_units(array, s._exponent, s._labels, "interval", arrays["upper"])
            for name, array in arrays.items()
        }


@dataclass(frozen=True)
class Values(Statistic):
    """A user's, flattened. It is given what it closes over, and which values are pointwise."""

    traced: TracedStatistic
    shape: tuple[int, ...]

    def evaluate(
        self, source: Source, given: Any, first: Index, count: int, key: jax.Array | None
    ) -> jax.Array:
        (constants, pointwise), s = given, source.s
        draw = source.draw(key, 0, s._recipe.points, s._recipe.regularise)
        replicate = Replicate.like(
            s, _series=draw.series, _floored=draw.floored.astype(s._exponent.dtype)
        )

        def values(kind: Any) -> jax.Array:
            stored = pk.unpack(draw.spectrum(kind))
            return self.traced.flat(constants, replicate._with(_stored=stored))

        def fill(found: jax.Array, kind: jax.Array) -> tuple[jax.Array, None]:
            wanted = pointwise == kind
            new = jax.lax.cond(wanted.any(), lambda: values(kind), lambda: found)
            return jnp.where(wanted, new, found), None

        if draw.powers is None:
            return window(values(True), first, count)
        nothing = jnp.zeros(self.shape, s._exponent.dtype)
        return window(jax.lax.scan(fill, nothing, jnp.array([True, False]))[0], first, count)

    def centre(self, source: Source, given: Any, estimate: Any) -> tuple[jax.Array, jax.Array]:
        return _centre(self, source, given), flatten(bare(estimate), source.s._exponent.dtype)

    def worst(self, values: jax.Array) -> jax.Array:
        bands = self._bands()
        return jax.ops.segment_max(values, bands, int(bands.max()) + 1)

    def for_each_value(self, by_band: jax.Array) -> jax.Array:
        return pk.take(by_band, self._bands())

    def laid_out(self, summary: jax.Array, draws: Any, s: Spectrum) -> dict[str, Any]:
        arrays = dict(zip(_ROWS, map(self.traced.unflatten, summary), strict=True))
        return arrays | {"draws": None if draws is None else self.traced.unflatten(draws)}

    def _bands(self) -> np.ndarray:
        """A labelled result has a band for each level and entry, and a bare array is one band."""
        found, used = [], 0
        for leaf, labelled in zip(
            jax.tree.leaves(self.traced.shapes), self.traced.labelled, strict=True
        ):
            shape = (1 + (leaf.dtype.kind == "c"), *leaf.shape)
            own = (*shape[:-3], 1, *shape[-2:]) if labelled else (1,) * len(shape)
            found.append(np.broadcast_to(used + np.arange(math.prod(own)).reshape(own), shape))
            used += math.prod(own)
        return np.concatenate([each.ravel() for each in found]).astype(np.int32)


@jitted(0)
def _centre(statistic: Statistic, source: Source, given: Any) -> jax.Array:
    return statistic.evaluate(source, given, 0, statistic.shape[-1], None)


@jitted()
def _as_rows(matrices: jax.Array) -> jax.Array:
    return as_rows(pk.pack(matrices))


@jitted(2)
def _unpacked(summary: jax.Array, draws: Any, two_parts: bool) -> dict[str, jax.Array]:
    lower, median, upper, error = (from_rows(row, two_parts) for row in summary)
    lower, upper, error = *unpack_ends(lower, upper), pk.unpack(error)
    error = jax.lax.complex(error.real, jnp.abs(error.imag)) if two_parts else error
    arrays = dict(zip(_ROWS, (lower, pk.unpack(median), upper, error), strict=True))
    if draws is not None:
        arrays["draws"] = jax.vmap(lambda rows: pk.unpack(from_rows(rows, two_parts)))(draws)
    return arrays
