"""Loops that bound memory by working on one block at a time."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .backend import materialise
from .plan import block_size, budget
from .random import map_keys

# A position that may be traced.
Index = int | np.integer | jax.Array


def block_starts(total: int, size: int) -> np.ndarray:
    """The last block steps back to end at `total`, so nothing is padded."""
    return np.minimum(np.arange(0, total, size), total - size).astype(np.int32)


def fill_blocks(
    compute: Callable[[Any], Any],
    total: int,
    size: int,
    axis: int,
    cut: Callable[[Any], Any] = lambda start: start,
    recompute: bool = True,
) -> Any:
    """Join `compute(cut(start))`, each `size` long on `axis`, into arrays `total` long.

    With `recompute`, derivatives keep only one block's intermediate values. Slice large inputs
    in `cut`: inside `compute`, every block's gradient would be as large as the whole input.
    """
    if size >= total:
        return compute(cut(0))
    if recompute:
        compute = jax.checkpoint(compute, prevent_cse=False)

    def write(whole: Any, step: tuple[Any, Any]) -> tuple[Any, None]:
        return put(whole, materialise(compute(step[1])), step[0], axis), None

    starts = block_starts(total, size)
    pieces = jax.vmap(cut)(starts)
    block = jax.eval_shape(compute, jax.tree.map(lambda piece: piece[0], pieces))
    return lax.scan(write, room_for(block, total, axis), (starts, pieces))[0]


def room_for(block: Any, total: int, axis: int, new: Callable[..., Any] = jnp.zeros) -> Any:
    def room(array: Any) -> Any:
        shape = list(array.shape)
        shape[axis] = total
        return new(tuple(shape), array.dtype)

    return jax.tree.map(room, block)


def put(whole: Any, block: Any, start: Index, axis: int) -> Any:
    return jax.tree.map(
        lambda into, part: lax.dynamic_update_slice_in_dim(into, part, start, axis), whole, block
    )


def map_in_batches(function: Callable[[Any], Any], items: Any, numbers: int) -> Any:
    """`lax.map` of items that hold so many `numbers`: in turn on a CPU, and else many at once."""
    total = len(jax.tree.leaves(items)[0])
    size = block_size(total, budget(0) // numbers)
    if size == 1:
        return lax.map(function, items)

    def cut(start: Index) -> Any:
        return jax.tree.map(lambda array: window(array, start, size, 0), items)

    return fill_blocks(jax.vmap(function), total, size, 0, cut, recompute=False)


def window(array: Any, start: Index, size: int, axis: int = -1) -> jax.Array:
    return lax.dynamic_slice_in_dim(array, start, size, axis % array.ndim)


def map_leading(
    function: Callable[..., Any], axes: int, in_turn: bool = False
) -> Callable[..., Any]:
    """`function`, vmapped over the first `axes` axes of all its arguments.

    They are merged into one, as XLA's CPU compiler can crash on a product and sum of rank seven.
    `in_turn` loops instead, which lets each skip the branches that it does not take.
    """

    def mapped(*arguments: Any) -> Any:
        leading = jax.tree.leaves(arguments)[0].shape[:axes]
        flat = jax.tree.map(
            lambda each: each.reshape(math.prod(leading), *each.shape[axes:]), arguments
        )
        result = (
            lax.map(lambda each: function(*each), flat) if in_turn else map_keys(function, *flat)
        )
        return jax.tree.map(lambda each: each.reshape(leading + each.shape[1:]), result)

    return mapped if axes else function
