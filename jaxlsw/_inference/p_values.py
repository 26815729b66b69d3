"""The one rule that turns draws from a null into p-values, and the false-discovery rate."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax


def p_value(exceedances: Any, replicates: Any) -> Any:
    """The data count as one more draw, which makes the test exact (Phipson and Smyth, 2010)."""
    return (1 + exceedances) / (1 + replicates)


def require_replicates(replicates: int, alpha: float) -> None:
    if p_value(0, replicates) > alpha:
        least = math.ceil(1 / alpha) - 1
        raise ValueError(
            f"alpha={alpha:g} needs replicates={least}. With {replicates}, no p-value can reach "
            f"it: a rank that small needs {least} or more."
        )


def benjamini_hochberg(p: jax.Array) -> jax.Array:
    """Those that are NaN were not tested, and do not count."""
    tested = ~jnp.isnan(p)
    flat = jnp.where(tested, p, jnp.inf).ravel()
    order = jnp.argsort(flat)
    rates = flat[order] * tested.sum(dtype=p.dtype) / jnp.arange(1, p.size + 1, dtype=p.dtype)
    found = jnp.empty_like(rates).at[order].set(lax.cummin(rates, reverse=True))
    return jnp.where(tested, found.reshape(p.shape), jnp.nan)
