"""Joining the blocks of an eager run into whole arrays, each of which is written once."""

import math
import threading
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from .blocks import put, zeros_to_hold
from .compiling import Jitted, jitted

# JAX adopts a buffer that is aligned to this many bytes, and copies any other.
_ALIGNMENT = 64
_put_in_place = Jitted(put, static_argnums=3, donate_argnums=0)
_zeros_to_hold = jitted(1, 2)(zeros_to_hold)


def host_buffer(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty array that `jax.device_put(..., may_alias=True)` takes without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + _ALIGNMENT, np.uint8)
    return buffer[-buffer.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


@dataclass
class OnDevice:
    total: int
    size: int
    axis: int
    whole: Any = None

    def made(self, news: dict[Any, int], block: Any, start: Any) -> Any:
        """On the block's own thread. `news` is how much of each block the last one lacked."""
        return block

    def take(self, block: Any, start: Any) -> None:
        """On the caller's thread, in order."""
        if self.size == self.total:
            self.whole = block
            return
        if self.whole is None:
            self.whole = _zeros_to_hold(block, self.total, self.axis)
        self.whole = _put_in_place(self.whole, block, start, self.axis)

    def result(self) -> Any:
        return self.whole


@dataclass
class OnHost(OnDevice):
    """Each thread copies its own block into NumPy's memory, which needs no zeros first."""

    device: Any = None
    lock: Any = field(default_factory=threading.Lock)

    def made(self, news: dict[Any, int], block: Any, start: Any) -> None:
        with self.lock:
            if self.whole is None:
                self.whole = jax.tree.map(self._buffer, block)
        new, end = news[start], start + self.size
        for into, part in zip(jax.tree.leaves(self.whole), jax.tree.leaves(block), strict=True):
            into, part = (np.moveaxis(np.asarray(each), self.axis, 0) for each in (into, part))
            into[end - new : end] = part[-new:]

    def take(self, block: Any, start: Any) -> None:
        return None

    def result(self) -> Any:
        return jax.device_put(self.whole, self.device, may_alias=True)

    def _buffer(self, part: jax.Array) -> np.ndarray:
        shape, self.device = list(part.shape), part.sharding if part.committed else None
        shape[self.axis] = self.total
        return host_buffer(tuple(shape), part.dtype)
