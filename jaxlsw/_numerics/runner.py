"""The runner of tiles: a loop under tracing, and from Python otherwise.

Between eager tiles, progress is shown and Ctrl-C is heard. A task is called as
`task(source, start, size)`, and the runner knows nothing else of it.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from . import plan
from .backend import is_traced
from .blocks import Index, block_starts, fill_blocks, put, room_for
from .compiling import Jitted, is_staging, jitted
from .machine import one_blas_thread
from .progress import Advance, silent
from .settings import own_settings, usable_mesh
from .sharding import is_on_a_mesh, on_all_devices, replicate
from .task import Task
from .threads import adopted, host_buffer, in_threads, put_on_host

# From 0.11, an FFT waits on XLA's own threads, so FFTs from several of ours can deadlock.
_FFT_SHARES_THREADS = jax.version.__version_info__ >= (0, 11)
# Tiles that an accelerator is given before we wait for one, so that it never idles.
_AHEAD = 2


class Running(NamedTuple):
    """How tiles are run, which changes no answer."""

    mesh: Mesh | None = None
    advance: Advance = silent
    # What one tile holds while it runs.
    bytes: float = 0


class Chunks(NamedTuple):
    """A source that is not in memory, and is read for one tile of at most `size` at a time."""

    # From a tile's start to the part of the source that it needs, and its start within that.
    read: Callable[[int], tuple[object, np.int32]]
    size: int


def run_tiles(
    task: Task, source: object, total: int, size: int, axis: int, how: Running | None = None
) -> Any:
    """Join the task's tiles, each `size` ≤ `total` long on `axis`; on a mesh, on each device."""
    how, step = how or Running(), size
    if isinstance(source, Chunks):
        task, step = Task(_in_a_chunk, task, size, axis), min(source.size, total)
    if how.mesh is not None:
        mesh = usable_mesh(how.mesh, (task, source))
        task, how = Task(on_all_devices, task, mesh, axis), how._replace(mesh=mesh)
        step = step if isinstance(source, Chunks) else min(size * mesh.size, total)
    if is_traced(task, source) or is_staging():
        return _joined_in_a_loop(task, source, total, step, axis)
    starts, whole, done = block_starts(total, step), None, 0
    on_host = plan.threads(task, source) and not is_on_a_mesh((task, source))
    room, put_in = (_room_on_host, put_on_host) if on_host else (_room, _put)
    with closing(_tiles(task, source, starts, step, how)) as tiles:
        for start, tile in zip(starts, tiles, strict=True):
            if step < total:
                whole = room(tile, total, axis) if whole is None else whole
                whole = put_in(whole, tile, start, axis)
            how.advance(int(start) + step - done)
            done = int(start) + step
    if whole is None:
        return tile
    return adopted(whole, tile) if on_host else whole


def sum_tiles(task: Task, source: object, total: int, size: int, how: Running) -> Any:
    """Add up the task's values at the starts 0, size, 2·size, … below `total`."""
    starts = np.arange(0, total, size, dtype=np.int32)
    if is_traced(task, source) or is_staging():
        return _added_in_a_loop(task, source, starts, size)
    whole = None
    with closing(_tiles(task, source, starts, size, how)) as tiles:
        for start, tile in zip(starts, tiles, strict=True):
            whole = tile if whole is None else _add(whole, tile)
            how.advance(min(size, total - int(start)))
    return whole


def _in_a_chunk(task: Task, most: int, axis: int, chunk: object, start: Index, total: int) -> Any:
    size = plan.block_size(total, most)
    return fill_blocks(lambda at: task(chunk, start + at, size), total, size, axis)


def _tiles(
    task: Task, source: object, starts: np.ndarray, size: int, how: Running
) -> Generator[Any, None, None]:
    placed, is_read = is_on_a_mesh((task, source)), isinstance(source, Chunks)
    on_mesh = partial(replicate, how.mesh)
    task, source = on_mesh(task), source if is_read else on_mesh(source)

    def inputs(start: np.int32) -> tuple[object, np.int32]:
        if not isinstance(source, Chunks):
            return source, start
        part, within = source.read(int(start))
        return on_mesh(part), within

    alone = how.mesh is None and not placed and not jax.config.values["jax_disable_jit"]
    threads = (
        min(plan.workers(how.bytes), len(starts)) if alone and plan.threads(task, source) else 1
    )
    # JAX's settings are per thread, so the workers are handed a finished executable.
    compiled = _one_tile.compiled(task, *inputs(starts[0]), size) if threads > 1 else None
    if compiled is None or (_FFT_SHARES_THREADS and " fft(" in (compiled.as_text() or " fft(")):
        for tile in _queued(task, map(inputs, starts), size):
            local = placed or how.mesh is None
            yield tile if local else jax.tree.map(lambda array: array.addressable_data(0), tile)
        return
    wide = jax.config.values["jax_enable_x64"]

    @own_settings
    def work(given: tuple[object, np.int32]) -> object:
        with jax.enable_x64(wide):
            return jax.block_until_ready(compiled(task, *given))

    with one_blas_thread():
        yield from in_threads(work, map(inputs, starts), threads, 0 if is_read else threads)


def _queued(
    task: Task, inputs: Iterable[tuple[object, np.int32]], size: int
) -> Generator[Any, None, None]:
    # On a CPU, tiles ahead would compete for the cores, or wait for each other's collectives.
    ahead, pending = 0 if plan.on_cpu(task) else _AHEAD, deque[object]()
    for source, start in inputs:
        pending.append(_one_tile(task, source, start, size))
        if len(pending) > ahead:
            yield jax.block_until_ready(pending.popleft())
    yield from pending


@jitted(3)
def _one_tile(task: Task, source: object, start: Index, size: int) -> Any:
    return task(source, start, size)


@jitted(2, 3, 4)
def _joined_in_a_loop(task: Task, source: object, total: int, size: int, axis: int) -> Any:
    # A single tile is recomputed too, so that nested loops keep no more than one.
    return fill_blocks(jax.checkpoint(lambda start: task(source, start, size)), total, size, axis)


@jitted(3)
def _added_in_a_loop(task: Task, source: object, starts: jax.Array, size: int) -> Any:
    def add(whole: object, start: jax.Array) -> tuple[object, None]:
        return _add(whole, _one_tile(task, source, start, size)), None

    like = jax.eval_shape(lambda: _one_tile(task, source, starts[0], size))
    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, like), starts)[0]


@jitted()
def _add(whole: object, tile: object) -> Any:
    return jax.tree.map(jnp.add, whole, tile)


_put, _room = Jitted(put, static_argnums=(3,), donate_argnums=0), jitted(1, 2)(room_for)
_room_on_host = partial(room_for, new=host_buffer)
