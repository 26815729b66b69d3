"""A user's statistic, traced into a function of arrays that can key a compilation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._results.base import Result
from ..._results.levels import Field
from ..._spectrum.result import Spectrum


@dataclass(frozen=True)
class TracedStatistic:
    """It is traced anew for every call, so values that it closes over are never stale."""

    identity: int
    text: str
    # For each array that it returns, whether that came with labels.
    labelled: tuple[bool, ...]
    jaxpr: Any = field(compare=False)
    shapes: Any = field(compare=False)
    # Kept alive, so that no other function can take its identity.
    function: Any = field(compare=False)

    @property
    def size(self) -> int:
        return sum(map(_numbers, jax.tree.leaves(self.shapes)))

    def flat(self, constants: list[Any], s: Spectrum) -> jax.Array:
        (value,) = jax.core.eval_jaxpr(self.jaxpr, constants, *jax.tree.leaves(s))
        return value

    def unflatten(self, flat: jax.Array) -> Any:
        """Give the last axis the statistic's own shapes and structure."""
        leaves, structure = jax.tree.flatten(self.shapes)
        parts = jnp.split(flat, np.cumsum([_numbers(leaf) for leaf in leaves])[:-1], axis=-1)
        return jax.tree.unflatten(
            structure,
            (
                (
                    jax.lax.complex(*jnp.split(part, 2, -1)) if leaf.dtype.kind == "c" else part
                ).reshape(flat.shape[:-1] + leaf.shape)
                for part, leaf in zip(parts, leaves, strict=True)
            ),
        )


def _numbers(leaf: Any) -> int:
    return leaf.size * (2 if leaf.dtype.kind == "c" else 1)


def flatten(value: Any, dtype: Any) -> jax.Array:
    """All its arrays as one of real numbers."""
    leaves = jax.tree.leaves(value)
    parts = [part for a in leaves for part in ((a.real, a.imag) if a.dtype.kind == "c" else (a,))]
    return jnp.concatenate([part.ravel().astype(dtype) for part in parts])


def _is_result(node: Any) -> bool:
    return isinstance(node, Result)


def bare(value: Any) -> Any:
    """A statistic's value with each labelled result replaced by its array."""

    def strip(leaf: Any) -> jax.Array:
        array = leaf.values if isinstance(leaf, Field | Spectrum) else leaf
        if not isinstance(array, jax.Array | np.ndarray | np.generic | float | int):
            raise TypeError(f"statistic must return arrays, not {type(array).__name__}.")
        if jnp.iscomplexobj(array) and array is leaf:
            raise TypeError("statistic must return real values, which have quantiles; not complex.")
        return jnp.asarray(array)

    return jax.tree.map(strip, value, is_leaf=_is_result)


def trace_statistic(
    statistic: Callable[[Spectrum], Any], replicate: Spectrum
) -> tuple[TracedStatistic, list[Any]]:
    """The statistic of a spectrum shaped like `replicate`, and the arrays that it closes over."""
    shapes: list[Any] = []
    labelled: list[Any] = []

    def flat(s: Spectrum) -> jax.Array:
        given = statistic(s)
        value = bare(given)
        labelled.extend(map(_is_result, jax.tree.leaves(given, is_leaf=_is_result)))
        shapes.append(
            jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), value)
        )
        if not sum(leaf.size for leaf in jax.tree.leaves(value)):
            raise ValueError("statistic returned nothing; it must return at least one number.")
        return flatten(value, s._exponent.dtype)

    try:
        closed = jax.make_jaxpr(flat)(replicate)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "statistic must be a JAX function of the spectrum, as it is compiled with the "
            "replicates: use jax.numpy, not NumPy, float() or branches on values."
        ) from error
    traced = TracedStatistic(
        id(statistic), str(closed.jaxpr), tuple(labelled), closed.jaxpr, shapes[0], statistic
    )
    return traced, list(closed.consts)
