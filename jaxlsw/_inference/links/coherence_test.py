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
from ..._spectrum.degenerate import warn_if_silent
from ..._spectrum.estimator import smoothed_periodogram
from ..._spectrum.origins import GIVEN
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum, check_spectrum
from ..work import check_method, replicate_work
from .nulls import ModelNull, Observed, choose_null
from .result import CoherenceTest
from .strengths import link_strengths

_AMPLE_COEFFICIENTS = 16


@own_settings
def coherence_test(
    key: jax.Array,
    s: Spectrum,
    replicates: int = 199,
    *,
    partial: bool = False,
    alpha: float = 0.05,
    method: str = "robust",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> CoherenceTest:
    """Test at each level, time and pair that the coherence, or the partial coherence, is zero.

    Other links, and the same link at other levels, may hold under the null. Each p-value is
    (1 + exceedances)/(1 + replicates). The mask `.significant` keeps the false-discovery rate
    over all of them at `alpha`. The other options are `bootstrap`'s.

    "robust" surrogates are the data with the channels shifted apart in time or, from six pooled
    trials, paired with other trials. Power that changes in both channels at once is allowed for.
    "model" draws Gaussian LSW series, which vary too little for rhythmic or heavy-tailed data.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7", levels=3)
    >>> test = lsw.coherence_test(jax.random.key(0), s)
    >>> bool(test.significant[0, :, 0, 1].mean() > 0.5)
    True
    """
    key, s = check_key(key), check_spectrum(s, "coherence_test")
    replicates, partial = check_count("replicates", replicates), check_flag("partial", partial)
    alpha, batching = check_between("alpha", alpha, 0, 1), check_batching(batch_size, mesh)
    if s._origin == GIVEN or s._series is None:
        raise ValueError(
            "coherence_test tests data, so it needs a spectrum straight from estimate or fit."
        )
    if len(s.channels) < 2:
        raise ValueError("coherence_test needs at least two channels.")
    null = choose_null(check_method(s, "coherence_test", method, "model"), s._recipe.trials)
    unsmoothed = any(kernel.half_width == 0 for kernel in s._recipe.kernels)
    if unsmoothed and s._origin.from_recipe and s._recipe.trials == 1:
        raise ValueError(
            "Without smoothing every coherence is ±1; estimate with smoothing=1 or more."
        )
    if not partial:
        warn_if_silent(s)
    estimate = partial_coherence(s) if partial else labelled_coherence(s, False)
    work = replicate_work(s._recipe, len(s.channels), s._exponent.dtype, batching, replicates)

    def test(key: jax.Array, s: Spectrum) -> tuple[jax.Array, jax.Array]:
        observed, tally = _observe(s, null, partial), _Tally(null, partial)
        with progress_bar(replicates, "coherence test", progress) as tick:
            totals = sum_replicates(tally, observed, key, replicates, work, batching, tick)
        weights = _level_weights(observed.recipe)
        return _p_and_q_values(observed.strengths, totals, replicates, weights, s.is_complex)

    p_values, q_values = each_trial(test, key, lax.stop_gradient(s._unlabelled()), s._leading)
    return CoherenceTest._of(
        estimate=estimate.values,
        p_values=p_values,
        q_values=q_values,
        quantity=estimate.quantity,
        alpha=alpha,
        replicates=replicates,
        method=null.name,
        **s._context(),
    )


@jitted(1, 2)
def _observe(s: Spectrum, null: ModelNull, partial: bool) -> Observed:
    return null.observe(s, partial)


@dataclass(frozen=True)
class _Tally:
    """Where one replicate exceeds the data, and its square."""

    null: ModelNull
    partial: bool

    def __call__(self, observed: Observed, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        smoothed = smoothed_periodogram(self.null.draw(key, observed), observed.recipe)
        strengths = link_strengths(smoothed, observed.recipe, self.partial, observed.shares)
        return (strengths >= observed.strengths).astype(strengths.dtype), strengths * strengths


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
