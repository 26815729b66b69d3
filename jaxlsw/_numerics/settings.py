"""Keeping our arithmetic apart from the JAX settings and meshes of the program around it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from .backend import is_traced

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


def own_settings(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Run under JAX's standard promotion and transfers, on this thread and for this call only.

    The strict modes check a user's own code. Ours broadcasts, and moves arrays, on purpose.
    Derivative rules need this too, as JAX runs them after the call has returned.
    """

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Value:
        with (
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.transfer_guard("allow"),
        ):
            return function(*arguments, **options)

    return call


def unsharded(tree: Any) -> Any:
    """Arrays on explicit mesh axes, moved to automatic ones or else made whole on each device.

    Explicit axes would want an output sharding for every gather and reshape. Under tracing or
    inside `jax.set_mesh`, the mesh itself cannot change.
    """

    def moved(leaf: Any) -> Any:
        if not _is_explicit(leaf):
            return leaf
        if is_traced(leaf) or not jax.sharding.get_abstract_mesh().empty:
            mesh = (jax.typeof(leaf) if is_traced(leaf) else leaf).sharding.mesh
            return jax.sharding.reshard(leaf, NamedSharding(mesh, PartitionSpec()))
        return jax.device_put(
            leaf, NamedSharding(_automatic(leaf.sharding.mesh), leaf.sharding.spec)
        )

    return jax.tree.map(moved, tree) if any(map(_is_explicit, jax.tree.leaves(tree))) else tree


def _is_explicit(leaf: Any) -> bool:
    return (
        isinstance(leaf, jax.Array)
        and AxisType.Explicit in jax.typeof(leaf).sharding.mesh.axis_types
    )


def _automatic(mesh: Mesh) -> Mesh:
    return Mesh(mesh.devices, mesh.axis_names, (AxisType.Auto,) * len(mesh.axis_names))


def usable_mesh(mesh: Mesh, arguments: Any) -> Mesh:
    """The mesh itself if the caller's work is on explicit axes, and else with automatic ones."""
    inside = not jax.sharding.get_abstract_mesh().empty
    return (
        mesh if inside or any(map(_is_explicit, jax.tree.leaves(arguments))) else _automatic(mesh)
    )
