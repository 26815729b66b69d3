"""A warning for links that the estimate shows and the test leaves out."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._inputs.checks import warn
from ..._numerics import packed as pk
from ..._numerics.backend import is_traced
from ..._numerics.blocks import map_leading
from ..._numerics.cholesky import unit_diagonal
from ..._numerics.compiling import is_staging, jitted
from ..._spectrum.estimator import smoothed_periodogram
from ..._spectrum.result import Spectrum
from ..._spectrum.whitening import whiten
from ..intervals.ends import normal_quantile
from ..sample import sample_of

# The chance of a needless warning, for Gaussian trials.
_BY_CHANCE = 1e-3


def warn_if_locked(s: Spectrum) -> None:
    trials = s._recipe.trials
    if trials == 1 or s._recipe.evoked_removed or is_traced(s) or is_staging():
        return
    added, error = map(np.asarray, _added_by_the_mean(s._unlabelled()))
    # It must be more than chance adds anywhere, and enough to pass for a link by itself.
    least = max(
        normal_quantile(_BY_CHANCE / added.size) / (trials - 1) ** 0.5, normal_quantile(0.05)
    )
    if (added > least * error).any():
        worst = np.unravel_index((added / error).argmax(), added.shape)
        first, second = (s.channels[at[worst[-3]]] for at in pk.pairs(len(s.channels)))
        warn(
            f"{added[worst]:.2f} of the coherence of {second!r} and {first!r} at level "
            f"{worst[-2] + 1} is locked to the trials' start, and the test leaves that out. Pass "
            "locked=True to count it, or remove_evoked=True to take it out of the estimate too."
        )


@jitted()
def _added_by_the_mean(s: Spectrum) -> tuple[jax.Array, jax.Array]:
    """(..., entry, level, time): what it adds to the coherency, and that one's standard error."""

    def one(s: Spectrum) -> tuple[jax.Array, jax.Array]:
        whole, induced = sample_of(s), sample_of(s, True)
        a, b = (unit_diagonal(smoothed_periodogram(x.series, x.recipe)) for x in (whole, induced))
        return jnp.abs(a - b), jax.lax.rsqrt(induced.counts(whiten(induced.trials).density))

    return map_leading(one, s._leading)(s)
