"""`regress`'s trials, subjects and design, read and checked."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..._inputs.foreign import Epochs, familiar
from ..._inputs.trials import Trials, stacked
from ..._numerics.arguments import listing
from ..._numerics.backend import is_traced
from .design import people_of

# What is left of a column, over its size, below which the others account for it.
_COLLINEAR = 1e-8


class Layout(NamedTuple):
    trials: Trials
    # Each trial's subject, as a position among the `subjects`, of which there may be none.
    owners: np.ndarray
    subjects: list[Any]
    metadata: dict[str, Any]


class Predictors(NamedTuple):
    names: tuple[str, ...]
    # (unit,): what the other columns leave of the first. (unit, column): those, orthonormal.
    column: Any
    others: Any
    # If a unit is a subject, and not a trial: what its row was multiplied by.
    roots: np.ndarray | None = None


def read_layout(x: Any, subjects: Any, *naming: Any) -> Layout:
    x = familiar(x)
    sets = x if isinstance(x, list) else [x]
    metadata: dict[str, Any] = {}
    if all(isinstance(each, Epochs) for each in sets) and sets:
        tables = [dict(each.trials[1:]) for each in sets]
        names = [name for name in tables[0] if all(name in each for each in tables)]
        metadata = {name: [value for each in tables for value in each[name]] for name in names}
    if isinstance(subjects, str):
        subjects = _from_metadata([subjects], metadata)[subjects]
    people, labels = people_of(x, None, "x", naming)
    rows = [row for own in people.values() for row in own]
    if None not in people:
        if subjects is not None:
            raise ValueError("x is already arranged by subject, so it takes no subjects=.")
        subjects = [who for who, own in people.items() for _ in own]
    given = [None] * len(rows) if subjects is None else np.ravel(subjects).tolist()
    if len(given) != len(rows):
        raise ValueError(f"x has {len(rows)} trials, but subjects has {len(given)} entries.")
    order = {who: at for at, who in enumerate(dict.fromkeys(given))}
    owners = np.array([order[who] for who in given])
    return Layout(stacked(rows, labels), owners, [] if subjects is None else list(order), metadata)


def read_predictors(design: Any, layout: Layout) -> Predictors:
    owners, count = layout.owners, len(layout.subjects)
    names, matrix = _matrix(_columns(design, layout), len(owners), count)
    between = len(matrix) == count and count != 0
    if count and not between and not is_traced(matrix):
        own = [matrix[owners == who] for who in range(count)]
        if not any(np.ptp(each[:, 0]) for each in own):
            matrix, between = np.array([each.mean(axis=0) for each in own]), True
    if not count:
        return Predictors(names, *_apart(matrix, names))
    if between:
        # A subject of n trials deserves the weight n if subjects are alike, and 1 if they differ
        # widely. Their geometric mean is never far from either.
        roots = np.bincount(owners) ** 0.25
        return Predictors(names, *_apart(matrix, names, roots=roots), roots)
    column, xp = 0 * matrix[:, 0], jnp if is_traced(matrix) else np
    for who, subject in enumerate(layout.subjects):
        own = _apart(matrix[owners == who], names, f" in subject {subject!r}")[0]
        column = column + xp.asarray(np.eye(len(owners))[:, owners == who], own.dtype) @ own
    return Predictors(names, column, None)


def require_units(count: int, unit: str, columns: int, alpha: float) -> None:
    """For a design of so many `columns`, or for signs with none. Each has its opposite."""

    def enough(count: int) -> bool:
        ways = math.factorial(min(count, 20)) if columns else 2**count
        return alpha * ways >= 2 and count >= columns + 2

    if not enough(count):
        least = next((n for n in range(count, 64 + columns) if enough(n)), "more")
        raise ValueError(
            f"With {count} {unit}s, no p-value can reach alpha={alpha:g}. That needs at least "
            f"{least} {unit}s."
        )


def _from_metadata(names: Any, metadata: dict[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in names if name not in metadata]:
        known = f"its columns are {listing(metadata)}" if metadata else "x has none"
        raise ValueError(f"There is no column {listing(unknown)} in the Epochs' metadata; {known}.")
    return {name: metadata[name] for name in names}


def _columns(design: Any, layout: Layout) -> dict[str, Any]:
    design = [design] if isinstance(design, str) else design
    words = isinstance(design, list | tuple) and all(isinstance(each, str) for each in design)
    # Words may also be one column of categories, which repeat.
    if words and len(set(design)) == len(design):
        return _from_metadata(design, layout.metadata)
    if isinstance(design, dict) or hasattr(design, "columns"):
        return {str(name): design[name] for name in getattr(design, "columns", design)}
    if getattr(design, "name", None) is not None:
        return {str(design.name): design}
    xp, sizes = jnp if is_traced(design) else np, np.bincount(layout.owners).tolist()
    nested = layout.subjects and (isinstance(design, list | tuple) or np.ndim(design) > 1)
    if nested and [np.shape(each)[:1] for each in design] == [(size,) for size in sizes]:
        places = np.argsort(np.argsort(layout.owners, kind="stable"))
        design = xp.concatenate([xp.asarray(each) for each in design])[places]
    design = xp.asarray(design)
    if design.ndim not in (1, 2):
        raise ValueError(f"design must be (row,) or (row, column), not {design.shape}.")
    columns = design.T if design.ndim == 2 else design[None]
    return {f"column {at}": each for at, each in enumerate(columns)}


def _matrix(columns: dict[str, Any], trials: int, subjects: int) -> tuple[tuple[str, ...], Any]:
    """Centred numbers (row, column). Text or categories become a column for each but the first."""
    if not columns:
        raise ValueError("design has no columns. For a change from baseline, pass design=None.")
    numbers: dict[str, Any] = {}
    for name, values in columns.items():
        if len(values) not in (trials, subjects or trials):
            raise ValueError(
                f"design has {len(values)} rows, but x has {trials} trials"
                + f" of {subjects} subjects" * bool(subjects)
                + ". It needs a row for each."
            )
        own = {name: values * 1.0} if is_traced(values) else _numbers(name, values)
        if len(own) > 1 and not numbers:
            raise ValueError(
                f"The first column of design, {name!r}, has {len(own) + 1} categories, and a slope "
                "needs numbers or just two. Keep two, or give each a number."
            )
        numbers |= own
    xp = jnp if is_traced(numbers) else np
    matrix = xp.stack(list(numbers.values()), axis=1)
    return tuple(numbers), matrix - matrix.mean(axis=0, keepdims=True)


def _numbers(name: str, values: Any) -> dict[str, np.ndarray]:
    import pandas as pd

    column = pd.Series(values if hasattr(values, "iloc") else np.asarray(values)).infer_objects()
    if column.dtype.kind in "mM":
        raise ValueError(f"design's {name!r} holds times. Make them numbers, such as seconds.")
    if len(bad := np.flatnonzero(column.isna() | column.isin([np.inf, -np.inf]))):
        raise ValueError(
            f"design's {name!r} is missing or infinite in row {bad[0]}, the first of {len(bad)}. "
            "Leave those rows out of x and of design."
        )
    if column.nunique() < 2:
        raise ValueError(
            f"design's {name!r} is constant, so it has no slope. Drop it: a mean is always fitted."
        )
    if column.dtype.kind in "biuf":
        return {name: column.to_numpy(float)}
    _, *kinds = column.astype("category").cat.remove_unused_categories().cat.categories
    return {f"{name} = {kind}": (column == kind).to_numpy(float) for kind in kinds}


def _apart(
    matrix: Any, names: tuple[str, ...], where: str = "", roots: Any = 1.0
) -> tuple[Any, Any]:
    """What the mean and the other columns leave of the first, and a basis of those."""
    xp = jnp if is_traced(matrix) else np
    constant, roots = xp is np and not np.ptp(matrix[:, 0]), xp.asarray(roots, matrix.dtype)
    others = xp.concatenate([xp.ones_like(matrix[:, :1]), matrix[:, 1:]], axis=1)
    others, matrix = (each * roots.reshape(-1, 1) for each in (others, matrix))
    size = xp.abs(others).max(axis=0, keepdims=True)
    basis, values, _ = xp.linalg.svd(others / xp.where(size > 0, size, 1), full_matrices=False)
    least = max(_COLLINEAR, len(matrix) * float(xp.finfo(values.dtype).eps))
    basis = xp.where(values[None] > least * values[0], basis, 0)
    column = matrix[:, 0] - xp.sum(basis * xp.sum(basis * matrix[:, :1], 0)[None], axis=1)
    if xp is np and np.abs(column).max() <= _COLLINEAR * np.abs(matrix[:, 0]).max():
        cause = "is constant" if constant else "is a combination of the other columns"
        raise ValueError(f"design's {names[0]!r} {cause}{where}, so it has no slope of its own.")
    return column, basis
