"""`bootstrap`: intervals and bands for any statistic of a spectrum."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax.sharding import Mesh

from ..._connectivity.result import Synchrony
from ..._inputs.checks import check_batching
from ..._numerics.arguments import check_between, check_count, check_flag, check_key
from ..._numerics.backend import is_traced
from ..._numerics.machine import memory_limit
from ..._numerics.replicates import each_trial
from ..._numerics.settings import own_settings
from ..._spectrum.checks import check_spectrum
from ..._spectrum.result import Spectrum
from ..work import check_method
from .request import Request
from .resampling import resamples_trials
from .result import Bootstrap


@own_settings
def bootstrap(
    key: jax.Array,
    s: Spectrum | Synchrony,
    replicates: int = 200,
    *,
    statistic: Callable[[Spectrum], Any] | None = None,
    alpha: float = 0.05,
    method: str | None = None,
    simultaneous: bool = False,
    batch_size: int | None = None,
    keep_draws: bool = False,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    memory: float | None = None,
    pointwise: bool | None = None,
) -> Bootstrap:
    """Intervals for any statistic, from replicates that are estimated as `s` was.

    Returns a `Bootstrap`, whose `.lower`, `.upper` and `.median` have the statistic's shape.

    Args:
        key: replicate i depends on the key and i alone.
        s: a spectrum, or a result of `synchrony`.
        statistic: any JAX function of a `Spectrum`, such as `coherence`. It may return a labelled
            result, an array or a pytree of arrays. The default is the spectrum itself. A complex
            result has ends for its real and imaginary parts. The ends of a `phase` are taken
            round the circle from the estimate, and so may pass ±π.
        alpha: one minus the coverage.
        method: "robust", the default, resamples the trials if eight or more are pooled, and else
            the data's innovations, so that replicates have its rhythms and tails. The others
            simulate Gaussian LSW series. "percentile", the paper's, does so from `s`.
            "calibrated", the default for values of your own, does so from a smoother pilot, and
            moves each replicate onto the unregularised estimate before it is floored.
        simultaneous: make the band hold at all times at once, for each level and entry. For bare
            arrays it holds over all the values of each. It takes as many replicates again.
        batch_size: replicates that a device takes at once. It changes no answer.
        keep_draws: also return every replicate's value.
        mesh: devices to share the replicates among.
        progress: whether to show a bar. By default, long runs do on terminals and in notebooks.
        memory: bytes of draws that a device holds at once; by default a quarter of its memory.
            Beyond that the replicates are regenerated for one part of the result at a time,
            which costs time and no accuracy.
        pointwise: whether each value of `statistic` belongs to one level and time. A summary
            gets an allowance for its bias. By default that is found by probing the statistic.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), levels=3)
    >>> lsw.bootstrap(jax.random.key(0), s, 50, statistic=lsw.coherence).lower.shape
    (3, 1024, 4, 4)
    """
    key = check_key(key)
    if not isinstance(s, Synchrony):
        s = check_spectrum(s, "bootstrap")
        s, method = check_method(s, "bootstrap", method, "calibrated", "percentile")
    elif statistic is not None or method not in (None, "robust"):
        raise ValueError(
            "A measure of synchrony is its own statistic, and has the 'robust' method only."
        )
    else:
        s._require_observed("bootstrap")
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be a function such as lsw.coherence, not {statistic!r}.")
    request = Request(
        check_count("replicates", replicates, 2),
        statistic,
        check_between("alpha", alpha, 0, 1),
        method or "robust",
        check_batching(batch_size, mesh),
        check_flag("keep_draws", keep_draws),
        progress,
        min(memory_limit() / 4, 2**40) if memory is None else check_between("memory", memory, 0),
        None if pointwise is None else check_flag("pointwise", pointwise),
        check_flag("simultaneous", simultaneous),
    )
    return each_trial(partial(_run, request), key, s, s._leading)


def _run(request: Request, key: jax.Array, s: Spectrum | Synchrony) -> Bootstrap:
    if isinstance(s, Synchrony) or not (is_traced(s._gaps) and resamples_trials(s._recipe)):
        return request.run(key, s)
    # Only complete trials are resampled, and under tracing nobody knows yet whether these are.
    return jax.lax.cond(
        s._gaps.any(),
        lambda: request.run(key, s),
        lambda: request.run(key, s._without_gaps())._with(_gaps=s._gaps),
    )
