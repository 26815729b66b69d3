"""Work on the host's own threads, and memory that they can all write to."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.typing import DTypeLike

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
# JAX adopts a buffer that is aligned to this many bytes, and copies any other.
_ALIGNMENT = 64


def in_threads(
    work: Callable[[_Item], _Value], items: Iterable[_Item], threads: int, waiting: int = 0
) -> Generator[_Value, None, None]:
    """`map`, in order. Items are drawn on this thread, no more than `waiting` + 1 ahead of need."""
    pool, pending = ThreadPoolExecutor(threads), deque[Future[_Value]]()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads + waiting:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def host_buffer(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An empty array that `jax.device_put(..., may_alias=True)` takes without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + _ALIGNMENT, np.uint8)
    return buffer[-buffer.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def put_on_host(whole: Any, tile: Any, start: Any, axis: int) -> Any:
    for into, part in zip(jax.tree.leaves(whole), jax.tree.leaves(tile), strict=True):
        into.swapaxes(0, axis)[start:][: part.shape[axis]] = np.asarray(part).swapaxes(0, axis)
    return whole


def adopted(whole: Any, tile: Any) -> Any:
    """As JAX's arrays, without a copy, where the tile's are."""

    def adopt(buffer: np.ndarray, like: jax.Array) -> jax.Array:
        return jax.device_put(buffer, like.sharding if like.committed else None, may_alias=True)

    return jax.tree.map(adopt, whole, tile)
