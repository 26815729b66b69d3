"""Each trial's or subject's own value of a statistic, and the slope of those on a column."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from .effects import Residuals
from .statistics import PooledStatistic, Units


class Slopes(NamedTuple):
    # (row, level, time), and (level, time): where there are enough data for it
    slope: jax.Array
    enough: jax.Array
    # What is permuted, and its score as it was observed.
    residuals: Any
    observed: jax.Array


@jitted(0, 4, once=True)
def over_trials(
    statistic: PooledStatistic, units: Units, span: Any, owners: jax.Array, count: int, *design: Any
) -> Slopes:
    """One slope over all trials; or, with no basis of other columns, one for each subject."""
    (column, others), members = design, owners == jnp.arange(count)[:, None]
    sizes = members.sum(axis=1, dtype=column.dtype)[owners, None, None]
    weights = _relative(units.held, owners, count) * sizes
    enough = units.enough(members)
    influence = _jackknife(statistic, units, span, owners, count) * (sizes - weights)[:, None]
    influence = jnp.where(enough[owners, None], influence, 0)
    influence -= weights[:, None] * _totals(influence, owners, count)[owners] / sizes[..., None]
    slopes = _slopes(influence, weights, column, owners, count)
    if others is None:
        return _about_zero(slopes, slopes, enough)
    residuals = Residuals.of(influence, column, others)
    return Slopes(slopes[0], enough[0], residuals, residuals.score())


@jitted(0, once=True)
def over_subjects(
    statistic: PooledStatistic, units: Units, span: Any, members: Any, groups: Any, *design: Any
) -> Slopes:
    """A subject's value is the mean over its `groups` (subject, set) of sets of trials."""
    (column, others, roots), values = design, statistic.of_sets(units, members)
    shown = _changes(statistic, values, span)
    tested = jax.vmap(units.scale.forth)(values) if span is None else shown
    counted = jnp.asarray(groups, values.dtype)[..., None, None] * units.enough(members)[
        None
    ].astype(values.dtype)
    present = counted.any(axis=1)
    together = jnp.zeros(len(present), jnp.int32)
    weights = _relative(
        present.astype(values.dtype) * roots[:, None, None] ** 2, together, 1
    ) * len(present)

    def influence(values: jax.Array) -> jax.Array:
        shares = counted / jnp.maximum(counted.sum(axis=1, keepdims=True), 1)
        own = einsum("sglt,grlt->srlt", shares, jnp.nan_to_num(values)) * weights[:, None]
        return own - weights[:, None] * own.mean(axis=0, keepdims=True)

    slope = _slopes(influence(shown), weights, column / roots, together, 1)[0]
    residuals = Residuals.of(influence(tested) / roots[:, None, None, None], column, others)
    return Slopes(slope, 2 * present.sum(axis=0) >= len(present), residuals, residuals.score())


@jitted(0, once=True)
def changes_of_subjects(
    statistic: PooledStatistic, paired: Units, span: Any, members: jax.Array
) -> Slopes:
    """From trials that are `with_baselines`."""
    none = jnp.zeros_like(members)
    sets = jnp.hstack([members, none]), jnp.hstack([none, members])
    own, base = (statistic.of_sets(paired, each) for each in sets)
    tested = jax.vmap(paired.scale.forth)(own) - jax.vmap(paired.scale.forth)(base)
    enough = paired.enough(sets[0]) & paired.enough(sets[1])
    return _about_zero(_changes(statistic, own, span), tested, enough)


@jitted(0, once=True)
def change_of_all(statistic: PooledStatistic, both: jax.Array, span: Any) -> jax.Array:
    return _changes(statistic, both[:1], span)[0]


def baseline_times(span: np.ndarray, points: int, owners: np.ndarray) -> np.ndarray:
    """(trial, time): the time in the baseline that stands beside each time of each trial.

    A trial goes to and fro in its baseline. A subject's trials start at evenly spread places, so
    that together they always cover the whole of it.
    """
    period, order = 2 * len(span), np.argsort(np.argsort(owners, kind="stable"))
    sizes = np.bincount(owners)
    rank = order - (np.cumsum(sizes) - sizes)[owners]
    starts = (rank + owners / len(sizes)) * period // sizes[owners]
    places = (np.arange(points) + starts.astype(int)[:, None]) % period
    return span[np.minimum(places, period - 1 - places)]


@jitted()
def with_baselines(units: Units, times: jax.Array) -> Units:
    """Twice as many: the trials, and then their own baselines at these `baseline_times`."""

    def doubled(values: jax.Array) -> jax.Array:
        return jnp.concatenate([values, jax.vmap(lambda own, at: own[..., at])(values, times)])

    sums, weights, held = jax.tree.map(doubled, (units.sums, units.weights, units.held))
    return units._replace(sums=sums, weights=weights, held=held)


def _changes(statistic: PooledStatistic, values: jax.Array, span: Any) -> jax.Array:
    """(set, row, level, time) against the baseline. `span` is True (level or 1, time) within it."""
    if span is None:
        return values
    base = jnp.mean(values, axis=-1, keepdims=True, where=span[None, None])
    return 10 * jnp.log10(values / base) if statistic.quantity == "power" else values - base


def _jackknife(
    statistic: PooledStatistic, units: Units, span: Any, owners: jax.Array, count: int
) -> jax.Array:
    """How far each trial moves the statistic of its own subject (Richter and others, 2015)."""
    sums, weights = jax.tree.map(lambda a: _totals(a, owners, count), (units.sums, units.weights))
    trials = _totals(jnp.ones(len(owners), weights.dtype), owners, count)
    faint = units.weights.min()

    def without(trial: Any) -> jax.Array:
        own, weight, owner = trial
        left = jnp.maximum(weights[owner] - weight, faint)[None]
        means = [(total[owner] - each) / left for total, each in zip(sums, own, strict=True)]
        return statistic.value(units, means, trials[owner] - 1)

    values = _changes(statistic, lax.map(without, (units.sums, units.weights, owners)), span)
    values = jnp.nan_to_num(values, posinf=0, neginf=0) + 0 * units.sums[0].real.sum()
    # Their mean stands for the statistic of all, from which it differs by a bias of order 1/n².
    return (_totals(values, owners, count) / trials[:, None, None, None])[owners] - values


def _totals(values: jax.Array, owners: jax.Array, count: int) -> jax.Array:
    return jax.ops.segment_sum(values, owners, count)


def _relative(weights: jax.Array, owners: jax.Array, count: int) -> jax.Array:
    totals = _totals(weights, owners, count)[owners]
    return weights / jnp.where(totals > 0, totals, 1)


def _slopes(
    influence: jax.Array, weights: jax.Array, column: jax.Array, owners: jax.Array, count: int
) -> jax.Array:
    """(owner, row, level, time), by least squares. A unit's influence is its weight times its
    value's distance from the mean."""
    x = column[:, None, None]
    mass, mean, squares = (_totals(weights * x**power, owners, count) for power in range(3))
    spread = squares - mean**2 / jnp.where(mass > 0, mass, 1)
    spread = jnp.where(spread > jnp.finfo(x.dtype).eps ** 0.5 * squares, spread, jnp.inf)
    return _totals(influence * x[:, None], owners, count) / spread[:, None]


def _about_zero(shown: jax.Array, tested: jax.Array, present: jax.Array) -> Slopes:
    """Of each subject's own effect (subject, row, level, time), where it is `present`."""
    present = jnp.broadcast_to(present, (len(shown), *shown.shape[2:]))
    tested, ones = jnp.where(present[:, None], tested, 0), jnp.ones(len(shown), shown.dtype)
    residuals = Residuals.of(tested, ones, ones[:, None][:, :0])
    mean = jnp.mean(shown, axis=0, where=present[:, None])
    return Slopes(mean, 2 * present.sum(axis=0) >= len(shown), residuals, residuals.score())


def equal_sets(owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sets (set, trial) of as many trials as the subject with fewest has, and (subject, set).

    A mean of fewer trials is noisier, and so has a larger modulus and a smaller logarithm. Sets of
    one size share that bias, and between them hold every trial.
    """
    sizes, sets, whose = np.bincount(owners), [], []
    for who, size in enumerate(sizes):
        own = np.flatnonzero(owners == who)
        for start in range(0, size, sizes.min()):
            sets.append(np.isin(np.arange(len(owners)), np.roll(own, -start)[: sizes.min()]))
            whose.append(who)
    return np.array(sets), np.arange(len(sizes))[:, None] == whose
