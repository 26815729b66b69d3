"""Everything that defines the estimator, so that it can be repeated exactly."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.smoothing import Kernel
from .._wavelets.basis import Basis
from .._wavelets.inner_products import inverse_a

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Recipe:
    basis: Basis = field(metadata=_STATIC)
    length: int = field(metadata=_STATIC)
    # One for all levels, or one for each.
    kernels: tuple[Kernel, ...]
    bias_correct: bool = field(default=True, metadata=_STATIC)
    regularise: bool = field(default=True, metadata=_STATIC)
    tol: float | None = field(default=None, metadata=_STATIC)
    stride: int = field(default=1, metadata=_STATIC)
    trials: int = field(default=1, metadata=_STATIC)

    def but(self, **changes: Any) -> "Recipe":
        return replace(self, **changes)

    @property
    def points(self) -> int:
        """How many times the estimate is kept at."""
        return -(-self.length // self.stride)

    @property
    def margin(self) -> int:
        return max(kernel.half_width for kernel in self.kernels)

    @property
    def coefficients(self) -> np.ndarray:
        """For each level, about how many independent coefficients the window holds."""
        widths = np.array([2 * kernel.half_width + 1 for kernel in self.kernels])
        return self.trials * widths / 2.0 ** np.arange(1, self.basis.levels + 1)

    @property
    def correction(self) -> np.ndarray:
        """The matrix applied along the level axis."""
        if self.bias_correct:
            return inverse_a(self.basis.wavelet, self.basis.levels)
        return np.eye(self.basis.levels)

    def groups(self) -> list[tuple[Kernel, list[int]]]:
        """Each distinct kernel, with the positions of the levels that it smooths."""
        if len(self.kernels) == 1:
            return [(self.kernels[0], list(range(self.basis.levels)))]
        found: dict[object, tuple[Kernel, list[int]]] = {}
        for level, kernel in enumerate(self.kernels):
            name = kernel if kernel.free_weights is None else level
            found.setdefault(name, (kernel, []))[1].append(level)
        return list(found.values())

    def padded_weights(self, kernel: Kernel, dtype: np.dtype) -> jax.Array:
        """A kernel's weights on −margin … margin."""
        return jnp.pad(jnp.asarray(kernel.weights, dtype), self.margin - kernel.half_width)
