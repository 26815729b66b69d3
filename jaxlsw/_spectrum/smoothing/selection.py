"""Choosing the smoothing kernel by generalised cross-validation."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from ..._inputs.series import Series
from ..._inputs.trials import read_trials
from ..._numerics.arguments import check_count
from ..._numerics.backend import is_traced
from ..._numerics.kernels import check_kernel
from ..._numerics.settings import own_settings
from ..._numerics.smoothing import Kernel
from ..._wavelets.bank import FilterBank
from ..._wavelets.choice import check_bank
from ..gaps.missing import prepared
from ..recipe import Recipe
from .gcv import gcv_by_level


@own_settings
def select_smoothing(
    x: Any,
    wavelet: Any = "haar",
    candidates: Any = None,
    *,
    by_level: bool = False,
    score_levels: Iterable[int] | None = None,
    align: bool = True,
    boundary: str | None = None,
    levels: int | None = None,
    pool: Any = False,
) -> Kernel | list[Kernel]:
    """The candidate with the lowest GCV score, ready to pass as `smoothing`. Eager only.

    Args:
        candidates: kernels or Daniell half-widths. A single number m means 1 … m, as in R. The
            default is a geometric range of half-widths from 1 to T/4.
        by_level: choose for each level apart, and return a list.
        score_levels: the levels whose scores are added up; by default, all.

    The other arguments are `estimate`'s. Trials share one choice.

    >>> lsw.select_smoothing(lsw.datasets.eu_stock_returns(), "haar", [8, 32], score_levels=[1])
    daniell(32)
    """
    series, _, rows = prepared(read_trials(x, None, None, pool), None)
    length = series.labels.length
    basis = check_bank(wavelet, levels, align, boundary, series.labels.samples)
    if candidates is None:
        candidates = default_candidates(length)
    elif isinstance(candidates, int | np.integer):
        candidates = range(1, candidates + 1)
    elif isinstance(candidates, Kernel | str):
        candidates = [candidates]
    if score_levels is not None:
        if by_level:
            raise ValueError("by_level scores each level by itself, so it takes no score_levels.")
        listed = score_levels if isinstance(score_levels, Iterable) else [score_levels]
        score_levels = sorted({check_count("Each of score_levels", level) for level in listed})
        if not score_levels or score_levels[-1] > basis.levels:
            raise ValueError(f"score_levels must be from 1 to {basis.levels}, not {score_levels}.")
    weights = rows and rows.weigh(Recipe(basis, length, ())).weights
    kernels = select_kernels(series, basis, candidates, by_level, score_levels, weights)
    return list(kernels) if by_level else kernels[0]


def default_candidates(length: int) -> list[int]:
    widest = max(length // 4, 1)
    return np.unique(np.geomspace(1, widest, 3 * widest.bit_length()).round()).astype(int).tolist()


def select_kernels(
    series: Series,
    basis: FilterBank,
    candidates: Iterable[Any],
    by_level: bool = False,
    score_levels: list[int] | None = None,
    weights: Any = None,
) -> tuple[Kernel, ...]:
    length = series.labels.length
    kernels = [check_kernel(candidate, length) for candidate in candidates]
    if not any(kernel.half_width for kernel in kernels):
        raise ValueError("candidates must hold at least one kernel that smooths (half-width ≥ 1).")
    if is_traced(series.values, kernels):
        raise TypeError(
            "Selection by GCV fixes shapes, so it is eager only. Call select_smoothing outside "
            "jit, vmap and grad, and pass its result as smoothing=."
        )
    trials = series.values.reshape(-1, *series.values.shape[-3:])
    weights = None if weights is None else weights.reshape(-1, *weights.shape[-3:])

    def score(kernel: Kernel) -> np.ndarray:
        # Candidates padded to one width share one compilation.
        half_width = min(max(64, 4 ** ((kernel.half_width.bit_length() + 1) // 2)), length - 1)
        taps = np.pad(np.asarray(kernel.weights), half_width - kernel.half_width)
        recipe = Recipe(basis, length, (Kernel("kernel", (half_width,), taps),))
        scores = jax.vmap(lambda x, own: gcv_by_level(x, recipe.but(weights=own)))(trials, weights)
        return np.asarray(scores, float).sum(axis=0)

    scores = np.stack([score(kernel) for kernel in kernels])
    if by_level:
        return tuple(kernels[best] for best in scores.argmin(axis=0))
    if score_levels is not None:
        scores = scores[:, np.array(score_levels) - 1]
    return (kernels[scores.sum(axis=1).argmin()],)
