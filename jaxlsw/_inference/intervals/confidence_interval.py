"""`confidence_interval`: pointwise intervals from the variance formula."""

from statistics import NormalDist

import jax

from ..._inputs.checks import check_between, check_choice
from ..._numerics import packed as pk
from ..._numerics.blocks import map_leading
from ..._numerics.cholesky import safe_sqrt
from ..._numerics.compiling import jitted
from ..._numerics.settings import own_settings
from ..._results.matrices import in_data_units
from ..._spectrum.result import Spectrum
from ..variance.formula import variance_packed
from ..variance.variance import check_for_formula, require_room_for_variance, stored_variance
from .calibration import calibrated_ends
from .pilot import pilot_of
from .result import Interval


@own_settings
def confidence_interval(
    s: Spectrum, alpha: float = 0.05, *, method: str = "calibrated"
) -> Interval:
    """Pointwise intervals for the spectrum, with coverage 1 − `alpha`, for Gaussian data.

    "calibrated" centres on the unregularised estimate, takes the variance from a pilot smoothed
    three times as widely, and allows for skew and for the bound at zero. "plugin" is the paper's
    Ŝ ± Φ⁻¹(1 − α/2) · `standard_error`. For coherences, use `bootstrap`.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), levels=3)
    >>> bool(lsw.confidence_interval(s).pair("DAX", "DAX").lower.min() >= 0)
    True
    """
    s = check_for_formula(s, "confidence_interval")
    alpha = check_between("alpha", alpha, 0, 1)
    if check_choice("method", method, "calibrated", "plugin") == "plugin":
        ends = _plugin(s._stored, stored_variance(s), -NormalDist().inv_cdf(alpha / 2))
    else:
        require_room_for_variance(s)
        ends = _calibrated(s._unlabelled(), alpha)
    lower, upper = (in_data_units(end, s._exponent, s._labels, "interval", ends[1]) for end in ends)
    return Interval._of(
        estimate=s.values,
        lower=lower,
        upper=upper,
        quantity="spectrum",
        alpha=alpha,
        method=method,
        **s._context(),
    )


@jitted()
def _plugin(centre: jax.Array, variance: jax.Array, z: float) -> tuple[jax.Array, jax.Array]:
    reach = z * safe_sqrt(variance)
    return centre - reach, centre + reach


@jitted(1)
def _calibrated(s: Spectrum, alpha: float) -> list[jax.Array]:
    def one(s: Spectrum) -> list[jax.Array]:
        centre, wide = pilot_of(s)[:2]
        error = safe_sqrt(variance_packed(wide, s._recipe))
        ends = calibrated_ends(centre, error, wide, s._recipe, alpha)
        return [pk.unpack(end) for end in ends]

    return map_leading(one, s._leading)(s)
