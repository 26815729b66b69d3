"""A compiled loop around any optax optimiser, differentiable at its optimum."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax


class Minimum(NamedTuple):
    parameters: jax.Array
    # The loss after each step; once the loop has stopped, its last value is repeated.
    losses: jax.Array
    steps: jax.Array
    converged: jax.Array


def minimise(
    loss: Callable[[Any, jax.Array], jax.Array],
    problem: Any,
    start: jax.Array,
    optimiser: Any,
    steps: int,
    tolerance: Any,
) -> Minimum:
    """Descend `loss(problem, parameters)` until half the squared gradient is below `tolerance`."""
    import optax

    if optimiser is None:
        optimiser = optax.adam(optax.cosine_decay_schedule(0.2, steps, alpha=0.02))
    optimiser = optax.with_extra_args_support(_on_plain_parameters(optimiser, start))
    fixed = lax.stop_gradient(problem)

    def objective(parameters: jax.Array) -> jax.Array:
        return loss(fixed, parameters)

    def is_flat(gradient: jax.Array) -> jax.Array:
        return 0.5 * jnp.sum(gradient * gradient) < tolerance

    def unfinished(state: tuple[Any, ...]) -> jax.Array:
        count, _, _, value, gradient, _ = state
        return (count < 0) | ((count < steps) & ~is_flat(gradient) & jnp.isfinite(value))

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, parameters, memory, value, gradient, losses = state

        def step() -> Any:
            update, later = optimiser.update(
                gradient, memory, parameters, value=value, grad=gradient, value_fn=objective
            )
            return optax.apply_updates(parameters, update), later

        # The first trip only evaluates the start, so that the gradient is compiled once.
        moved, later = lax.cond(count < 0, lambda: (parameters, memory), step)
        loss, slope = jax.value_and_grad(objective)(moved)
        return count + 1, moved, later, loss, slope, losses.at[count + 1].set(loss)

    with jax.default_matmul_precision("highest"):
        losses = jnp.zeros(steps + 1, start.dtype)
        first = (jnp.int32(-1), start, optimiser.init(start), losses[0], 0 * start, losses)
        count, found, _, value, gradient, losses = lax.while_loop(unfinished, advance, first)

    # The optimum moves with the data as the implicit function theorem says.
    parameters = lax.custom_root(
        lambda parameters: jax.grad(loss, 1)(problem, parameters),
        found,
        lambda _, guess: guess,
        _solve,
    )
    losses = jnp.where(jnp.arange(steps + 1) <= count, losses, value)
    return Minimum(parameters, losses, count, is_flat(gradient) & jnp.isfinite(value))


def _on_plain_parameters(optimiser: Any, start: jax.Array) -> Any:
    """`optax.lookahead` steps a fast and a slow copy; here its state keeps the slow one."""
    import optax

    def looks_ahead(node: Any) -> bool:
        return isinstance(node, optax.LookaheadState)

    state = jax.eval_shape(optimiser.init, optax.LookaheadParams.init_synced(start))
    if not looks_ahead(state):
        if any(map(looks_ahead, jax.tree.leaves(state, is_leaf=looks_ahead))):
            raise TypeError(
                "optax.lookahead must be the outermost optimiser: pass "
                "optax.lookahead(optax.chain(...), ...), not a chain that holds it."
            )
        return optimiser

    def init(parameters: jax.Array) -> Any:
        return optimiser.init(optax.LookaheadParams.init_synced(parameters)), parameters

    def update(gradient: jax.Array, state: Any, parameters: jax.Array) -> Any:
        memory, slow = state
        steps, memory = optimiser.update(gradient, memory, optax.LookaheadParams(parameters, slow))
        return steps.fast, (memory, slow + steps.slow)

    return optax.GradientTransformation(init, update)


def _solve(hessian: Callable[[jax.Array], jax.Array], change: jax.Array) -> jax.Array:
    return jnp.linalg.solve(jax.jacfwd(hessian)(change), change)
