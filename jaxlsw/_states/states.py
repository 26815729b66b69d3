"""`states`: which patterns of power and links recur, and when?"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inference.surrogates import CosineSigns
from .._inputs.checks import warn
from .._numerics.arguments import check_choice, check_count, check_key
from .._numerics.backend import einsum, is_traced
from .._numerics.compiling import is_staging, jitted
from .._numerics.machine import require_memory
from .._numerics.progress import Advance, progress_bar
from .._numerics.settings import own_settings
from .._spectrum.correction import finish
from .._spectrum.estimator import with_correction
from .._spectrum.gaps.missing import check_without_imputing, prepared
from .._spectrum.options import check_recipe
from .._spectrum.recipe import Recipe
from .._wavelets.bank import FilterBank
from .._wavelets.choice import Bands, check_bank
from .chain import Blocks, Model, Posterior, fit_chain
from .recordings import Recordings, blocks_of, starts_of
from .result import States

# Octaves go down to this level unless more are asked for, so that a block has 16 samples.
_LEVELS = 4
# The search for their number ends here. More states than this tell a reader nothing.
_MOST = 12
# Blocks that each state needs, at the least.
_BLOCKS_FOR_EACH = 4


@own_settings
def states(
    key: jax.Array,
    x: Any,
    wavelet: Any = "haar",
    count: int | None = None,
    *,
    by: str = "all",
    stride: int | None = None,
    levels: int | None = None,
    starts: int = 12,
    replicates: int = 19,
    missing: str | None = None,
    sampling_rate: float | None = None,
    channels: Any = None,
    progress: bool | None = None,
) -> States:
    """Find states that recur: a hidden Markov chain over blocks of time, with a spectrum for each.

    Returns a `States`, whose `.path` has a state for each `stride` samples.

    Args:
        x: one recording, or a list of them, of any lengths, which share one set of states.
        count: how many states. By default one is added while it gains more likelihood than a second
            state does in any of so many `replicates` of a stationary series with the same
            cross-spectra, and twice their mean. That is eager only.
        by: "all" tells states apart by power and by links. "links" ignores each channel's power.
        stride: the samples in a block. By default, about one coefficient of the slower levels.
        levels: how many octaves, from the finest. The default is four, or as many as a block holds.
        starts: how many random starts EM is given.

    The other arguments are `estimate`'s, except that nothing can be imputed.

    >>> x = np.random.default_rng(0).normal(size=(4096, 2))
    >>> x[:, 1] += 2 * x[:, 0] * (np.arange(4096) % 1024 < 256)
    >>> found = lsw.states(jax.random.key(0), x, "haar", 2)
    >>> found.summary()["share"].round(1).tolist()
    [0.8, 0.2]
    """
    key, by = check_key(key), check_choice("by", by, "all", "links")
    count = None if count is None else check_count("count", count)
    starts, replicates = check_count("starts", starts), check_count("replicates", replicates)
    recordings = Recordings.read(x, channels, sampling_rate)
    if by == "links" and len(recordings.labels[0].channels) < 2:
        raise ValueError("by='links' needs at least two channels.")
    basis, stride = _bank_and_stride(wavelet, levels, stride, recordings)
    trials = recordings.joined(stride)
    blocks_in_all = -(-trials.labels.length // stride)
    most = blocks_in_all // _BLOCKS_FOR_EACH
    if most < (count or 2):
        raise ValueError(
            f"x has {blocks_in_all} blocks of {stride} samples, too few for {count or 2} states, "
            f"which need {_BLOCKS_FOR_EACH} each. Use a smaller stride= or a longer recording."
        )
    recipe = check_recipe(trials, basis, 0, "auto", True, None, stride)[0]
    missing = check_without_imputing(missing, trials.labels)
    given = prepared(trials, missing)
    series, recipe = jax.lax.stop_gradient(given.series.values), given.weigh(recipe)
    if count is None and (is_traced(key, series) or is_staging()):
        raise TypeError("The count is chosen from concrete data. Under jit or vmap, pass count=.")
    size = 4.0 * blocks_in_all * basis.levels * series.shape[1] ** 2 * series.dtype.itemsize
    require_memory("The blocks' periodograms", size, "Use a larger stride= or fewer channels.", 2)
    blocks = blocks_of(series, recipe, starts_of(trials.labels, stride))

    def fitted(blocks: Blocks, count: int) -> tuple[Model, Posterior]:
        return fit_chain(key, blocks, count, by, starts)

    def surrogate(number: int) -> Blocks:
        return _surrogate(jax.random.fold_in(key, number), series, recipe, blocks.starts)

    if count is None:
        with progress_bar(replicates, "states", progress, " surrogates") as advance:
            count = _count(blocks, fitted, surrogate, replicates, min(most, _MOST), advance)
    model, posterior = fitted(blocks, count)
    stored, floored, recipe = _spectra(series, recipe, blocks, posterior.chances)
    return States._of(
        _chances=posterior.chances,
        _seen=blocks.counts.any(axis=0),
        _shapes=model.links,
        transitions=model.transitions,
        _means=model.means,
        _covariance=model.covariance,
        _stored=stored,
        _floored=floored,
        _exponent=jnp.asarray(given.series.exponent),
        _recipe=recipe,
        _labels=trials.labels,
        by=by,
        _lengths=recordings.lengths if recordings.several else None,
    )


def _bank_and_stride(
    wavelet: Any, levels: Any, stride: Any, recordings: Recordings
) -> tuple[FilterBank, int]:
    stride = None if stride is None else check_count("stride", stride)
    longest = max(recordings.labels, key=lambda each: each.length)
    if levels is None and not isinstance(wavelet, Bands):
        levels = max(min(stride or 2**_LEVELS, longest.length).bit_length() - 1, 1)
    basis = check_bank(wavelet, levels, True, None, longest.samples)
    scale = np.median(basis.scales()) if basis.is_complex else basis.scales().max()
    return basis, stride or 2 ** max(round(math.log2(scale)), 2)


def _count(
    blocks: Blocks,
    fitted: Callable[[Blocks, int], tuple[Model, Posterior]],
    surrogate: Callable[[int], Blocks],
    replicates: int,
    most: int,
    advance: Advance,
) -> int:
    """A chain finds states in stationary noise too, as neighbouring blocks are alike."""

    def gains_of(blocks: Blocks) -> Iterator[float]:
        """Of the second state, the third and so on, with each number fitted once."""
        scores = (fitted(blocks, count)[1].log_likelihood for count in range(1, _MOST + 1))
        return (float(more - fewer) for fewer, more in pairwise(scores))

    gains = []
    for number in range(replicates):
        gains.append(next(gains_of(surrogate(number))))
        advance(1)
    # A state that fits noise loses on new data what it gained on these (Akaike, 1973).
    by_chance = max(*gains, 2 * float(np.mean(gains)))
    for count, gain in zip(range(1, most), gains_of(blocks), strict=False):
        if gain <= by_chance:
            return count
    warn(
        f"Each of {most} states gained more than chance does, and the search ends there. The "
        "recording may drift, and have no states that recur. Pass count=, or try by='links'."
    )
    return most


@jitted()
def _surrogate(key: jax.Array, series: jax.Array, recipe: Recipe, starts: jax.Array) -> Blocks:
    return blocks_of(CosineSigns(series).draw(key), recipe, starts)


@jitted(once=True)
def _spectra(
    series: jax.Array, recipe: Recipe, blocks: Blocks, chances: jax.Array
) -> tuple[jax.Array, jax.Array, Recipe]:
    """(level, state, P, P): the estimate, with each state's posterior for its window."""
    deviation, _, recipe = with_correction(series, recipe)
    weights = blocks.counts[..., None] * chances[None] + 1e-30
    means = einsum("lbk,lbpq->lkpq", weights / weights.sum(1, keepdims=True), blocks.periodograms)
    return *finish([means], recipe, deviation), recipe.but(weights=None)
