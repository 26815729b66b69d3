"""The estimator's options, checked and made into a `Recipe`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.trials import Trials
from .._numerics.arguments import check_between, check_count, check_flag
from .._numerics.backend import working_dtype
from .._numerics.kernels import check_smoothing
from .._wavelets.bank import FilterBank
from .._wavelets.traced import TracedBank
from .recipe import Recipe
from .smoothing.cycles import default_kernels
from .smoothing.windows import Windows

_SHORTEST_TO_CHOOSE = 8


def check_recipe(
    trials: Trials,
    basis: FilterBank,
    smoothing: Any,
    bias_correct: Any,
    regularise: Any,
    tol: Any,
    stride: Any,
) -> tuple[Recipe, str | None]:
    """The recipe, and "auto" or "gcv" if its smoothing is still to be chosen."""
    length = trials.labels.length
    method = smoothing if isinstance(smoothing, str) and smoothing in ("auto", "gcv") else None
    windows = _check_windows(smoothing, basis.levels, trials.values.dtype)
    regularise = _flag_or("regularise", regularise, "minimal")
    bias_correct = _flag_or("bias_correct", bias_correct, "auto")
    if basis.is_complex and bias_correct is True:
        raise ValueError("Bands have no bias correction; leave bias_correct at its default.")
    if method == "auto" and length < _SHORTEST_TO_CHOOSE:
        raise ValueError(
            f"A series of {length} samples is too short to choose windows from; smoothing='auto' "
            f"needs {_SHORTEST_TO_CHOOSE}. Give a half-width instead."
        )
    if basis.is_complex and smoothing is None:
        kernels = default_kernels(basis, length, trials.count, trials.labels.sampling_rate)
    else:
        kernels = () if method or windows else check_smoothing(smoothing, basis.levels, length)
    recipe = Recipe(
        basis,
        length,
        kernels,
        not basis.is_complex and (bias_correct if regularise else bool(bias_correct)),
        bool(regularise),
        None if tol is None else check_between("tol", tol, 0, 1),
        check_count("stride", stride),
        trials.count,
        "relative" if regularise is True and tol is None else "minimal",
        windows=windows,
        lengths=trials.lengths,
        evoked_removed=trials.evoked_removed,
    )
    if isinstance(basis, TracedBank):
        recipe = recipe.but(bank=basis.placeholder(), edges=basis.edges)
    return recipe, method


def _flag_or(name: str, value: Any, word: str) -> bool | str:
    if isinstance(value, str) and value != word:
        raise TypeError(f"{name} must be True or False, or {word!r}; not {value!r}.")
    return word if isinstance(value, str) else check_flag(name, value)


def _check_windows(smoothing: Any, levels: int, dtype: Any) -> Windows | None:
    if not isinstance(smoothing, Windows):
        return None
    if np.shape(smoothing.width) != (levels,):
        raise ValueError(
            f"These windows have shape {np.shape(smoothing.width)}, but there are {levels} levels. "
            "Take them from one trial of a spectrum with the same levels."
        )
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, working_dtype(dtype)), smoothing)
