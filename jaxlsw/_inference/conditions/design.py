"""What is compared: the trials of both sets, and the units that a permutation exchanges."""

import math
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs.checks import listing, warn
from ..._inputs.foreign import familiar
from ..._inputs.labels import Labels
from ..._inputs.series import read_array
from ..._inputs.trials import Trials, in_order_of, read_each, stacked, without_evoked


@dataclass(frozen=True)
class Design:
    # Units in each set. Paired units have the same place in both.
    sizes: tuple[int, int]
    paired: bool
    unit: str

    def observed(self) -> np.ndarray:
        """(unit,): True for the first set."""
        return np.arange(sum(self.sizes)) < self.sizes[0]

    def shuffled(self, key: jax.Array) -> jax.Array:
        if not self.paired:
            return jax.random.permutation(key, self.observed())
        kept = jax.random.bernoulli(key, np.float32(0.5), self.sizes[:1])
        return jnp.concatenate([kept, ~kept])

    def least_p(self) -> float:
        """Exchanging two equal sets whole gives the same statistic, so that counts twice."""
        first, second = self.sizes
        ways = 2**first if self.paired else math.comb(first + second, first)
        return (1 + (first == second)) / ways

    def require_enough(self, replicates: int, alpha: float) -> None:
        if (replicates + 1) * alpha < 1:
            raise ValueError(
                f"With {replicates} replicates no p-value can reach alpha={alpha:g}; that needs "
                f"{math.ceil(1 / alpha) - 1} or more."
            )
        if self.least_p() > alpha:
            needed = next(n for n in count(1) if replace(self, sizes=(n, n)).least_p() <= alpha)
            raise ValueError(
                f"With {self.sizes[0]} and {self.sizes[1]} {'paired ' * self.paired}{self.unit}s "
                f"the least p-value is {self.least_p():.2g}, so none can reach alpha={alpha:g}. "
                f"That needs at least {needed} {self.unit}s in each set."
            )


def read_design(
    sets: tuple[Any, Any], subjects: Any, paired: bool, remove_evoked: bool, *naming: Any
) -> tuple[Trials, np.ndarray, Design]:
    """All trials, the unit of each, and the design. `naming` is `channels` and `sampling_rate`."""
    if subjects is not None and (isinstance(subjects, str) or len(subjects) != 2):
        raise ValueError(
            "subjects must be two sequences: the subject of each trial of a, and of b."
        )
    given = subjects or (None, None)
    (a, labels), (b, other) = (
        _people(*each, naming) for each in zip(familiar(sets), given, "ab", strict=True)
    )
    if (None in a) != (None in b):
        raise ValueError("One set has subjects and the other only trials; give both the same way.")
    b = {
        who: [in_order_of(labels, row, other, "b", "a") for row in rows] for who, rows in b.items()
    }
    by_trial = None in a
    if paired and not by_trial and a.keys() != b.keys():
        raise ValueError(
            f"paired=True needs the same subjects in both sets; {listing(a.keys() ^ b.keys())} "
            "are in only one."
        )
    if subjects is not None and not paired and a.keys() & b.keys():
        warn(
            f"The subjects {listing(a.keys() & b.keys())} are in both sets, and count as different "
            "people. If they are the same, pass paired=True."
        )
    units = []
    for people in (a, {who: b[who] for who in a} if paired else b):
        groups = [without_evoked(rows) if remove_evoked else rows for rows in people.values()]
        units.append([[row] for row in groups[0]] if by_trial else groups)
    sizes = len(units[0]), len(units[1])
    if paired and sizes[0] != sizes[1]:
        raise ValueError(
            f"paired=True needs as many trials in each set, not {sizes[0]} and {sizes[1]}."
        )
    # Nothing can be compared beyond the longest trial of the shorter set.
    length = min(max(len(row) for unit in each for row in unit) for each in units)
    rows = [row[:length] for unit in units[0] + units[1] for row in unit]
    owners = np.repeat(np.arange(sum(sizes)), [len(unit) for unit in units[0] + units[1]])
    labels = replace(labels, sampling_rate=labels.sampling_rate or other.sampling_rate)
    return stacked(rows, labels), owners, Design(sizes, paired, "trial" if by_trial else "subject")


def _people(x: Any, subjects: Any, name: str, naming: Any) -> tuple[dict[Any, list[Any]], Labels]:
    """Each subject's trials; all under None if there are no subjects."""
    if isinstance(x, list | tuple) and len(x) and _depth(x[0]) == 3:
        found = [_people(each, None, name, naming) for each in x]
        labels = max((labels for _, labels in found), key=lambda each: each.length)
        people = [
            [
                in_order_of(labels, row, own, f"A subject of {name}", "another")
                for row in trials[None]
            ]
            for trials, own in found
        ]
    elif isinstance(x, list | tuple) and len(x) and _depth(x[0]) == 2:
        rows, labels = read_each(x, *naming)
        return _by_subject(rows, subjects, name), labels
    else:
        values, labels = read_array(x, *naming)
        if values.ndim == 3:
            return _by_subject(list(values), subjects, name), labels
        if values.ndim != 4:
            raise ValueError(
                f"{name} must be trials (trial, time, channel), or subjects (subject, trial, time, "
                f"channel), not {values.shape}. Cut a long recording into stretches first."
            )
        people = [list(each) for each in values]
    if subjects is not None:
        raise ValueError(f"{name} is already arranged by subject, so it takes no subjects=.")
    return dict(enumerate(people)), labels


def _depth(x: Any) -> int:
    return (
        1 + _depth(x[0]) if isinstance(x, list | tuple) and len(x) else len(getattr(x, "shape", ()))
    )


def _by_subject(rows: list[Any], subjects: Any, name: str) -> dict[Any, list[Any]]:
    subjects = [None] * len(rows) if subjects is None else np.ravel(subjects).tolist()
    if len(subjects) != len(rows):
        raise ValueError(
            f"{name} has {len(rows)} trials, but {len(subjects)} subjects are given for them."
        )
    people: dict[Any, list[Any]] = {}
    for who, row in zip(subjects, rows, strict=True):
        people.setdefault(who, []).append(row)
    return people
