"""Sharing blocks of work among the devices of a mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec

from .backend import is_traced
from .blocks import block_starts, fill_blocks, put, window
from .compiling import Jitted, is_staging, jitted
from .progress import Advance
from .runner import Running, Task, is_on_a_mesh, replicate, run_blocks
from .settings import usable_mesh

_EVERYWHERE = PartitionSpec()


@dataclass(frozen=True)
class Spread:
    """A task of `size` on each device, one after the other along `axis`, joined on all of them."""

    task: Task
    size: int
    axis: int
    mesh: Mesh

    def __call__(self, arguments: Any, start: Any) -> Any:
        return _on_each(self.joined, self.mesh, _EVERYWHERE, _EVERYWHERE)(
            arguments, jnp.asarray(start)
        )

    def joined(self, arguments: Any, start: Any) -> Any:
        names = self.mesh.axis_names
        own = self.task(arguments, start + self.size * jax.lax.axis_index(names))
        return jax.tree.map(
            lambda part: jax.lax.all_gather(part, names, axis=self.axis % part.ndim, tiled=True),
            own,
        )


def _on_each(function: Callable[..., Any], mesh: Mesh, given: Any, returned: Any) -> Any:
    return jax.shard_map(function, mesh=mesh, in_specs=given, out_specs=returned, check_vma=False)


def run_tiles(
    tile: Callable[[int], Task], arguments: Any, total: int, size: int, axis: int, how: Running
) -> Any:
    """`run_blocks` of `tile(size)`, with a tile on each device if there is a mesh."""
    if how.mesh is None or total < how.mesh.size:
        return run_blocks(tile(size), arguments, total, size, axis, how._replace(mesh=None))
    mesh, size = usable_mesh(how.mesh, arguments), min(size, total // how.mesh.size)
    spread = Spread(tile(size), size, axis, mesh)
    return run_blocks(spread, arguments, total, size * mesh.size, axis, how._replace(mesh=mesh))


@dataclass(frozen=True)
class Columns:
    """Rows that all devices make together, of which each keeps and reduces its share of columns."""

    rows: Spread
    total: int
    columns: int
    # From (row, column) to (value, column). It compares by value.
    reduce: Callable[[jax.Array], jax.Array]

    @property
    def step(self) -> int:
        return min(self.total, self.rows.size * self.rows.mesh.size)

    @property
    def share(self) -> int:
        return -(-self.columns // self.rows.mesh.size)

    def own(self, arguments: Any, start: Any) -> jax.Array:
        mesh, rows = self.rows.mesh, self.rows.joined(arguments, start)[: self.step]
        spare = self.share * mesh.size - self.columns
        padded = jnp.pad(rows.reshape(self.step, -1), [(0, 0), (0, spare)])
        return window(padded, self.share * jax.lax.axis_index(mesh.axis_names), self.share)

    def reduced(self, own: jax.Array) -> jax.Array:
        whole = jax.lax.all_gather(self.reduce(own), self.rows.mesh.axis_names, axis=1, tiled=True)
        return whole[:, : self.columns]

    def run(self, arguments: Any, dtype: Any, advance: Advance) -> jax.Array:
        if is_traced(arguments) or is_staging():
            return _all_rows(self, arguments)
        placed = is_on_a_mesh(arguments)
        arguments = jax.tree.map(partial(replicate, self.rows.mesh), arguments)
        held, done = _no_rows(self, dtype), 0
        for start in block_starts(self.total, self.step):
            held = jax.block_until_ready(_more_rows(self, held, arguments, start))
            advance(int(start) + self.step - done)
            done = int(start) + self.step
        whole = _reduce_rows(self, held)
        return whole if placed else whole.addressable_data(0)


def _split(work: Columns) -> PartitionSpec:
    return PartitionSpec(None, work.rows.mesh.axis_names)


@jitted(0)
def _all_rows(work: Columns, arguments: Any) -> jax.Array:
    def everything(arguments: Any) -> jax.Array:
        return work.reduced(fill_blocks(partial(work.own, arguments), work.total, work.step, 0))

    return _on_each(everything, work.rows.mesh, _EVERYWHERE, _EVERYWHERE)(arguments)


@jitted(0, 1)
def _no_rows(work: Columns, dtype: Any) -> jax.Array:
    return _on_each(
        lambda: jnp.zeros((work.total, work.share), dtype), work.rows.mesh, (), _split(work)
    )()


@partial(Jitted, static_argnums=0, donate_argnums=1)
def _more_rows(work: Columns, held: jax.Array, arguments: Any, start: Any) -> jax.Array:
    def add(held: jax.Array, arguments: Any, start: Any) -> jax.Array:
        return put(held, work.own(arguments, start), start, 0)

    given = (_split(work), _EVERYWHERE, _EVERYWHERE)
    return _on_each(add, work.rows.mesh, given, _split(work))(held, arguments, start)


@jitted(0)
def _reduce_rows(work: Columns, held: jax.Array) -> jax.Array:
    return _on_each(work.reduced, work.rows.mesh, _split(work), _EVERYWHERE)(held)
