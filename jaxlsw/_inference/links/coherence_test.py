"""`coherence_test`: where is a link, or a direct link, not zero?"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc
from jax.sharding import Mesh

from ..._inputs.checks import check_batching, check_between, check_count, check_flag, check_key
from ..._numerics import packed as pk
from ..._numerics.compiling import jitted
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import each_trial, sum_replicates
from ..._numerics.settings import own_settings
from ..._spectrum.coherence import labelled_coherence, partial_coherence
from ..._spectrum.estimator import estimate_packed, standardise
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..._spectrum.simulator import draw_trials
from ..intervals.calibration import pilot_recipe
from ..work import check_kernel_estimate, replicate_work
from .result import CoherenceTest
from .strengths import link_strengths, without_links

_AMPLE_COEFFICIENTS = 16


@own_settings
def coherence_test(
    key: jax.Array,
    s: Spectrum,
    replicates: int = 199,
    *,
    partial: bool = False,
    alpha: float = 0.05,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> CoherenceTest:
    """Test at each level, time and pair that the coherence, or the partial coherence, is zero.

    Other links, and the same link at other levels, may hold under the null. Each p-value is
    (1 + exceedances)/(1 + replicates). The mask `.significant` keeps the false-discovery rate
    over all of them at `alpha`. The other options are `bootstrap`'s.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7", levels=3)
    >>> test = lsw.coherence_test(jax.random.key(0), s)
    >>> bool(test.significant[0, :, 0, 1].mean() > 0.5)
    True
    """
    key, s = check_key(key), check_kernel_estimate(s, "coherence_test")
    replicates, partial = check_count("replicates", replicates), check_flag("partial", partial)
    alpha, batching = check_between("alpha", alpha, 0, 1), check_batching(batch_size, mesh)
    if not s._origin.from_recipe:
        raise ValueError(
            "coherence_test tests data, so it needs a spectrum straight from estimate."
        )
    if len(s.channels) < 2:
        raise ValueError("coherence_test needs at least two channels.")
    if any(kernel.half_width == 0 for kernel in s._recipe.kernels) and s._recipe.trials == 1:
        raise ValueError(
            "Without smoothing every coherence is ±1; estimate with smoothing=1 or more."
        )
    estimate = partial_coherence(s) if partial else labelled_coherence(s, False)
    work = replicate_work(s._recipe, len(s.channels), s._stored.dtype, batching, replicates)

    def test(key: jax.Array, s: Spectrum) -> tuple[jax.Array, jax.Array]:
        observed, transfer = _observe(s, partial)
        with progress_bar(replicates, "coherence test", progress) as tick:
            arguments = (observed, transfer, s._recipe)
            totals = sum_replicates(
                _Tally(partial), arguments, key, replicates, work, batching, tick
            )
        return _p_and_q_values(
            observed, totals, replicates, _level_weights(s._recipe), s.is_complex
        )

    p_values, q_values = each_trial(test, key, lax.stop_gradient(s._unlabelled()), s._leading)
    return CoherenceTest._of(
        estimate=estimate.values,
        p_values=p_values,
        q_values=q_values,
        quantity=estimate.quantity,
        alpha=alpha,
        replicates=replicates,
        **s._context(),
    )


@jitted(1)
def _observe(s: Spectrum, partial: bool) -> tuple[jax.Array, jax.Array]:
    """The data's statistics, and the transfer function of the null."""
    assert s._series is not None
    wide = estimate_packed(standardise(s._series)[0], pilot_recipe(s._recipe))[0]
    return link_strengths(s._series, s._recipe, partial), without_links(wide, s._recipe, partial)


@dataclass(frozen=True)
class _Tally:
    """Where one replicate exceeds the data, and its square."""

    partial: bool

    def __call__(self, arguments: Any, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        observed, transfer, recipe = arguments
        strengths = link_strengths(draw_trials(key, transfer, recipe), recipe, self.partial)
        return (strengths >= observed).astype(observed.dtype), strengths * strengths


def _level_weights(recipe: Recipe) -> jax.Array:
    """(level, 1), with mean 1: levels too coarse to show a link must not dilute the others."""
    weights = jnp.minimum(recipe.coefficients / _AMPLE_COEFFICIENTS, 1)
    return weights[:, None] / weights.mean()


@jitted()
def _p_and_q_values(
    observed: jax.Array, totals: Any, replicates: int, weights: jax.Array, is_complex: bool
) -> tuple[jax.Array, jax.Array]:
    exceedances, squares = totals
    p = (1 + exceedances) / (1 + replicates)
    # Thousands of tests need finer p-values than the replicates resolve. The statistic is bounded,
    # so beyond the last replicate Student's tail (in Wallace's form) errs on the safe side.
    surprise = jnp.log1p(observed**2 / (squares + 1e-30))
    tail = erfc(jnp.sqrt((replicates - 0.5) / 2 * surprise))
    # A modulus has two parts, and so the F distribution's tail.
    tail = jnp.where(is_complex, jnp.exp(-replicates * surprise), tail)
    finer = jnp.where(exceedances == 0, jnp.minimum(p, tail), p)
    apart = np.flatnonzero(pk.identity(p).ravel() == 0)
    rates = _benjamini_hochberg(finer[apart] / weights.astype(p.dtype))
    q = jnp.ones_like(p).at[apart].set(jnp.clip(rates, finer[apart], 1))
    p = jnp.where(pk.identity(p) == 1, 1, p)
    bad = jnp.isnan(jnp.sum(observed[apart] + squares[apart]))
    return pk.unpack(jnp.where(bad, jnp.nan, p)), pk.unpack(jnp.where(bad, jnp.nan, q))


def _benjamini_hochberg(p: jax.Array) -> jax.Array:
    order = jnp.argsort(p.ravel())
    rates = p.ravel()[order] * p.size / jnp.arange(1, p.size + 1, dtype=p.dtype)
    return jnp.empty_like(rates).at[order].set(lax.cummin(rates, reverse=True)).reshape(p.shape)
