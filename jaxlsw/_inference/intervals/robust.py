"""Intervals from the data's own `SamplingError`, with no resampling."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from ..._numerics import packed as pk
from ..._numerics.backend import materialise
from ..._numerics.blocks import Index, map_leading, window
from ..._numerics.cholesky import inverse, safe_sqrt, unit_diagonal
from ..._numerics.compiling import jitted, numbers_in_spectrum
from ..._numerics.floor import ridge
from ..._numerics.hermitian import as_rows, from_rows
from ..._numerics.normalise import coherence_of
from ..._numerics.null_space import NullSpace, drowned
from ..._numerics.plan import block_size, budget
from ..._numerics.runner import run_tiles
from ..._numerics.settings import own_settings
from ..._numerics.task import Task
from ..._spectrum.estimator import smoother_of
from ..._spectrum.result import Spectrum
from ..._spectrum.tiles import is_large
from ..sample import sample_of
from .ends import (
    FEWEST_FOR_A_LINK,
    Power,
    least_correlation,
    least_difference,
    lengthening,
    normal_quantile,
    unpack_ends,
)
from .sampling_error import SamplingError, sampling_error

# A tile's numbers, which stay in the cache; and its fewest times, as those are what is vectorised.
_TILE, _SHORTEST_TILE = 2**17, 16


@own_settings
def errors_of(s: Spectrum) -> SamplingError:
    """The larger part of the work, which serves every statistic and every `alpha`."""
    s = s._unlabelled()
    return sampling_error(_sample_of(s)) if is_large(s._series, s._recipe) else _errors(s)


_sample_of = jitted()(sample_of)


@jitted(work=lambda s: numbers_in_spectrum(s._series))
def _errors(s: Spectrum) -> SamplingError:
    return map_leading(lambda one: sampling_error(sample_of(one)), s._leading)(s)


def robust_ends(
    s: Spectrum, errors: SamplingError, values: jax.Array, quantity: str, alpha: float
) -> list[jax.Array]:
    """(..., level, time, P, P), round the `values` of this quantity."""
    in_tiles = is_large(s._series, s._recipe) and values.size > _TILE
    return (_in_tiles if in_tiles else _ends)(errors, values, s._recipe.null, quantity, alpha)


@jitted(3, 4, work=lambda _, values, null: values.size)
def _ends(errors: SamplingError, values: jax.Array, null: Any, quantity: str, alpha: float) -> Any:
    one = functools.partial(_in_tiles, quantity=quantity, alpha=alpha)
    return map_leading(one, values.ndim - 4)(errors, values, null)


def _in_tiles(
    error: SamplingError, values: jax.Array, null: NullSpace | None, quantity: str, alpha: float
) -> list[jax.Array]:
    points = values.shape[1]
    size = block_size(points, max(budget(_TILE) * points // values.size, _SHORTEST_TILE))
    return run_tiles(Task(_tile, null, quantity, alpha), (error, values), points, size, 1)


def _tile(
    null: NullSpace | None,
    quantity: str,
    alpha: float,
    source: tuple[SamplingError, jax.Array],
    first: Index,
    count: int,
) -> list[jax.Array]:
    error, values = source[0].at_times(first, count), window(source[1], first, count, 1)
    if quantity == "spectrum":
        lower, upper = map(as_rows, _spectrum_ends(error, alpha))
    else:
        null = null and null.over(error.deviation)
        lower, upper = _coherence_ends(error, null, quantity != "coherence", alpha)
    estimate = as_rows(pk.pack(values))
    ends = materialise((jnp.minimum(lower, estimate), jnp.maximum(upper, estimate)))
    whole = unpack_ends(*(from_rows(end, jnp.iscomplexobj(values)) for end in ends))
    held = error.recipe.held
    own = error.recipe.but(held=None if held is None else window(held, first, count))
    return [own.blanked(end) for end in whole]


def _spectrum_ends(error: SamplingError, alpha: float) -> list[jax.Array]:
    """In the stored units."""
    combined, smoothed = error.combined, error.smoothed
    centre, z = smoother_of(error.recipe).corrected(combined), normal_quantile(alpha)
    first, second, _ = _pairs(smoothed, False)
    own_first, own_second, _ = _pairs(centre, False)
    total, size = own_first / first + own_second / second, jnp.sqrt(first) * jnp.sqrt(second)
    is_power, found = pk.identity(centre) == 1, []
    for part in (jnp.real, jnp.imag)[: 1 + jnp.iscomplexobj(centre)]:
        powers = [total + sign * 2 * part(centre) / size for sign in (1, -1)]
        # The two share the variance that heavy tails give the entry, (a − b)/4.
        both = sum(jnp.maximum(each, 0) ** 2 for each in powers) + jnp.finfo(size.dtype).eps
        tails = error.entry_tails * 4 * total**2 / both
        a, b = _sum_and_difference(error, powers, [first, second, part(smoothed)], None, tails)
        ends = jnp.stack([least_difference(a, b, z), -least_difference(b, a, z)]) * size / 4
        found.append(jnp.where(is_power, jnp.maximum(ends, 0) * (part is jnp.real), ends))
    return [
        pk.scale(from_rows(end, len(found) > 1), error.deviation)
        for end in jnp.concatenate(found, axis=1)
    ]


def _coherence_ends(
    error: SamplingError, null: NullSpace | None, partial: bool, alpha: float
) -> list[jax.Array]:
    combined, smoothed = error.combined, error.smoothed
    ones, is_complex = jnp.ones_like(error.deviation), jnp.iscomplexobj(smoothed)
    estimate = pk.lower(smoother_of(error.recipe.but(regularise=True)).finish(combined, ones)[0])
    r, z = coherence_of(estimate, partial, True, null), normal_quantile(alpha)
    others = pk.order(r) - 2 - (0 if null is None else jnp.trace(null.projector))
    estimate, smoothed = drowned(estimate, null), drowned(smoothed, null)
    apart = pk.identity(r) == 0
    left = error.counts - others * partial * (1 + is_complex)
    error = error._replace(counts=jnp.maximum(left, 1))
    units = _pairs(estimate, partial)[:2]
    sizes = _pairs(smoothed, partial)
    # A complex pair is first turned into phase.
    sizes[2] = r * jnp.sqrt(sizes[0]) * jnp.sqrt(sizes[1]) if is_complex else sizes[2]

    def pair(r: jax.Array) -> list[Power]:
        powers = [2 + 2 * r * apart, 2 - 2 * r * apart]
        return _sum_and_difference(error, powers, sizes, units, 2 * error.coherence_tails)

    a, b = pair(r)
    lower, upper = least_correlation(a, b, z), -least_correlation(b, a, z)
    if is_complex:
        # Noise in two parts lengthens a modulus, most of all when it is zero.
        chance = lengthening(alpha) * (a.relative_variance + b.relative_variance) / 4
        shortened = safe_sqrt(r * r - chance * (1 - r * r) ** 2)
        lower = jnp.maximum(lower + shortened - r, 0)
    ends = zip((lower, upper), (is_complex - 1, 1), strict=True)
    return [jnp.where(apart, jnp.where(left < FEWEST_FOR_A_LINK, b, a), r) for a, b in ends]


def _sum_and_difference(
    error: SamplingError,
    powers: list[jax.Array],
    sizes: list[jax.Array],
    units: Any,
    tails: jax.Array,
) -> list[Power]:
    """Of two channels, each over the root of its `units`, whose periodograms are `sizes`."""
    first, second = units or sizes[:2]
    tails, found = tails * error.squared_weights, []
    for sign, power in zip((1, -1), powers, strict=True):
        weights = [1 / first, 1 / second, 2 * sign * jax.lax.rsqrt(first) / jnp.sqrt(second)]
        variance = error.variance(sizes, weights) + tails * jnp.maximum(power, 0) ** 2
        found.append(Power(power, safe_sqrt(variance), jnp.minimum(2 / error.counts + tails, 2)))
    return found


def _pairs(packed: jax.Array, partial: bool) -> list[jax.Array]:
    """For each entry, the two channels' powers and their cross-power; given the others or not."""
    rows, columns = pk.pairs(pk.order(packed))
    power = pk.diagonal(packed) + float(jnp.finfo(packed.dtype).eps) ** 2
    # A complex spectrum has no correction, so that only the ratio of the three matters.
    if not partial or jnp.iscomplexobj(packed):
        return [power[rows], power[columns], packed]
    rounding = ridge(packed.dtype, len(power))
    precision = pk.map_matrices(inverse, unit_diagonal(packed) + rounding * pk.identity(packed))
    r, left = -unit_diagonal(precision), power / pk.diagonal(precision)
    first, second = (left[at] / jnp.maximum(1 - r * r, rounding) for at in (rows, columns))
    return [first, second, r * jnp.sqrt(first) * jnp.sqrt(second)]
