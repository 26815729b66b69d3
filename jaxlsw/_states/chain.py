"""A hidden Markov chain over block periodograms, whose states differ in their links and powers.

A block's mean periodogram G, of n independent real coefficients, is split into its powers and its
coherence matrix R. With the state's matrix C, the links score −(n/2) (log det C + P log tr C⁻¹R),
which leaves the scale free (Tyler, 1987). The logarithms of the powers are Gaussian about the
state's means, with one covariance for all states, so that a burst is no state of its own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics import lapack
from .._numerics.backend import einsum
from .._numerics.chain import forward_backward
from .._numerics.compiling import jitted
from .._numerics.normalise import unit_matrices

# Each start takes a few steps of EM. The best goes on until a step gains under 0.01 nats.
_FIRST_STEPS, _MOST_STEPS, _CONVERGED = 12, 300, 0.01
# The blocks in the stretch that a state starts from, and in the stay that it starts with.
_STRETCH = 8
# Noise of this share keeps channels that are sums or copies of others from being singular.
_RIDGE = 1e-4


class Blocks(NamedTuple):
    # (level, block, P, P), and the independent real coefficients (level, block) behind each
    periodograms: jax.Array
    counts: jax.Array
    # (block,): True where the chain starts afresh
    starts: jax.Array


class Model(NamedTuple):
    transitions: jax.Array
    # C (state, level, P, P)
    links: jax.Array
    # Of the log powers: (state, level, P) and (level, P, P)
    means: jax.Array
    covariance: jax.Array


class Posterior(NamedTuple):
    # (block, state)
    chances: jax.Array
    log_likelihood: jax.Array


@jitted(2, 3, 4)
def fit_chain(
    key: jax.Array, blocks: Blocks, count: int, by: str, starts: int
) -> tuple[Model, Posterior]:
    """By EM, from so many `starts`. States are in the order of their share of the time."""
    data, dtype = _Data.of(blocks, by), blocks.counts.dtype

    def step(model: Model) -> tuple[Model, jax.Array]:
        posterior, weights, moves = data.expect(model)
        # One stay, and one move shared among all states, keep every transition possible.
        moves += np.eye(count, dtype=dtype) + 1 / count
        return data.maximise(posterior.chances, weights, moves), posterior.log_likelihood

    def start(key: jax.Array) -> tuple[Model, jax.Array]:
        middles = jax.random.categorical(key, jnp.log(blocks.counts.sum(0) + 1e-30), shape=(count,))
        near = jnp.abs(jnp.arange(len(blocks.starts))[:, None] - middles[None]) <= _STRETCH // 2
        moves = jnp.eye(count, dtype=dtype) * (_STRETCH - 1) + 1 / count
        model = data.maximise(near.astype(dtype), jnp.ones((1, 1, 1), dtype), moves)
        model, scores = lax.scan(lambda model, _: step(model), model, length=_FIRST_STEPS)
        return model, scores[-1]

    def go_on(state: Any) -> Any:
        model, score = step(state[0])
        return model, score, score - state[1], state[3] + 1

    models, scores = jax.vmap(start)(jax.random.split(key, starts))
    best = jax.tree.map(lambda each: each[jnp.argmax(scores)], models)
    state = best, scores.min() - 1, jnp.ones_like(scores[0]), 0
    model = lax.while_loop(lambda s: (s[2] > _CONVERGED) & (s[3] < _MOST_STEPS), go_on, state)[0]
    posterior = data.expect(model)[0]
    order = jnp.argsort(-posterior.chances.sum(axis=0))
    model = Model(
        model.transitions[order][:, order], model.links[order], model.means[order], model.covariance
    )
    return model, posterior._replace(chances=posterior.chances[:, order])


@jitted(2)
def decode(model: Model, blocks: Blocks, by: str) -> Posterior:
    return _Data.of(blocks, by).expect(model)[0]


class _Data(NamedTuple):
    # (level, block, number): each block's R as real numbers, and its log powers
    rows: jax.Array
    logs: jax.Array
    # (level, block): n, and how far the powers count, from 0 to 1
    counts: jax.Array
    shares: jax.Array
    starts: jax.Array
    is_complex: bool

    @classmethod
    def of(cls, blocks: Blocks, by: str) -> "_Data":
        g, counts = blocks.periodograms, blocks.counts
        g, eps = jnp.where(counts[..., None, None] > 0, g, 0), float(jnp.finfo(counts.dtype).eps)
        powers = jnp.diagonal(g, 0, -2, -1).real
        # Silence is merely very quiet.
        logs = jnp.log(powers + eps * powers.mean(axis=1, keepdims=True) + eps**4)
        r = unit_matrices(g) + _RIDGE * np.eye(g.shape[-1], dtype=counts.dtype)
        shares = counts / jnp.maximum(counts.max(axis=1, keepdims=True), 1) * (by == "all")
        shares *= _independence(logs, shares)[:, None]
        return cls(_as_rows(r), logs, counts, shares, blocks.starts, jnp.iscomplexobj(g))

    def maximise(self, chances: jax.Array, weights: jax.Array, moves: jax.Array) -> Model:
        """The M step. Each state also has P coefficients, and one block, like the average."""
        size = self.logs.shape[-1]
        eye, own = np.eye(size, dtype=chances.dtype), chances.T[:, None] * self.counts[None]
        usual = self._shapes(einsum("lb,lbe->le", self.counts, self.rows))[None]
        links = self._shapes(einsum("klb,lbe->kle", own * weights, self.rows))
        prior = (size / (size + own.sum(axis=-1)))[..., None, None]
        own, total = chances.T[:, None] * self.shares[None], self.shares.sum(axis=1) + 1e-30
        middle = einsum("lb,lbp->lp", self.shares, self.logs) / total[:, None]
        logs, held = self.logs - middle[:, None], own.sum(axis=-1) + 1
        means = einsum("klb,lbp->klp", own, logs) / held[..., None]
        spread = einsum("lbp,lbq->lpq", logs * self.shares[..., None], logs)
        spread -= einsum("klp,klq->lpq", means * held[..., None], means)
        return Model(
            moves / moves.sum(axis=1, keepdims=True),
            (1 - prior) * links + prior * usual,
            means + middle[None],
            (spread + size * eye[None]) / (total + size)[:, None, None],
        )

    def expect(self, model: Model) -> tuple[Posterior, jax.Array, jax.Array]:
        """The E step. It also gives Tyler's weights, and the moves (from, to) that are expected."""
        size, (back, log_det) = self.logs.shape[-1], lapack.whitening(model.links)
        inverse = _as_rows(einsum("klip,kliq->klpq", back.conj(), back))
        traces = jnp.maximum(einsum("kle,lbe->klb", inverse, self.rows) / size, _RIDGE)
        deviance = self.counts[None] * (log_det[..., None] + size * jnp.log(traces))
        back, log_det = lapack.whitening(model.covariance)
        middle = model.means.mean(axis=0)
        logs = einsum("lpq,lbq->lbp", back, self.logs - middle[:, None])
        means = einsum("lpq,klq->klp", back, model.means - middle[None])
        shared = jnp.sum(logs**2, axis=-1) + log_det[:, None] - size
        own = jnp.sum(means**2, axis=-1)[..., None] - 2 * einsum("klp,lbp->klb", means, logs)
        scores = -jnp.sum(deviance + self.shares[None] * (shared[None] + own), axis=1).T / 2
        highest = scores.max(axis=1, keepdims=True)
        seen = jnp.exp(jnp.maximum(scores - highest, -50))
        moves, even = model.transitions, jnp.full_like(seen[0], 1 / seen.shape[1])
        (chances, arrival), filtered, totals = forward_backward(
            even,
            seen,
            lambda now, at: jnp.where(at[1], even, jnp.sum(now[:, None] * moves, axis=0)),
            lambda later, at: jnp.sum(jnp.where(at[0], even[None], moves) * later[None], axis=1),
            lambda chances, arrival: (chances, arrival),
            (self.starts, jnp.roll(self.starts, -1)),
        )
        arrival = jnp.where(self.starts[1:, None], 0, arrival[1:])
        expected = moves * einsum("bi,bj->ij", filtered[:-1], arrival)
        return Posterior(chances, jnp.sum(jnp.log(totals) + highest)), 1 / traces, expected

    def _shapes(self, rows: jax.Array) -> jax.Array:
        """Matrices with a trace of P."""
        size = self.logs.shape[-1]
        rows = lax.complex(*jnp.split(rows, 2, axis=-1)) if self.is_complex else rows
        found = rows.reshape(*rows.shape[:-1], size, size) + 1e-15 * np.eye(size, dtype=rows.dtype)
        return found * (size / jnp.trace(found, 0, -2, -1).real[..., None, None])


def _independence(logs: jax.Array, shares: jax.Array) -> jax.Array:
    """(level,): (1 − ρ)/(1 + ρ), the share of the blocks' powers that are news (Bartlett, 1946).

    Real power wanders within a state too. Counted in full, that would outweigh the links.
    """
    weights = shares[..., None]
    logs -= jnp.sum(weights * logs, 1, keepdims=True) / (weights.sum(1, keepdims=True) + 1e-30)
    logs *= jnp.sqrt(weights)
    rho = jnp.sum(logs[:, 1:] * logs[:, :-1], (1, 2)) / (jnp.sum(logs**2, (1, 2)) + 1e-30)
    rho = jnp.maximum(rho, 0)
    return (1 - rho) / (1 + rho)


def _as_rows(matrices: jax.Array) -> jax.Array:
    """Real numbers whose dot product is tr(AB), for Hermitian A and B."""
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return jnp.concatenate([flat.real, flat.imag], -1) if jnp.iscomplexobj(flat) else flat
