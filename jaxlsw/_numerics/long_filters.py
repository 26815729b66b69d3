"""The variance's long filters by overlapping Fourier transforms, with a bound on their rounding."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .backend import einsum

# Transforms that share one reading of the filters.
_BLOCKS = 8
# The relative error that is borne, in float32 and in float64.
_TOLERANCE = {32: 1e-3, 64: 1e-10}


@dataclass(frozen=True)
class FourierFilters:
    """Filters from half-steps to whole ones, of which each block of `size` gives `hop`."""

    # (frequency, product and parity, level), and (product, level): the sum of the taps' sizes
    responses: jax.Array
    norms: jax.Array
    size: int
    hop: int

    @property
    def outputs(self) -> int:
        return _BLOCKS * self.hop

    @property
    def inputs(self) -> int:
        return 2 * (self.outputs + self.size - self.hop)

    def apply(self, r: jax.Array, stride: int, count: int) -> tuple[jax.Array, jax.Array]:
        """(level, count) from (product, `inputs`), and whether it is good to the tolerance."""
        phases = r.reshape(len(r), -1, 2).swapaxes(1, 2).reshape(2 * len(r), -1)
        blocks = jnp.stack([phases[:, b * self.hop :][:, : self.size] for b in range(_BLOCKS)])
        waves = einsum("fbm,fmj->fbj", jnp.fft.rfft(blocks).transpose(2, 0, 1), self.responses)
        values = jnp.fft.irfft(waves.transpose(2, 1, 0), self.size)[..., : self.hop]
        values = values.reshape(len(values), -1)[:, ::stride][:, :count]
        info = jnp.finfo(r.dtype)
        rounding = float(info.eps) * einsum(
            "m,mj->j", jnp.abs(lax.stop_gradient(r)).max(axis=1), self.norms
        )
        return values, jnp.all(rounding[:, None] <= _TOLERANCE[info.bits] * jnp.abs(values))


def fourier_filters(taps: jax.Array) -> FourierFilters:
    """For taps (half-step, level, product), of which there are an odd number."""
    count, (_, levels, products) = (len(taps) + 1) // 2, taps.shape
    size = 2 ** int(np.ceil(np.log2(1.9 * count)))
    phases = jnp.pad(taps, [(0, 1), (0, 0), (0, 0)]).reshape(count, 2, levels, products)
    responses = (
        jnp.fft.rfft(phases.transpose(3, 1, 2, 0), size).conj().reshape(2 * products, levels, -1)
    )
    return FourierFilters(
        responses.transpose(2, 0, 1), jnp.abs(taps).sum(axis=0).T, size, size - count + 1
    )
