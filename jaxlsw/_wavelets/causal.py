"""Filters that end at the present, and so can run on a stream.

They pass nothing at zero frequency, so they act on a series' steps, which have no offset. Blocks of
time are matrix products, as an FFT would spread the future's rounding into the past.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.backend import einsum

_BLOCK = 64
# A coefficient counts if no more of its filter's energy lies in a gap, or before the start.
_LACKING = 0.01
# Of a band's recursion. Its gain is then right to a few thousandths, as its Hankel matrix shows.
_ORDER = 16


@dataclass(frozen=True, eq=False)
class Causal(ABC):
    # For each level, from the present backwards.
    taps: list[np.ndarray]

    @property
    @abstractmethod
    def memory(self) -> int:
        """The numbers that the filters keep of each channel."""

    @abstractmethod
    def _block(self, state: jax.Array, steps: jax.Array) -> tuple[jax.Array, jax.Array]:
        """`run`, for a few times."""

    def run(self, state: jax.Array, steps: jax.Array) -> tuple[jax.Array, jax.Array]:
        """From (..., memory) and (..., time): the next state, and (level, ..., time)."""
        count, parts = steps.shape[-1] // _BLOCK, []
        if count:
            whole = steps[..., : count * _BLOCK].reshape(*steps.shape[:-1], count, _BLOCK)
            state, found = lax.scan(self._block, state, jnp.moveaxis(whole, -2, 0))
            parts.append(jnp.moveaxis(found, 0, -2).reshape(*found.shape[1:-1], -1))
        if steps.shape[-1] % _BLOCK:
            state, found = self._block(state, steps[..., count * _BLOCK :])
            parts.append(found)
        return state, jnp.concatenate(parts, axis=-1)

    def transform(self, x: jax.Array) -> jax.Array:
        """(level, ..., T), for a series (..., T) that stood at its first value until it began."""
        state = jnp.zeros((*x.shape[:-1], self.memory), x.dtype)
        return self.run(state, jnp.diff(x, axis=-1, prepend=x[..., :1]))[1]

    @property
    def energies(self) -> "Taps":
        """The filters that give the share of each coefficient's energy that lies in a gap."""
        shares = [np.abs(each) ** 2 / np.sum(np.abs(each) ** 2) for each in self.taps]
        ends = (np.searchsorted(np.cumsum(each), 1 - _LACKING / 10) + 1 for each in shares)
        return Taps([each[:end] for each, end in zip(shares, ends, strict=True)], summed=False)

    def counts(self, before: jax.Array, gaps: jax.Array) -> tuple[jax.Array, jax.Array]:
        """As `run` on `energies`, with True for a coefficient that is clear of the gaps."""
        after, lacking = self.energies.run(before, gaps)
        return after, lacking <= _LACKING

    @property
    def delays(self) -> np.ndarray:
        """(level,): the age, in samples, at the centre of each filter's energy."""
        return np.array([np.arange(len(each)) @ each for each in self.energies.taps])

    @property
    def filled_after(self) -> np.ndarray:
        """(level,): the samples after which a coefficient first counts."""
        return np.array([np.sum(a.sum() - np.cumsum(a) > _LACKING) for a in self.energies.taps])

    @property
    def scales(self) -> np.ndarray:
        """(level,): the samples that make one independent real coefficient of white noise."""
        powers = (np.abs(np.fft.fft(each, 2 * len(each))) ** 2 for each in self.taps)
        parts = 1 + np.iscomplexobj(self.taps[0])
        return np.array([np.mean(each**2) / np.mean(each) ** 2 for each in powers]) / parts


@dataclass(frozen=True, eq=False)
class Taps(Causal):
    """Real filters of finite length, whose state is their last inputs."""

    # Whether the inputs are steps, on which the taps' running sums act.
    summed: bool = True

    @property
    def memory(self) -> int:
        return max(map(len, self.taps)) - 1

    def _block(self, state: jax.Array, steps: jax.Array) -> tuple[jax.Array, jax.Array]:
        x, size, found = jnp.concatenate([state, steps], axis=-1), steps.shape[-1], []
        for taps in self.taps:
            band = _toeplitz(np.cumsum(taps)[:-1] if self.summed else taps, size)
            found.append(einsum("...t,tu->...u", x[..., -len(band) :], band.astype(x.dtype)))
        return x[..., size:], jnp.stack(found)


@dataclass(frozen=True, eq=False)
class Recursions(Causal):
    """Complex filters d = c·s + g·Δx, whose state goes on as A s + b·Δx.

    A band's taps run to thousands, and these few numbers stand for all of them.
    """

    # A, b, c and g, for each level
    systems: list[tuple[Any, ...]]

    @classmethod
    def like(cls, taps: list[np.ndarray]) -> "Recursions":
        return cls(taps, [_realised(each) for each in taps])

    @property
    def memory(self) -> int:
        return 2 * _ORDER * len(self.taps)

    def _block(self, state: jax.Array, steps: jax.Array) -> tuple[jax.Array, jax.Array]:
        own = jnp.moveaxis(state.reshape(*state.shape[:-1], -1, 2 * _ORDER), -2, 0)
        given = jnp.concatenate([own, jnp.broadcast_to(steps, (len(own), *steps.shape))], axis=-1)
        matrices = np.stack([_over_a_block(each, steps.shape[-1]) for each in self.systems])
        found = einsum("j...i,jio->j...o", given, matrices.astype(steps.dtype))
        after = jnp.moveaxis(found[..., : 2 * _ORDER], 0, -2).reshape(state.shape)
        return after, lax.complex(*jnp.split(found[..., 2 * _ORDER :], 2, axis=-1))


def _toeplitz(taps: np.ndarray, size: int) -> np.ndarray:
    """(input, output), for so many outputs and all the inputs that they read."""
    ages = len(taps) - 1 + np.arange(size) - np.arange(len(taps) - 1 + size)[:, None]
    return np.where((ages >= 0) & (ages < len(taps)), taps[ages % len(taps)], 0)


def _realised(taps: np.ndarray) -> tuple[Any, ...]:
    """Kung's (1978) balanced realisation, from the Hankel matrix's leading singular vectors."""
    from scipy.signal import fftconvolve

    later = np.pad(taps[1:], (0, 4 * _ORDER))
    size = len(later)

    def hankel(columns: np.ndarray) -> np.ndarray:
        return fftconvolve(later[:, None], columns[::-1], axes=0)[size - 1 :]

    basis = np.cos(np.pi * np.outer(np.arange(size) ** 2 / size, np.arange(4 * _ORDER)))
    for _ in range(8):
        # The matrix is symmetric, so the conjugate of a left vector is a right one.
        basis = np.linalg.qr(hankel(basis.conj()))[0]
    left, values, right = np.linalg.svd(hankel(basis.conj()).T, full_matrices=False)
    roots, right = np.sqrt(values[:_ORDER]), right[:_ORDER]
    # One choice of phases, so that a saved state means the same on any machine.
    seen = (basis @ left[:, :_ORDER]) * roots * np.exp(1j * np.angle(right[:, 0]))
    b, a = roots * np.abs(right[:, 0]), np.linalg.lstsq(seen, np.roll(seen, -1, axis=0))[0]
    # With no gain at zero frequency, the state less its resting value follows the steps alone.
    rest = np.linalg.solve(np.eye(_ORDER) - a, b)
    return a, -a @ rest, seen[0], -seen[0] @ rest


def _over_a_block(system: tuple[Any, ...], size: int) -> np.ndarray:
    """The real matrix from a state's two parts and so many steps to the next state's and d's."""
    a, b, c, g = system
    unit, inputs = np.eye(_ORDER), np.eye(2 * _ORDER + size)[2 * _ORDER :]
    state, outputs = np.hstack([unit, 1j * unit, np.zeros((_ORDER, size))]), []
    for step in inputs:
        outputs.append(c @ state + g * step)
        state = a @ state + b[:, None] * step
    return np.vstack([state.real, state.imag, np.real(outputs), np.imag(outputs)]).T
