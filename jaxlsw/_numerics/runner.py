"""Run a jitted task block by block: as a loop under tracing, and from Python otherwise.

Between eager blocks, progress is shown and Ctrl-C is heard. On a CPU they run on one thread for
each core, as XLA hardly divides work that is small enough to stay in the cache.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .backend import cpu_cores, is_traced, on_cpu
from .blocks import block_starts, fill_blocks, put, zeros_to_hold
from .compiling import Jitted, is_staging, jitted

# Called as task(arguments, start). It is a key of the compilation cache, so it compares by value.
Task = Callable[[Any, Any], Any]
Advance = Callable[[int], Any]


def silent(_: int) -> None:
    return None


@contextmanager
def progress_bar(total: int, name: str, show: bool | None) -> Iterator[Advance]:
    """A function that counts replicates. By default only long, watched runs show a bar."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not (watched if show is None else show) or is_staging():
        yield silent
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=name, unit=" replicates", delay=0 if show else 3) as bar:
        yield bar.update


def workers() -> int:
    return cpu_cores() if on_cpu() else 1


@jitted(0)
def _one_block(task: Task, arguments: Any, start: Any) -> Any:
    return task(arguments, start)


@jitted(0, 2, 3, 4)
def _all_blocks(task: Task, arguments: Any, total: int, size: int, axis: int) -> Any:
    # A single block is recomputed too, so that nested loops keep no more than one.
    return fill_blocks(jax.checkpoint(partial(task, arguments)), total, size, axis)


_put_in_place = Jitted(put, static_argnums=3, donate_argnums=0)
_zeros_to_hold = jitted(1, 2)(zeros_to_hold)


def run_blocks(
    task: Task,
    arguments: Any,
    total: int,
    size: int,
    axis: int,
    *,
    mesh: Mesh | None = None,
    advance: Advance = silent,
) -> Any:
    """Join `task(arguments, start)`, each `size` ≤ `total` long on `axis`."""
    if is_traced(arguments) or is_staging():
        return _all_blocks(task, arguments, total, size, axis)
    starts = block_starts(total, size)
    whole, done = None, 0
    with closing(_blocks(task, arguments, starts, mesh)) as blocks:
        for start, block in zip(starts, blocks, strict=True):
            if size == total:
                whole = block
            else:
                whole = _zeros_to_hold(block, total, axis) if whole is None else whole
                whole = _put_in_place(whole, block, start, axis)
            advance(int(start) + size - done)
            done = int(start) + size
    return whole


def sum_blocks(
    task: Task, arguments: Any, total: int, size: int, *, mesh: Mesh | None, advance: Advance
) -> Any:
    """Add up `task(arguments, start)` for start = 0, size, 2·size, … below `total`."""
    starts = np.arange(0, total, size, dtype=np.int32)
    if is_traced(arguments) or is_staging():
        return _sum_of_blocks(task, arguments, starts)
    whole = None
    with closing(_blocks(task, arguments, starts, mesh)) as blocks:
        for start, block in zip(starts, blocks, strict=True):
            whole = block if whole is None else _add(whole, block)
            advance(min(size, total - int(start)))
    return whole


@jitted()
def _add(whole: Any, block: Any) -> Any:
    return jax.tree.map(jnp.add, whole, block)


@jitted(0)
def _sum_of_blocks(task: Task, arguments: Any, starts: jax.Array) -> Any:
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(task, arguments, starts[0]))
    return jax.lax.scan(lambda whole, at: (_add(whole, task(arguments, at)), None), zeros, starts)[
        0
    ]


def _blocks(task: Task, arguments: Any, starts: np.ndarray, mesh: Mesh | None) -> Any:
    if mesh is not None:
        arguments = jax.tree.map(partial(_replicate, mesh), arguments)
        for start in starts:
            block = jax.block_until_ready(_one_block(task, arguments, start))
            yield jax.tree.map(lambda array: array.addressable_data(0), block)
        return
    if workers() == 1 or len(starts) == 1 or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        for start in starts:
            yield jax.block_until_ready(_one_block(task, arguments, start))
        return

    # JAX's settings are per thread, so the workers are handed a finished executable.
    compiled = _one_block.compile(task, arguments, starts[0])
    wide = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def work(start: np.int32) -> Any:
        with jax.enable_x64(wide):
            return jax.block_until_ready(compiled(arguments, start))

    pool = ThreadPoolExecutor(workers())
    pending: deque[Future[Any]] = deque()
    try:
        for start in starts:
            pending.append(pool.submit(work, start))
            if len(pending) > 2 * workers():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _replicate(mesh: Mesh, array: Any) -> jax.Array:
    """The same array on every device of the mesh, which may span processes."""
    if jax.dtypes.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key):
        data = _replicate(mesh, jax.random.key_data(array))
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
    host = np.asarray(array)
    sharding = NamedSharding(mesh, PartitionSpec())
    return jax.make_array_from_callback(host.shape, sharding, lambda index: host[index])
