"""A user's statistic, traced into a function of arrays that can key a compilation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.compiling import jitted
from ..._results.base import Field, Result
from ..._spectrum.result import Spectrum


@dataclass(frozen=True)
class TracedStatistic:
    """It is traced anew for every call, so values that it closes over are never stale."""

    identity: int
    text: str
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

    def pointwise(self, constants: list[Any], s: Spectrum) -> jax.Array:
        """Which flattened values depend on one time only."""
        return _pointwise(self, constants, s)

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


@jitted(0)
def _pointwise(statistic: TracedStatistic, constants: list[Any], s: Spectrum) -> jax.Array:
    """Spoil the even times, and then the odd ones: only a value of several times feels both."""

    def is_spoiled(parity: jax.Array) -> jax.Array:
        spoiled = (jnp.arange(s._recipe.points) % 2 == parity)[:, None, None]
        probe = s._with(_stored=jnp.where(spoiled, jnp.nan, s._stored))
        return jnp.isnan(statistic.flat(constants, probe))

    return ~jax.lax.map(is_spoiled, jnp.arange(2)).all(axis=0)


def _numbers(leaf: Any) -> int:
    return leaf.size * (2 if leaf.dtype.kind == "c" else 1)


def flatten(value: Any, dtype: Any) -> jax.Array:
    """All its arrays as one of real numbers."""
    leaves = jax.tree.leaves(value)
    parts = [part for a in leaves for part in ((a.real, a.imag) if a.dtype.kind == "c" else (a,))]
    return jnp.concatenate([part.ravel().astype(dtype) for part in parts])


def _is_result(node: Any) -> bool:
    return isinstance(node, Result)


def _beside(value: Any, estimate: Any) -> Any:
    """A phase, moved by whole turns to within half a turn of the estimate's."""
    if not (isinstance(value, Field) and value.quantity.endswith("phase")):
        return value
    return value.values - 2 * np.pi * jnp.round((value.values - estimate.values) / (2 * np.pi))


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
    statistic: Callable[[Spectrum], Any], replicate: Spectrum, estimate: Any
) -> tuple[TracedStatistic, list[Any]]:
    """The statistic of a spectrum shaped like `replicate`, and the arrays that it closes over."""
    shapes = []

    def flat(s: Spectrum) -> jax.Array:
        value = bare(jax.tree.map(_beside, statistic(s), estimate, is_leaf=_is_result))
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
    traced = TracedStatistic(id(statistic), str(closed.jaxpr), closed.jaxpr, shapes[0], statistic)
    return traced, list(closed.consts)


class Kinds(NamedTuple):
    """For each flattened value."""

    is_coherence: np.ndarray
    is_modulus: np.ndarray
    # A labelled result has a band for each level and entry, and a bare array is one band.
    band: np.ndarray


def kinds_of(estimate: Any) -> Kinds:
    found, bands = [], 0
    for leaf in jax.tree.leaves(estimate, is_leaf=_is_result):
        array, quantity = bare(leaf), getattr(leaf, "quantity", "")
        shape = (1 + (array.dtype.kind == "c"), *array.shape)
        own = (*shape[:-3], 1, *shape[-2:]) if quantity else (1,) * len(shape)
        band = np.broadcast_to(bands + np.arange(math.prod(own)).reshape(own), shape).ravel()
        is_coherence = quantity in ("coherence", "partial coherence")
        flags = (is_coherence, is_coherence and leaf.is_complex)
        found.append((*(np.full(len(band), flag) for flag in flags), band.astype(np.int32)))
        bands += math.prod(own)
    return Kinds(*map(np.concatenate, zip(*found, strict=True)))
