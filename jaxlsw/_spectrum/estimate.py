"""`estimate`: from a series to its spectrum."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core.estimator import estimate_matrices
from .._core.recipe import Recipe
from .._numerics.backend import require_memory, working_dtype
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._results.base import is_concrete
from .._results.checks import (
    check_basis,
    check_between,
    check_choice,
    check_count,
    check_flag,
    warn,
)
from .._results.kernels import check_smoothing
from .._results.series import prepare_series, read_array
from .._results.spectrum import Spectrum, for_each_trial
from .gaps import complete
from .selection import default_candidates, select_kernels


def estimate(
    x: Any,
    wavelet: str = "haar",
    *,
    smoothing: Any = None,
    levels: int | None = None,
    bias_correct: bool = True,
    regularise: bool = True,
    tol: float | None = None,
    align: bool = True,
    boundary: str = "reflect",
    stride: int = 1,
    pool: bool = False,
    missing: str = "raise",
    sampling_rate: float | None = None,
    channels: Any = None,
) -> Spectrum:
    """Estimate the spectrum: Ŝ_{j,k} = Σₗ A⁻¹_{jl} Σₘ w(m) d_{l,k+m} d_{l,k+m}ᵀ, then floored.

    Args:
        x: (time, channel), as an array, a list, or from pandas or xarray. Leading axes are trials.
        wavelet: one of `wavelet_names()`.
        smoothing: a kernel, a Daniell half-width (0 for none), a list with one for each level,
            or "gcv", which is eager only. The default half-width is ⌊√T⌋.
        levels: how many, from the finest. The default and the most is ⌊log₂T⌋.
        bias_correct: whether to multiply by A⁻¹, which undoes the leakage between levels.
        regularise: whether to make each matrix positive definite; see `Spectrum.floored`.
        tol: the eigenvalue floor, relative to the norm of each standardised matrix.
        align: centre each wavelet on its location. False follows R.
        boundary: "reflect", or "periodic" to follow R.
        stride: keep every n-th time point only.
        pool: average the periodograms of all trials into one spectrum.
        missing: "raise", or "impute" to fill NaN and correct for it.
        sampling_rate: in Hz. By default it is read from a regular time index.
        channels: names, in place of the input's own.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7")
    >>> s.values.shape
    (10, 1024, 4, 4)
    """
    gaps = check_choice("missing", missing, "raise", "impute") == "impute"
    values, labels = read_array(x, channels, sampling_rate)
    length, pool = labels.length, check_flag("pool", pool)
    basis = check_basis(wavelet, levels, align, boundary, length)
    choose = isinstance(smoothing, str) and smoothing == "gcv"
    recipe = Recipe(
        basis,
        length,
        check_smoothing(0 if choose else smoothing, basis.levels, length),
        check_flag("bias_correct", bias_correct),
        check_flag("regularise", regularise),
        None if tol is None else check_between("tol", tol, 0, 1),
        check_count("stride", stride),
        math.prod(values.shape[:-2]) if pool else 1,
    )
    require_room(values, recipe)
    series = prepare_series(values, labels, pool=pool, gaps=gaps)
    series, where = complete(series) if gaps else (series, None)
    if choose:
        recipe = recipe.but(kernels=select_kernels(series, basis, default_candidates(length)))
    stored, floored = _estimate(series.values, recipe, series.leading)
    spectrum = Spectrum._of(
        _stored=stored,
        _exponent=jnp.asarray(series.exponent),
        _floored=floored,
        _gaps=where,
        _series=series.values,
        _recipe=for_each_trial(recipe, stored.shape[:-4]),
        _labels=series.labels,
        _origin="estimate",
    )
    return warn_if_out_of_range(spectrum)


@jitted(2)
def _estimate(series: jax.Array, recipe: Recipe, leading: int) -> tuple[jax.Array, jax.Array]:
    stored, floored = map_leading(lambda one: estimate_matrices(one, recipe), leading)(series)
    return stored, floored.astype(stored.dtype)


def require_room(x: Any, recipe: Recipe) -> None:
    """Refuse, from its shape alone, a series (..., time, channel) whose spectrum cannot fit."""
    leading, count = x.shape[:-2] if recipe.trials == 1 else (), x.shape[-1]
    shape = (*leading, recipe.basis.levels, recipe.points, count, count)
    itemsize = working_dtype(x.dtype).itemsize
    cure = "Ask for fewer levels=, keep fewer times with stride=, or use fewer channels."
    require_memory(f"A spectrum of shape {shape}", np.prod(shape, dtype=float) * itemsize, cure)
    coefficients = float(x.size) * recipe.basis.levels * itemsize
    cure = "Ask for fewer levels=, or use fewer channels, trials or samples."
    require_memory("The wavelet coefficients", coefficients, cure, copies=3)


def warn_if_out_of_range(s: Spectrum) -> Spectrum:
    if is_concrete(s._exponent) and np.asarray(s._exponent).any():
        try:
            s.values  # noqa: B018
        except ValueError as error:
            warn(f"{error} Its coherences are right as it is.")
    return s
