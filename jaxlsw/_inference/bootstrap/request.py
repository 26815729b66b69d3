"""One checked call of `bootstrap`, run on one spectrum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp

from ..._connectivity.result import Synchrony
from ..._numerics.backend import is_traced
from ..._numerics.blocks import Index, block_starts, fill_blocks
from ..._numerics.machine import require_memory
from ..._numerics.plan import block_size
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import Batching
from ..._numerics.task import Task
from ..._results.levels import Field
from ..._spectrum.coherence import partial_coherence
from ..._spectrum.degenerate import with_null_space
from ..._spectrum.result import Spectrum
from ..intervals.ends import normal_quantile, student
from ..statistic.traced import bare
from ..work import replicates_of, warn_if_few
from .ends import interval
from .resampling import resampled_source
from .result import Bootstrap
from .reweighting import reweighted
from .simulation import simulated_source
from .simultaneous import half_widths, largest_deviation, widened
from .source import Source
from .statistics import Entries, Statistic, replicate_values, statistic_of
from .summaries import summarise

_SMALLER = "Estimate with fewer levels=, a larger stride= or fewer channels."


@dataclass(frozen=True)
class Request:
    replicates: int
    statistic: Callable[[Spectrum], Any] | None
    alpha: float
    method: str
    batching: Batching
    keep_draws: bool
    progress: bool | None
    memory: float
    pointwise: bool | None
    simultaneous: bool

    def run(self, key: jax.Array, s: Any) -> Bootstrap:
        estimate: Any = s if self.statistic is None else self.statistic(s)
        arrays = bare(estimate)
        if isinstance(s, Synchrony):
            source, statistic, given, limits = reweighted(s)
        else:
            require_memory("The bootstrap's result", 4.0 * s._stored.nbytes, _SMALLER)
            source = self._source(with_null_space(s) if self.statistic is partial_coherence else s)
            statistic, given, limits = statistic_of(
                self.statistic, source, s, estimate, self.pointwise
            )
        quantiles, draws, passes = self._draw(key, source, statistic, given)
        summary = source.refined(quantiles, self.alpha)
        if isinstance(statistic, Entries):
            quantiles, summary, draws = jax.tree.map(
                partial(s._recipe.blanked, axes=0), (quantiles, summary, draws)
            )
        if self.simultaneous:
            deviation = Task(
                largest_deviation, statistic, source, given, half_widths(quantiles, limits)
            )
            factor = self._factor(key, source, deviation)
            summary = widened(statistic, summary, factor, limits, self._z(source), source.freedom)
        if source.repeats_bias:
            summary = interval(summary, *statistic.centre(source, given, estimate), limits)
        labelled = isinstance(estimate, Field | Spectrum)
        return Bootstrap._of(
            estimate=arrays,
            quantity=estimate.quantity if labelled else None,
            alpha=self.alpha,
            method=self.method,
            replicates=self.replicates,
            simultaneous=self.simultaneous,
            passes=passes,
            **statistic.laid_out(summary, draws, s),
            **(estimate if labelled else s)._context(),
        )

    def _source(self, s: Spectrum) -> Source:
        if self.method != "robust":
            return simulated_source(s._unlabelled(), self.method, self.statistic is None)
        source = resampled_source(s._unlabelled())
        warn_if_few(s, source.counts)
        return source

    def _z(self, source: Source) -> float:
        """Errors in a half-width: more where a few trials give the spread (Hesterberg, 2015)."""
        return student(normal_quantile(self.alpha), source.freedom)

    def _factor(self, key: jax.Array, source: Source, deviation: Task) -> jax.Array:
        replicates = replicates_of(source.s, self.replicates, self.batching)
        with progress_bar(self.replicates, "simultaneous band", self.progress) as tick:
            worst = replicates.stack(deviation, jax.random.fold_in(key, 2**31 - 1), tick)
        return summarise((1 - source.rank(self.alpha, self.replicates),), worst)[0]

    def _draw(
        self, key: jax.Array, source: Source, statistic: Statistic, given: Any
    ) -> tuple[jax.Array, jax.Array | None, int]:
        """The summary of the draws, the draws if they are kept, and the passes made."""
        shape, dtype, replicates = statistic.shape, source.s._floored.dtype, self.replicates
        total = shape[-1]
        column = float(replicates) * math.prod(shape[:-1]) * dtype.itemsize
        # Unless they are to be returned, each device of a mesh holds only a part of the draws.
        mesh = None if self.keep_draws else self.batching.mesh
        column /= mesh.size if mesh else 1
        size = total if self.keep_draws else block_size(total, self.memory // column)
        cure = "Leave keep_draws off, or use fewer replicates. " if self.keep_draws else ""
        require_memory("The draws", column * size, cure + _SMALLER, 3 if self.keep_draws else 1.5)
        passes, runner = -(-total // size), replicates_of(source.s, replicates, self.batching)
        tail = source.rank(NormalDist().cdf(-self._z(source)), replicates)
        summary = Task(summarise, (tail, 0.5, 1 - tail))

        def part(first: Index) -> Task:
            return Task(
                replicate_values,
                statistic,
                source,
                given,
                jnp.int32(first) if passes > 1 else 0,
                size,
            )

        with progress_bar(passes * replicates, "bootstrap", self.progress) as tick:
            if self.keep_draws:
                draws = runner.stack(part(0), key, tick)
                return summary(draws), draws, passes

            def one_pass(first: Index) -> jax.Array:
                return runner.reduce(part(first), key, summary, tick)

            if is_traced(key, source, given):
                return fill_blocks(one_pass, total, size, -1), None, passes
            *parts, last = (jax.block_until_ready(one_pass(at)) for at in block_starts(total, size))
        return (
            jnp.concatenate([*parts, last[..., passes * size - total :]], -1) if parts else last,
            None,
            passes,
        )
