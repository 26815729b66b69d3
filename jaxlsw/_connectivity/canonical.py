"""`canonical_coherence`: the strongest link between two groups of channels."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._inputs.checks import warn
from .._numerics import lapack
from .._numerics import packed as pk
from .._numerics.arguments import listing
from .._numerics.backend import einsum, is_concrete
from .._numerics.blocks import map_leading
from .._numerics.cholesky import safe_sqrt
from .._numerics.compiling import jitted
from .._numerics.matrix_functions import of_matrices
from .._numerics.normalise import unit_matrices
from .._numerics.progress import shows_its_time
from .._numerics.settings import own_settings
from .._spectrum.checks import check_spectrum
from .._spectrum.coherence import coherency_of
from .._spectrum.degenerate import dependence_of, warn_if_singular, with_null_space
from .._spectrum.result import Spectrum
from .._spectrum.simulate import regularised, require_semidefinite
from .result import CanonicalCoherence


@own_settings
@shows_its_time
def canonical_coherence(s: Spectrum, a: Any, b: Any) -> CanonicalCoherence:
    """The largest coherence between a combination of the channels `a` and one of the channels `b`.

    It is the largest singular value of S_aa^−½ S_ab S_bb^−½ (Brillinger, 1981). Returns it as
    (level, time), with each channel's weight. Larger groups have more of it by chance. If the
    groups are sums of each other, as all channels are under an average reference, each is first
    referred to itself.

    >>> s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db4", levels=2)
    >>> found = lsw.canonical_coherence(s, ["DAX", "SMI"], ["CAC", "FTSE"])
    >>> found.values.shape, round(float(found.level(1).mean()), 1)
    ((2, 1024), 0.8)
    """
    s = check_spectrum(s, "canonical_coherence", values_only=True)
    first, second = (
        tuple(
            s.channels[s._labels.position(name)]
            for name in ([each] if jnp.isscalar(each) or isinstance(each, str) else each)
        )
        for each in (a, b)
    )
    if not first or not second or len({*first, *second}) < len(first + second):
        raise ValueError(
            "The groups need a channel each, and none twice; they are "
            f"{listing(first) or 'empty'}, and {listing(second) or 'empty'}."
        )
    s = s.sel(*first, *second)
    if len(s.channels) > 2:
        warn_if_singular(s, found := dependence_of(s))
        s = with_null_space(s, found)
    matrices, invalid = coherency_of(s._unlabelled(), False)
    require_semidefinite(invalid, "has no coherence")
    if s._recipe.null is not None:
        matrices, left = _within_groups(s._unlabelled(), matrices, len(first))
        if is_concrete(left) and np.min(left) < 0.5:
            warn(
                "These groups are sums of each other, and nothing is left of one once that is "
                "taken out, so their coherence is given as 0. Leave some channels out of the other."
            )
    values, weights = _largest(matrices, len(first))
    return CanonicalCoherence._of(
        values=s._recipe.blanked(values, 0),
        weights=s._recipe.blanked(weights, 1),
        groups=(first, second),
        **s._context(),
    )


@jitted(2)
def _within_groups(s: Spectrum, plain: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """Each group under a reference of its own, and the fewest directions that either has left."""
    same = np.equal.outer(*[np.arange(s._channel_count) < size] * 2)

    def one(s: Spectrum, plain: jax.Array) -> tuple[jax.Array, jax.Array]:
        null: Any = s._recipe.null
        values, vectors = lapack.eigh(null.projector * same)
        projector = same * einsum("pk,qk->pq", vectors * (values > 1e-4), vectors)
        found = unit_matrices(null._replace(projector=projector).closed(pk.unpack(regularised(s))))
        left = 1 - jnp.diag(projector)
        return jnp.where(projector.any(), found, plain), jnp.minimum(
            left[:size].sum(), left[size:].sum()
        )

    return map_leading(one, s._leading)(s, plain)


@jitted(1)
def _largest(matrices: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    count, dtype = matrices.shape[-1], matrices.real.dtype
    lifted = matrices + 8 * count * jnp.finfo(dtype).eps * jnp.eye(count, dtype=dtype)
    left, right = (
        of_matrices(lax.rsqrt, lifted[..., at, at]) for at in (slice(size), slice(size, None))
    )
    cross = einsum("...ij,...jk,...kl->...il", left, matrices[..., :size, size:], right)
    # At a maximum, the value does not move with the vector.
    still = lax.stop_gradient(cross)
    vector = lapack.eigh(einsum("...ik,...jk->...ij", still, still.conj()))[1][..., -1]
    image = einsum("...ij,...i->...j", cross.conj(), vector)
    first, second = (
        einsum("...ij,...j->...i", left, vector),
        einsum("...ij,...j->...i", right, image),
    )
    largest = jnp.take_along_axis(first, jnp.abs(first).argmax(axis=-1, keepdims=True), -1)
    units = [
        each / (jnp.linalg.norm(each, axis=-1, keepdims=True) + 1e-30) for each in (first, second)
    ]
    weights = lax.stop_gradient(jnp.concatenate(units, axis=-1) * jnp.sign(largest).conj())
    return jnp.minimum(safe_sqrt(jnp.sum((image * image.conj()).real, axis=-1)), 1), weights
