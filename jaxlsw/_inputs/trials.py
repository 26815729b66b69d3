"""Trials as users have them: of unequal length, on several axes, and with an evoked response."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._numerics.arguments import check_flag, listing
from .._numerics.backend import is_traced
from .checks import warn
from .containers import open_container
from .foreign import familiar
from .labels import Labels
from .series import Series, labelled, prepare_series


@dataclass(frozen=True)
class Trials:
    # (..., time, channel). If `pooled`, the axis before time holds the trials that are pooled.
    values: Any
    labels: Labels
    pooled: bool
    # Each pooled trial's own length, if they differ. Beyond it, `values` holds its mirror image.
    lengths: tuple[int, ...] | None = None
    # Whether the pooled trials' mean was taken out.
    evoked_removed: bool = False

    @property
    def count(self) -> int:
        """How many make one spectrum."""
        return self.values.shape[-3] if self.pooled else 1

    def prepare(self, **allowed: Any) -> Series:
        return prepare_series(self.values, self.labels, pool=self.pooled, **allowed)


def read_trials(
    x: Any, channels: Any, sampling_rate: Any, pool: Any, remove_evoked: Any = False
) -> Trials:
    remove_evoked = check_flag("remove_evoked", remove_evoked)
    x = familiar(x)
    if _is_ragged(x):
        if not _pooled_axes(pool, (), 1):
            raise ValueError(
                f"The trials differ in length, from {min(map(len, x))} to {max(map(len, x))} "
                "samples. Pass pool=True to pool them from their common start, or cut them to one "
                "length."
            )
        rows, labels = read_each(x, channels, sampling_rate)
        trials = stacked(without_evoked(rows) if remove_evoked else rows, labels)
        return replace(trials, evoked_removed=remove_evoked)
    contents = open_container(x)
    values, labels = labelled(contents, channels, sampling_rate)
    leading = values.ndim - 2
    axes = _pooled_axes(pool, contents.trial_axes, leading)
    if axes:
        kept = [axis for axis in range(leading) if axis not in axes]
        values = values.transpose(*kept, *axes, leading, leading + 1)
        shape = values.shape
        values = values.reshape(*shape[: len(kept)], math.prod(shape[len(kept) : -2]), *shape[-2:])
    if remove_evoked:
        values = _centred_over_trials(values if values.ndim > 2 else values[None])
    return Trials(values, labels, bool(axes), None, remove_evoked and bool(axes))


def one_length(trials: Trials, call: str) -> Trials:
    if trials.lengths:
        raise ValueError(f"{call} needs trials of one length. Cut them, or use lsw.estimate.")
    return trials


def read_each(trials: Sequence[Any], channels: Any, sampling_rate: Any) -> tuple[list[Any], Labels]:
    """Each trial's values, with channels matched by name, and the labels of the longest."""
    read = [labelled(open_container(each), channels, sampling_rate) for each in trials]
    first, rows = read[0][1], []
    for number, (values, labels) in enumerate(read):
        if values.ndim != 2:
            raise ValueError(f"Trial {number} must be (time, channel), not {values.shape}.")
        rows.append(in_order_of(first, values, labels, f"Trial {number}", "trial 0"))
    longest = max((labels for _, labels in read), key=lambda labels: labels.length)
    shared = all(np.array_equal(each.time, longest.time[: each.length]) for _, each in read)
    longest = longest.with_marks_of(labels for _, labels in read)
    return rows, replace(longest, channels=first.channels, index=longest.index if shared else None)


def in_order_of(wanted: Labels, values: Any, labels: Labels, this: str, other: str) -> Any:
    """The values with their channels in the wanted order, if channels and rate are the same."""
    if set(labels.channels) != set(wanted.channels):
        raise ValueError(
            f"Trials need the same channels. {this} has {listing(labels.channels)}, and {other} "
            f"has {listing(wanted.channels)}."
        )
    rates = labels.sampling_rate, wanted.sampling_rate
    if rates[0] and rates[1] and not math.isclose(rates[0], rates[1], rel_tol=1e-3):
        raise ValueError(f"{this} is sampled at {rates[0]:g} Hz, and {other} at {rates[1]:g} Hz.")
    return values[..., np.array([labels.position(name) for name in wanted.channels])]


def stacked(rows: Sequence[Any], labels: Labels) -> Trials:
    lengths, xp = tuple(len(row) for row in rows), jnp if is_traced(rows) else np
    padded = [xp.pad(row, [(0, max(lengths) - len(row)), (0, 0)], "symmetric") for row in rows]
    labels = labels.first(max(lengths))
    return Trials(xp.stack(padded), labels, True, lengths if len(set(lengths)) > 1 else None)


def without_evoked(rows: Sequence[Any]) -> list[Any]:
    """Less the mean of those that reach each time. What only one trial reaches is left out."""
    xp, lengths = jnp if is_traced(rows) else np, [len(row) for row in rows]
    ends = sorted({min(length, sorted(lengths)[-min(2, len(rows))]) for length in lengths})
    parts: list[list[Any]] = [[] for _ in rows]
    for first, last in zip([0, *ends], ends, strict=False):
        reaching = [i for i, length in enumerate(lengths) if length >= last]
        centred = _centred_over_trials(xp.stack([rows[i][first:last] for i in reaching]))
        for i, part in zip(reaching, centred, strict=True):
            parts[i].append(part)
    return [xp.concatenate(each) for each in parts]


def contrasts(values: Any, lengths: Sequence[int], centred: bool) -> Any:
    """Independent trials (trial, ..., time), one fewer, with the power that is left of their mean.

    Each stays as close to its own trial as it can (Theil, 1965), and the first longest is used up.
    `centred` ones come from `without_evoked`.
    """
    reaches = np.arange(values.shape[-1]) < np.reshape(lengths, [-1] + [1] * (values.ndim - 1))
    count, spent = reaches.sum(axis=0).astype(values.dtype), int(np.argmax(lengths))
    values = values - (values * reaches.astype(values.dtype)).sum(axis=0) / count
    values = (values - values[spent] / (1 + np.sqrt(count))) * np.sqrt(1 - centred / count)
    return values[np.delete(np.arange(len(values)), spent)]


def _centred_over_trials(values: Any) -> Any:
    count = values.shape[-3]
    if count < 2:
        raise ValueError("remove_evoked takes out the mean over trials, so it needs two or more.")
    xp, values = np if isinstance(values, np.ndarray) else jnp, values * 1.0
    known = xp.isfinite(values)
    seen = known.sum(-3, values.dtype)
    mean = xp.where(known, values, 0).sum(-3) / xp.maximum(seen, 1)
    # What only one trial has seen cannot be told from the mean.
    mean = xp.where(seen > 1, mean, np.nan)
    # The mean takes one trial's worth of the power with it.
    return (values - mean[..., None, :, :]) * math.sqrt(count / (count - 1))


def _is_ragged(x: Any) -> bool:
    if not isinstance(x, list | tuple) or not all(getattr(each, "shape", ()) for each in x):
        return False
    return len({len(each) for each in x}) > 1


def _pooled_axes(pool: Any, named: Sequence[Any], leading: int) -> list[int]:
    if not isinstance(pool, str | tuple | list):
        if isinstance(pool, bool | np.bool_) or not isinstance(pool, int | np.integer):
            return list(range(leading)) if check_flag("pool", pool) else []
        if pool in (0, 1):
            # These have always stood for False and True.
            if pool < leading:
                warn(f"pool={pool} means {bool(pool)}. For the axis {pool}, write pool=[{pool}].")
            return list(range(leading)) if pool else []
    names, axes = list(named) or ["trial"] * (leading == 1), set()
    for each in pool if isinstance(pool, tuple | list) else [pool]:
        axis = names.index(each) if each in names else each
        if not isinstance(axis, int | np.integer) or not (
            0 <= axis < leading or -leading <= axis + 2 < 0
        ):
            known = f"the dimensions {listing(names)}" if names else "no named dimensions"
            raise ValueError(
                f"pool={each!r} is no trial axis of x, which has {leading} of them before time and "
                f"channel, and {known}."
            )
        axes.add(int(axis) % (leading + 2))
    return sorted(axes)
