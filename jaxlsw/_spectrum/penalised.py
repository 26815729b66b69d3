"""`partial_coherence` with a penalty: the graphical lasso at every level and time."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.checks import warn
from .._numerics.backend import is_concrete, is_traced
from .._numerics.blocks import Index, map_in_batches, window
from .._numerics.compiling import jitted
from .._numerics.lasso import MOST_STEPS, graphical_lasso
from .._numerics.normalise import unit_matrices
from .._numerics.plan import block_size, budget
from .._numerics.progress import progress_bar
from .._numerics.runner import Running, run_tiles
from .._numerics.task import Task
from .counts import coefficients_of_noise
from .result import Spectrum

QUANTITY = "penalised partial coherence"
NO_INFERENCE = (
    "A penalised partial coherence has no interval or test. The penalty shrinks every link and "
    "picks which are zero, so its replicates neither centre on the truth nor hold their rate. Test "
    "without the penalty, in a window that holds more coefficients than channels."
)


def check_penalty(s: Spectrum, penalty: Any) -> jax.Array:
    """(..., level, time)."""
    if s._is_a_replicate:
        raise ValueError(NO_INFERENCE)
    if isinstance(penalty, str) and penalty == "auto":
        if not s._origin.from_recipe:
            raise ValueError(
                "penalty='auto' needs the windows of a spectrum from estimate. Give a number."
            )
        # About the largest correlation that chance gives a channel with any other.
        counts = coefficients_of_noise(s._recipe, s._floored)
        return jnp.sqrt(2 * math.log(max(s._channel_count, 2)) / counts)
    is_number = is_traced(penalty) or np.asarray(penalty).dtype.kind in "iuf"
    if not is_number or np.ndim(penalty) or not (is_traced(penalty) or 0 <= penalty < np.inf):
        raise ValueError(f"penalty must be 'auto' or one number of at least 0, not {penalty!r}.")
    return jnp.full(s._floored.shape, penalty, s._floored.dtype)


def penalised_coherency(coherency: jax.Array, penalties: jax.Array) -> jax.Array:
    """−Θ_pq / √(Θ_pp Θ_qq), from matrices (..., P, P) of unit diagonal."""
    count, order = penalties.size, coherency.shape[-1]
    source, size = (
        _flat(coherency, penalties),
        block_size(count, min(budget(2**13) // order**2, budget(256))),
    )
    with progress_bar(count, "graphical lasso", None, " matrices") as advance:
        values, converged = run_tiles(Task(_tile), source, count, size, 0, Running(None, advance))
    if is_concrete(converged) and not np.all(converged):
        warn(
            f"The graphical lasso did not converge in {MOST_STEPS} steps for "
            f"{np.mean(~np.asarray(converged)):.1%} of the matrices. Use a larger penalty."
        )
    return values.reshape(coherency.shape)


@jitted()
def _flat(coherency: jax.Array, penalties: jax.Array) -> tuple[jax.Array, jax.Array]:
    return coherency.reshape(-1, *coherency.shape[-2:]), penalties.ravel()


def _tile(
    source: tuple[jax.Array, jax.Array], start: Index, size: int
) -> tuple[jax.Array, jax.Array]:
    own = [window(each, start, size, 0) for each in source]
    precision, converged = map_in_batches(lambda each: graphical_lasso(*each), own, own[0][0].size)
    return 0 - unit_matrices(precision), converged
