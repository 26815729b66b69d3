"""The runner of keys: replicate i is `task(fold_in(key, i))`, in any batches and on any mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from . import plan
from .backend import is_traced
from .blocks import Index
from .compiling import is_staging, jitted
from .machine import require_memory
from .progress import Advance, repeated_progress, silent
from .random import map_numbered
from .runner import Running, run_tiles, sum_tiles
from .settings import usable_mesh
from .sharding import on_all_devices, reduce_columns
from .task import Task

# How many arrays of a replicate's size are alive at once.
_COPIES = 4


class Batching(NamedTuple):
    """How a user asks for replicates to be shared out, which changes no answer."""

    batch_size: int | None = None
    mesh: Mesh | None = None

    def of(self, count: int, numbers: int, itemsize: int) -> "Replicates":
        """For replicates that hold about so many `numbers` each."""
        each = -(-count // (self.mesh.size if self.mesh else 1))
        width = self.batch_size or plan.block_size(each, plan.budget(2**16) // numbers)
        width = min(width, each)
        size = float(width) * numbers * itemsize
        cure = "Use a smaller batch_size=, fewer levels=, a larger stride= or fewer channels."
        require_memory("One batch of replicates", size, cure, copies=_COPIES)
        return Replicates(count, width, _COPIES * size, self.mesh)


@dataclass(frozen=True)
class Replicates:
    count: int
    # How many a device takes at once, and the bytes that those hold.
    width: int
    bytes: float
    mesh: Mesh | None

    def stack(self, task: Task, key: jax.Array, advance: Advance = silent) -> Any:
        """The task's values, with the replicates on a new first axis."""
        how = Running(self.mesh, advance, self.bytes)
        return run_tiles(Task(_batch, task), key, self.count, self.width, 0, how)

    def sum(self, task: Task, key: jax.Array, advance: Advance = silent) -> Any:
        """Their sum, holding one batch at a time."""
        batch, size, mesh = Task(_batch, task), self.width, self.mesh
        if mesh is not None:
            mesh = usable_mesh(mesh, (task, key))
            batch, size = Task(on_all_devices, batch, mesh, 0), size * mesh.size
        total, how = Task(_batch_total, batch, self.count), Running(mesh, advance, self.bytes)
        return sum_tiles(total, key, self.count, size, how)

    def reduce(self, task: Task, key: jax.Array, reduce: Task, advance: Advance) -> jax.Array:
        """`reduce` of `stack`, which acts on each value alone; a device holds only its share."""
        if self.mesh is None:
            return reduce(self.stack(task, key, advance))
        mesh = usable_mesh(self.mesh, (task, key))
        return reduce_columns(
            Task(_batch, task), key, self.count, self.width, reduce, mesh, advance
        )


def _batch(task: Task, key: jax.Array, start: Index, size: int) -> Any:
    if size == 1:
        return jax.tree.map(lambda array: array[None], task(jax.random.fold_in(key, start)))
    return map_numbered(task, key, start + jnp.arange(size, dtype=jnp.int32))


def _batch_total(batch: Task, count: int, key: jax.Array, start: Index, size: int) -> Any:
    wanted = start + jnp.arange(size) < count
    return jax.tree.map(
        lambda draws: jnp.sum(draws, 0, where=wanted.reshape(-1, *[1] * (draws.ndim - 1))),
        batch(key, start, size),
    )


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
