"""Keeping our arithmetic apart from the JAX settings and meshes of the program around it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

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
    """Arrays split over explicit mesh axes, made whole on each device of their mesh.

    Explicit axes would want an output sharding for every gather and reshape. Automatic ones are
    left to the compiler.
    """

    def whole(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array):
            return leaf
        sharding = jax.typeof(leaf).sharding
        if AxisType.Explicit not in sharding.mesh.axis_types or not any(sharding.spec):
            return leaf
        mesh = sharding.mesh if isinstance(leaf, jax.core.Tracer) else leaf.sharding.mesh  # type: ignore[attr-defined]
        return jax.sharding.reshard(leaf, NamedSharding(mesh, PartitionSpec()))

    return jax.tree.map(whole, tree)


def usable_mesh(mesh: Mesh, arguments: Any) -> Mesh:
    """The mesh itself if the caller's work is on explicit axes, and else with automatic ones."""
    leaves = (leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array))
    meshes = (jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in leaves))
    if any(AxisType.Explicit in each.axis_types for each in meshes):
        return mesh
    return Mesh(mesh.devices, mesh.axis_names, (AxisType.Auto,) * len(mesh.axis_names))
