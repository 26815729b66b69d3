"""`change_points`: when did a power or a link change?"""

import math
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from ..._inputs.checks import check_batching
from ..._inputs.trials import one_length, read_trials
from ..._numerics.arguments import check_between, check_count, check_flag, check_key
from ..._numerics.backend import is_traced
from ..._numerics.compiling import is_staging
from ..._numerics.machine import one_blas_thread
from ..._numerics.progress import progress_bar
from ..._numerics.settings import own_settings
from ..._spectrum.gaps.missing import prepared
from ..._spectrum.options import check_recipe
from ..._spectrum.recipe import Recipe
from ..._spectrum.smoothing.windows import Bins
from ..._wavelets.choice import check_bank
from ..p_values import p_value, require_replicates
from .outliers import without_outliers
from .place import dithered
from .result import ChangePoints
from .scan import FEWEST_COEFFICIENTS, LONG_BLOCK, SHORTEST_SIDE, Scan, spans_of
from .search import Search
from .segments import Segmentation, steps_in_the_mean
from .surrogates import Surrogates

# Samples in the shortest block. Blocks grow with the series, and to bound the numbers held.
_SHORT_BLOCK, _FEWEST_BLOCKS, _MOST_NUMBERS = 4, 24, 2**23
# Octave levels beyond this one are not scanned.
_COARSEST = 8
# Of `alpha`, the share for steps in the mean. One series is searched for each channel.
_FOR_MEANS = 0.2


@own_settings
@one_blas_thread()
def change_points(
    key: jax.Array,
    x: Any,
    wavelet: Any = "haar",
    *,
    mean: bool = True,
    alpha: float = 0.05,
    replicates: int = 199,
    levels: int | None = None,
    stride: int = 1,
    pool: bool = False,
    missing: str | None = None,
    sampling_rate: float | None = None,
    channels: Any = None,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> ChangePoints:
    """Find any number of changes in the mean, in power or in coherence. Eager only.

    Returns `ChangePoints`. `mean=False` looks at powers and links only. Spikes are named as
    `.outliers`, and are no changes. `alpha` is the chance of reporting any change that is not
    there. A gradual change of power, or volatility that clusters, is reported as a few steps.
    `stride` is that of `.spectrum`. The rest are as in `estimate` and `bootstrap`.

    >>> x = jax.random.normal(jax.random.key(1), (512, 2))
    >>> found = lsw.change_points(jax.random.key(0), x.at[300:, 0].multiply(3))
    >>> abs(int(found.locations[0]) - 300) < 10, found.summary()["powers"][0]
    (True, ['X1'])
    """
    key, replicates = check_key(key), check_count("replicates", replicates, 2)
    alpha, batching = check_between("alpha", alpha, 0, 1), check_batching(batch_size, mesh)
    trials = one_length(read_trials(x, channels, sampling_rate, pool), "change_points")
    labels = trials.labels
    if is_traced(key, trials.values) or is_staging():
        raise TypeError("change_points returns a list of unknown length, so it is eager only.")
    if trials.values.ndim > 2 + trials.pooled:
        raise ValueError("change_points takes one series. Pass one trial at a time, or pool=True.")
    require_replicates(replicates, alpha)
    _require_samples(labels.length)
    basis = check_bank(wavelet, levels, True, "reflect", labels.samples)
    recipe = check_recipe(trials, basis, math.isqrt(labels.length), "auto", True, None, stride)[0]
    series, where, rows = prepared(trials, missing)
    # The search sees the rows that all trials have, end to end, and knows where they were cut.
    samples, starts = np.arange(labels.length), None
    if rows is not None:
        samples = np.flatnonzero(np.all(rows.kept, axis=0))
        starts = (np.diff(samples, prepend=-1) > 1) | np.isin(samples, labels.joins)
        _require_samples(len(samples))
    values, outlying = without_outliers(
        np.asarray(series.values)[..., slice(None) if rows is None else samples]
    )
    # One imputation varies as a complete series does.
    once = slice(None, None, len(values) // recipe.trials)
    share = _FOR_MEANS * check_flag("mean", mean)
    scan = _plan(recipe.but(length=len(samples)), len(labels.channels))
    with progress_bar(len(labels.channels), "steps in the mean", progress, " channels") as advance:
        steps, shifts = steps_in_the_mean(values[once].mean(axis=0), share * alpha, alpha, advance)
    values -= np.cumsum(shifts, axis=-1).astype(values.dtype)
    level = max((1 - share) * alpha, p_value(0, replicates))
    with progress_bar(0, "change points", progress, " surrogates") as advance:
        null = Surrogates(scan, replicates, batching, advance)
        search = Search(scan, dithered(key, values[once]), null, level, alpha, starts)
        changes = search.run(key, steps)
    found = Segmentation(scan, values, changes, starts)
    scores, changed = found.describe(once, basis.levels, alpha)
    stored, floored, recipe, held = found.spectrum(recipe)
    places = np.array([change.place for change in changes], int).reshape(-1, 3)
    # A change that may be at the end of a gap may be anywhere in it.
    places[:, 1] -= 1
    places = (samples[places] + [0, 1, 0]).astype(np.int32)
    if held is not None:
        times = np.arange(0, labels.length, recipe.stride)
        recipe = recipe.but(held=held[:, np.searchsorted(places[:, 0], times, "right")])
    outliers, dtype = np.flatnonzero(outlying.any(axis=1)), values.dtype
    exponent = np.asarray(series.exponent)
    return ChangePoints._of(
        locations=jax.device_put(places[:, 0]),
        intervals=jax.device_put(places[:, 1:]),
        p_values=jax.device_put(np.array([change.p_value for change in changes], dtype)),
        scores=jax.device_put(scores.astype(dtype)),
        changed=jax.device_put(changed),
        shifts=jax.device_put((found.at_changes(shifts) * 2.0**exponent).astype(dtype)),
        outliers=jax.device_put(samples[outliers].astype(np.int32)),
        alpha=alpha,
        replicates=replicates,
        _outlying=jax.device_put(outlying[outliers]),
        _stored=jax.device_put(stored),
        _exponent=jax.device_put(exponent),
        _floored=jax.device_put(floored),
        _gaps=where,
        _recipe=recipe,
        _labels=labels,
    )


def _require_samples(count: int) -> None:
    if count < (least := 4 * SHORTEST_SIDE * _SHORT_BLOCK):
        raise ValueError(f"A series of {count} samples is too short to scan; it needs {least}.")


def _plan(recipe: Recipe, channels: int) -> Scan:
    basis, length = recipe.basis, recipe.length
    if not basis.is_complex:
        enough = int(math.log2(max(length * recipe.trials / (4 * FEWEST_COEFFICIENTS), 2)))
        basis = replace(basis, levels=min(basis.levels, enough, _COARSEST))  # type: ignore[type-var]
    size = int(np.clip(2 ** round(math.log2(length) / 2 - 2), _SHORT_BLOCK, LONG_BLOCK // 2))
    while (
        length // size * (basis.levels + 1) * channels**2 > _MOST_NUMBERS
        and length > 2 * _FEWEST_BLOCKS * size
    ):
        size *= 2
    if size >= LONG_BLOCK and not basis.is_complex:
        # So much data can be permuted only as periodograms, whose blocks must outlast the wavelets.
        basis = replace(basis, levels=min(basis.levels, int(math.log2(size // 8))))  # type: ignore[type-var]
    plain = Recipe(basis, length, (), False, False, trials=recipe.trials)
    return Scan(plain, Bins(length, size), spans_of(plain))
