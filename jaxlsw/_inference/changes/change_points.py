"""`change_points`: when did a power or a link change?"""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from ..._inputs.banks import check_bank
from ..._inputs.checks import check_batching, check_between, check_choice, check_count, check_key
from ..._inputs.trials import one_length, read_trials
from ..._numerics.autoregression import prediction_errors
from ..._numerics.backend import einsum, is_traced
from ..._numerics.blocks import fill_blocks, window
from ..._numerics.compiling import is_staging, jitted
from ..._numerics.settings import own_settings
from ..._spectrum.correction import Matrices, Packed, finish
from ..._spectrum.estimator import standardise, survey
from ..._spectrum.gaps.completion import complete
from ..._spectrum.options import check_recipe
from ..._spectrum.recipe import Recipe
from ..._spectrum.smoothing.by_windows import binned_periodogram
from ..._spectrum.smoothing.windows import Bins
from ..._spectrum.whitening import centred, unit_variance
from ..p_values import require_replicates
from .describe import what_changed
from .result import ChangePoints
from .scan import FEWEST_COEFFICIENTS, SHORTEST_SIDE, Scan, spans_of
from .search import Search

# Samples in a block: as a rule, and in a short series. They grow to bound the numbers held.
_BLOCK, _SHORT_BLOCK, _FEWEST_BLOCKS, _MOST_NUMBERS = 16, 4, 24, 2**23
# Octave levels beyond this one are not scanned.
_COARSEST = 8
_LONG_BLOCK, _LONGEST_ORDER = 128, 24


@own_settings
def change_points(
    key: jax.Array,
    x: Any,
    wavelet: Any = "haar",
    *,
    alpha: float = 0.05,
    replicates: int = 199,
    levels: int | None = None,
    stride: int = 1,
    pool: bool = False,
    missing: str = "raise",
    sampling_rate: float | None = None,
    channels: Any = None,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> ChangePoints:
    """Find any number of changes in power or in coherence, at any level. Eager only.

    `alpha` is the chance of reporting any change that is not there. A gradual change, or
    volatility that clusters, is reported as a few steps. `stride` is that of `.spectrum`. The
    other options are `estimate`'s and `bootstrap`'s.

    >>> x = jax.random.normal(jax.random.key(1), (512, 2))
    >>> found = lsw.change_points(jax.random.key(0), x.at[300:, 0].multiply(3))
    >>> abs(int(found.locations[0]) - 300) < 10, found.summary()["powers"][0]
    (True, ['X1'])
    """
    key, replicates = check_key(key), check_count("replicates", replicates, 2)
    alpha, batching = check_between("alpha", alpha, 0, 1), check_batching(batch_size, mesh)
    gaps = check_choice("missing", missing, "raise", "impute") == "impute"
    trials = one_length(read_trials(x, channels, sampling_rate, pool), "change_points")
    labels = trials.labels
    if is_traced(key, trials.values) or is_staging():
        raise TypeError("change_points returns a list of unknown length, so it is eager only.")
    if trials.values.ndim > 2 + trials.pooled:
        raise ValueError("change_points takes one series. Pass one trial at a time, or pool=True.")
    require_replicates(replicates, alpha)
    if labels.length < (least := 4 * SHORTEST_SIDE * _SHORT_BLOCK):
        raise ValueError(
            f"A series of {labels.length} samples is too short to scan; it needs {least}."
        )
    basis = check_bank(wavelet, levels, True, "reflect", labels)
    recipe = check_recipe(trials, basis, math.isqrt(labels.length), "auto", True, None, stride)[0]
    series = trials.prepare(gaps=gaps)
    series, where = complete(series) if gaps else (series, None)
    white = _whitened(series.values, recipe.trials)

    scan = _plan(recipe, len(labels.channels))
    search = Search(scan, white, replicates, alpha, batching, progress)
    changes, dtype = search.run(key), white.dtype
    shape = (len(changes), basis.levels, *[len(labels.channels)] * 2)
    scores, changed = np.zeros(shape), np.zeros(shape, bool)
    for i in range(len(changes)):
        found = search.between_neighbours(changes, i).scores()
        scores[i, : len(found) - 1], changed[i, : len(found) - 1] = (
            found[:-1],
            what_changed(found, alpha),
        )
    places = np.array([change.place for change in changes], np.int32).reshape(-1, 3)
    weights = _segment_weights(scan.bins, places[:, 0]).astype(dtype)
    stored, floored, recipe = _piecewise(series.values, recipe, scan.bins, weights)
    return ChangePoints._of(
        locations=jnp.asarray(places[:, 0]),
        intervals=jnp.asarray(places[:, 1:]),
        p_values=jnp.asarray(np.array([change.p_value for change in changes], dtype)),
        scores=jnp.asarray(scores.astype(dtype)),
        changed=jnp.asarray(changed),
        alpha=alpha,
        replicates=replicates,
        _stored=jnp.asarray(np.asarray(stored)[:, : len(changes) + 1]),
        _exponent=jnp.asarray(series.exponent),
        _floored=jnp.asarray(np.asarray(floored)[:, : len(changes) + 1]),
        _gaps=where,
        _recipe=recipe,
        _labels=labels,
    )


@jitted(1)
def _whitened(series: jax.Array, trials: int) -> jax.Array:
    """The filter is short, so that a change stays where it is."""
    # One imputation varies as a complete series does.
    series, length = series[:: len(series) // trials], series.shape[-1]
    order = min(max(length // 64, 4), _LONGEST_ORDER, length // 4)

    def channel(p: jax.Array) -> jax.Array:
        own = centred(standardise(window(series, p, 1, 1))[0])
        return unit_variance(prediction_errors(own, order, lambda own, _: own)[0])

    # One at a time, as a long recording has no room for several copies.
    return fill_blocks(channel, series.shape[1], 1, 1)


def _plan(recipe: Recipe, channels: int) -> Scan:
    basis, length = recipe.basis, recipe.length
    if not basis.is_complex:
        enough = int(math.log2(max(length * recipe.trials / (4 * FEWEST_COEFFICIENTS), 2)))
        basis = replace(basis, levels=min(basis.levels, enough, _COARSEST))  # type: ignore[type-var]
    size = int(np.clip(length // _FEWEST_BLOCKS, _SHORT_BLOCK, _BLOCK))
    while (
        length // size * (basis.levels + 1) * channels**2 > _MOST_NUMBERS
        and length > 2 * _FEWEST_BLOCKS * size
    ):
        size *= 2
    if size >= _LONG_BLOCK and not basis.is_complex:
        # So much data can be permuted only as periodograms, whose blocks must outlast the wavelets.
        basis = replace(basis, levels=min(basis.levels, int(math.log2(size // 8))))  # type: ignore[type-var]
    plain = Recipe(basis, length, (), False, False, trials=recipe.trials)
    return Scan(plain, Bins(length, size), spans_of(plain))


def _segment_weights(bins: Bins, locations: np.ndarray) -> np.ndarray:
    """(block, segment), with as many more of the last as let few shapes serve any number."""
    edges, starts = (
        np.array([0, *locations, bins.length]),
        bins.size * np.arange(bins.count)[:, None],
    )
    inside = np.minimum(starts + bins.samples[:, None], edges[1:]) - np.maximum(starts, edges[:-1])
    # A block that straddles a change holds both sides, so it counts only where there is no other.
    weights = np.maximum(inside, 0) * np.where(inside < bins.samples[:, None], 1e-9, 1) + 1e-30
    spare = 4 ** math.ceil(math.log(len(edges) - 0.5, 4)) - len(edges) + 1
    return np.pad(weights / weights.sum(axis=0), [(0, 0), (0, spare)], "edge")


def _piecewise(series: jax.Array, recipe: Recipe, bins: Bins, weights: Any) -> Any:
    """The estimate with each segment for its window."""
    deviation, _, share = survey(series, recipe)
    recipe = recipe.but(share=share)
    binned = binned_periodogram(series, recipe, bins, deviation)
    return *_in_segments(binned, recipe, deviation, weights), recipe


@jitted()
def _in_segments(binned: jax.Array, recipe: Recipe, deviation: jax.Array, weights: Any) -> Any:
    return finish([einsum("elb,bs->els", binned, weights)], Packed, recipe, deviation, Matrices)
