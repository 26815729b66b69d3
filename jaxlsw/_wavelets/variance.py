"""The variance of the estimate, as contractions over the band of lags that the kernel spans.

The formula is a quadratic form in the spectrum at the midpoint of two locations. So the sums
over levels l, n and over lags are done once, on constants, and what is left is a filter:

    Var Ŝⱼ(k) = Σ_c Σ_{h ≤ g} W_{j,hg}(c) R_{hg}(k + c/2),   c = −2M … 2M,

with R_{hg} the symmetrised S_h^{pq} S_g^{pq} + S_h^{pp} S_g^{qq}. Within M of either end the
mirrored kernel differs from time to time, and those times are summed directly.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from .._numerics import packed as pk
from .._numerics import plan
from .._numerics.backend import einsum, materialise
from .._numerics.blocks import fill_blocks, window
from .._numerics.long_filters import FourierFilters, fourier_filters
from .._numerics.plan import block_size, budget
from .._numerics.smoothing import Kernel, groups_of, margin_of, padded_weights
from .bank import FilterBank
from .basis import Basis
from .inner_products import tensor_b

# Neighbouring times that share one matrix product.
_RUN = 16


class _Estimator(NamedTuple):
    basis: Basis
    kernels: Sequence[Kernel]
    # What is applied along the levels.
    correction: jax.Array
    stride: int
    length: int

    @property
    def margin(self) -> int:
        return margin_of(self.kernels)

    @property
    def points(self) -> int:
        return -(-self.length // self.stride)


def variance_under_kernels(
    spectrum: jax.Array,
    basis: FilterBank,
    kernels: Sequence[Kernel],
    correction: ArrayLike,
    stride: int,
    length: int,
) -> jax.Array:
    """Var Ŝ (level, kept time, P, P), given the spectrum in the same layout."""
    if not isinstance(basis, Basis):
        raise TypeError("The variance belongs to the wavelet model. Name a wavelet, such as 'db4'.")
    packed = pk.pack(spectrum)
    estimator = _Estimator(basis, kernels, jnp.asarray(correction, packed.dtype), stride, length)
    triples = entry_triples(pk.order(packed))
    taps = _sum_over_kernel_pairs(_filter_taps, estimator, packed.dtype)
    band = _toeplitz(taps, min(estimator.points, max(1, _RUN // stride)), stride)
    filters = (
        fourier_filters(taps) if plan.fourier_variance(estimator.margin, stride, length) else None
    )

    def interior(spectra: jax.Array) -> jax.Array:
        if filters is None:
            return jax.vmap(lambda one: _interior(one, band, estimator, 0, estimator.points))(
                spectra
            )
        return _interior_by_waves(spectra, filters, band, estimator)

    result = _for_entries(interior, packed, triples, 2 * length * band.shape[1])
    for flip in (False, True) if estimator.margin else ():
        times = np.arange(estimator.points) * stride
        distance = length - 1 - times if flip else times
        near = np.flatnonzero(distance < estimator.margin)
        if len(near):
            ends = _near_end(packed, triples, distance[near], flip, estimator)
            result = result.at[..., near[0] : near[-1] + 1].set(ends)
    return pk.unpack(jnp.maximum(result, 0))


def entry_triples(channels: int) -> np.ndarray:
    """(entry, 3): where S^pq, S^pp and S^qq are packed."""
    (rows, columns), autos = pk.pairs(channels), pk.positions(channels).diagonal()
    return np.stack([np.arange(len(rows)), autos[rows], autos[columns]], axis=1)


def _for_entries(
    work: Callable[[jax.Array], jax.Array], packed: jax.Array, triples: np.ndarray, numbers: int
) -> jax.Array:
    """`work` on (entry, 3, level, time), for as many entries of so many `numbers` as fit."""
    size = block_size(len(triples), budget(0) // numbers)
    return fill_blocks(lambda at: work(packed[window(triples, at, size, 0)]), len(triples), size, 0)


def _sum_over_kernel_pairs(
    term: Callable[..., jax.Array], estimator: _Estimator, dtype: Any
) -> jax.Array:
    """Σ term(w, w′, Q) over pairs of distinct kernels.

    Q (lag, j, hg) is Σ A⁻¹_{jl} A⁻¹_{jn} B_{lnh} B_{lng} over the levels l of w and n of w′.
    """
    basis, levels = estimator.basis, estimator.basis.levels
    groups = groups_of(estimator.kernels, levels)
    b = jnp.asarray(tensor_b(basis.wavelet, basis.cascade.offsets, 2 * estimator.margin), dtype)
    weights = padded_weights([kernel for kernel, _ in groups], dtype)
    masks = np.stack([np.isin(np.arange(levels), at) for _, at in groups])
    shares = jnp.where(masks[:, None], estimator.correction[None], 0)
    (h, g), lags = pk.pairs(levels), block_size(len(b), budget(0) // levels**4)

    def one(pair: Any) -> jax.Array:
        first, second = pair // len(groups), pair % len(groups)
        mixing = shares[first][:, :, None] * shares[second][:, None]
        q = lax.map(
            lambda at: einsum("jln,lnm->jm", mixing, at[..., h] * at[..., g]),
            b,
            batch_size=lags if lags > 1 else None,
        )
        return term(weights[first], weights[second], q * np.where(h == g, 1, 2).astype(dtype))

    if len(groups) == 1:
        return one(0)
    start = jnp.zeros_like(jax.eval_shape(one, 0))
    add = jax.checkpoint(lambda total, pair: (total + one(pair), None))
    return lax.scan(add, start, jnp.arange(len(groups) ** 2))[0]


def _filter_taps(first: jax.Array, second: jax.Array, q: jax.Array) -> jax.Array:
    """W (c, j, hg), where c = u + v and the lag is v − u."""
    u, v = np.indices((len(first), len(first)), np.int32)
    pairs = jnp.zeros((len(q), len(q)), q.dtype)
    pairs = pairs.at[u + v, v - u + len(first) - 1].set(
        first[:, None] * second, unique_indices=True
    )
    return einsum("cl,ljm->cjm", pairs, q)


def _toeplitz(taps: jax.Array, run: int, stride: int) -> jax.Array:
    """The taps, shifted for each of `run` kept times: (half-step, hg, time in the run, j)."""
    lags = np.arange(len(taps) + 2 * stride * (run - 1))[:, None] - 2 * stride * np.arange(run)
    padded = jnp.concatenate([taps, jnp.zeros_like(taps[:1])]).swapaxes(1, 2)
    return padded[np.where((lags >= 0) & (lags < len(taps)), lags, len(taps))].swapaxes(1, 2)


def _products(spectra: jax.Array, half_steps: Any, stride: int) -> jax.Array:
    """R (half-step, hg) from S^pq, S^pp and S^qq (3, level, kept time), linearly interpolated."""
    last = spectra.shape[-1] - 1
    half_steps = jnp.clip(half_steps, 0, 2 * stride * last)
    before, rest = jnp.divmod(half_steps, 2 * stride)
    share = rest.astype(spectra.dtype) / (2 * stride)
    after = jnp.minimum(before + 1, last)
    between = (1 - share) * pk.take(spectra, before, -1) + share * pk.take(spectra, after, -1)
    cross, first, second = materialise(between)
    h, g = pk.pairs(spectra.shape[1])
    return (cross[h] * cross[g] + 0.5 * (first[h] * second[g] + first[g] * second[h])).T


def _interior(
    spectra: jax.Array, band: jax.Array, estimator: _Estimator, first: Any, count: int
) -> jax.Array:
    """One entry's variance (level, count) from kept time `first`, as if it met no end."""
    span, products, run, levels = band.shape
    step = 2 * estimator.stride * run
    runs = -(-count // run)
    size = block_size(runs, max(128, budget(2**20) // (span * products)))

    def block(start: Any) -> jax.Array:
        half_steps = (
            2 * estimator.stride * first
            + start * step
            - 2 * estimator.margin
            + jnp.arange((size - 1) * step + span)
        )
        r = materialise(_products(spectra, half_steps, estimator.stride))
        windows = jax.vmap(lambda first: window(r, first, span, 0))(np.arange(size) * step)
        return einsum("bx,xy->by", windows.reshape(size, -1), band.reshape(span * products, -1))

    return fill_blocks(block, runs, size, 0).reshape(-1, levels)[:count].T


def _interior_by_waves(
    spectra: jax.Array, filters: FourierFilters, band: jax.Array, estimator: _Estimator
) -> jax.Array:
    """`_interior` of several entries by transforms, unless rounding would bury a quiet time."""
    stride = estimator.stride
    size = block_size(estimator.points, filters.outputs // stride)

    def stretch(first: Any) -> jax.Array:
        half_steps = 2 * (stride * first - estimator.margin) + jnp.arange(filters.inputs)
        values, trusted = jax.vmap(
            lambda one: filters.apply(_products(one, half_steps, stride).T, stride, size)
        )(spectra)
        directly = jax.vmap(lambda one: _interior(one, band, estimator, first, size))
        return lax.cond(trusted.all(), lambda: values, lambda: directly(spectra))

    return fill_blocks(stretch, estimator.points, size, -1)


def _near_end(
    packed: jax.Array, triples: np.ndarray, distance: np.ndarray, flip: bool, estimator: _Estimator
) -> jax.Array:
    """The variance (entry, level, time) at these distances from the first or the last sample."""
    m = estimator.margin
    a, b = np.indices((2 * m, 2 * m), np.int32)
    half_steps = np.arange(4 * m - 1)
    if flip:
        half_steps = 2 * (estimator.length - 1) - half_steps

    def term(first: jax.Array, second: jax.Array, q: jax.Array) -> jax.Array:
        left, right = fold_weights(first, distance), fold_weights(second, distance)
        q = q[::-1] if flip else q

        def entry(spectra: jax.Array) -> jax.Array:
            r = _products(spectra, half_steps, estimator.stride)
            # A lag and a midpoint are both even or both odd, so half of the table is never read.
            q_by_parity, r = (_by_parity(each) for each in (q, r))
            table = einsum("sljm,scm->slcj", q_by_parity, r)
            rows = einsum(
                "ka,abj->kbj", left, table[(a + b) % 2, (b - a + 2 * m) // 2, (a + b) // 2]
            )
            return jnp.sum(rows * right[..., None], axis=1).T

        return _for_entries(jax.vmap(entry), packed, triples, len(q) ** 2 * estimator.basis.levels)

    return _sum_over_kernel_pairs(term, estimator, packed.dtype)


def _by_parity(array: jax.Array) -> jax.Array:
    """An odd number of rows, as (even or odd, row, ...)."""
    return jnp.concatenate([array, array[:1]]).reshape(-1, 2, *array.shape[1:]).swapaxes(0, 1)


def fold_weights(weights: jax.Array, distance: np.ndarray) -> jax.Array:
    """(time, location): the weight on each of the 2M locations at an end, after mirroring."""
    m = len(weights) // 2
    reads = np.abs(distance[:, None] + np.arange(-m, m + 1))
    folded = jnp.zeros((len(distance), 2 * m), weights.dtype)
    return folded.at[np.arange(len(distance))[:, None], reads].add(weights)
