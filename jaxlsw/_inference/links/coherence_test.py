"""`coherence_test`: where is a link, or a direct link, not zero?"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc
from jax.sharding import Mesh

from ..._connectivity.result import Synchrony
from ..._inputs.checks import check_batching
from ..._numerics import packed as pk
from ..._numerics.arguments import check_between, check_count, check_flag, check_key
from ..._numerics.compiling import jitted
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import each_trial
from ..._numerics.settings import own_settings
from ..._numerics.task import Task
from ..._results.levels import Field
from ..._spectrum.band_field import BandField
from ..._spectrum.checks import check_spectrum
from ..._spectrum.coherence import labelled_coherence, partial_coherence
from ..._spectrum.counts import chance_coherence, coefficients_of_noise
from ..._spectrum.degenerate import warn_if_silent, with_null_space
from ..._spectrum.origins import GIVEN
from ..._spectrum.phase import imaginary_coherence
from ..._spectrum.result import Spectrum
from ..p_values import benjamini_hochberg, p_value
from ..surrogates import Tally, tally
from ..work import check_method, replicates_of
from .evoked import warn_if_locked
from .nulls import Observed, observe_model, observe_signs, observe_synchrony
from .result import CoherenceTest
from .strengths import Link, coherence_strengths, synchrony_strengths


@own_settings
def coherence_test(
    key: jax.Array,
    s: Spectrum | Field,
    replicates: int = 199,
    *,
    partial: bool = False,
    imaginary: bool = False,
    alpha: float = 0.05,
    method: str = "robust",
    locked: bool = False,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> CoherenceTest:
    """Test at each level, time and pair that the coherence, or the partial coherence, is zero.

    Other links, and the same link at other levels, may hold under the null. Each p-value is
    (1 + exceedances)/(1 + replicates). The mask `.significant` keeps the false-discovery rate
    over all of them at `alpha`. The other options are `bootstrap`'s. In place of a spectrum, it
    takes a result of `synchrony` or of `imaginary_coherence`. The latter is the same as
    `imaginary`, whose null allows any mixing without a delay. Returns a `CoherenceTest`.

    With pooled trials, what they all share (their mean) is taken out first, unless `locked` is
    True. Then a response or a rhythm that is locked to their start counts as a link.

    "robust" surrogates give each channel's innovations random signs, so that they keep its
    spectrum, its tails, and any bursts that the channels share.
    "model" draws Gaussian LSW series, which vary too little for rhythmic or heavy-tailed data.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7", levels=3)
    >>> test = lsw.coherence_test(jax.random.key(0), s)
    >>> bool(test.significant[0, :, 0, 1].mean() > 0.5)
    True
    """
    key, replicates = check_key(key), check_count("replicates", replicates)
    partial, locked = check_flag("partial", partial), check_flag("locked", locked)
    alpha, batching = check_between("alpha", alpha, 0, 1), check_batching(batch_size, mesh)
    imaginary = check_flag("imaginary", imaginary)
    if isinstance(s, BandField) and s.quantity.endswith("imaginary coherence"):
        if s._spectrum is None:
            raise ValueError(
                "This field no longer has its spectrum. Pass that, with imaginary=True."
            )
        s, partial, imaginary = s._spectrum, s.quantity.startswith("partial"), True
    link = Link(partial, imaginary)
    if isinstance(s, Synchrony):
        if partial or imaginary or method != "robust":
            raise ValueError(
                "A measure of synchrony has no partial form, and only the 'robust' method."
            )
        s._require_observed("coherence_test")
        estimate: Field = s
        strengths: tuple[Any, ...]
        observe, strengths, parts = (
            observe_synchrony,
            (synchrony_strengths, s._measure),
            s._measure.parts,
        )
    else:
        s = _check(s, partial, method, locked)
        estimate = partial_coherence(s) if partial else labelled_coherence(s, False)
        estimate = imaginary_coherence(s, partial=partial) if imaginary else estimate
        s = with_null_space(s) if partial else s
        observe = observe_model if method == "model" else observe_signs
        strengths, parts = (coherence_strengths, link), 1 + (s.is_complex and not imaginary)
    if len(s.channels) < 2:
        raise ValueError("coherence_test needs at least two channels.")
    surrogates = replicates_of(s, replicates, batching)

    def test(key: jax.Array, s: Spectrum) -> tuple[jax.Array, jax.Array]:
        observed = observe(s, link, locked)
        statistic = Task(*strengths, observed.recipe, observed.shares)
        with progress_bar(replicates, "coherence test", progress) as tick:
            totals = tally(key, observed.null, statistic, observed.strengths, surrogates, tick)
        return _p_and_q_values(observed, totals, replicates, parts)

    p_values, q_values = each_trial(test, key, lax.stop_gradient(s._unlabelled()), s._leading)
    return CoherenceTest._of(
        estimate=estimate.values,
        p_values=s._recipe.blanked(p_values),
        q_values=s._recipe.blanked(q_values),
        quantity=estimate.quantity,
        alpha=alpha,
        replicates=replicates,
        method=method if method == "model" else "trials" if s._recipe.trials > 1 else "shifts",
        **s._context(),
    )


def _check(s: Any, partial: bool, method: str, locked: bool) -> Spectrum:
    s = check_spectrum(s, "coherence_test")
    if s._origin == GIVEN or s._series is None:
        raise ValueError(
            "coherence_test tests data, so it needs a spectrum straight from estimate or fit."
        )
    s = check_method(s, "coherence_test", method, "model")[0]
    unsmoothed = any(kernel.half_width == 0 for kernel in s._recipe.kernels)
    if unsmoothed and s._origin.from_recipe and s._recipe.trials == 1:
        raise ValueError(
            "Without smoothing every coherence is ±1; estimate with smoothing=1 or more."
        )
    if not partial:
        warn_if_silent(s)
    if not locked:
        warn_if_locked(s)
    return s


@jitted(3, once=True)
def _p_and_q_values(
    observed: Observed, totals: Tally, replicates: int, parts: int
) -> tuple[jax.Array, jax.Array]:
    """By chance, a strength is about a multiple of χ² with so many normal `parts`."""
    (exceedances, total), strengths = totals, observed.strengths
    p = p_value(exceedances, replicates)
    # Thousands of tests need finer p-values than the surrogates resolve. Beyond the last, the
    # ratio of χ² variables has the F distribution's tail; with one degree, in Wallace's form.
    surprise = jnp.log1p(strengths / (total + float(jnp.finfo(p.dtype).tiny) ** 0.5))
    if parts == 2:
        tail = jnp.exp(-replicates * surprise)
    else:
        tail = erfc(jnp.sqrt((replicates - 0.5) / 2 * surprise))
    finer = observed.recipe.blanked(jnp.where(exceedances == 0, jnp.minimum(p, tail), p), 0)
    # Levels too coarse to show a link must not dilute the rest: they get little weight.
    counts = coefficients_of_noise(observed.recipe, p[0]).max(axis=-1, keepdims=True)
    room = 1 - chance_coherence(counts) ** 2 + jnp.finfo(p.dtype).eps
    apart = np.flatnonzero(pk.identity(p).ravel() == 0)
    rates = benjamini_hochberg(finer[apart] * room.mean() / room)
    q = jnp.ones_like(p).at[apart].set(jnp.clip(rates, finer[apart], 1))
    p = jnp.where(pk.identity(p) == 1, 1, p)
    bad = jnp.isnan(jnp.sum(strengths[apart] + total[apart]))
    p, q = (observed.recipe.blanked(pk.unpack(jnp.where(bad, jnp.nan, each))) for each in (p, q))
    return p, q
