"""The non-decimated transform and its adjoint, as cascades of dilated convolutions.

Time is the last axis. The loop over levels is compiled once, whatever their number.
"""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.blocks import window
from .filters import filters

if TYPE_CHECKING:
    from .basis import Basis


def analyse(x: jax.Array, basis: "Basis") -> jax.Array:
    """d_{j,k} = Σₜ xₜ ψ_{j,k}(t), from (..., T) to (level, ..., T)."""
    length = x.shape[-1]
    if basis.boundary == "reflect":
        x = jnp.concatenate([x, x[..., ::-1]], axis=-1)
    period = x.shape[-1]
    low, high = filters(basis.wavelet)

    def step(smooth: jax.Array, shifts: Any) -> tuple[jax.Array, jax.Array]:
        return _filter(smooth, low, shifts[0], period), _filter(smooth, high, shifts[1], length)

    return lax.scan(step, x, _shifts(basis, period, 1))[1]


def synthesise(d: jax.Array, basis: "Basis") -> jax.Array:
    """Σⱼ Σₖ d_{j,k} ψ_{j,k}(t) on a circle, from (level, ..., period) to (..., period)."""
    period = d.shape[-1]
    low, high = filters(basis.wavelet)

    def step(smooth: jax.Array, level: tuple[jax.Array, Any]) -> tuple[jax.Array, None]:
        detail, shifts = level
        coarse = _filter(smooth, low, shifts[0], period)
        return coarse + _filter(detail, high, shifts[1], period), None

    return lax.scan(step, jnp.zeros_like(d[0]), (d, _shifts(basis, period, -1)), reverse=True)[0]


def adjoint(d: jax.Array, basis: "Basis") -> jax.Array:
    """The adjoint of `analyse`."""
    if basis.boundary == "periodic":
        return synthesise(d, basis)
    circle = synthesise(jnp.concatenate([d, jnp.zeros_like(d)], axis=-1), basis)
    series, image = jnp.split(circle, 2, axis=-1)
    return series + image[..., ::-1]


def _shifts(basis: "Basis", period: int, direction: int) -> np.ndarray:
    """(level, low or high, tap): where on the circle each tap reads."""
    spread = 2 ** np.arange(basis.levels)[:, None] * np.arange(len(filters(basis.wavelet)[0]))
    shifts = np.stack([spread, spread - np.array(basis.offsets)[:, None]], axis=1)
    return (direction * shifts % period).astype(np.int32)


def _filter(x: jax.Array, taps: np.ndarray, shifts: jax.Array, count: int) -> jax.Array:
    twice = jnp.concatenate([x, x], axis=-1)
    terms = [float(tap) * window(twice, shifts[i], count) for i, tap in enumerate(taps)]
    return sum(terms[1:], terms[0])
