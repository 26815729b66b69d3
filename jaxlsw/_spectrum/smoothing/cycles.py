"""The default window of a complex bank, which must hold enough cycles of its slowest band."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._inputs.checks import warn
from ..._numerics.smoothing import Kernel
from ..._wavelets.bank import FilterBank
from ..._wavelets.periods import describe_band
from ..._wavelets.traced import TracedBank

# Independent complex coefficients in a window: what is aimed at, and the least without a warning.
# Unrelated channels have a mean coherence of about 0.9 over the root of this.
_WANTED, _FEWEST = 16, 4.5


def default_kernels(
    bank: FilterBank, length: int, trials: int, rate: float | None
) -> tuple[Kernel, ...]:
    """One window for bands or Gabor filters. Morlet's grow with the period, in steps."""
    wanted, longest = _WANTED * bank.scales() / trials, (length - 2) // 2
    if isinstance(bank, TracedBank):
        # The same flat window, inside the longest that there may be.
        half_width = jnp.maximum(jnp.ceil(lax.stop_gradient(wanted).max()), math.isqrt(length))
        inside = (jnp.abs(jnp.arange(-longest, longest + 1)) <= half_width).astype(wanted.dtype)
        return (Kernel("flat", (longest,), inside / inside.sum()),)
    if bank.essential() == slice(None):
        wanted = np.array([max(wanted.max(), math.isqrt(length))])
    else:
        # The paper's √T rule, counted in a level's own coefficients, keeps a short series local.
        local = 2 ** (np.round(np.log2(bank.scales() * length / 2)) / 2)
        wanted = np.minimum(2 ** np.round(np.log2(np.maximum(wanted, bank.scales()))), local)
    half_widths = np.minimum(np.ceil(wanted), longest).astype(int)
    held = trials * (longest + 0.5) / bank.scales()[bank.essential()]
    if held.min() < _FEWEST:
        level = int(held.argmin())
        name = bank.level_names()[level] if bank.level_names() else f"level {level + 1}"
        low, high = bank.bands()[level] * (rate or 1)
        warn(
            f"The series holds only {held.min():.1f} independent stretches of {name} "
            f"({describe_band(low, high, rate)}), so even unrelated "
            "channels will look coherent there. Widen or drop the band, or pool trials."
        )
    return tuple(Kernel("daniell", (int(m),)) for m in half_widths)
