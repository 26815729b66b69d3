"""The kernel families, and the check on what `smoothing` takes."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .arguments import check_between, check_count
from .backend import is_traced, working_dtype
from .exponential import Exponential
from .settings import own_settings
from .smoothing import Kernel

# A kernel, a Daniell half-width, or one of them for each level. None is the paper's half-width.
Smoothing = Kernel | Exponential | int | Sequence[Kernel | int] | ArrayLike | None


def _half_widths(m: tuple[Any, ...]) -> tuple[int, ...]:
    if not m:
        raise TypeError("A Daniell kernel needs at least one half-width.")
    return tuple(check_count("A kernel's half-width", each, 0) for each in m)


def daniell(*m: int) -> Kernel:
    """Equal weights on −m … m. Several half-widths give the convolution of their kernels.

    >>> lsw.daniell(1, 1).weights * 9
    array([1., 2., 3., 2., 1.])
    """
    return Kernel("daniell", _half_widths(m))


def modified_daniell(*m: int) -> Kernel:
    """As `daniell`, with half the weight at ±m.

    >>> lsw.modified_daniell(1).weights
    array([0.25, 0.5 , 0.25])
    """
    return Kernel("modified_daniell", _half_widths(m))


def fejer(m: int, r: int) -> Kernel:
    """Weights sin²(rω/2) / sin²(ω/2) at ω = 2πi/(2m + 1), for i = −m … m.

    >>> lsw.fejer(6, 3).half_width
    6
    """
    return Kernel("fejer", (*_half_widths((m,)), check_count("The order r", r)))


def dirichlet(m: int, r: int) -> Kernel:
    """Weights sin((r + ½)ω) / sin(ω/2) at ω = 2πi/(2m + 1). Some are negative.

    >>> bool(lsw.dirichlet(6, 2).weights.min() < 0)
    True
    """
    return Kernel("dirichlet", (*_half_widths((m,)), check_count("The order r", r, 0)))


@own_settings
def gaussian(width: Any, half_width: int | None = None) -> Kernel:
    """Weights exp(−i²/2σ²) on −M … M, where σ = `width` is continuous and may be traced.

    M = `half_width` fixes shapes, so a traced width needs it. The default is ⌈4σ⌉.

    >>> float(jax.grad(lambda width: lsw.gaussian(width, 12).weights[12])(3.0)) < 0
    True
    """
    if not is_traced(width):
        width = check_between("width", width, 0)
        half_width = math.ceil(4 * width) if half_width is None else half_width
    elif half_width is None:
        raise ValueError(
            "A traced width needs half_width: pass about four times its largest value."
        )
    (m,) = _half_widths((half_width,))
    weights = jnp.exp(-0.5 * (jnp.arange(-m, m + 1) / width) ** 2)
    return Kernel("gaussian", (m,), jnp.where(width > 0, weights / weights.sum(), jnp.nan))


@own_settings
def kernel(weights: Any) -> Kernel:
    """A kernel of one's own symmetric weights w(−M) … w(M), scaled to sum to one.

    The weights may be traced. Each then counts as the mean of itself and its mirror image.

    >>> lsw.kernel([1, 2, 1]).weights.tolist()
    [0.25, 0.5, 0.25]
    """
    weights = jnp.asarray(weights) if is_traced(weights) else np.asarray(weights)
    if weights.ndim != 1 or len(weights) % 2 == 0 or weights.dtype.kind not in "iuf":
        raise ValueError(
            "Kernel weights must be an odd number of real values, w(−M) … w(M); "
            f"these have shape {weights.shape} and type {weights.dtype}."
        )
    if not is_traced(weights):
        if not (np.isfinite(weights).all() and weights.sum(dtype=float) > 0):
            raise ValueError("Kernel weights must be finite and have a positive sum.")
        if np.abs(weights - 1.0 * weights[::-1]).max() > 1e-4 * np.abs(weights).max():
            raise ValueError("Kernel weights must be symmetric: w(−m) = w(m).")
    weights = jnp.asarray(weights, working_dtype(weights.dtype))
    return Kernel("kernel", (len(weights) // 2,), (weights + weights[::-1]) / (2 * weights.sum()))


def check_kernel(smoothing: Any, length: int) -> Kernel:
    if isinstance(smoothing, str):
        raise ValueError(
            "smoothing must be a kernel, a half-width, a list with one for each level, or "
            f"(in estimate) 'auto' or 'gcv'; not {smoothing!r}."
        )
    if isinstance(smoothing, Exponential):
        raise TypeError(
            "An exponential window is for estimate and online, with one half-life for all levels. "
            "This call centres its window on each time, so give it a half-width or a kernel."
        )
    if _is_weights(smoothing):
        smoothing = kernel(smoothing)
    elif not isinstance(smoothing, Kernel):
        smoothing = daniell(check_count("smoothing", smoothing, 0))
    width = 2 * smoothing.half_width + 1
    if width >= length:
        raise ValueError(
            f"The kernel {smoothing} is {width} samples wide, and the series, with {length}, is "
            f"too short for it. Use a smoothing half-width of at most {(length - 2) // 2}."
        )
    return smoothing


def check_smoothing(smoothing: Any, levels: int, length: int) -> tuple[Kernel, ...]:
    """One kernel for all levels, or one for each."""
    if smoothing is None:
        smoothing = math.isqrt(length)
    listed = isinstance(smoothing, list | tuple | range) or getattr(smoothing, "ndim", 0) == 1
    if not listed or _is_weights(smoothing):
        return (check_kernel(smoothing, length),)
    if len(smoothing) != levels:
        raise ValueError(
            f"smoothing lists {len(smoothing)} kernels, but there are {levels} levels: give one "
            "for each. For weights, use lsw.kernel(weights)."
        )
    return tuple(check_kernel(each, length) for each in smoothing)


def _is_weights(smoothing: Any) -> bool:
    """An array of floats is weights; an array of integers is a half-width for each level."""
    return getattr(smoothing, "ndim", 0) == 1 and smoothing.dtype.kind == "f"
