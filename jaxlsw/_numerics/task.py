"""A function with its first arguments, in a form that a runner can compile once."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self

import jax
import numpy as np


@jax.tree_util.register_pytree_node_class
class Task:
    """As `functools.partial`, but a pytree.

    The arrays among the arguments are its leaves. The function and all else are static, and so
    must compare by value.
    """

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        leaves, structure = jax.tree.flatten(arguments)
        is_array = [isinstance(leaf, jax.Array | np.ndarray | np.generic) for leaf in leaves]
        pairs = list(zip(leaves, is_array, strict=True))
        self._arrays = [leaf for leaf, array in pairs if array]
        # None is never a leaf, so it can mark the places of the arrays.
        self._static = function, structure, tuple(None if array else leaf for leaf, array in pairs)

    def __call__(self, *more: object) -> Any:
        (function, structure, others), arrays = self._static, iter(self._arrays)
        leaves = [next(arrays) if leaf is None else leaf for leaf in others]
        return function(*jax.tree.unflatten(structure, leaves), *more)

    def tree_flatten(self) -> tuple[Iterable[object], Hashable]:
        return self._arrays, self._static

    @classmethod
    def tree_unflatten(cls, static: Hashable, arrays: Iterable[object]) -> Self:
        task = object.__new__(cls)
        vars(task).update(_static=static, _arrays=list(arrays))
        return task
