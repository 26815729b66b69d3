"""`synchrony`: phase locking, phase lag, and the correlation of envelopes."""

from typing import Any

import jax
import jax.numpy as jnp

from .._inputs.trials import Trials, read_trials
from .._numerics import packed as pk
from .._numerics.arguments import check_choice
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.progress import progress_bar
from .._numerics.settings import own_settings
from .._results.levels import Grid
from .._spectrum.estimate import require_room
from .._spectrum.estimator import counted, standardise
from .._spectrum.gaps.missing import Rows, prepared, warn_if_empty
from .._spectrum.options import check_recipe
from .._spectrum.recipe import Recipe
from .._spectrum.result import for_each_trial
from .._wavelets.choice import Bands, check_bank
from .measures import MEASURES, Measure
from .result import Synchrony
from .windows import in_tiles, values_of


@own_settings
def synchrony(
    x: Any,
    bank: Any,
    measure: str,
    *,
    smoothing: Any = None,
    stride: int = 1,
    pool: Any = False,
    remove_evoked: bool = False,
    boundary: str | None = None,
    missing: str | None = None,
    sampling_rate: float | None = None,
    channels: Any = None,
) -> Synchrony:
    """A measure of synchrony (level, time, channel, channel), over the window and pooled trials.

    Returns a `Synchrony`, which `coherence_test` and `bootstrap` take.

    Args:
        bank: `bands(...)`, `morlet(...)` or `gabor(...)`.
        measure: "plv", the phase-locking value, or its unbiased square "ppc"; the phase lag index
            "pli", its weighted form "wpli", or that one's unbiased square "wpli2_debiased"; or the
            correlation of amplitudes, "envelope" or "envelope_orthogonal".
        smoothing: as in `estimate`. With pooled trials, 0 takes the measure over trials alone.

    The other arguments are `estimate`'s. Imputed values enter as one draw, which no interval or
    test allows for.

    >>> x = np.random.default_rng(0).normal(size=1026)
    >>> found = lsw.synchrony(np.c_[x[2:], x[:-2]], lsw.bands(slow=(0.1, 0.15)), "wpli")
    >>> round(float(found.pair(0, 1).mean()), 1)
    1.0
    """
    name = check_choice("measure", measure, *MEASURES)
    trials = read_trials(x, channels, sampling_rate, pool, remove_evoked)
    require_phase(bank, smoothing)
    basis = check_bank(bank, None, True, boundary, trials.labels.samples)
    recipe = check_recipe(trials, basis, smoothing, False, False, None, stride)[0]
    if recipe.trials == 1 and not all(kernel.half_width for kernel in recipe.kernels):
        raise ValueError("One coefficient has no synchrony. Give a window, or pool trials.")
    require_room(trials.values, recipe)
    series, imputed, rows = unit_series(trials, missing)
    recipe = rows.weigh(recipe) if rows else recipe
    if series.ndim > 3:
        values, held = _of_each(series, recipe, MEASURES[name])
        recipe = recipe.but(held=held)
    else:
        recipe = counted(recipe, series.dtype)
        with progress_bar(recipe.points, name, None, " times") as advance:
            means = in_tiles(series, recipe, MEASURES[name], advance)
        values = _matrices(means, series, recipe, MEASURES[name])
    warn_if_empty(recipe.held, basis)
    return Synchrony._of(
        values=recipe.blanked(values), quantity=name, **kept(series, imputed, recipe, trials)
    )


def require_phase(bank: Any, smoothing: Any) -> None:
    if not isinstance(bank, Bands):
        raise TypeError(
            f"Synchrony needs a phase, which {bank!r} does not have. Pass lsw.bands(...), "
            "lsw.morlet(...) or lsw.gabor(...)."
        )
    require_given_window(smoothing)


def require_given_window(smoothing: Any) -> None:
    if isinstance(smoothing, str):
        raise ValueError(f"{smoothing!r} chooses windows for a spectrum. Give a half-width here.")


def unit_series(
    trials: Trials, missing: str | None
) -> tuple[jax.Array, jax.Array | None, Rows | None]:
    """The series, where it was imputed, and what is left out of it."""
    series, imputed, rows = prepared(trials, missing, ragged=True)
    once = (
        series.values[..., :: series.values.shape[-3] // trials.count, :, :]
        if imputed is not None
        else series.values
    )
    return _standardised(once), imputed, rows


def kept(
    series: jax.Array, imputed: jax.Array | None, recipe: Recipe, trials: Trials
) -> dict[str, Any]:
    """The fields of a `FromSeries`, other than its values."""
    leading = series.shape[:-3]
    return {
        "_series": series,
        "_gaps": imputed,
        "_recipe": recipe.but(kernels=for_each_trial(recipe.kernels, leading)),
        "_labels": trials.labels,
        "_grid": Grid(recipe.basis, recipe.stride, (0,)),
        "_floored": jnp.zeros((*leading, recipe.basis.levels, recipe.points), series.dtype),
    }


@jitted()
def _standardised(series: jax.Array) -> jax.Array:
    return map_leading(lambda one: standardise(one)[0], series.ndim - 3)(series)


@jitted(3)
def _matrices(means: jax.Array, series: jax.Array, recipe: Recipe, measure: Measure) -> jax.Array:
    return pk.unpack(values_of(means, series, recipe, measure))


@jitted(2)
def _of_each(
    series: jax.Array, recipe: Recipe, measure: Measure
) -> tuple[jax.Array, jax.Array | None]:
    def one(series: jax.Array, weights: jax.Array | None) -> tuple[jax.Array, jax.Array | None]:
        own = counted(recipe.but(weights=weights), series.dtype)
        return _matrices(in_tiles(series, own, measure), series, own, measure), own.held

    return map_leading(one, series.ndim - 3, in_turn=True)(series, recipe.weights)
