"""Precision, tracing, and keeping XLA from recomputing a value."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .plan import on_cpu


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_concrete(array: Any) -> bool:
    """False for tracers, and for the placeholders that JAX puts into pytrees."""
    return isinstance(array, jax.Array | np.ndarray) and not is_traced(array)


def working_dtype(dtype: Any) -> np.dtype:
    """The float type to compute in: the input's own, within what JAX has enabled."""
    narrow = jnp.issubdtype(dtype, jnp.floating) and np.dtype(dtype).itemsize <= 4
    return np.dtype(np.float32 if narrow else jax.dtypes.canonicalize_dtype(np.float64))


def einsum(subscripts: str, *operands: Any) -> jax.Array:
    """Every contraction goes through here, as GPUs otherwise round to TF32."""
    return jnp.einsum(subscripts, *operands, precision=jax.lax.Precision.HIGHEST)


def materialise(x: Any) -> Any:
    """`x`, computed once and stored, where XLA would recompute it inside each of its readers.

    XLA's CPU compiler fuses across `optimization_barrier`, but not across a conditional. The
    branch that is never taken is a barrier too, so that it needs no code.
    """
    if on_cpu():
        return _behind_a_branch(x)
    return jax.lax.platform_dependent(x, cpu=_behind_a_branch, default=jax.lax.optimization_barrier)


@jax.jit
def _behind_a_branch(x: Any) -> Any:
    always = jax.lax.optimization_barrier(np.True_)
    return jax.lax.cond(always, lambda x: x, jax.lax.optimization_barrier, x)


def where_it_is(array: Any) -> Any:
    """For checks on values: NumPy's view of an array on the CPU, which compiles nothing; or else
    the array itself, so that only what a check has reduced it to is copied from its device."""
    return array if isinstance(array, jax.Array) and not on_cpu(array) else np.asarray(array)
