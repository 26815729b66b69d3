"""What is compared: the trials of both sets, and the units that a permutation exchanges."""

import math
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs.checks import warn
from ..._inputs.containers import open_container
from ..._inputs.foreign import familiar
from ..._inputs.labels import Labels
from ..._inputs.series import labelled
from ..._inputs.trials import Trials, contrasts, in_order_of, read_each, stacked, without_evoked
from ..._numerics.arguments import listing
from ..p_values import require_replicates


@dataclass(frozen=True)
class Design:
    # Units in each set. Paired units have the same place in both.
    sizes: tuple[int, int]
    paired: bool
    unit: str

    def observed(self) -> np.ndarray:
        """(unit,): True for the first set."""
        return np.arange(sum(self.sizes)) < self.sizes[0]

    def draw(self, key: jax.Array) -> jax.Array:
        """`observed`, permuted."""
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
        require_replicates(replicates, alpha)
        if self.least_p() > alpha:
            needed = next(n for n in count(1) if replace(self, sizes=(n, n)).least_p() <= alpha)
            raise ValueError(
                f"With {self.sizes[0]} and {self.sizes[1]} {'paired ' * self.paired}{self.unit}s "
                f"the least p-value is {self.least_p():.2g}, so none can reach alpha={alpha:g}. "
                f"That needs at least {needed} {self.unit}s in each set."
            )


class Arranged(NamedTuple):
    trials: Trials
    # The unit of each trial.
    owners: np.ndarray


def read_design(
    sets: tuple[Any, Any], subjects: Any, paired: bool, remove_evoked: bool, *naming: Any
) -> tuple[Arranged, Arranged, Design]:
    """All trials, the tested ones, and the design. `naming` is `channels` and `sampling_rate`."""
    if subjects is not None and (isinstance(subjects, str) or len(subjects) != 2):
        raise ValueError(
            "subjects must be two sequences: the subject of each trial of a, and of b."
        )
    given = (None, None) if subjects is None else subjects
    (a, labels), (b, other) = (
        people_of(*each, naming) for each in zip(familiar(sets), given, "ab", strict=True)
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
    groups = [list(a.values()), [b[who] for who in (a if paired else b)]]
    groups, labels = _on_shared_times(groups, [labels, other])
    if paired and by_trial and len(a[None]) != len(b[None]):
        raise ValueError(
            f"paired=True needs as many trials in each set, not {len(a[None])} and {len(b[None])}."
        )

    def units(groups: Any) -> list[Any]:
        if remove_evoked:
            groups = [[_induced(rows, labels) for rows in each] for each in groups]
        return [[[row] for row in each[0]] for each in groups] if by_trial else groups

    def arranged(first: list[Any], second: list[Any]) -> Arranged:
        rows = [row[:length] for unit in first + second for row in unit]
        counts = [len(unit) for unit in first + second]
        return Arranged(stacked(rows, labels), np.repeat(np.arange(len(counts)), counts))

    whole, matched = units(groups), None if by_trial else _matched(groups[0], groups[1], paired)
    # Nothing can be compared beyond the longest trial of the shorter set.
    tested = whole if matched is None else units(matched)
    length = min(max(len(row) for unit in each for row in unit) for each in tested)
    design = Design((len(whole[0]), len(whole[1])), paired, "trial" if by_trial else "subject")
    everything = arranged(*whole)
    return everything, everything if matched is None else arranged(*tested), design


def _induced(rows: list[Any], labels: Labels) -> list[Any]:
    """Less their mean, as trials that are independent and so may be exchanged."""
    rows = without_evoked(rows)
    lengths = [len(row) for row in rows]
    values = stacked(rows, labels).values.swapaxes(1, 2)
    xp, others = (
        np if isinstance(values, np.ndarray) else jnp,
        np.delete(np.arange(len(rows)), np.argmax(lengths)),
    )
    # A gap stays in its own trial.
    found = xp.where(
        xp.isnan(values[others]),
        np.nan,
        contrasts(xp.where(xp.isnan(values), 0, values), lengths, True),
    )
    lengths.remove(max(lengths))
    return [row.T[:length] for row, length in zip(found, lengths, strict=True)]


def _matched(first: list[Any], second: list[Any], paired: bool) -> list[Any] | None:
    """Subjects with as many trials in one set as in the other; None if they have already.

    A mean of fewer trials is noisier, and so has a larger modulus and a smaller logarithm. Each
    keeps no more than its partner has: itself, or else the subject of its rank in the other set.
    """
    counts = [np.array([len(rows) for rows in each]) for each in (first, second)]
    kept = []
    for own, other in (counts, counts[::-1]):
        rank = (np.argsort(np.argsort(own, kind="stable")) + 0.5) / len(own)
        partner = other if paired else np.sort(other)[(rank * len(other)).astype(int)]
        kept.append(np.minimum(own, partner))
    if all(map(np.array_equal, kept, counts)):
        return None
    return [
        [
            [rows[i * len(rows) // count] for i in range(count)]
            for rows, count in zip(each, counts, strict=True)
        ]
        for each, counts in zip((first, second), kept, strict=True)
    ]


def _on_shared_times(groups: list[Any], labels: list[Labels]) -> tuple[list[Any], Labels]:
    """Trials whose times are counted from an event, cut to start together."""
    rate = labels[0].sampling_rate or labels[1].sampling_rate
    starts = [each.start for each in labels]
    skips = [0] * len(labels)
    if rate and None not in starts:
        late = [(max(starts) - start) * rate for start in starts]  # type: ignore[operator,type-var]
        skips = [round(each) for each in late]
        if any(skip > each.length - 2 for skip, each in zip(skips, labels, strict=True)):
            raise ValueError(
                f"These trials start at {listing(dict.fromkeys(starts))} s, and share no times. "
                "Count their times from the same event, or pass bare arrays."
            )
    first, *others = (
        each.after(skip) if skip else each for each, skip in zip(labels, skips, strict=True)
    )
    first = first.with_marks_of(others)
    cut = [
        jax.tree.map(lambda row, n=n: row[n:], each) for each, n in zip(groups, skips, strict=True)
    ]
    return cut, replace(first, sampling_rate=rate)


def people_of(x: Any, subjects: Any, name: str, naming: Any) -> tuple[dict[Any, list[Any]], Labels]:
    """Each subject's trials; all under None if there are no subjects."""
    if isinstance(x, list | tuple) and len(x) and _depth(x[0]) == 3:
        found = [people_of(each, None, name, naming) for each in x]
        labels = max((labels for _, labels in found), key=lambda each: each.length)
        people = [
            [
                in_order_of(labels, row, own, f"A subject of {name}", "another")
                for row in trials[None]
            ]
            for trials, own in found
        ]
        people, labels = _on_shared_times([[], *people], [labels, *(own for _, own in found)])
        people = people[1:]
    elif isinstance(x, list | tuple) and len(x) and _depth(x[0]) == 2:
        rows, labels = read_each(x, *naming)
        return _by_subject(rows, subjects, name), labels
    else:
        values, labels = labelled(open_container(x), *naming)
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
