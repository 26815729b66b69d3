"""Map a function over numbered keys, in batches and across devices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .blocks import block_size, budget
from .runner import Advance, run_blocks, silent, sum_blocks

# Called as draw(arguments, key), and compared by value like a task.
Draw = Callable[[Any, jax.Array], Any]


@dataclass(frozen=True)
class Batching:
    """How replicates are shared out, which changes no answer."""

    batch_size: int | None = None
    mesh: Mesh | None = None

    def width(self, replicates: int, work: int) -> int:
        """Replicates that one device takes at once, when each holds about `work` numbers."""
        each = -(-replicates // (self.mesh.size if self.mesh else 1))
        if self.batch_size is not None:
            return min(self.batch_size, each)
        return block_size(each, budget(2**16) // work)


@dataclass(frozen=True)
class _Batch:
    draw: Draw
    width: int
    keep: int
    mesh: Mesh | None

    def __call__(self, inputs: tuple[jax.Array, Any], start: Any) -> Any:
        if self.mesh is None:
            return self._on_one_device(inputs, start)
        (axis,) = self.mesh.axis_names

        def share(inputs: Any, start: jax.Array) -> Any:
            return self._on_one_device(inputs, start + self.width * jax.lax.axis_index(axis))

        everywhere = PartitionSpec()
        draws = jax.shard_map(
            share,
            mesh=self.mesh,
            in_specs=everywhere,
            out_specs=PartitionSpec(axis),
            check_vma=False,
        )(inputs, jnp.asarray(start))
        draws = jax.lax.with_sharding_constraint(draws, NamedSharding(self.mesh, everywhere))
        return jax.tree.map(lambda array: array[: self.keep], draws)

    def _on_one_device(self, inputs: tuple[jax.Array, Any], start: Any) -> Any:
        key, arguments = inputs

        def one(number: Any) -> Any:
            return self.draw(arguments, jax.random.fold_in(key, number))

        if self.width == 1:
            return jax.tree.map(lambda array: array[None], one(start))
        return jax.vmap(one)(start + jnp.arange(self.width, dtype=jnp.int32))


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


def _plan(draw: Draw, replicates: int, work: int, batching: Batching) -> _Batch:
    mesh = batching.mesh and Mesh(batching.mesh.devices.reshape(-1), ("replicate",))
    width = batching.width(replicates, work)
    return _Batch(draw, width, min(replicates, width * (mesh.size if mesh else 1)), mesh)


def map_replicates(
    draw: Draw,
    arguments: Any,
    key: jax.Array,
    replicates: int,
    work: int,
    batching: Batching,
    advance: Advance = silent,
) -> Any:
    """Stack `draw(arguments, fold_in(key, i))` for i = 0 … replicates − 1."""
    batch = _plan(draw, replicates, work, batching)
    return run_blocks(
        batch, (key, arguments), replicates, batch.keep, 0, mesh=batch.mesh, advance=advance
    )


def sum_replicates(
    draw: Draw,
    arguments: Any,
    key: jax.Array,
    replicates: int,
    work: int,
    batching: Batching,
    advance: Advance,
) -> Any:
    """The sum of what `map_replicates` would stack, holding one batch at a time."""
    batch = _plan(draw, replicates, work, batching)
    task = _BatchTotal(batch, replicates)
    return sum_blocks(
        task, (key, arguments), replicates, batch.keep, mesh=batch.mesh, advance=advance
    )


def each_trial(run: Callable[[jax.Array, Any], Any], key: jax.Array, data: Any, axes: int) -> Any:
    """`run(key, data)` for each trial on the first `axes` axes in turn, with a key of its own."""
    if not axes:
        return run(key, data)
    keys = jax.random.split(key, len(jax.tree.leaves(data)[0]))
    return jax.lax.map(lambda trial: each_trial(run, trial[0], trial[1], axes - 1), (keys, data))
