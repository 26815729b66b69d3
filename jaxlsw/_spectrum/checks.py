"""Checking the spectrum that a call is given."""

from typing import Any

import numpy as np

from .._numerics.backend import is_concrete
from .._numerics.settings import unsharded
from .penalised import NO_INFERENCE, QUANTITY
from .result import Spectrum


def check_spectrum(s: Any, call: str, values_only: bool = False) -> Spectrum:
    """A call that needs the `values_only` leaves a recording on disk, unless it must floor them."""
    if isinstance(s, Spectrum):
        if call in s._origin.refuses:
            raise ValueError(
                f"{call} repeats the estimate on whole series with a centred window, so it would "
                "look ahead. For an estimate from the past alone, use confidence_interval."
            )
        s = s if s._recipe.edges is None else s._with(_recipe=s._recipe.settled())
        s = unsharded(s)
        s = s._without_gaps() if is_concrete(s._gaps) and not np.any(s._gaps) else s
        return s._in_working_units() if values_only and s._recipe.regularise else s._read(call)
    what = getattr(s, "quantity", None) or type(s).__name__
    if what == QUANTITY and call in ("confidence_interval", "bootstrap", "coherence_test"):
        raise ValueError(NO_INFERENCE)
    cure = "Get one from lsw.estimate(x), lsw.fit(x).spectrum or lsw.Spectrum(values)."
    if what.endswith("coherence") and call in ("confidence_interval", "standard_error", "variance"):
        cure = f"Use lsw.confidence_interval(s, statistic=lsw.{what.replace(' ', '_')})."
    raise TypeError(f"{call} takes a Spectrum, not a {what}. {cure}")


def check_real(s: Any, call: str, instead: str, values_only: bool = False) -> Spectrum:
    s = check_spectrum(s, call, values_only)
    if s.is_complex:
        raise TypeError(
            f"{call} belongs to the wavelet model, and has no meaning for a spectrum of bands. Use "
            f"{instead}, or estimate with a wavelet such as 'db4'."
        )
    return s


def require_all_values(s: Spectrum, call: str) -> Spectrum:
    """For a call that needs every level at every time."""
    held = s._recipe.held
    if is_concrete(held) and (share := np.mean(np.asarray(held) == 0)):
        raise ValueError(
            f"{call} needs the whole spectrum, and skipped rows leave {share:.1%} of this one NaN. "
            "Estimate with missing='impute', or with fewer levels= and a wider window."
        )
    return s._with(_stored=s._recipe.blanked(s._stored))
