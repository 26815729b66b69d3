"""Map a function over numbered keys, in batches and across devices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .blocks import block_size, budget
from .runner import Advance, run_blocks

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


def map_replicates(
    draw: Draw,
    arguments: Any,
    key: jax.Array,
    replicates: int,
    work: int,
    batching: Batching,
    advance: Advance = int,
) -> Any:
    """Stack `draw(arguments, fold_in(key, i))` for i = 0 … replicates − 1."""
    mesh = batching.mesh and Mesh(batching.mesh.devices.reshape(-1), ("replicate",))
    width = batching.width(replicates, work)
    size = min(replicates, width * (mesh.size if mesh else 1))
    task = _Batch(draw, width, size, mesh)
    return run_blocks(task, (key, arguments), replicates, size, 0, mesh=mesh, advance=advance)
