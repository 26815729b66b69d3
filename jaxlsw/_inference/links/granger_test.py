"""`granger_test`: where does one channel drive another?"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaincc

from ..._connectivity.granger import lattice_of
from ..._connectivity.local_models import (
    Models,
    at_kept_times,
    fitted_times,
    frequencies_of,
    row_weights,
    unit_line,
)
from ..._connectivity.result import Granger
from ..._numerics.arguments import check_between, check_count, check_key
from ..._numerics.backend import einsum
from ..._numerics.blocks import Index, map_in_batches
from ..._numerics.compiling import jitted
from ..._numerics.plan import block_size, budget
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import each_trial
from ..._numerics.runner import Running, run_tiles
from ..._numerics.settings import own_settings
from ..._numerics.task import Task
from ..._spectrum.recipe import Recipe
from ..p_values import benjamini_hochberg, p_value
from .result import CoherenceTest

_INDEPENDENT_VALUES = 10


@own_settings
def granger_test(
    key: jax.Array,
    g: Granger,
    replicates: int = 199,
    *,
    alpha: float = 0.05,
    progress: bool | None = None,
) -> CoherenceTest:
    """Test at each band, time and ordered pair that there is no Granger causality.

    The statistic is the band's mean squared response of the target to the source's lags, over its
    variance. Replicates give the residuals random signs, so other links, and bursts that channels
    share, may be there under the null. Returns `.p_values`, `.q_values` and `.significant`, as
    `coherence_test` does. With `time_reversed`, a link must also be the net direction.

    >>> x = np.random.default_rng(0).normal(size=(1024, 2))
    >>> x[1:, 1] += x[:-1, 0]
    >>> test = lsw.granger_test(jax.random.key(0), lsw.granger(x, lsw.bands(all=(0, 0.5))))
    >>> bool(test.significant[0, :, 0, 1].all())
    True
    """
    key, replicates = check_key(key), check_count("replicates", replicates, 2)
    alpha = check_between("alpha", alpha, 0, 1)
    if not isinstance(g, Granger):
        raise TypeError(f"granger_test takes the result of lsw.granger, not a {type(g).__name__}.")
    if g._series is None:
        raise ValueError(
            "These links are given channels that were dropped. Test first, then select."
        )
    g._require_observed("granger_test")
    # The lag that Toda and Yamamoto add.
    models = Models(g.order + g.detrend, len(g.channels), g.conditional, g.detrend)

    def test(key: jax.Array, g: Granger) -> tuple[jax.Array, jax.Array]:
        count, lattice = fitted_times(g._recipe)[1], lattice_of(models, g._series)
        samples = len(g._series) * (2 * g._recipe.margin + 1)
        numbers = (samples + replicates) * (
            len(models.rows) * models.terms * models.channels + replicates
        )
        task = Task(_tile, Task(_window, models, replicates, key, g._recipe, lattice), numbers)
        with progress_bar(count, "Granger test", progress, " windows") as advance:
            found = run_tiles(
                task, g._series, count, block_size(count, budget(8)), 0, Running(None, advance)
            )
        return _p_and_q_values(g, *found)

    p_values, q_values = each_trial(test, key, lax.stop_gradient(g._unlabelled()), g._leading)
    return CoherenceTest._of(
        estimate=g.values,
        p_values=p_values,
        q_values=q_values,
        quantity=g.quantity,
        alpha=alpha,
        replicates=replicates,
        method="residuals",
        **g._context(),
    )


def _tile(
    window: Task, numbers: int, series: jax.Array, start: Index, size: int
) -> tuple[jax.Array, jax.Array]:
    return map_in_batches(partial(window, series), start + jnp.arange(size), numbers)


def _window(
    models: Models,
    replicates: int,
    key: jax.Array,
    recipe: Recipe,
    lattice: jax.Array,
    series: jax.Array,
    at: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """(source, target, level): the p-value, and one that is finer in its tail."""
    dtype, taps = series.dtype, 2 * recipe.margin + 1
    times = models.times(recipe, at * fitted_times(recipe)[0] - recipe.margin, taps, 1)
    # A sample that the mirror repeats is still one sample.
    first = times.min()
    weights = jax.ops.segment_sum(
        jnp.asarray(recipe.kernels[0].weights, dtype), times - first, taps
    )
    times = models.times(recipe, first, taps, 1)
    rows, weights = models.stacked(series, lattice, times, 1), jnp.tile(weights, len(series))
    rows = rows.swapaxes(0, 1).reshape(rows.shape[1], -1)
    if recipe.weights is not None:
        weights *= row_weights(recipe, times, 1, dtype).ravel()
    if models.detrend:
        line = unit_line(jnp.tile(times, len(series)), rows[0], weights)
        rows -= einsum("rt,t->r", rows, line * weights)[:, None] * line
    fit = models.regression(einsum("it,jt->ij", rows * weights, rows))
    signs = jax.random.rademacher(
        jax.random.fold_in(key, at), (replicates, len(weights)), jnp.int32
    )
    frequencies = frequencies_of(recipe)
    turns = 2 * np.pi * np.arange(1, models.order + 1)[:, None, None] * frequencies
    waves = np.stack([np.cos(turns), np.sin(turns)], -1).astype(dtype)
    responses = einsum("pjl,lbfc->pjbfc", lattice[:, :-1, 1:], waves)
    if models.detrend:
        responses = _without_the_spare_lag(responses, lattice, waves[-1], taps)
    # The residuals' variance is itself uncertain, as in Student's t, by Wilson and Hilferty's χ².
    scores = jax.random.normal(
        jax.random.fold_in(jax.random.fold_in(key, at), 0), (replicates, 1), jnp.float32
    ).astype(dtype)

    def one(model: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        own, members, precision, slopes = model
        terms, present = rows[own[: models.terms]], rows[own[models.terms :]]
        influence = einsum("ij,jt->it", precision, terms) * weights
        # Each residual is shrunk by its own leverage: MacKinnon and White's (1985) HC2.
        left = jnp.maximum(1 - jnp.sum(influence * terms, axis=0), 1 / len(weights))
        residuals = (present - einsum("iq,it->qt", slopes, terms)) * lax.rsqrt(left)
        draws = lax.map(
            lambda each: einsum("rt,it->ri", signs.astype(dtype), influence * each), residuals
        )
        both = models.by_source(jnp.concatenate([slopes[None], jnp.moveaxis(draws, 0, -1)]))
        blocks = precision[1:, 1:].reshape(len(members), models.order, len(members), -1)
        variances = einsum(
            "pjbfc,pjk,pkbfc->pbf",
            responses[members],
            jnp.diagonal(blocks, 0, 0, 2).transpose(2, 0, 1),
            responses[members],
        )
        forms = einsum(
            "pjbfc,pbf,pkbfc->pbjk", responses[members], 1 / variances, responses[members]
        )
        strengths = einsum("rpjq,pbjk,rpkq->rpqb", both, forms, both)
        relative = strengths / strengths[1:].mean(axis=0)
        squares = residuals**2 * weights
        freedom = jnp.maximum(squares.sum(axis=1) ** 2 / (jnp.sum(squares**2, axis=1) + 1e-30), 1)
        freedom = (freedom if models.detrend else jnp.full_like(freedom, 1e30))[:, None]
        spread = 2 / (9 * freedom)
        doubt = jnp.maximum(1 - spread + scores[..., None, None] * jnp.sqrt(spread), 0) ** 3
        exceedances = jnp.sum(strengths[1:] >= strengths[0] * doubt, axis=0, dtype=dtype)
        p = p_value(exceedances, replicates)
        # Beyond the last replicate, Satterthwaite's χ² with their mean and variance.
        # Too small a variance makes more false links than too large a one saves, so it is taken
        # one standard error high.
        deviations = (relative[1:] - 1) ** 2
        margin = models.detrend * deviations.std(axis=0) / replicates**0.5
        shape = 1 / jnp.maximum(deviations.mean(axis=0) + margin, 1e-6)
        # So it is an F, which Wallace's (1959) form turns into a χ².
        excess = freedom / 2 * jnp.log1p(2 * shape * relative[0] / freedom)
        return p, jnp.where(exceedances == 0, jnp.minimum(p, gammaincc(shape, excess)), p)

    size = block_size(len(models.rows), budget(2**20) // (models.terms * len(weights)))
    each = jnp.asarray(models.rows), jnp.asarray(models.members), fit.precision, fit.weights
    return jax.tree.map(models.as_matrix, lax.map(one, each, batch_size=size if size > 1 else None))


def _without_the_spare_lag(
    responses: jax.Array, lattice: jax.Array, last: jax.Array, taps: int
) -> jax.Array:
    """What is tested of each source's terms, which have one lag more than the model.

    The slope on a wandering level is not normal, and only that on its differences is tested (Toda
    and Yamamoto, 1995). A level wanders if a window holds under ten of its independent values.
    """
    wanders = lattice[:, -1].sum(axis=-1) ** 2 * taps < _INDEPENDENT_VALUES
    of_level = lattice[:, :-1, 1:].sum(axis=-1)[..., None, None, None] * last
    return jnp.where(
        wanders[:, None, None, None, None], responses - of_level, responses.at[:, -1].set(0)
    )


@jitted(once=True)
def _p_and_q_values(g: Granger, p: jax.Array, finer: jax.Array) -> tuple[jax.Array, jax.Array]:
    apart = ~np.eye(g.values.shape[-1], dtype=bool)
    tested = apart & (g.values > g.values.mT) if g.time_reversed else apart
    p, finer = (jnp.where(tested, at_kept_times(each, g._recipe, True), 1) for each in (p, finer))
    p, finer = g._recipe.blanked(p), g._recipe.blanked(finer)
    rates = jnp.minimum(benjamini_hochberg(finer[..., apart]), 1)
    return p, g._recipe.blanked(jnp.ones_like(p).at[..., apart].set(rates))
