"""What `Spectrum.summary` says."""

import textwrap
from typing import Any

import numpy as np

from .._numerics.arguments import listing
from .._numerics.backend import is_concrete
from .misfit import FITS
from .trends import trending_channels

# The score needs every sample's periodogram, so a summary leaves it out above this many.
_MOST_FOR_GCV = 2**24


_REDUCED = (
    "The bias correction was reduced, as the series has a rhythm or a sharp edge in frequency that "
    "octave levels cannot model, or as a window holds too few coefficients for so many channels. "
    "Each level then describes the channels "
    "as filtered by its wavelet, so some power and coherence leak in from neighbouring levels."
)


def summary_of(s: Any) -> str:
    facts, recipe = s._facts(), s._recipe
    facts["conventions"] = f"align={s.align}, boundary={s.boundary!r}"
    if s._origin.from_recipe:
        facts["bias correction"] = "applied" if recipe.bias_correct else "none"
    notes = []
    if is_concrete(s._stored):
        if s.misfit is not None:
            worst = np.asarray(s.misfit).reshape(-1, len(s.channels)).max(axis=0)
            name = s.channels[worst.argmax()]
            facts["model misfit"] = f"{worst.max():.1f} at {name!r} (up to {FITS:g} is a fit)"
            if is_concrete(s._series):
                own = np.asarray(s.own_band).reshape(-1, s.levels, len(s.channels))
                each = (f"{share:.0%}" for share in np.median(own, axis=(0, 2)))
                facts["power from own band"] = " ".join(each).replace("nan%", "–")
        if len(trending := trending_channels(s._series, s._grid.basis)):
            facts["trend"] = f"in {listing(s.channels[p] for p in trending)}; see decompose"
        shares = np.asarray(s.correction)
        if s._origin.from_recipe and recipe.bias_correct and shares.min() < 1:
            span = " to ".join(dict.fromkeys(f"{s:.0%}" for s in (shares.min(), shares.max())))
            facts["bias correction"] = f"reduced to {span}"
            notes.append(_REDUCED)
        quick = s._series is not None and s._series.size * s.levels <= _MOST_FOR_GCV
        if quick and recipe.margin and (gcv := s.gcv) is not None:
            facts["GCV criterion"] = f"{np.mean(np.asarray(gcv)):.7g}"
        exponent = np.asarray(s._exponent)[..., None, None, :]
        stored = np.asarray(s._stored, complex if s.is_complex else float)
        values = stored * 2.0 ** np.add(exponent[..., None], exponent[..., None, :], dtype=float)
        facts["minimum eigenvalue"] = f"{np.linalg.eigvalsh(values).min():.3g}"
        if s._origin.from_recipe and recipe.regularise:
            shares = np.asarray(s._floored).reshape(-1, *stored.shape[-4:-2]).mean((0, 2))
            facts["floor"] = recipe.floor
            facts["floored, by level"] = " ".join(f"{share:.0%}" for share in shares)
    width = max(map(len, facts))
    lines = [f"  {name:<{width}}  {fact}" for name, fact in facts.items()]
    return "\n".join([s._title(), *lines, *(textwrap.fill(note, 88) for note in notes)])
