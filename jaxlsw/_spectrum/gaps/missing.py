"""`missing=`: from trials with gaps and joins to a series that filters can read."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs.checks import warn
from ..._inputs.labels import Labels
from ..._inputs.on_disk import Reader, chunks_of
from ..._inputs.series import Series, least_observed
from ..._inputs.trials import Trials
from ..._numerics.arguments import check_choice, listing
from ..._numerics.backend import is_traced, where_it_is
from ..._numerics.blocks import map_leading
from ..._numerics.compiling import jitted
from ..._wavelets.bank import FilterBank
from ..recipe import Recipe
from .bridges import bridged_on_disk, bridged_trial, held_over, levelled_in_memory
from .completion import complete
from .weights import coefficient_weights

# A channel is named if its gaps take this share of the rows from the others.
_COSTLY = 0.1


class Rows(NamedTuple):
    """What is left out of a series."""

    # (..., trial, time): True where a row counts; and (time,): True where a new run starts
    kept: Any
    starts: np.ndarray | None

    def weigh(self, recipe: Recipe) -> Recipe:
        if recipe.edges is not None:
            raise TypeError(
                "Which coefficients a gap or a join reaches follows from the filters, and their "
                "frequencies are traced. Pass concrete ones, or one unbroken stretch."
            )
        return recipe.but(weights=_weights(recipe.basis, *self))


class Prepared(NamedTuple):
    series: Series
    # (..., time, channel): the share of the trials that was imputed
    imputed: jax.Array | None
    rows: Rows | None

    def weigh(self, recipe: Recipe) -> Recipe:
        return recipe if self.rows is None else self.rows.weigh(recipe)


def check_missing(missing: str | None, labels: Labels) -> str:
    if missing is None:
        return "skip" if labels.marked else "raise"
    return check_choice("missing", missing, "raise", "skip", "impute")


def check_without_imputing(missing: str | None, labels: Labels) -> str:
    return check_choice("missing", check_missing(missing, labels), "raise", "skip")


def prepared(trials: Trials, missing: str | None, ragged: bool = False, **allowed: Any) -> Prepared:
    """`ragged` asks for the rows of trials of unequal length, even if they are complete."""
    labels, missing = trials.labels, check_missing(missing, trials.labels)
    if labels.joins:
        trials = replace(trials, values=levelled_in_memory(trials.values, labels.joins))
    kept = _complete_rows(trials) if missing == "skip" else None
    if kept is not None:
        trials = replace(trials, values=held_over(trials.values, kept))
        kept = kept if trials.pooled else kept[..., None, :]
    series = trials.prepare(gaps=missing == "impute", **allowed)
    shape = (*series.values.shape[:-2], labels.length)
    series, imputed = complete(series) if missing == "impute" else (series, None)
    if kept is not None:
        series = replace(series, values=_bridged(series.values, kept))
    elif labels.joins or (trials.lengths and (ragged or missing == "skip")):
        kept = np.ones(shape, bool)
    else:
        return Prepared(series, imputed, None)
    if trials.lengths:
        kept = kept & (np.arange(labels.length) < np.array(trials.lengths)[:, None])
    return Prepared(series, imputed, Rows(kept, _starts(labels)))


def prepared_on_disk(reader: Reader, missing: str) -> tuple[Reader, Rows | None]:
    labels = reader.labels
    kept, costs = np.ones(labels.length, bool), np.zeros(len(labels.channels))
    for first, last in chunks_of(reader) if missing == "skip" else ():
        gaps = np.isnan(reader.read(first, last))
        kept[first:last], costs = ~gaps.any(axis=1), costs + _costs(gaps)
    if kept.all() and not labels.joins:
        return reader, None
    _check_what_is_left(kept.sum(), costs / labels.length, labels)
    return bridged_on_disk(reader, kept), Rows(kept[None], _starts(labels))


def warn_if_empty(held: Any, bank: FilterBank) -> None:
    """For the levels that a result is of no use without."""
    if held is None or is_traced(held):
        return
    levels = np.arange(bank.levels)[bank.essential()]
    empty = ~np.asarray(held)[..., levels, :].any(axis=-1).reshape(-1, len(levels))
    if names := [
        bank.level_names()[j] if bank.level_names() else int(j) + 1
        for j in levels[empty.any(axis=0)]
    ]:
        warn(
            f"No window at level {listing(names)} holds enough data between the gaps, so all its "
            "values are NaN. For many short gaps, pass missing='impute'."
        )


def _starts(labels: Labels) -> np.ndarray | None:
    return np.isin(np.arange(labels.length), labels.joins) if labels.joins else None


def _complete_rows(trials: Trials) -> Any:
    """(..., time), or None if all are known to be."""
    if is_traced(trials.values):
        return ~jnp.isnan(trials.values).any(axis=-1)
    with jax.ensure_compile_time_eval():
        x = where_it_is(trials.values)
        gaps = np.asarray(x != x)
    if not gaps.any():
        return None
    kept = ~gaps.any(axis=-1)
    fewest = kept.sum(axis=(-2, -1) if trials.pooled else -1).min()
    _check_what_is_left(fewest, _costs(gaps[~kept]) / kept.size, trials.labels)
    return kept


def _costs(gaps: np.ndarray) -> np.ndarray:
    """(channel,): of the rows (row, channel) that some channel has, how many each lacks."""
    return gaps[~gaps.all(axis=1)].sum(axis=0)


def _check_what_is_left(rows: int, costs: np.ndarray, labels: Labels) -> None:
    said = ""
    if costly := [
        labels.channels[p] for p in np.argsort(-costs, kind="stable") if costs[p] >= _COSTLY
    ]:
        said = (
            f"Gaps in {listing(costly)} take up to {costs.max():.0%} of the rows from the other "
            "channels, as missing='skip' leaves out whole rows. Drop the channel, or pass "
            "missing='impute'."
        )
    if rows < (least := least_observed(labels.length)):
        raise ValueError(
            f"There is too little data: {rows} rows of {labels.length} have no gap, where {least} "
            f"are needed. {said or 'Keep only the stretch that was recorded.'}"
        )
    if said:
        warn(said)


@jitted()
def _bridged(series: jax.Array, kept: jax.Array) -> jax.Array:
    return map_leading(bridged_trial, kept.ndim - 1)(series, kept)


@jitted(0)
def _weights(bank: FilterBank, kept: jax.Array, starts: jax.Array | None) -> jax.Array:
    return map_leading(lambda own: coefficient_weights(bank, own, starts), kept.ndim - 2)(kept)
