"""Units as powers of two, which change no digit and keep float32 clear of its limits."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from .compiling import jitted

# Data within 2^±12 of one are left in their own units.
_MODERATE = 12


def exponent_of(size: Any) -> Any:
    """The e for which size / 2^e is in [½, 1), or 0 for zero. NumPy input stays on the host."""
    if isinstance(size, np.ndarray):
        return np.frexp(size)[1].astype(size.dtype)
    return jnp.frexp(lax.stop_gradient(size))[1].astype(size.dtype)


def extreme_exponent(exponent: Any) -> Any:
    """The exponent, or 0 where it is moderate."""
    return exponent * (abs(exponent) > _MODERATE)


def unrepresentable(exponent: Any, dtype: DTypeLike) -> Any:
    """The exponent, or 0 where squares of that size leave a quarter of the range to spare."""
    return exponent * (abs(exponent) > 3 * jnp.finfo(dtype).maxexp // 8)


def working_exponent(matrices: Any) -> Any:
    """(..., P): what must be taken out of each channel of a spectrum to leave it moderate."""
    if isinstance(matrices, np.ndarray):
        return extreme_exponent(exponent_of(channel_peaks(matrices) ** 0.5))
    return _working_exponent(matrices)


@jitted()
def _working_exponent(matrices: jax.Array) -> jax.Array:
    return extreme_exponent(exponent_of(channel_peaks(lax.stop_gradient(matrices)) ** 0.5))


def times_power_of_two(x: Any, exponent: Any) -> Any:
    """x · 2^exponent, exactly, even where 2^exponent itself is out of range."""
    if jnp.iscomplexobj(x):
        return times_power_of_two(x.real, exponent) + 1j * times_power_of_two(x.imag, exponent)
    if isinstance(x, np.ndarray) and isinstance(exponent, np.ndarray):
        return np.ldexp(x, exponent.astype(np.int32))
    return _times_power_of_two(x, exponent)


@jitted(once=True)
def _times_power_of_two(x: jax.Array, exponent: jax.Array) -> jax.Array:
    info = jnp.finfo(x.dtype)
    whole = lax.stop_gradient(exponent).astype(f"int{info.bits}")
    for part in (whole // 2, whole - whole // 2):
        biased = jnp.clip(part, info.minexp, info.maxexp - 1) + (info.maxexp - 1)
        # XLA would otherwise multiply the two factors together first.
        x = lax.optimization_barrier(x * lax.bitcast_convert_type(biased << info.nmant, x.dtype))
    return x


def pair_exponent(exponent: Any) -> Any:
    """(..., P) for channels to (..., 1, 1, P, P) for the entries of a spectrum."""
    return (exponent[..., :, None] + exponent[..., None, :])[..., None, None, :, :]


def channel_peaks(matrices: Any) -> Any:
    """The largest auto-spectrum of each channel, from (..., level, time, P, P)."""
    return abs(matrices.diagonal(0, -2, -1)).max(axis=(-3, -2))


@jitted()
def restore(matrices: jax.Array, exponent: jax.Array, reference: jax.Array) -> jax.Array:
    """Entry (p, q) times 2^(e_p + e_q); NaN for a channel whose `reference` leaves the dtype."""
    return lax.cond(jnp.any(exponent), _rescale, lambda m, *_: m, matrices, exponent, reference)


def _rescale(matrices: jax.Array, exponent: jax.Array, reference: jax.Array) -> jax.Array:
    info = jnp.finfo(matrices.dtype)
    peak = channel_peaks(lax.stop_gradient(reference))
    reached = exponent_of(peak) + 2 * exponent
    # Underflow may only take what is below a thousandth of the channel's largest entry.
    lost = (peak > 0) & (exponent != 0) & ((reached > info.maxexp) | (reached < info.minexp + 10))
    scaled = times_power_of_two(matrices, pair_exponent(exponent))
    return jnp.where(pair_exponent(lost), jnp.nan, scaled)


@jitted()
def shifted(shift: jax.Array, *arrays: Any) -> Any:
    """A spectrum's values, exponent, series and transfer, with `shift` more in the exponent."""

    def moved(stored: jax.Array, exponent: jax.Array, series: Any, transfer: Any) -> Any:
        scaled = times_power_of_two(stored, -pair_exponent(shift))
        # The floor of a silent stretch must not underflow, or the matrix is no longer definite.
        powers = np.eye(stored.shape[-1], dtype=bool) & (stored.real > 0)
        tiny = float(jnp.finfo(stored.dtype).tiny)
        return (
            jnp.where(powers & (scaled.real < tiny), tiny, scaled),
            exponent + shift.astype(exponent.dtype),
            series if series is None else times_power_of_two(series, -shift[..., None, :, None]),
            transfer
            if transfer is None
            else times_power_of_two(transfer, -shift[..., None, None, :, None]),
        )

    return lax.cond(jnp.any(shift), moved, lambda *same: same, *arrays)
