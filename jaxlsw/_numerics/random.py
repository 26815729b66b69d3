"""`jax.random.normal`, number for number, written straight into the layout that is wanted.

On a CPU, JAX runs Threefry's rounds as a loop over whole arrays. Unrolled, they stay in
registers and take a fifth of the time, and a counter can be laid out in any order for free.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import plan
from .backend import materialise

# Threefry's own constants.
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def is_threefry(key: jax.Array) -> bool:
    return str(jax.random.key_impl(key)) == "threefry2x32"


def map_keys(function: Callable[..., Any], *arguments: Any) -> Any:
    """`vmap`, or a loop if the first argument is of keys whose draws `vmap` would change (rbg)."""
    dtype = getattr(arguments[0], "dtype", float)
    if jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and not is_threefry(arguments[0]):
        return lax.map(lambda each: function(*each), arguments)
    return jax.vmap(function)(*arguments)


def map_numbered(draw: Callable[[jax.Array], Any], key: jax.Array, numbers: jax.Array) -> Any:
    """`draw(fold_in(key, i))` for each number i."""
    keys = jnp.broadcast_to(key, numbers.shape)
    return map_keys(lambda key, number: draw(jax.random.fold_in(key, number)), keys, numbers)


def transposed_normal(
    key: jax.Array,
    shape: tuple[int, ...],
    axes: tuple[int, ...],
    dtype: Any,
    last: np.ndarray | None = None,
) -> jax.Array:
    """`jax.random.normal(key, shape, dtype).transpose(axes)[..., last]`."""
    last = np.arange(shape[axes[-1]]) if last is None else last
    by_counter = jax.config.values["jax_threefry_partitionable"] and math.prod(shape) < 2**32
    if not (by_counter and is_threefry(key) and plan.unrolled_threefry()):
        return jax.random.normal(key, shape, dtype).transpose(axes)[..., last]
    wanted = (*(shape[axis] for axis in axes[:-1]), len(last))
    steps = [
        lax.broadcasted_iota(jnp.uint32, wanted, i) * np.uint32(math.prod(shape[axis + 1 :]))
        for i, axis in enumerate(axes[:-1])
    ]
    steps.append(
        jnp.broadcast_to((last * math.prod(shape[axes[-1] + 1 :])).astype(np.uint32), wanted)
    )
    high, low = _threefry(jax.random.key_data(key), sum(steps[1:], steps[0]))
    info = jnp.finfo(dtype)
    bits = high ^ low if info.bits == 32 else high.astype(jnp.uint64) << 32 | low.astype(jnp.uint64)
    one = np.ones((), dtype)
    mantissa = bits >> (info.bits - info.nmant) | one.view(bits.dtype)
    least = np.nextafter(-one, one)
    uniform = (lax.bitcast_convert_type(mantissa, dtype) - 1) * (one - least) + least
    return math.sqrt(2) * lax.erf_inv(materialise(jnp.maximum(least, uniform)))


def _threefry(key: jax.Array, counter: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Threefry-2x32 with 20 rounds, on the counters (0, counter)."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    a, b = schedule[0], counter + schedule[1]
    for block in range(5):
        for turn in _ROTATIONS[block % 2]:
            a = a + b
            b = (b << turn | b >> (32 - turn)) ^ a
        a = a + schedule[(block + 1) % 3]
        b = b + schedule[(block + 2) % 3] + np.uint32(block + 1)
    return a, b


def random_signs(key: jax.Array, values: jax.Array) -> jax.Array:
    """The values, each with its sign flipped or not by one random bit."""
    length = values.shape[-1]
    words = materialise(jax.random.bits(key, (*values.shape[:-1], -(-length // 32), 1), jnp.uint32))
    bits = (words >> np.arange(32, dtype=np.uint32) & 1).reshape(*values.shape[:-1], -1)
    return jnp.where(bits[..., :length], values, -values)
