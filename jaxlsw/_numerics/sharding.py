"""Sharing tiles of work among the devices of a mesh."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .backend import is_traced
from .blocks import Index, block_starts, fill_blocks, put, window
from .compiling import Jitted, is_staging, jitted
from .progress import Advance
from .task import Task

_Tree = TypeVar("_Tree")
_EVERYWHERE = PartitionSpec()


def is_on_a_mesh(tree: object) -> bool:
    """Whether the caller's own work is on several devices, as what we return must then be."""
    arrays = (leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array))
    return not jax.sharding.get_abstract_mesh().empty or any(len(a.devices()) > 1 for a in arrays)


def replicate(mesh: Mesh | None, tree: _Tree) -> _Tree:
    """The same arrays on every device of the mesh, which may span processes."""
    if mesh is None:
        return tree

    def one(array: jax.Array) -> jax.Array:
        if jax.dtypes.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key):
            data = one(jax.random.key_data(array))
            return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
        host, sharding = np.asarray(array), NamedSharding(mesh, _EVERYWHERE)
        return jax.make_array_from_callback(host.shape, sharding, lambda index: host[index])

    return jax.tree.map(one, tree)


def on_all_devices(
    task: Task, mesh: Mesh, axis: int, source: object, start: Index, size: int
) -> Any:
    """One tile, of which each device makes a part, and which all then hold."""

    def tile(task: Task, source: object, start: jax.Array) -> object:
        return _gathered(task, mesh, axis, source, start, size)

    return _on_each(tile, mesh, _EVERYWHERE, _EVERYWHERE)(task, source, jnp.asarray(start))


def _gathered(task: Task, mesh: Mesh, axis: int, source: object, start: Index, size: int) -> Any:
    """The last parts step back to end with the tile."""
    part, names = -(-size // mesh.size), mesh.axis_names
    own = task(source, start + jnp.minimum(part * jax.lax.axis_index(names), size - part), part)
    whole, rest = divmod(size, part)

    def joined(array: jax.Array) -> jax.Array:
        parts = jax.lax.all_gather(array, names, axis=axis % array.ndim, tiled=True)
        ends = (
            window(parts, 0, whole * part, axis),
            window(parts, mesh.size * part - rest, rest, axis),
        )
        return jnp.concatenate(ends, axis)

    return jax.tree.map(joined, own)


def _on_each(
    function: Callable[..., Any], mesh: Mesh, given: object, returned: object
) -> Callable[..., Any]:
    return jax.shard_map(function, mesh=mesh, in_specs=given, out_specs=returned, check_vma=False)


def reduce_columns(
    task: Task, source: object, total: int, size: int, reduce: Task, mesh: Mesh, advance: Advance
) -> jax.Array:
    """`reduce`, from (row, column) to (value, column), of `total` rows that a task makes in tiles.

    All devices make each tile together, and each keeps and reduces only its share of the columns.
    """
    size = min(size * mesh.size, total)
    row = jax.eval_shape(lambda: task(source, 0, 1))
    columns = math.prod(row.shape)
    shape = total, -(-columns // mesh.size)
    if is_traced(task, source) or is_staging():
        whole = _all_rows(task, source, reduce, mesh, shape, size)
    else:
        placed = is_on_a_mesh((task, source))
        task, source = replicate(mesh, (task, source))
        held, done = _no_rows(mesh, shape, row.dtype), 0
        for start in block_starts(total, size).tolist():
            held = _more_rows(held, task, source, np.int32(start), mesh, shape, size)
            jax.block_until_ready(held)
            advance(start + size - done)
            done = start + size
        whole = _reduced_rows(held, reduce, mesh)
        whole = whole if placed else whole.addressable_data(0)
    return whole[:, :columns].reshape(-1, *row.shape[1:])


def _own_columns(
    task: Task, source: object, mesh: Mesh, share: int, size: int, start: Index
) -> jax.Array:
    rows = _gathered(task, mesh, 0, source, start, size).reshape(size, -1)
    padded = jnp.pad(rows, [(0, 0), (0, share * mesh.size - rows.shape[1])])
    return window(padded, share * jax.lax.axis_index(mesh.axis_names), share)


def _split(mesh: Mesh) -> PartitionSpec:
    return PartitionSpec(None, mesh.axis_names)


@jitted(3, 4, 5)
def _all_rows(
    task: Task, source: object, reduce: Task, mesh: Mesh, shape: tuple[int, int], size: int
) -> jax.Array:
    def own(task: Task, source: object) -> jax.Array:
        return fill_blocks(
            partial(_own_columns, task, source, mesh, shape[1], size), shape[0], size, 0
        )

    return _reduced_rows(_on_each(own, mesh, _EVERYWHERE, _split(mesh))(task, source), reduce, mesh)


@jitted(0, 1, 2)
def _no_rows(mesh: Mesh, shape: tuple[int, int], dtype: np.dtype) -> jax.Array:
    return _on_each(lambda: jnp.zeros(shape, dtype), mesh, (), _split(mesh))()


@partial(Jitted, static_argnums=(4, 5, 6), donate_argnums=0)
def _more_rows(
    held: jax.Array,
    task: Task,
    source: object,
    start: Index,
    mesh: Mesh,
    shape: tuple[int, int],
    size: int,
) -> jax.Array:
    def add(held: jax.Array, task: Task, source: object, start: Index) -> jax.Array:
        return put(held, _own_columns(task, source, mesh, shape[1], size, start), start, 0)

    given = (_split(mesh), *[_EVERYWHERE] * 3)
    return _on_each(add, mesh, given, _split(mesh))(held, task, source, start)


@jitted(2)
def _reduced_rows(held: jax.Array, reduce: Task, mesh: Mesh) -> jax.Array:
    def reduced(own: jax.Array) -> jax.Array:
        return jax.lax.all_gather(reduce(own), mesh.axis_names, axis=1, tiled=True)

    return _on_each(reduced, mesh, _split(mesh), _EVERYWHERE)(held)
