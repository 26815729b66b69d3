"""`bootstrap`: simulate from a spectrum, estimate again, and summarise any statistic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from ..._inputs.checks import (
    check_batching,
    check_between,
    check_choice,
    check_count,
    check_flag,
    check_key,
)
from ..._numerics import packed as pk
from ..._numerics.backend import is_traced
from ..._numerics.blocks import block_size
from ..._numerics.compiling import jitted
from ..._numerics.machine import memory_limit, require_memory
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import Batching, each_trial, map_replicates, spread_replicates
from ..._numerics.settings import own_settings
from ..._numerics.sharding import Columns
from ..._results.base import Field
from ..._results.matrices import in_data_units
from ..._spectrum.coherence import coherence, partial_coherence
from ..._spectrum.result import Spectrum
from ..intervals.calibration import allow_for_bias, calibrated_ends
from ..work import check_kernel_estimate, replicate_work
from .replicate import Custom, Pointwise, Source, as_replicate, source_of
from .result import Bootstrap
from .statistic import bare, flatten, trace_statistic
from .summaries import Summary, in_passes, summarise

_SMALLER = "Estimate with fewer levels=, a larger stride= or fewer channels."
# Rows of what `summarise` returns.
_SUMMARIES = {"lower": 0, "median": 1, "upper": 2, "standard_error": 4}


@own_settings
def bootstrap(
    key: jax.Array,
    s: Spectrum,
    replicates: int = 200,
    *,
    statistic: Callable[[Spectrum], Any] | None = None,
    alpha: float = 0.05,
    method: str = "calibrated",
    batch_size: int | None = None,
    keep_draws: bool = False,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    memory: float | None = None,
    pointwise: bool | None = None,
) -> Bootstrap:
    """Pointwise intervals from Gaussian series that are simulated and then estimated as `s` was.

    Args:
        key: replicate i depends on the key and i alone.
        statistic: any JAX function of a `Spectrum`, such as `coherence`. It may return a labelled
            result, an array or a pytree of arrays. The default is the spectrum itself. A complex
            result has ends for its real and imaginary parts. The ends of a `phase` are taken
            round the circle from the estimate, and so may pass ±π.
        alpha: one minus the coverage.
        method: "percentile", the paper's, simulates from `s` and takes quantiles. "calibrated"
            simulates from a smoother pilot, and moves each unregularised replicate onto the
            unregularised estimate before it is floored and the statistic is taken.
        batch_size: replicates that a device takes at once. It changes no answer.
        keep_draws: also return every replicate's value.
        mesh: devices to share the replicates among.
        progress: whether to show a bar. By default, long runs do on terminals and in notebooks.
        memory: bytes of draws that a device holds at once; by default a quarter of its memory.
            Beyond that the replicates are regenerated for one part of the result at a time,
            which costs time and no accuracy.
        pointwise: whether each value of `statistic` belongs to one time. A summary over times
            gets an allowance for its bias. By default each value is traced to the times that
            it depends on.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), levels=3)
    >>> lsw.bootstrap(jax.random.key(0), s, 50, statistic=lsw.coherence).lower.shape
    (3, 1024, 4, 4)
    """
    key, s = check_key(key), check_kernel_estimate(s, "bootstrap")
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be a function such as lsw.coherence, not {statistic!r}.")
    request = _Request(
        check_count("replicates", replicates, 2),
        statistic,
        check_between("alpha", alpha, 0, 1),
        check_choice("method", method, "calibrated", "percentile"),
        check_batching(batch_size, mesh),
        check_flag("keep_draws", keep_draws),
        progress,
        min(memory_limit() / 4, 2**40) if memory is None else check_between("memory", memory, 0),
        None if pointwise is None else check_flag("pointwise", pointwise),
    )
    return each_trial(request.run, key, s, s._leading)


@dataclass(frozen=True)
class _Request:
    replicates: int
    statistic: Callable[[Spectrum], Any] | None
    alpha: float
    method: str
    batching: Batching
    keep_draws: bool
    progress: bool | None
    memory: float
    pointwise: bool | None

    def run(self, key: jax.Array, s: Spectrum) -> Bootstrap:
        estimate: Any = s if self.statistic is None else self.statistic(s)
        arrays = bare(estimate)
        if not s.is_complex and any(
            self.statistic is known for known in (None, coherence, partial_coherence)
        ):
            fields = self._pointwise(key, s, estimate.quantity)
        else:
            fields = self._custom(key, s, estimate)
        labelled = isinstance(estimate, Field | Spectrum)
        return Bootstrap._of(
            estimate=arrays,
            quantity=estimate.quantity if labelled else None,
            alpha=self.alpha,
            method=self.method,
            replicates=self.replicates,
            **fields,
            **(estimate if labelled else s)._context(),
        )

    def _pointwise(self, key: jax.Array, s: Spectrum, quantity: str) -> dict[str, Any]:
        count = len(s.channels)
        shape = (count * (count + 1) // 2, s.levels, s._recipe.points)
        require_memory("The bootstrap's result", 4.0 * s._stored.nbytes, _SMALLER)
        source = source_of(s, self.method == "calibrated")
        summary, draws, passes = self._draw(key, source, partial(Pointwise, quantity), [], shape)
        if quantity == "spectrum" and self.method == "calibrated":
            summary = _calibrate(summary, source, self.alpha)
        arrays = dict(zip(_SUMMARIES, _unpack_summary(summary), strict=True))
        if draws is not None:
            arrays["draws"] = jax.vmap(pk.unpack)(draws)
        if quantity == "spectrum":
            arrays = {
                name: in_data_units(array, s._exponent, s._labels, "interval", arrays["upper"])
                for name, array in arrays.items()
            }
        return arrays | {"passes": passes}

    def _custom(self, key: jax.Array, s: Spectrum, estimate: Any) -> dict[str, Any]:
        shape = (s._recipe.trials, len(s.channels), s._recipe.length)
        template = as_replicate(
            s, jax.ShapeDtypeStruct(shape, s._exponent.dtype), s._stored, s._floored
        )
        statistic, constants = trace_statistic(self.statistic or _itself, template, estimate)
        source, draw = source_of(s, self.method == "calibrated"), partial(Custom, statistic)
        summary, draws, passes = self._draw(key, source, draw, constants, (statistic.size,))
        pointwise = (
            isinstance(estimate, Field | Spectrum) if self.pointwise is None else self.pointwise
        )
        if self.method == "calibrated" and s._origin.from_recipe and not pointwise:
            single: Any = self.pointwise is None and statistic.pointwise(constants, source.s)
            summary = _allow_for_bias(summary, flatten(bare(estimate), summary.dtype), single)
        arrays = {name: statistic.unflatten(summary[row]) for name, row in _SUMMARIES.items()}
        return arrays | {
            "passes": passes,
            "draws": None if draws is None else statistic.unflatten(draws),
        }

    def _draw(
        self, key: jax.Array, source: Source, make_draw: Any, constants: Any, shape: tuple[int, ...]
    ) -> tuple[jax.Array, jax.Array | None, int]:
        """The summary of draws of this shape, the draws if they are kept, and the passes made."""
        total, dtype, replicates = shape[-1], source.transfer.dtype, self.replicates
        column = float(replicates) * math.prod(shape[:-1]) * dtype.itemsize
        # Unless they are to be returned, each device of a mesh holds only a part of the draws.
        mesh = None if self.keep_draws else self.batching.mesh
        column /= mesh.size if mesh else 1
        size = total if self.keep_draws else block_size(total, self.memory // column)
        cure = "Leave keep_draws off, or use fewer replicates. " if self.keep_draws else ""
        require_memory("The draws", column * size, cure + _SMALLER, 3 if self.keep_draws else 1.5)
        work = replicate_work(
            source.s._recipe, len(source.transfer), dtype, self.batching, replicates
        )
        passes, traced = -(-total // size), is_traced(key, source, constants)
        tail = self.alpha / 2
        if self.method == "calibrated":
            # The k-th of n draws has k/(n + 1) of the distribution below it, on average.
            tail = max((tail * (replicates + 1) - 1) / (replicates - 1), 0.0)
        probabilities = (tail, 0.5, 1 - tail)

        with progress_bar(passes * replicates, "bootstrap", self.progress) as tick:

            def draws_from(first: Any) -> jax.Array:
                arguments = (source, constants, jnp.asarray(first, jnp.int32))
                return map_replicates(
                    make_draw(size), arguments, key, replicates, work, self.batching, tick
                )

            def one_pass(first: Any) -> jax.Array:
                if mesh is None:
                    return summarise(draws_from(first), probabilities)
                arguments, part = (
                    (source, constants, jnp.asarray(first, jnp.int32)),
                    (*shape[:-1], size),
                )
                rows = spread_replicates(
                    make_draw(size), arguments, replicates, work, self.batching
                )
                columns = Columns(rows, replicates, math.prod(part), Summary(probabilities))
                return columns.run((key, arguments), dtype, tick).reshape(-1, *part)

            if not self.keep_draws:
                return in_passes(one_pass, total, size, traced), None, passes
            draws = draws_from(0)
        return summarise(draws, probabilities), draws, passes


def _itself(s: Spectrum) -> Spectrum:
    return s


@jitted(2)
def _calibrate(summary: jax.Array, source: Source, alpha: float) -> jax.Array:
    """The spectrum's ends as `confidence_interval` sets them, from the replicates' spread."""
    assert source.pilot is not None
    _, median, _, mean, error = summary
    centre, wide = source.pilot[:2]
    lower, upper = calibrated_ends(centre, error, wide, source.s._recipe, alpha)
    return jnp.stack([lower, jnp.clip(median, lower, upper), upper, mean, error])


@jitted()
def _allow_for_bias(summary: jax.Array, estimate: jax.Array, pointwise: Any) -> jax.Array:
    """Stretch the ends of each value that sums up several times."""
    lower, median, upper, mean, error = summary
    # An estimate that equals the median stretches nothing.
    estimate = jnp.where(pointwise, median, estimate)
    lower, upper = allow_for_bias(estimate, lower, median, upper, error)
    return jnp.stack([lower, median, upper, mean, error])


@jitted()
def _unpack_summary(summary: jax.Array) -> list[jax.Array]:
    return [pk.unpack(summary[row]) for row in _SUMMARIES.values()]
