"""Map a function over numbered keys, in batches and across devices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from .backend import is_traced
from .blocks import block_size, budget
from .compiling import is_staging, jitted
from .progress import Advance, repeated_progress, silent
from .random import map_numbered
from .runner import Running, run_blocks, sum_blocks
from .settings import usable_mesh
from .sharding import Spread

# Called as draw(arguments, key), and compared by value like a task.
Draw = Callable[[Any, jax.Array], Any]


# How many arrays of a replicate's size are alive at once.
REPLICATE_COPIES = 4


class Work(NamedTuple):
    """About how many numbers one replicate holds, and the size of each."""

    numbers: int
    itemsize: int

    @property
    def bytes(self) -> float:
        return float(self.numbers) * self.itemsize


@dataclass(frozen=True)
class Batching:
    """How replicates are shared out, which changes no answer."""

    batch_size: int | None = None
    mesh: Mesh | None = None

    def width(self, replicates: int, work: Work) -> int:
        """Replicates that one device takes at once."""
        each = -(-replicates // (self.mesh.size if self.mesh else 1))
        if self.batch_size is not None:
            return min(self.batch_size, each)
        return block_size(each, budget(2**16) // work.numbers)


@dataclass(frozen=True)
class _OnOneDevice:
    draw: Draw
    width: int

    def __call__(self, inputs: tuple[jax.Array, Any], start: Any) -> Any:
        key, arguments = inputs
        draw = partial(self.draw, arguments)
        if self.width == 1:
            return jax.tree.map(lambda array: array[None], draw(jax.random.fold_in(key, start)))
        return map_numbered(draw, key, start + jnp.arange(self.width, dtype=jnp.int32))


@dataclass(frozen=True)
class _Batch:
    draw: Draw
    width: int
    keep: int
    mesh: Mesh | None

    def __call__(self, inputs: tuple[jax.Array, Any], start: Any) -> Any:
        if self.mesh is None:
            return _OnOneDevice(self.draw, self.width)(inputs, start)
        return jax.tree.map(lambda array: array[: self.keep], self.spread(inputs, start))

    @property
    def spread(self) -> Spread:
        assert self.mesh is not None
        return Spread(_OnOneDevice(self.draw, self.width), self.width, 0, self.mesh)


@dataclass(frozen=True)
class _BatchTotal:
    batch: _Batch
    replicates: int

    def __call__(self, inputs: tuple[jax.Array, Any], start: Any) -> Any:
        wanted = start + jnp.arange(self.batch.keep) < self.replicates
        return jax.tree.map(
            lambda draws: jnp.sum(draws, 0, where=wanted.reshape(-1, *[1] * (draws.ndim - 1))),
            self.batch(inputs, start),
        )


def _plan(draw: Draw, arguments: Any, replicates: int, work: Work, batching: Batching) -> _Batch:
    mesh = batching.mesh and usable_mesh(batching.mesh, arguments)
    width = batching.width(replicates, work)
    return _Batch(draw, width, min(replicates, width * (mesh.size if mesh else 1)), mesh)


def map_replicates(
    draw: Draw,
    arguments: Any,
    key: jax.Array,
    replicates: int,
    work: Work,
    batching: Batching,
    advance: Advance = silent,
) -> Any:
    """Stack `draw(arguments, fold_in(key, i))` for i = 0 … replicates − 1."""
    batch = _plan(draw, arguments, replicates, work, batching)
    how = Running(batch.mesh, advance, REPLICATE_COPIES * batch.width * work.bytes)
    return run_blocks(batch, (key, arguments), replicates, batch.keep, 0, how)


def spread_replicates(
    draw: Draw, arguments: Any, replicates: int, work: Work, batching: Batching
) -> Spread:
    """One batch on each device of the mesh, as a task of (key, arguments)."""
    return _plan(draw, arguments, replicates, work, batching).spread


def sum_replicates(
    draw: Draw,
    arguments: Any,
    key: jax.Array,
    replicates: int,
    work: Work,
    batching: Batching,
    advance: Advance,
) -> Any:
    """The sum of what `map_replicates` would stack, holding one batch at a time."""
    batch = _plan(draw, arguments, replicates, work, batching)
    how = Running(batch.mesh, advance, REPLICATE_COPIES * batch.width * work.bytes)
    return sum_blocks(_BatchTotal(batch, replicates), (key, arguments), replicates, batch.keep, how)


def each_trial(run: Callable[[jax.Array, Any], Any], key: jax.Array, data: Any, axes: int) -> Any:
    """`run(key, data)` for each trial on the first `axes` axes in turn, with a key of its own."""
    if not axes:
        return run(key, data)
    count = len(jax.tree.leaves(data)[0])
    trials = (jax.random.split(key, count), data)
    if is_traced(trials) or is_staging():
        return jax.lax.map(lambda trial: each_trial(run, trial[0], trial[1], axes - 1), trials)
    # From Python, so that progress is shown and Ctrl-C is heard.
    with repeated_progress(count):
        leaves, structure = jax.tree.flatten(trials)
        # Bare leaves, so that new labels compile nothing.
        parts = (jax.tree.unflatten(structure, _trial(leaves, i)) for i in range(count))
        results = [each_trial(run, key, part, axes - 1) for key, part in parts]
    return jax.tree.map(lambda *each: jnp.stack(each), *results)


@jitted()
def _trial(trials: Any, index: int) -> Any:
    return jax.tree.map(lambda array: array[index], trials)
