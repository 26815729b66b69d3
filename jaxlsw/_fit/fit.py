"""`fit`: a spectrum that is positive semi-definite by construction."""

import math
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._inputs.checks import check_basis, check_between, check_count
from .._inputs.kernels import daniell
from .._inputs.trials import one_length, read_trials
from .._numerics import packed as pk
from .._numerics.backend import einsum
from .._numerics.blocks import map_leading
from .._numerics.compiling import jitted
from .._numerics.settings import own_settings
from .._spectrum.estimate import require_room, warn_if_misfit, warn_if_out_of_range
from .._spectrum.origins import FITTED
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .optimise import minimise
from .problem import REACH, Problem, bin_edges, pose_problem
from .result import Fit

_SHORTEST = 16


@own_settings
def fit(
    x: Any,
    wavelet: str = "haar",
    *,
    optimiser: Any = None,
    steps: int = 500,
    tolerance: float = 1e-4,
    bins: int | None = None,
    levels: int | None = None,
    align: bool = True,
    boundary: str = "reflect",
    stride: int = 1,
    pool: Any = False,
    sampling_rate: float | None = None,
    channels: Any = None,
) -> Fit:
    """Fit S = V Vᵀ by penalised `quasi_likelihood`, with V smooth except at abrupt changes.

    Where those changes are, and how rough each level may be, are chosen from the data.

    Args:
        optimiser: any optax optimiser, such as `optax.lbfgs()`. The default is Adam with a
            decaying step.
        steps: the most that are taken.
        tolerance: stop when the gradient promises a gain of fewer nats than this for each
            effective parameter.
        bins: how many stretches the time axis is cut into, which is the finest detail that can
            be seen. The default is 256, or up to 512 for long series.

    The other arguments are `estimate`'s.

    >>> x = lsw.simulate(jax.random.key(0), lsw.datasets.worked_example())
    >>> result = lsw.fit(x)
    >>> bool(result.converged), result.spectrum.values.shape
    (True, (10, 1024, 3, 3))
    """
    series = one_length(read_trials(x, channels, sampling_rate, pool), "fit").prepare()
    length, steps = series.labels.length, check_count("steps", steps)
    if length < _SHORTEST:
        raise ValueError(f"A series of {length} samples is too short to fit; it needs {_SHORTEST}.")
    if bins is None:
        bins = min(length // 2, max(256, 2 * math.isqrt(length)), 512)
    if not 8 <= check_count("bins", bins) <= min(length, 2048):
        raise ValueError(f"bins must be from 8 to {min(length, 2048)}, not {bins}.")
    if optimiser is None:
        optimiser = _default_optimiser(steps)
    if not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise TypeError(
            f"optimiser must be an optax optimiser such as optax.adam(0.05), not {optimiser!r}."
        )
    basis = check_basis(wavelet, levels, align, boundary, length)
    stride, trials = check_count("stride", stride), series.values.shape[-3]
    recipe = Recipe(basis, length, (daniell(0),), stride=stride, trials=trials)
    require_room(series.given, recipe)

    settings = (optimiser, steps, check_between("tolerance", tolerance, 0), int(bins))
    stored, history = _fit(series.values, recipe, settings)
    spectrum = Spectrum._of(
        _stored=stored,
        _exponent=jnp.asarray(series.exponent),
        _floored=jnp.zeros(stored.shape[:-2], stored.dtype),
        _series=series.values,
        _recipe=recipe,
        _labels=series.labels,
        _origin=FITTED,
    )
    cure = "Use lsw.estimate(x, smoothing='auto'), which checks the fit."
    warn_if_misfit(spectrum.misfit, spectrum.channels, "fit", cure)
    return Fit._of(spectrum=warn_if_out_of_range(spectrum), **history)


@cache
def _default_optimiser(steps: int) -> Any:
    import optax

    return optax.adam(optax.cosine_decay_schedule(0.08, steps, alpha=0.02))


@jitted(2)
def _fit(series: jax.Array, recipe: Recipe, settings: tuple[Any, int, float, int]) -> Any:
    optimiser, steps, tolerance, bins = settings

    def one(series: jax.Array) -> tuple[jax.Array, dict[str, jax.Array]]:
        problem = pose_problem(series, recipe.basis, bins)
        allowed = (
            tolerance * len(problem.start) * jax.lax.stop_gradient(problem.freedom).sum() / REACH**2
        )
        found = minimise(
            _scaled_loss, problem, jnp.zeros_like(problem.start), optimiser, steps, allowed
        )
        v = _at_every_time(problem.root(found.parameters), recipe)
        v = jnp.sqrt(pk.diagonal(problem.unit))[:, None] * pk.square(v)
        v = einsum("pq,qrjt->jtpr", problem.colouring, v)
        history = {
            "loss": found.losses * REACH**2,
            "converged": found.converged,
            "steps": found.steps,
            "freedom": problem.freedom,
        }
        return einsum("jtpr,jtqr->jtpq", v, v), history

    return map_leading(one, series.ndim - 3)(series)


def _scaled_loss(problem: Problem, parameters: jax.Array) -> jax.Array:
    """The loss with a curvature near one."""
    return problem.loss(parameters) / REACH**2


def _at_every_time(binned: jax.Array, recipe: Recipe) -> jax.Array:
    """Interpolate between the bins' centres."""
    bins = binned.shape[-1]
    edges = bin_edges(recipe.length, bins)
    place = np.interp(
        np.arange(0, recipe.length, recipe.stride),
        (edges[1:] + edges[:-1] - 1) / 2,
        np.arange(bins),
    )
    before = np.minimum(place.astype(int), bins - 2)
    share = (place - before).astype(binned.dtype)
    return (1 - share) * pk.take(binned, before, -1) + share * pk.take(binned, before + 1, -1)
