"""Each statistic of a set of trials, as a function of the mean of something linear in them.

A trial is smoothed once, as a permutation or a jackknife only changes its weight. A statistic's
values are (row, level, time).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._connectivity.granger import measure_of
from ..._connectivity.local_models import Models, fitted_times, frequencies_of, row_weights
from ..._connectivity.measures import Measure
from ..._connectivity.windows import in_tiles, with_diagonal
from ..._numerics import packed as pk
from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from ..._numerics.grams import rows_needed, windowed_grams
from ..._numerics.normalise import coherence_of
from ..._spectrum.estimator import combined_periodograms, smoother_of, standardise
from ..._spectrum.recipe import Recipe
from ..statistic.limits import Limits, Scale
from ..statistic.traced import TracedStatistic

# Past its end a trial counts this little: only where its whole set has ended.
_ENDED = 1e-6


class Units(NamedTuple):
    """Trials, or subjects."""

    # The result for all trials together, without labels, and what the statistic takes from it.
    s: Any
    shared: jax.Array
    # Each (unit, entry, level or 1, time), already times the weights (unit, level or 1, time).
    sums: list[jax.Array]
    weights: jax.Array
    # (trial, level or 1, time): the share of each window that counts
    held: jax.Array
    trials_in_each: Any
    # What a user's statistic closes over.
    constants: Any = ()
    # Where the statistic's spread does not depend on its size.
    scale: Any = None

    def enough(self, members: Any) -> jax.Array:
        """(set, level, time): where each of the sets (set, trial) has enough data for a value."""
        members = jnp.asarray(members, self.held.dtype)
        trials = members.sum(axis=1)[:, None, None]
        share = einsum("sn,nlt->slt", members, self.held) / trials
        return self.s._recipe.enough_of(share, trials) > 0


@dataclass(frozen=True)
class PooledStatistic(ABC):
    # None for bare arrays.
    quantity: str | None
    # Whether a trial's terms are divided by the weight of its window, or carry it still.
    is_a_mean: ClassVar[bool] = False

    def prepared(self, s: Any) -> tuple[jax.Array, jax.Array]:
        """The trials (trial, channel, time), and what `Units.shared` is to be."""
        return standardise(s._series)

    def held(self, recipe: Recipe, dtype: np.dtype) -> jax.Array:
        return smoother_of(recipe).share_that_counts(dtype)

    @abstractmethod
    def terms(self, trial: jax.Array, recipe: Recipe, shared: jax.Array) -> list[jax.Array]:
        """Each (entry, level or 1, time), of one trial (1, channel, time)."""

    @abstractmethod
    def value(self, units: Units, means: list[jax.Array], trials: jax.Array) -> jax.Array:
        """From the mean of the terms over so many trials."""

    def laid_out(self, rows: jax.Array, untested: float = 0) -> Any:
        """As a result has it."""
        return pk.unpack(rows)

    def of_sets(self, units: Units, members: Any) -> jax.Array:
        """(set, row, level, time), for `members` (set, unit)."""
        members = jnp.asarray(members, units.weights.dtype)
        totals = einsum("su,ult->slt", members, units.weights)[:, None]
        means = [einsum("su,uelt->selt", members, each) / totals for each in units.sums]
        trials = members.sum(axis=1) * units.trials_in_each
        return lax.map(lambda each: self.value(units, *each), (means, trials))


@dataclass(frozen=True)
class OfSpectrum(PooledStatistic):
    """Power, a coherence, or a function of the user's own, which is `traced`."""

    traced: TracedStatistic | None = None
    is_a_mean: ClassVar[bool] = True

    def terms(self, trial: jax.Array, recipe: Recipe, shared: jax.Array) -> list[jax.Array]:
        return combined_periodograms(trial, recipe)

    def value(self, units: Units, means: list[jax.Array], trials: jax.Array) -> jax.Array:
        s = units.s
        spectrum, floored = smoother_of(s._recipe).finish(means, units.shared)
        packed = pk.lower(spectrum)
        if self.traced is not None:
            flat = self.traced.flat(units.constants, s._with(_stored=spectrum, _floored=floored))
            return self.as_rows(flat)
        if self.quantity == "power":
            return pk.diagonal(packed)
        return coherence_of(packed, self.quantity != "coherence", True, s._recipe.null)

    def as_rows(self, flat: jax.Array) -> jax.Array:
        assert self.traced is not None
        shape = jax.tree.leaves(self.traced.shapes)[0].shape[:2] if self.quantity else (1, 1)
        return jnp.moveaxis(flat.reshape(*shape, -1), -1, 0)

    def laid_out(self, rows: jax.Array, untested: float = 0) -> Any:
        if self.traced is not None:
            return self.traced.unflatten(jnp.moveaxis(rows, 0, -1).ravel())
        if self.quantity == "power":
            own = np.eye(len(rows), dtype=bool)
            return jnp.where(own, rows.transpose(1, 2, 0)[..., None], untested)
        return pk.unpack(rows)


@dataclass(frozen=True)
class OfSynchrony(PooledStatistic):
    measure: Measure

    def terms(self, trial: jax.Array, recipe: Recipe, shared: jax.Array) -> list[jax.Array]:
        return list(in_tiles(trial, recipe, self.measure).swapaxes(0, 1))

    def value(self, units: Units, means: list[jax.Array], trials: jax.Array) -> jax.Array:
        return with_diagonal(self.measure.value(jnp.stack(means, axis=1), trials), self.measure)


@dataclass(frozen=True)
class OfDirection(PooledStatistic):
    """Its terms are Gram matrices, one for each way of time. Their last row is the time itself."""

    models: Models
    ways: tuple[int, ...]

    def prepared(self, s: Any) -> tuple[jax.Array, jax.Array]:
        return s._series, self.models.lattice(s._series)

    def held(self, recipe: Recipe, dtype: np.dtype) -> jax.Array:
        times = self._times(recipe, 1)
        return self._grams(jnp.ones((1, 1, len(times)), dtype), recipe, 1)[None, :, 0, 0]

    def terms(self, trial: jax.Array, recipe: Recipe, shared: jax.Array) -> list[jax.Array]:
        def near_zero(times: Any) -> jax.Array:
            return (jnp.asarray(times, trial.dtype) - recipe.length / 2) / (recipe.margin + 1)

        def along(way: int) -> jax.Array:
            times = self._times(recipe, way)
            rows = self.models.stacked(trial, shared, times, way)
            grams = self._grams(jnp.hstack([rows, near_zero(times)[None, None]]), recipe, way)
            # Time counts from each window's middle, so that windows at any times may be pooled.
            middle = near_zero(np.arange(0, recipe.length, recipe.stride))[:, None]
            for _ in range(2):
                grams = grams.at[:, -1].add(-middle * grams[:, 0]).mT
            return pk.lower(grams)[:, None]

        return [along(way) for way in self.ways]

    def value(self, units: Units, means: list[jax.Array], trials: jax.Array) -> jax.Array:
        recipe = units.s._recipe

        def one(gram: jax.Array) -> jax.Array:
            if self.models.detrend:
                line = gram[-1] - gram[0] * gram[0, -1] / gram[0, 0]
                gram -= line[:, None] * line / jnp.where(line[-1] > 0, line[-1], jnp.inf)
            return measure_of(self.models, units.shared, frequencies_of(recipe), gram[:-1, :-1])[0]

        # As in `granger`, models are fitted a few times in each window and joined by lines.
        kept = np.arange(recipe.points)
        fitted = np.union1d(kept[:: fitted_times(recipe)[0] // recipe.stride], kept[-1])
        lines = np.array([np.interp(kept, fitted, each) for each in np.eye(len(fitted))])
        grams = pk.unpack(jnp.concatenate(means, axis=1)[..., fitted])
        values = jax.vmap(jax.vmap(one))(grams)
        net = jnp.nan_to_num(values[0] - values[1:].sum(axis=0))
        rows = net.reshape(len(fitted), -1, net.shape[-1])
        return einsum("frl,ft->rlt", rows, lines.astype(net.dtype))

    def laid_out(self, rows: jax.Array, untested: float = 0) -> Any:
        return jnp.moveaxis(rows, 0, -1).reshape(*rows.shape[1:], self.models.channels, -1)

    def _times(self, recipe: Recipe, way: int) -> jax.Array:
        count = rows_needed(recipe.kernels[0], recipe.stride, recipe.points)
        return self.models.times(recipe, -recipe.margin, count, way)

    def _grams(self, rows: jax.Array, recipe: Recipe, way: int) -> jax.Array:
        if recipe.weights is not None:
            weights = row_weights(recipe, self._times(recipe, way), way, rows.dtype)
            rows *= jnp.sqrt(weights)[:, None]
        return windowed_grams(rows, recipe.kernels[0], recipe.stride, recipe.points)


@jitted(0, 3)
def smooth_units(statistic: PooledStatistic, s: Any, owners: jax.Array, count: int) -> Units:
    """`owners` gives each trial's unit, of so many."""
    (series, shared), recipe = statistic.prepared(s), s._recipe
    lengths = np.array(recipe.lengths or [recipe.length] * recipe.trials)[:, None]
    reaches: Any = np.where(np.arange(0, recipe.length, recipe.stride) < lengths, 1, _ENDED)
    reaches, alone = jnp.asarray(reaches[:, None], series.dtype), recipe.but(trials=1, lengths=None)
    own, held = None, reaches
    if recipe.weights is not None:
        own = recipe.weights.swapaxes(0, 1)[:, :, None]
        held = lax.map(lambda each: statistic.held(alone.but(weights=each), series.dtype), own)
        reaches = jnp.maximum(held, _ENDED) if statistic.is_a_mean else reaches
    weights = jax.ops.segment_max(reaches, owners, count)
    shares = reaches * (weights / jax.ops.segment_sum(reaches, owners, count))[owners]

    def terms(row: jax.Array, own: jax.Array | None) -> list[jax.Array]:
        return statistic.terms(row, alone.but(weights=own), shared)

    def add(totals: Any, trial: Any) -> tuple[Any, None]:
        row, own, owner, share = trial
        parts = zip(totals, terms(row[None], own), strict=True)
        return [total.at[owner].add(part * share) for total, part in parts], None

    shapes = jax.eval_shape(terms, series[:1], None)
    zeros = [jnp.zeros((count, *each.shape), each.dtype) for each in shapes]
    sums = lax.scan(add, zeros, (series, own, owners, shares))[0]
    return Units(s, shared, sums, weights, held, jnp.asarray(recipe.trials / count, series.dtype))


@jitted(0)
def scale_of(statistic: PooledStatistic, units: Units, limits: Limits) -> Scale:
    pooled = statistic.of_sets(units, np.ones((1, len(units.weights))))[0]
    return limits.around(pooled, pooled, pooled).scale(pooled)
