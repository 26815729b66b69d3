"""Eigendecomposition of many packed symmetric matrices whose entries are of order one."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from . import lapack
from . import packed as pk
from .backend import materialise
from .products import congruence, matmul
from .settings import own_settings

# A safeguard only: Jacobi's method converges quadratically, and the loop ends when it has.
_MOST_SWEEPS = 20

Vector = list[jax.Array]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def eigh(packed: jax.Array, once: bool = False) -> tuple[jax.Array, jax.Array]:
    """Eigenvalues (P, n), unsorted, and eigenvectors (P, P, n), one in each row.

    Work that is done only `once`, or on a few matrices, is not worth compiling rotations for.
    """
    if not pk.is_small(packed) or (once and pk.order(packed) > 1):
        values, vectors = lapack.eigh(pk.unpack(packed))
        return values.T, vectors.transpose(2, 1, 0)
    if pk.order(packed) == 1:
        return packed, jnp.ones_like(packed)[None]
    return _deflate_three(packed) if pk.order(packed) == 3 else _jacobi(packed)


@eigh.defjvp
@own_settings
def _eigh_jvp(once: bool, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    values, vectors = eigh(*primals, once)
    rotated = congruence(vectors, pk.square(*tangents))
    gaps = values[:, None] - values[None]
    # Any basis of a repeated eigenvalue's space will do, so it is held still.
    apart = jnp.abs(gaps) > 16 * jnp.finfo(gaps.dtype).eps
    turn = jnp.where(apart, 1 / jnp.where(apart, gaps, 1), 0) * rotated
    return (values, vectors), (jnp.diagonal(rotated).T, matmul(turn, vectors))


def compose(values: jax.Array, vectors: jax.Array) -> jax.Array:
    """The packed matrices with these eigenvalues and eigenvectors."""
    return pk.sum_of_outer(vectors * values[:, None], vectors)


def inverse_root(packed: jax.Array) -> jax.Array:
    """The symmetric one, of a few matrices of order one that may be singular."""
    values, vectors = eigh(packed, True)
    least = float(jnp.finfo(values.dtype).eps) ** 0.5
    return compose(lax.rsqrt(jnp.maximum(values, least)), vectors)


def decorrelating(covariance: jax.Array) -> jax.Array:
    """`inverse_root` of one matrix (P, P)."""
    return pk.square(inverse_root(pk.triangle(covariance)[:, None]))[..., 0]


def _rotation(pp: jax.Array, qq: jax.Array, pq: jax.Array) -> tuple[jax.Array, ...]:
    """Tangent, cosine and sine of the smaller angle that clears pq."""
    gap = qq - pp
    root = jnp.sqrt(gap * gap + 4 * pq * pq)
    negligible = _is_negligible(pq)
    tangent = jnp.where(negligible, 0, 2 * pq) / jnp.where(
        negligible, 1, jnp.where(gap < 0, gap - root, gap + root)
    )
    cosine = 1 / jnp.sqrt(1 + tangent * tangent)
    return tangent, cosine, tangent * cosine


def _is_negligible(entry: jax.Array) -> jax.Array:
    # A converged matrix is left alone, so it does not matter which others share its block.
    return jnp.abs(entry) <= jnp.finfo(entry.dtype).eps / 4


def _jacobi(packed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Jacobi sweeps in round-robin order.

    Each round rotates the same disjoint pairs and then relabels the channels, so only one
    round is compiled.
    """
    size = pk.order(packed)
    rounds = size if size % 2 else size - 1
    planes = [(p, rounds - p) for p in range(1, rounds // 2 + 1)]
    planes += [] if size % 2 else [(0, size - 1)]
    source = [(p + 1) % rounds if p < rounds else p for p in range(size)]

    def at(p: int, q: int) -> tuple[int, int]:
        return max(p, q), min(p, q)

    def rotate(_: int, state: tuple[pk.Entries, Vector]) -> tuple[pk.Entries, Vector]:
        a, v = dict(state[0]), list(state[1])
        for p, q in planes:
            t, c, s = _rotation(a[p, p], a[q, q], a[q, p])
            a[p, p], a[q, q] = a[p, p] - t * a[q, p], a[q, q] + t * a[q, p]
            a[q, p] = jnp.zeros_like(t)
            for r in sorted(set(range(size)) - {p, q}):
                rp, rq = a[at(r, p)], a[at(r, q)]
                a[at(r, p)], a[at(r, q)] = c * rp - s * rq, s * rp + c * rq
            v[p], v[q] = c * v[p] - s * v[q], s * v[p] + c * v[q]
        return {(p, q): a[at(source[p], source[q])] for p, q in a}, [v[p] for p in source]

    def unfinished(state: tuple[jax.Array, Any]) -> jax.Array:
        sweeps, (a, _) = state
        # NaN compares false, so it ends the loop rather than running it to the limit.
        large = jnp.asarray(sum(jnp.abs(a[p, q]) for p, q in a if p != q))
        return (sweeps < _MOST_SWEEPS) & jnp.any(large > len(a) * jnp.finfo(large.dtype).eps / 4)

    def sweep(state: tuple[jax.Array, Any]) -> tuple[jax.Array, Any]:
        return state[0] + 1, lax.fori_loop(0, rounds, rotate, state[1])

    unit = jnp.eye(size, dtype=packed.dtype)[:, :, None] + jnp.zeros_like(packed[0])
    start = (jnp.int32(0), (pk.to_entries(packed), list(unit)))
    _, (a, v) = lax.while_loop(unfinished, sweep, start)
    return jnp.stack([a[p, p] for p in range(size)]), jnp.stack(v)


def _deflate_three(packed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Order three without iteration: split off the most isolated eigenvalue, then rotate once.

    That root of the cubic is well conditioned even when the other two coincide.
    """
    a00, a10, a11, a20, a21, a22 = packed
    mean = (a00 + a11 + a22) / 3
    # Differences first, so that the shifted matrix is traceless to its own precision.
    d0, d1 = ((a00 - a11) + (a00 - a22)) / 3, ((a11 - a00) + (a11 - a22)) / 3
    spread = jnp.sqrt((d0 * d0 + d1 * d1 + d0 * d1 + a10 * a10 + a20 * a20 + a21 * a21) / 3)
    scalar = _is_negligible(spread)
    shrink = jnp.where(scalar, 0, 1) / jnp.where(scalar, 1, spread)
    b00, b11, b10, b20, b21 = (entry * shrink for entry in (d0, d1, a10, a20, a21))
    b22 = -b00 - b11
    matrix = [[b00, b10, b20], [b10, b11, b21], [b20, b21, b22]]
    determinant = _dot(matrix[0], _cross(matrix[1], matrix[2]))

    # The eigenvalues solve x³ − 3x = det, and the isolated one has √3 ≤ |x| ≤ 2.
    size = jnp.abs(determinant)
    root = 1.732069 + size * (0.166377 + size * (-0.022929 + size * (0.004376 - size * 0.000508)))
    for _ in range(2):
        root = (2 * root * root * root + size) / (3 * root * root - 3)
    # Choices are stored: recomputed with other roundings, a tie could fall both ways.
    root = materialise(jnp.where(determinant < 0, -root, root))

    # The adjugate of (B − x I) is a multiple of u uᵀ; its best row is the largest.
    rows = [[e - root if i == j else e for j, e in enumerate(r)] for i, r in enumerate(matrix)]
    one, two, three = (_cross(rows[(i + 1) % 3], rows[(i + 2) % 3]) for i in range(3))
    best = jnp.where(two[1] > one[0], jnp.ones_like(root), 0)
    best = materialise(jnp.where(three[2] > jnp.maximum(one[0], two[1]), 2, best))
    u = [jnp.where(best == 0, one[i], jnp.where(best == 1, two[i], three[i])) for i in range(3)]
    length = jnp.sqrt(_dot(u, u))
    length = materialise(jnp.where(u[2] < 0, -length, length))
    u = [entry / length for entry in u]

    # The reflection that takes the third axis to −u gives the other two directions.
    k = 1 / (1 + u[2])
    v = [1 - k * u[0] * u[0], -k * u[0] * u[1], -u[0]]
    w = [v[1], 1 - k * u[1] * u[1], -u[1]]
    image = [_dot(row, v) for row in matrix]
    vv, vw = _dot(v, image), _dot(w, image)
    ww = -root - vv
    t, c, s = _rotation(*materialise((vv, ww, vw)))
    values = mean + spread * jnp.stack([root, vv - t * vw, ww + t * vw])
    first = [c * a - s * b for a, b in zip(v, w, strict=True)]
    last = [s * a + c * b for a, b in zip(v, w, strict=True)]
    return values, jnp.stack([jnp.stack(u), jnp.stack(first), jnp.stack(last)])


def _dot(a: Vector, b: Vector) -> jax.Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
