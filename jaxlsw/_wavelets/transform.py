"""The non-decimated transform and its adjoint, as cascades of dilated convolutions.

Time is the last axis. The loop over levels is compiled once, whatever their number.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.backend import materialise
from .._numerics.blocks import window
from .._numerics.packed import take
from .filters import filters, support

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


def margins(basis: "Basis") -> tuple[int, int]:
    """How far before and after its location any wavelet reads."""
    ends = (support(basis.wavelet, j) - 1 - at for j, at in enumerate(basis.offsets, 1))
    return max(basis.offsets), max(ends)


def stretch(x: jax.Array, basis: "Basis", first: Any, count: int) -> Iterator[jax.Array]:
    """`analyse` at `count` times from `first`, a level at a time.

    Only the samples that reach those times are filtered, so a long series can pass in tiles.
    """
    length, (before, after) = x.shape[-1], margins(basis)
    period, low, high = basis.period(length), *filters(basis.wavelet)
    whole = before + count + after >= period
    size, start = (period, 0) if whole else (before + count + after, first - before)

    def round_the_circle() -> jax.Array:
        times = (start + jnp.arange(size)) % period
        return take(x, jnp.minimum(times, 2 * length - 1 - times), -1)

    if size < length:
        inside = (start >= 0) & (start + size <= length)
        smooth = lax.cond(inside, lambda: window(x, start, size), round_the_circle)
    else:
        smooth = materialise(round_the_circle())

    def filtered(rows: jax.Array, taps: np.ndarray, starts: list[int], size: int) -> jax.Array:
        terms = [
            float(tap) * rows[..., at : at + size] for tap, at in zip(taps, starts, strict=True)
        ]
        return sum(terms[1:], terms[0])

    for level, offset in enumerate(basis.offsets):
        spread = [tap << level for tap in range(len(low))]
        if whole:
            twice = materialise(jnp.concatenate([smooth, smooth], axis=-1))
            detail = filtered(twice, high, [(at - offset) % period for at in spread], length)
            yield window(detail, first, count)
            smooth = filtered(twice, low, [at % period for at in spread], period)
        else:
            yield filtered(smooth, high, [before - offset + at for at in spread], count)
            smooth = materialise(filtered(smooth, low, spread, smooth.shape[-1] - spread[-1]))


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
