"""Run a jitted task block by block: as a loop under tracing, and from Python otherwise.

Between eager blocks, progress is shown and Ctrl-C is heard. On a CPU they run on one thread for
each core, as XLA hardly divides work that is small enough to stay in the cache.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .backend import is_traced, on_cpu
from .blocks import block_starts, fill_blocks
from .compiling import is_staging, jitted
from .gathering import OnDevice, OnHost
from .machine import cpu_cores, memory_limit, one_blas_thread
from .progress import Advance, silent
from .settings import own_settings

# Called as task(arguments, start). It is a key of the compilation cache, so it compares by value.
Task = Callable[[Any, Any], Any]
# From 0.11, an FFT waits on XLA's own threads, so FFTs from several of ours can deadlock.
_FFT_SHARES_THREADS = jax.version.__version_info__ >= (0, 11)
_AHEAD = 2


class Running(NamedTuple):
    """How eager blocks are run, which changes no answer."""

    mesh: Mesh | None = None
    advance: Advance = silent
    # What one block holds while it runs.
    bytes: float = 0


def workers(each: float = 0) -> int:
    """Threads for blocks that hold `each` bytes: one to a core, within half of the memory."""
    cores = cpu_cores()
    return cores if each * cores < 2**26 else int(min(max(memory_limit() / 2 / each, 1), cores))


@jitted(0)
def _one_block(task: Task, arguments: Any, start: Any) -> Any:
    return task(arguments, start)


@jitted(0, 2, 3, 4)
def _all_blocks(task: Task, arguments: Any, total: int, size: int, axis: int) -> Any:
    # A single block is recomputed too, so that nested loops keep no more than one.
    return fill_blocks(jax.checkpoint(partial(task, arguments)), total, size, axis)


def run_blocks(
    task: Task,
    arguments: Any,
    total: int,
    size: int,
    axis: int,
    how: Running = Running(),  # noqa: B008
) -> Any:
    """Join `task(arguments, start)`, each `size` ≤ `total` long on `axis`."""
    if is_traced(arguments) or is_staging():
        return _all_blocks(task, arguments, total, size, axis)
    starts = block_starts(total, size)
    # The last block steps back over the one before it, which keeps what it has.
    news = dict(zip(starts, np.diff(starts, prepend=-size).tolist(), strict=True))
    on_host = size < total and how.mesh is None and on_cpu(arguments)
    gather = (OnHost if on_host and not is_on_a_mesh(arguments) else OnDevice)(total, size, axis)
    with closing(_blocks(task, arguments, starts, how, partial(gather.made, news))) as blocks:
        for start, block in zip(starts, blocks, strict=True):
            gather.take(block, start)
            how.advance(news[start])
    return gather.result()


def sum_blocks(task: Task, arguments: Any, total: int, size: int, how: Running) -> Any:
    """Add up `task(arguments, start)` for start = 0, size, 2·size, … below `total`."""
    starts = np.arange(0, total, size, dtype=np.int32)
    if is_traced(arguments) or is_staging():
        return _sum_of_blocks(task, arguments, starts)
    whole = None
    with closing(_blocks(task, arguments, starts, how)) as blocks:
        for start, block in zip(starts, blocks, strict=True):
            whole = block if whole is None else _add(whole, block)
            how.advance(min(size, total - int(start)))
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


def _blocks(
    task: Task,
    arguments: Any,
    starts: np.ndarray,
    how: Running,
    made: Callable[[Any, Any], Any] = lambda block, _: block,
) -> Any:
    """`made(block, start)` for each block in order, called on the thread that made it."""
    if how.mesh is not None:
        placed = is_on_a_mesh(arguments)
        arguments = jax.tree.map(partial(replicate, how.mesh), arguments)
        for block in _queued(task, arguments, starts):
            yield block if placed else jax.tree.map(lambda array: array.addressable_data(0), block)
        return
    threads = min(workers(how.bytes), len(starts)) if on_cpu(arguments) else 1
    lowered = None
    if threads > 1 and not (jax.config.values["jax_disable_jit"] or is_on_a_mesh(arguments)):
        lowered = _one_block.lower(task, arguments, starts[0])
    if lowered is None or (_FFT_SHARES_THREADS and "stablehlo.fft" in lowered.as_text()):
        yield from map(made, _queued(task, arguments, starts), starts)
        return

    # JAX's settings are per thread, so the workers are handed a finished executable.
    compiled = lowered.compile()
    wide = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    @own_settings
    def work(start: np.int32) -> Any:
        with jax.enable_x64(wide):
            return made(jax.block_until_ready(compiled(arguments, start)), start)

    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Any]] = deque()
    with one_blas_thread():
        try:
            for start in starts:
                pending.append(pool.submit(work, start))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _queued(task: Task, arguments: Any, starts: np.ndarray) -> Any:
    """An accelerator is given its next blocks before we wait for one, so that it never idles.

    On a CPU they would only compete for the cores, or wait for each other's collectives.
    """
    ahead, pending = 0 if on_cpu(arguments) else _AHEAD, deque[Any]()
    for start in starts:
        pending.append(_one_block(task, arguments, start))
        if len(pending) > ahead:
            yield jax.block_until_ready(pending.popleft())
    yield from pending


def is_on_a_mesh(arguments: Any) -> bool:
    """Whether the caller's own work is on several devices, as what we return must then be."""
    arrays = (leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array))
    return not jax.sharding.get_abstract_mesh().empty or any(len(a.devices()) > 1 for a in arrays)


def replicate(mesh: Mesh, array: Any) -> jax.Array:
    """The same array on every device of the mesh, which may span processes."""
    if jax.dtypes.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key):
        data = replicate(mesh, jax.random.key_data(array))
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
    host = np.asarray(array)
    sharding = NamedSharding(mesh, PartitionSpec())
    return jax.make_array_from_callback(host.shape, sharding, lambda index: host[index])
