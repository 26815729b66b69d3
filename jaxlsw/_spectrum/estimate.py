"""`estimate`: from a series to its spectrum."""

import math
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jax.typing import ArrayLike

from .._inputs.checks import check_batching, warn
from .._inputs.labels import Labels
from .._inputs.on_disk import OnDisk, checked, lazy_reader
from .._inputs.trials import Trials, read_trials
from .._numerics.arguments import listing
from .._numerics.backend import is_concrete, working_dtype
from .._numerics.blocks import map_leading
from .._numerics.compiling import is_staging, jitted, numbers_in_spectrum
from .._numerics.exponential import Exponential
from .._numerics.machine import memory_limit, require_memory
from .._numerics.plan import on_cpu
from .._numerics.settings import own_settings
from .._numerics.units import unrepresentable
from .._wavelets.choice import Bands, check_bank
from .estimator import Estimate, estimate_series
from .gaps.missing import check_missing, prepared, prepared_on_disk, warn_if_empty
from .misfit import FAILS, FITS
from .options import check_recipe
from .origins import ESTIMATED
from .past import LEVELS, estimate_from_the_past
from .recipe import Recipe
from .result import Spectrum
from .smoothing.selection import default_candidates, select_kernels
from .tiles import chunk_lengths, is_large
from .trends import warn_if_trending


@own_settings
def estimate(
    x: Any,
    wavelet: Any = "haar",
    *,
    smoothing: Any = None,
    levels: int | None = None,
    bias_correct: bool | str = "auto",
    regularise: bool | str = True,
    tol: float | None = None,
    align: bool = True,
    boundary: str | None = None,
    stride: int = 1,
    pool: Any = False,
    remove_evoked: bool = False,
    missing: str | None = None,
    sampling_rate: float | None = None,
    channels: Any = None,
    mesh: Mesh | None = None,
) -> Spectrum:
    """Estimate the spectrum: Ŝ_{j,k} = Σₗ A⁻¹_{jl} Σₘ w(m) d_{l,k+m} d_{l,k+m}ᵀ, then floored.

    Returns a `Spectrum`, whose `.values` are (level, time, channel, channel).

    Args:
        x: (time, channel), as an array, a list, or from pandas or xarray. Leading axes are trials.
        wavelet: one of `wavelet_names()`; or `bands`, `morlet` or `gabor`, which give a complex
            spectrum with no bias correction, and a default window that suits the slowest band.
        smoothing: "auto" chooses a window for each level from the data. Or a kernel, a Daniell
            half-width (0 for none), a list with one for each level, or "gcv", which is eager
            only. The default is the paper's half-width, ⌊√T⌋. With `exponential(half_life)`,
            nothing after each time is used; there are then six levels by default, and "auto"
            applies no bias correction.
        levels: how many, from the finest. The default and the most is ⌊log₂T⌋.
        bias_correct: A⁻¹ undoes the leakage between levels, if the model fits. "auto" applies it
            that far (see `Spectrum.correction`), or in full if `regularise` is False.
        regularise: True leaves no direction with under an eighth of the power that was seen in
            it; see `Spectrum.floored`. "minimal" only makes each matrix positive definite.
        tol: the minimal floor, relative to the norm of each standardised matrix. It implies
            `regularise="minimal"`.
        align: centre each wavelet on its location. False follows R.
        boundary: "reflect", the default for octaves; "predict", the default for other banks, which
            continues each channel by its own autoregression; or "periodic" to follow R.
        stride: keep every n-th time point only. A memory map, an MNE `Raw` that is not preloaded
            or a lazy xarray is then read a chunk at a time.
        pool: True averages the periodograms of all trials into one spectrum; they may be a list
            of unequal lengths. A dimension's name, or a list of axes, pools over those alone.
        remove_evoked: first take out the mean over the pooled trials, or over the last trial axis.
        missing: "skip" gives rows with a NaN no weight, and "impute" fills them. By default,
            stretches that the recording marks as bad are skipped, and any other NaN raises, as all
            do under "raise". Nothing is filtered across a join that the recording marks.
        sampling_rate: in Hz. By default it is read from a regular time index.
        channels: names, in place of the input's own.
        mesh: devices to share the tiles of time among. It changes no answer.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7", smoothing="auto")
    >>> s.values.shape
    (10, 1024, 4, 4)
    """
    mesh = check_batching(None, mesh).mesh
    if isinstance(smoothing, Exponential):
        if boundary is not None or align is not True:
            raise ValueError("Causal filters end at the present, so leave out align and boundary.")
        trials = read_trials(x, channels, sampling_rate, pool, remove_evoked)
        if levels is None and not isinstance(wavelet, Bands):
            levels = min(LEVELS, trials.labels.length.bit_length() - 1)
        basis = check_bank(wavelet, levels, True, None, trials.labels.samples, traced=True)
        recipe = check_recipe(trials, basis, 0, bias_correct, regularise, tol, stride)[0]
        require_room(trials.values, recipe)
        return estimate_from_the_past(trials, recipe, smoothing, missing)
    whole = missing == "impute" or pool is not False or remove_evoked is not False or is_staging()
    reader = None if whole or stride == 1 else lazy_reader(x, channels, sampling_rate)
    if reader is None:
        trials = read_trials(x, channels, sampling_rate, pool, remove_evoked)
    else:
        trials = Trials(reader, reader.labels, False)
    basis = check_bank(wavelet, levels, align, boundary, trials.labels.samples, traced=True)
    recipe, method = check_recipe(trials, basis, smoothing, bias_correct, regularise, tol, stride)
    if reader is not None:
        if method != "gcv" and _can_stream(recipe, reader.shape[1]):
            require_room(reader, recipe, streamed=True)
            reader, rows = prepared_on_disk(reader, check_missing(missing, reader.labels))
            if recording := checked(reader):
                found = estimate_series(recording, rows.weigh(recipe) if rows else recipe, mesh)
                exponent = recording.units.exponent.astype(recording.dtype)
                return _spectrum(found, recording, exponent, None, reader.labels)
        require_room(reader, recipe)
        trials = read_trials(x, channels, sampling_rate, pool, remove_evoked)
    return estimate_trials(trials, recipe, method, missing, mesh)._in_data_units()


def _can_stream(recipe: Recipe, channels: int) -> bool:
    """Whether the recording is longer than a chunk, and neither end needs the other."""
    length = chunk_lengths(recipe, channels, recipe.stride if recipe.kernels else recipe.bins.size)[
        1
    ]
    return recipe.basis.boundary != "periodic" and length < recipe.length


def estimate_trials(
    trials: Trials,
    recipe: Recipe,
    method: str | None,
    missing: str | None,
    mesh: Mesh | None = None,
) -> Spectrum:
    """`estimate`, once its options are checked."""
    require_room(trials.values, recipe)
    series, where, _ = given = prepared(trials, missing)
    recipe = given.weigh(recipe)
    if method == "gcv":
        recipe = recipe.but(
            kernels=select_kernels(
                series, recipe.basis, default_candidates(recipe.length), weights=recipe.weights
            )
        )
    found = _estimate(series.values, recipe, mesh)
    warn_if_trending(series.values, recipe.basis, series.labels.channels)
    return _spectrum(found, series.values, series.exponent, where, series.labels)


def _spectrum(
    found: Estimate,
    series: jax.Array | OnDisk,
    exponent: ArrayLike,
    gaps: jax.Array | None,
    labels: Labels,
) -> Spectrum:
    stored, floored, recipe, misfits = found
    warn_if_empty(recipe.held, recipe.bank)
    if recipe.bias_correct is True and recipe.regularise:
        cure = "Leave bias_correct at 'auto'."
        warn_if_misfit(misfits, labels.channels, "The full bias correction", cure)
    spectrum = Spectrum._of(
        _stored=stored,
        _exponent=jax.device_put(exponent),
        _floored=floored,
        _gaps=gaps,
        _series=series,
        _recipe=recipe,
        _labels=labels,
        _origin=ESTIMATED,
    )
    return warn_if_out_of_range(spectrum)


@own_settings
def estimate_again(s: Spectrum, recipe: Recipe) -> Spectrum:
    """From the series that `s` holds, under another recipe."""
    s = s._in_working_units()
    stored, floored, recipe, _ = _estimate(s._series, recipe, None)
    return s._with(_stored=stored, _floored=floored, _recipe=recipe)._in_data_units()


def _estimate(series: jax.Array, recipe: Recipe, mesh: Mesh | None) -> Estimate:
    large = is_large(series, recipe) or (series.ndim == 3 and mesh is not None)
    return (estimate_series if large else _in_one_program)(series, recipe, mesh)


def _work(series: jax.Array, recipe: Recipe) -> float:
    """The paper's own estimator is quick to compile and is called in loops, so it is optimised."""
    return math.inf if recipe.kernels else numbers_in_spectrum(series)


@jitted(2, work=_work)
def _in_one_program(series: jax.Array, recipe: Recipe, mesh: Mesh | None) -> Estimate:
    in_turn = on_cpu() and math.prod(series.shape[-3:]) > 2**10

    def one(series: jax.Array, weights: jax.Array | None) -> Estimate:
        return estimate_series(series, recipe.but(weights=weights), mesh)

    return map_leading(one, series.ndim - 3, in_turn)(series, recipe.weights)


def warn_if_misfit(misfits: Any, channels: tuple[str, ...], what: str, cure: str) -> None:
    """Warn where the checked correction would have withheld more than half of A⁻¹."""
    if not is_concrete(misfits):
        return
    worst = np.asarray(misfits).reshape(-1, len(channels)).max(axis=0)
    names = [channels[p] for p in np.flatnonzero(worst > (FITS + FAILS) / 2)]
    if names:
        warn(
            f"The wavelet model does not fit {listing(names)} (misfit {worst.max():.1f}, where up "
            f"to {FITS:g} is a fit), as happens with a rhythm, mains hum or a sharp filter. {what} "
            f"assumes that it does, so power and coherence beside the peak will be wrong. {cure}"
        )


def require_room(x: Any, recipe: Recipe, streamed: bool = False) -> None:
    """Refuse, from its shape alone, a series (..., time, channel) whose spectrum cannot fit."""
    leading, count = x.shape[: -2 - (recipe.trials > 1)], x.shape[-1]
    shape = (*leading, recipe.basis.levels, recipe.points, count, count)
    itemsize = working_dtype(x.dtype).itemsize * (1 + recipe.basis.is_complex)
    size = np.prod(shape, dtype=float) * itemsize
    stride = stride_that_fits(x, recipe) if size > 2**25 else None
    advice = f"keep fewer times with stride={stride}" if stride else "keep fewer times with stride="
    require_memory(
        f"A spectrum of shape {shape}",
        size,
        f"Ask for fewer levels=, {advice}, or use fewer channels.",
    )
    if streamed:
        return
    # Coefficients pass in tiles, unless the coarsest wavelet spans much of the series.
    tiled = 8 * (recipe.basis.halo() + 2 * recipe.margin + recipe.stride) <= recipe.length
    # With a stride, a band's are kept at its own rate.
    each = sum(len(run.levels) / run.step for run in recipe.runs())
    coefficients = float(x.size) * (1 if tiled else max(each, 1)) * itemsize
    cure = "Ask for fewer levels=, or use fewer channels, trials or samples."
    require_memory("The wavelet coefficients", coefficients, cure, copies=3)


def stride_that_fits(x: Any, recipe: Recipe) -> int | None:
    """The least power of two that leaves room for the spectrum and a coherence or two."""
    spectra = x.size / recipe.length / recipe.trials * x.shape[-1] * recipe.basis.levels
    times = memory_limit() / 8 / (spectra * working_dtype(x.dtype).itemsize)
    return 2 ** math.ceil(math.log2(max(recipe.length / times, 1))) if times >= 1 else None


def warn_if_out_of_range(s: Spectrum) -> Spectrum:
    if (
        is_concrete(s._exponent)
        and unrepresentable(np.asarray(s._exponent), s._exponent.dtype).any()
    ):
        try:
            s.values  # noqa: B018
        except ValueError as error:
            warn(f"{error} Its coherences are right as it is.")
    return s
