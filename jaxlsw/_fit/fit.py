"""`fit`: powers and links over time, averaged over priors by their evidence."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from .._inputs.trials import read_trials
from .._numerics import packed as pk
from .._numerics.arguments import check_between, check_count
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted, numbers_in_spectrum
from .._numerics.plan import on_cpu
from .._numerics.progress import shows_its_time
from .._numerics.settings import own_settings
from .._numerics.smoothing import Kernel
from .._spectrum.estimate import require_room, warn_if_out_of_range
from .._spectrum.estimator import counted, standardise, with_correction
from .._spectrum.gaps.missing import prepared
from .._spectrum.options import check_recipe
from .._spectrum.origins import FITTED
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .._spectrum.smoothing.windows import Bins
from .._spectrum.trends import warn_if_trending
from .._wavelets.choice import check_bank
from .assembly import corrected
from .periodogram import tracked_periodogram
from .result import Fit

_SHORTEST = 16


@own_settings
@shows_its_time
def fit(
    x: Any,
    wavelet: Any = "haar",
    *,
    optimiser: Any = None,
    steps: int = 500,
    tolerance: float = 1e-4,
    bins: int | None = None,
    levels: int | None = None,
    align: bool = True,
    boundary: str | None = None,
    stride: int = 1,
    pool: Any = False,
    missing: str | None = None,
    sampling_rate: float | None = None,
    channels: Any = None,
) -> Fit:
    """Track each power and link over time, with nothing to tune.

    Each is taken in turn as absent, constant, smooth and stepping, and the answers are averaged by
    their marginal likelihood. Neighbouring levels that agree share one curve. Returns a `Fit`,
    whose `.spectrum` is positive definite and gives `confidence_interval` its posterior spread.

    Args:
        optimiser: any optax optimiser, such as `optax.lbfgs()`, for the prior size of each level
            in the bias correction. The default is Adam with a decaying step.
        steps: the most that it takes.
        tolerance: it stops when the gradient promises a gain of fewer nats than this for each
            level.
        bins: how many stretches the time axis is cut into, which is the finest detail that can
            be seen. The default is 256, or 2√T for long series.

    The other arguments are `estimate`'s.

    >>> x = lsw.simulate(jax.random.key(0), lsw.datasets.worked_example())
    >>> result = lsw.fit(x)
    >>> bool(result.converged), result.spectrum.values.shape
    (True, (10, 1024, 3, 3))
    """
    trials = read_trials(x, channels, sampling_rate, pool)
    length, steps = trials.labels.length, check_count("steps", steps)
    if length < _SHORTEST:
        raise ValueError(f"A series of {length} samples is too short to fit; it needs {_SHORTEST}.")
    if bins is None:
        bins = min(length // 2, max(256, 2 * math.isqrt(length)))
    if not 8 <= check_count("bins", bins) <= length:
        raise ValueError(f"bins must be from 8 to {length}, not {bins}.")
    if not (optimiser is None or (hasattr(optimiser, "init") and hasattr(optimiser, "update"))):
        raise TypeError(
            f"optimiser must be an optax optimiser such as optax.adam(0.05), not {optimiser!r}."
        )
    basis = check_bank(wavelet, levels, align, boundary, trials.labels.samples)
    recipe = check_recipe(trials, basis, 0, "auto", True, None, stride)[0]
    require_room(trials.values, recipe)
    series, where, _ = given = prepared(trials, missing)
    recipe = given.weigh(recipe)
    settings = (optimiser, steps, check_between("tolerance", tolerance, 0) * basis.levels)
    stretches = Bins(length, -(-length // int(bins)))
    arrays, findings = _fit(series.values, where, recipe, stretches, settings)
    warn_if_trending(series.values, basis, series.labels.channels)
    spectrum = Spectrum._of(
        _exponent=jax.device_put(series.exponent),
        _gaps=where,
        _series=series.values,
        _labels=series.labels,
        _origin=FITTED,
        **arrays,
    )
    return Fit._of(spectrum=warn_if_out_of_range(spectrum)._in_data_units(), **findings)


@jitted(3, 4, work=numbers_in_spectrum)
def _fit(series: jax.Array, gaps: Any, shared: Recipe, bins: Bins, settings: Any) -> Any:
    def one(
        series: jax.Array, gaps: Any, weights: Any
    ) -> tuple[dict[str, Any], dict[str, jax.Array]]:
        recipe = shared.but(weights=weights)
        # A fit has no window of its own, so the paper's says where there is too little data.
        usual = recipe.but(kernels=(Kernel("daniell", (math.isqrt(recipe.length),)),))
        share, (series, deviation) = with_correction(series, recipe)[2].share, standardise(series)
        tracked = tracked_periodogram(series, gaps, recipe, bins)
        found = corrected(tracked, recipe.basis, 0 if share is None else share, settings)
        # A complex link is of the more general of its two parts' kinds.
        chances = jnp.diff(tracked.tracks.chances.cumsum(axis=-1).prod(axis=0), prepend=0)
        times = jnp.arange(0, recipe.length, recipe.stride, dtype=jnp.int32)
        arrays = {
            "_stored": pk.unpack(bins.at_times(pk.scale(found.spectrum, deviation), times)),
            "_floored": pk.take(found.floored, times // bins.size, -1),
            "_errors": pk.unpack(found.errors),
            "_recipe": recipe.but(share=share, held=counted(usual, series.dtype).held),
        }
        return arrays, {
            "loss": found.minimum.losses,
            "converged": found.minimum.converged,
            "steps": found.minimum.steps,
            "freedom": jnp.maximum(tracked.tracks.freedom, 1).mean(axis=0),
            "probabilities": jnp.moveaxis(pk.unpack(chances), 1, -1),
            "pooled": pk.unpack(tracked.tracks.first + 1).astype(jnp.int32),
        }

    return map_leading(one, series.ndim - 3, on_cpu())(series, gaps, shared.weights)
