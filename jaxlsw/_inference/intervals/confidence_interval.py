"""`confidence_interval`: pointwise intervals with no resampling."""

from typing import Any

import jax

from ..._numerics import packed as pk
from ..._numerics.arguments import check_between
from ..._numerics.blocks import map_leading
from ..._numerics.cholesky import safe_sqrt
from ..._numerics.compiling import jitted
from ..._numerics.machine import require_memory
from ..._numerics.settings import own_settings
from ..._results.matrices import in_data_units
from ..._spectrum.checks import check_spectrum
from ..._spectrum.coherence import coherence, partial_coherence
from ..._spectrum.degenerate import with_null_space
from ..._spectrum.penalised import NO_INFERENCE
from ..._spectrum.result import Spectrum
from ..variance import check_for_formula, require_room_for_variance, stored_variance, variance_of
from ..work import check_method, warn_if_few
from .calibrated import calibrated_ends, pilot_of
from .counted import counted_ends
from .ends import normal_quantile
from .posterior import posterior_ends
from .result import Interval
from .robust import errors_of, robust_ends
from .sampling_error import SamplingError


@own_settings
def confidence_interval(
    s: Spectrum, alpha: float = 0.05, *, method: str | None = None, statistic: Any = None
) -> Interval:
    """Pointwise intervals with coverage 1 − `alpha`, at a few times the cost of the estimate.

    Returns an `Interval`, whose `.lower` and `.upper` are (level, time, channel, channel).

    Args:
        method: "robust", the default, takes the variance from each channel's own spectrum and
            tails. "posterior", the default for a spectrum from `fit`, is the fit's own spread.
            "counts", for an `exponential` window, is from the coefficients that it has held.
            The others are for the spectrum of a Gaussian LSW series. "calibrated", the
            default for values of your own, takes `variance` from a smoother pilot; "plugin" is
            the paper's Ŝ ± Φ⁻¹(1 − α/2) · `standard_error`.
        statistic: `coherence` or `partial_coherence`, in place of the spectrum.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db4", levels=3, smoothing=128)
    >>> bool(lsw.confidence_interval(s, statistic=lsw.coherence).pair(0, 2).lower[0].min() > 0)
    True
    """
    s, alpha = check_spectrum(s, "confidence_interval"), check_between("alpha", alpha, 0, 1)
    return interval_of(s, alpha, method, statistic)


@own_settings
def interval_of(
    s: Spectrum,
    alpha: float,
    method: str | None,
    statistic: Any,
    errors: SamplingError | None = None,
) -> Interval:
    """For a spectrum that has been checked, and whose `errors_of` may be known."""
    if s._recipe.counts is not None:
        if method not in (None, "counts") or s._recipe.bias_correct is True:
            raise ValueError(
                "An estimate from the past alone has only method='counts', which does not allow "
                "for the bias correction's noise. Leave method and bias_correct at their defaults."
            )
        method = "counts"
    elif s._errors is not None and method in (None, "posterior"):
        method = "posterior"
    else:
        s, method = check_method(s, "confidence_interval", method, "calibrated", "plugin")
    if getattr(statistic, "keywords", {}).get("penalty") is not None:
        raise ValueError(NO_INFERENCE)
    if not any(statistic is known for known in (None, coherence, partial_coherence)):
        raise TypeError(
            f"statistic must be lsw.coherence or lsw.partial_coherence, not {statistic!r}. For any "
            "other, use lsw.bootstrap."
        )
    if statistic is not None and method not in ("robust", "posterior", "counts"):
        raise ValueError(
            "An interval for a coherence needs method='robust', and so a spectrum from data. "
            "Under the model, use lsw.bootstrap."
        )
    estimate = s if statistic is None else statistic(s)
    s = with_null_space(s) if statistic is partial_coherence else s
    if method == "counts":
        values = s._stored if statistic is None else estimate.values
        ends = counted_ends(values, s._recipe.counts, estimate.quantity, s.is_complex, alpha)
    elif method == "posterior":
        ends = _posterior(s._unlabelled(), estimate.quantity, alpha)
    elif method == "robust":
        cure = "Estimate with fewer levels=, a larger stride= or fewer channels."
        require_memory("The interval", float(s._stored.nbytes), cure, copies=8)
        values = s._stored if statistic is None else estimate.values
        errors = errors or errors_of(s)
        ends = robust_ends(s, errors, values, estimate.quantity, alpha)
        warn_if_few(s, errors.power_counts)
    elif method == "plugin":
        variance = stored_variance(check_for_formula(s, "method='plugin'"))
        ends = _plugin(s._stored, variance, normal_quantile(alpha))
    else:
        require_room_for_variance(check_for_formula(s, "method='calibrated'"))
        ends = _calibrated(s._unlabelled(), alpha)
    if statistic is None:
        ends = [in_data_units(end, s._exponent, s._labels, "interval", ends[1]) for end in ends]
    return Interval._of(
        estimate=estimate.values,
        lower=s._recipe.blanked(ends[0]),
        upper=s._recipe.blanked(ends[1]),
        quantity=estimate.quantity,
        alpha=alpha,
        method=method,
        **estimate._context(),
    )


@jitted(1, 2)
def _posterior(s: Spectrum, quantity: str, alpha: float) -> list[jax.Array]:
    return map_leading(lambda one: posterior_ends(one, quantity, alpha), s._leading)(s)


@jitted()
def _plugin(centre: jax.Array, variance: jax.Array, z: float) -> tuple[jax.Array, jax.Array]:
    reach = z * safe_sqrt(variance)
    return centre - reach, centre + reach


@jitted(1)
def _calibrated(s: Spectrum, alpha: float) -> list[jax.Array]:
    def one(s: Spectrum) -> list[jax.Array]:
        centre, wide = pilot_of(s)[:2]
        error = safe_sqrt(pk.lower(variance_of(pk.unpack(wide), s._recipe)))
        ends = calibrated_ends(centre, error, wide, s._recipe, alpha)
        return [pk.unpack(end) for end in ends]

    return map_leading(one, s._leading)(s)
