"""The non-decimated transform and its adjoint, as cascades of dilated convolutions.

Time is the last axis. The loop over levels is compiled once, whatever their number.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.backend import materialise
from .._numerics.blocks import window
from .._numerics.plan import steps_in_a_trip
from .ends import Ends
from .filters import filters, support

# A function of one level's coefficients and of its number, from 0.
OfALevel = Callable[[jax.Array, jax.Array], jax.Array]


@dataclass(frozen=True)
class Cascade:
    """A wavelet's filters, placed on a series."""

    wavelet: str
    # oⱼ in ψ_{j,k}(t) = ψⱼ[t − k + oⱼ]
    offsets: tuple[int, ...]
    boundary: str

    @property
    def ends(self) -> Ends:
        return Ends(self.boundary, max(margins(self)))


def analyse(x: jax.Array, cascade: Cascade, then: OfALevel = lambda d, _: d) -> jax.Array:
    """d_{j,k} = Σₜ xₜ ψ_{j,k}(t), from (..., T) to (level, ..., T).

    `then` may reduce each level as it is made.
    """
    length, (before, after), beyond = x.shape[-1], margins(cascade), cascade.ends.beyond(x)
    # What no wavelet reads is left out of the circle.
    unread = max(beyond.shape[-1] - before - after, 0)
    x = jnp.concatenate([x, beyond[..., :after], beyond[..., after + unread :]], axis=-1)
    period = x.shape[-1]
    low, high = filters(cascade.wavelet)

    def step(smooth: jax.Array, level: Any) -> tuple[jax.Array, jax.Array]:
        shifts, number = level
        d = _filter(smooth, high, shifts[1], length)
        return _filter(smooth, low, shifts[0], period), then(d, number)

    levels = _shifts(cascade, period, 1), np.arange(len(cascade.offsets), dtype=np.int32)
    return lax.scan(step, x, levels, unroll=steps_in_a_trip())[1]


def margins(cascade: Cascade) -> tuple[int, int]:
    """How far before and after its location any wavelet reads."""
    ends = (support(cascade.wavelet, j) - 1 - at for j, at in enumerate(cascade.offsets, 1))
    return max(cascade.offsets), max(ends)


def stretch(x: jax.Array, cascade: Cascade, first: Any, count: int) -> Iterator[jax.Array]:
    """`analyse` at `count` times from `first`, a level at a time.

    Only the samples that reach those times are filtered, so a long series can pass in tiles.
    """
    length, (before, after) = x.shape[-1], margins(cascade)
    period, low, high = cascade.ends.period(length), *filters(cascade.wavelet)
    whole = before + count + after >= period
    size, start = (period, 0) if whole else (before + count + after, first - before)
    smooth = cascade.ends.read(x, start, size)

    def filtered(rows: jax.Array, taps: np.ndarray, starts: list[int], size: int) -> jax.Array:
        terms = [
            float(tap) * rows[..., at : at + size] for tap, at in zip(taps, starts, strict=True)
        ]
        return sum(terms[1:], terms[0])

    for level, offset in enumerate(cascade.offsets):
        spread = [tap << level for tap in range(len(low))]
        if whole:
            twice = materialise(jnp.concatenate([smooth, smooth], axis=-1))
            detail = filtered(twice, high, [(at - offset) % period for at in spread], length)
            yield window(detail, first, count)
            smooth = filtered(twice, low, [at % period for at in spread], period)
        else:
            yield filtered(smooth, high, [before - offset + at for at in spread], count)
            smooth = materialise(filtered(smooth, low, spread, smooth.shape[-1] - spread[-1]))


def synthesise(d: jax.Array, cascade: Cascade) -> jax.Array:
    """Σⱼ Σₖ d_{j,k} ψ_{j,k}(t) on a circle, from (level, ..., period) to (..., period)."""
    period = d.shape[-1]
    low, high = filters(cascade.wavelet)

    def step(smooth: jax.Array, level: tuple[jax.Array, Any]) -> tuple[jax.Array, None]:
        detail, shifts = level
        coarse = _filter(smooth, low, shifts[0], period)
        return coarse + _filter(detail, high, shifts[1], period), None

    return lax.scan(step, jnp.zeros_like(d[0]), (d, _shifts(cascade, period, -1)), reverse=True)[0]


def adjoint(d: jax.Array, cascade: Cascade) -> jax.Array:
    """The adjoint of `analyse`."""
    if cascade.boundary == "periodic":
        return synthesise(d, cascade)
    circle = synthesise(jnp.concatenate([d, jnp.zeros_like(d)], axis=-1), cascade)
    series, image = jnp.split(circle, 2, axis=-1)
    return series + image[..., ::-1]


def _shifts(cascade: Cascade, period: int, direction: int) -> np.ndarray:
    """(level, low or high, tap): where on the circle each tap reads."""
    spread = 2 ** np.arange(len(cascade.offsets))[:, None] * np.arange(
        len(filters(cascade.wavelet)[0])
    )
    shifts = np.stack([spread, spread - np.array(cascade.offsets)[:, None]], axis=1)
    return (direction * shifts % period).astype(np.int32)


def _filter(x: jax.Array, taps: np.ndarray, shifts: jax.Array, count: int) -> jax.Array:
    twice = jnp.concatenate([x, x], axis=-1)
    terms = [float(tap) * window(twice, shifts[i], count) for i, tap in enumerate(taps)]
    return sum(terms[1:], terms[0])
