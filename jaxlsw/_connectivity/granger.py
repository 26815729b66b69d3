"""`granger`: who drives whom, by band and time."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.trials import Trials, read_trials
from .._numerics.arguments import check_count, check_flag
from .._numerics.backend import einsum, is_concrete, is_traced
from .._numerics.blocks import Index, map_in_batches, map_leading, window
from .._numerics.compiling import jitted
from .._numerics.grams import rows_needed, windowed_grams
from .._numerics.kernels import check_kernel
from .._numerics.plan import block_size, budget
from .._numerics.progress import Advance, progress_bar, silent
from .._numerics.runner import Running, run_tiles
from .._numerics.settings import own_settings
from .._numerics.smoothing import smooth
from .._numerics.task import Task
from .._spectrum.estimate import require_room
from .._spectrum.gaps.missing import warn_if_empty
from .._spectrum.gaps.weights import ages
from .._spectrum.recipe import Recipe, unless_too_little
from .._wavelets.bank import FilterBank
from .._wavelets.choice import check_bank
from . import direction_checks as checks
from . import geweke
from .local_models import (
    Models,
    at_kept_times,
    fitted_times,
    frequencies_of,
    row_weights,
    transitions,
    unit_line,
)
from .result import Granger
from .synchrony import kept, require_given_window, unit_series


@own_settings
def granger(
    x: Any,
    bands: Any,
    *,
    conditional: bool = True,
    order: int | None = None,
    time_reversed: bool = False,
    detrend: bool = True,
    smoothing: Any = None,
    stride: int = 1,
    pool: Any = False,
    remove_evoked: bool = False,
    missing: str | None = None,
    sampling_rate: float | None = None,
    channels: Any = None,
) -> Granger:
    """Geweke's measure (level, time, channel, channel), from local vector autoregressions.

    Entry (p, q) is from p to q, in nats, averaged over the band's frequencies. Pass the series
    unfiltered. Returns a `Granger`, which `granger_test` takes.

    Args:
        bands: `bands(...)`, or any bank, of which only the edges count.
        conditional: True gives what p adds to the past of all other channels; False takes each
            pair by itself.
        order: the lags of the model. By default Hannan and Quinn's rule chooses, and a clear delay
            beyond that lengthens it. That is eager only.
        time_reversed: subtract the measure of the reversed series. Then only the net direction,
            (p, q) less (q, p), has a meaning, and noise and mixing do not decide it.
        detrend: give each window a slope beside its level, and let `granger_test` allow for
            sources that wander. Without it, any two trends drive each other.
        smoothing: one kernel or half-width. The default grows with the order and the channels.

    The other arguments are `estimate`'s. A sample counts only if all its lags lie in its own
    unbroken stretch. Imputed values enter as one draw, which `granger_test` refuses.

    >>> x = np.random.default_rng(0).normal(size=(2048, 2))
    >>> x[1:, 1] += x[:-1, 0]
    >>> lsw.granger(x, lsw.bands(all=(0, 0.5))).level("all").mean(axis=0).round(1)
    Array([[0. , 0.7],
           [0. , 0. ]], dtype=float32)
    """
    trials = read_trials(x, channels, sampling_rate, pool, remove_evoked)
    checks.warn_of_stated_filters(x)
    basis = check_bank(bands, None, True, None, trials.labels.samples)
    model = {"conditional": conditional, "time_reversed": time_reversed, "detrend": detrend}
    return granger_of(trials, basis, smoothing, stride, missing, trials.count, order, **model)


def granger_of(
    trials: Trials,
    basis: FilterBank,
    smoothing: Any,
    stride: int,
    missing: str | None,
    fewest: int,
    order: int | None = None,
    conditional: bool = True,
    time_reversed: bool = False,
    detrend: bool = True,
) -> Granger:
    """`granger` of trials that have been read. Its window will do for the `fewest` of them."""
    labels, conditional = trials.labels, check_flag("conditional", conditional)
    length, count = labels.length, len(labels.channels)
    if count < 2:
        raise ValueError("granger needs at least two channels.")
    require_given_window(smoothing)
    order = None if order is None else check_count("order", order)
    series, imputed, rows = unit_series(trials, missing)
    known = rows and _known_samples(*rows)
    kernel = None if smoothing is None else check_kernel(smoothing, length)
    if is_concrete(series) and not is_traced(known):
        flat = np.asarray(series).reshape(-1, count, length)
        checks.check_channels(flat, labels.channels, conditional)
        most = fewest * (kernel._width if kernel else length // 2)
        own = None if known is None else np.asarray(known)[..., 0, :, :].reshape(-1, length)
        order = checks.checked_order(flat, labels.channels, order, conditional, most, own)
    elif order is None:
        raise TypeError(
            "The order is chosen from concrete data. Under jit, vmap or grad, pass order=."
        )
    models = Models(order, count, conditional, check_flag("detrend", detrend))
    kernel = kernel or check_kernel(_half_width(models, length, fewest), length)
    checks.require_samples(
        fewest * min(kernel._width, length - models.order), models.terms, models.order
    )
    recipe = Recipe(
        basis, length, (kernel,), False, False, None, check_count("stride", stride), trials.count
    )
    require_room(trials.values, recipe, streamed=True)
    recipe = recipe.but(
        weights=None if known is None else (known >= models.order).astype(np.float16)
    )
    ways = (1, -1)[: 1 + check_flag("time_reversed", time_reversed)]
    if series.ndim > 3:
        values, unstable, held = _of_each(series, recipe, models, ways)
    else:
        with progress_bar(fitted_times(recipe)[1], "granger", None, " windows") as advance:
            values, unstable, held = _of_one(series, recipe, models, ways, advance)
    recipe = recipe.but(held=held)
    warn_if_empty(held, basis)
    if is_concrete(unstable):
        checks.warn_if_unstable(unstable)
    return Granger._of(
        values=recipe.blanked(values),
        quantity="Granger causality",
        order=models.order,
        conditional=conditional,
        time_reversed=len(ways) > 1,
        detrend=models.detrend,
        **kept(series, imputed, recipe, trials),
    )


@jitted()
def _known_samples(kept: jax.Array, starts: jax.Array | None) -> jax.Array:
    """(..., 2, trial, time): how many of a sample's own stretch lie before it, and after it."""
    ends = None if starts is None else jnp.roll(starts[::-1], 1)
    return jnp.stack([ages(kept, starts), ages(kept[..., ::-1], ends)[..., ::-1]], axis=-3)


def _half_width(models: Models, length: int, trials: int) -> int:
    wanted = min(round(models.order / checks.BY_CHANCE) // (2 * trials), length // 4)
    least = max(checks.ENOUGH * models.terms // (2 * trials), math.isqrt(length))
    return min(max(wanted, least), (length - 2) // 2)


def _of_one(
    series: jax.Array,
    recipe: Recipe,
    models: Models,
    ways: tuple[int, ...],
    advance: Advance = silent,
) -> Any:
    (step, count), rows = fitted_times(recipe), 1 + (models.order + 1) * models.channels
    size = block_size(
        count, min(budget(2**21) // (rows * max(rows, len(series) * step)), budget(64))
    )
    task = Task(_tile, models, ways, recipe, lattice_of(models, series))
    values, unstable = run_tiles(task, series, count, size, 0, Running(None, advance))
    if recipe.weights is None:
        return _at_kept_times(values, recipe), unstable, None
    return _between_gaps(values, unstable, recipe, models.terms, len(ways))


@jitted(3, 4)
def _between_gaps(
    values: jax.Array, unstable: jax.Array, recipe: Recipe, terms: int, ways: int
) -> Any:
    """As `_of_one`. A kept time has a value if the fits on both sides of it have enough rows."""
    (step, count), kernel = fitted_times(recipe), recipe.kernels[0]._unsigned
    times = jnp.abs(jnp.arange(-recipe.margin, (count - 1) * step + recipe.margin + 1))
    times = jnp.maximum(jnp.minimum(times, 2 * recipe.length - 2 - times), 0)
    counts = recipe.weights[:ways].mean(axis=1, dtype=values.dtype)[:, times]
    shares = smooth(counts, kernel, recipe.margin)[:, ::step].min(axis=0)
    samples = recipe.trials * kernel._width / terms
    held = unless_too_little(shares, samples / checks.FEW) * (shares * samples >= checks.FEWEST)
    empty = (held == 0)[:, None, None, None]
    held = at_kept_times(jnp.where(empty, jnp.nan, held[:, None, None, None]), recipe)[..., 0, 0]
    held = jnp.broadcast_to(jnp.nan_to_num(held), (recipe.basis.levels, recipe.points))
    return at_kept_times(jnp.where(empty, 0, values), recipe), unstable & ~empty.ravel(), held


@jitted(2, 3)
def _of_each(series: jax.Array, recipe: Recipe, models: Models, ways: tuple[int, ...]) -> Any:
    def one(series: jax.Array, weights: jax.Array | None) -> Any:
        return _of_one(series, recipe.but(weights=weights), models, ways)

    return map_leading(one, series.ndim - 3, True)(series, recipe.weights)


lattice_of = jitted(0)(Models.lattice)
_at_kept_times = jitted()(at_kept_times)


def _tile(
    models: Models,
    ways: tuple[int, ...],
    recipe: Recipe,
    lattice: jax.Array,
    series: jax.Array,
    start: Index,
    size: int,
) -> tuple[jax.Array, jax.Array]:
    """The measure (fit, source, target, level) in some windows, and whether each is unstable."""
    (kernel,), step, frequencies = recipe.kernels, fitted_times(recipe)[0], frequencies_of(recipe)
    taps = jnp.asarray(kernel.weights, series.dtype)

    def along(way: int) -> tuple[jax.Array, jax.Array]:
        first, count = start * step - recipe.margin, rows_needed(kernel, step, size)
        times = models.times(recipe, first, count, way)
        rows = models.stacked(series, lattice, times, way)
        if recipe.weights is not None:
            rows *= jnp.sqrt(row_weights(recipe, times, way, rows.dtype))[:, None]
        grams = windowed_grams(rows, kernel, step, size) / len(series)

        def in_window(item: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            gram, at = item
            if models.detrend:
                own = window(rows, at, len(taps))
                line = unit_line(window(times, at, len(taps)), own[:, 0], taps / len(series))
                along_it = einsum("nrt,nt->r", own, line * taps / len(series))
                gram -= along_it[:, None] * along_it
            return measure_of(models, lattice, frequencies, gram)

        numbers = len(models.rows) * models.terms**2 + models.channels**2 * geweke.RESPONSE
        starts = step * jnp.arange(size, dtype=jnp.int32)
        return map_in_batches(in_window, (grams, starts), numbers + rows[..., 0].size * len(taps))

    values, unstable = along(1)
    return values - along(-1)[0] if -1 in ways else values, unstable


def measure_of(
    models: Models, lattice: jax.Array, frequencies: np.ndarray, gram: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """(source, target, level) from one window's Gram matrix, and whether its model is unstable."""
    fit = models.regression(gram)
    slopes, noise = models.slopes(fit, lattice)
    if models.members.shape[1] == 2:
        values = geweke.of_two(slopes, noise, frequencies.ravel())
    else:
        seen = models.by_source(fit.weights).mT
        values = geweke.given_the_rest(seen, noise, *transitions(lattice), frequencies.ravel())
    means = values.reshape(*values.shape[:-1], *frequencies.shape).mean(axis=-1)
    return models.as_matrix(means), geweke.is_unstable(jax.lax.stop_gradient(slopes)).any()
