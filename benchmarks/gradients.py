"""What a gradient costs, in time for an estimate and in memory for a bootstrap."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxlsw as lsw

from .report import Report, duration
from .timing import warm


def _energy(x: jax.Array, wavelet: str) -> jax.Array:
    return jnp.sum(lsw.estimate(x, wavelet).values ** 2)


def _width(x: jax.Array, replicates: int, batch_size: int) -> jax.Array:
    def statistic(s: lsw.Spectrum) -> jax.Array:
        return lsw.coherence(s).level(1).mean(axis=0)

    options: dict[str, Any] = {"statistic": statistic, "batch_size": batch_size}
    result = lsw.bootstrap(jax.random.key(0), lsw.estimate(x), replicates, **options)
    return jnp.sum(result.upper - result.lower)


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    rng, rows = np.random.default_rng(0), []
    for length, channels, wavelet in [
        (1024, 3, "haar"),
        (1024, 4, "db7"),
        (1024, 16, "haar"),
        (16384, 3, "haar"),
    ]:
        x, energy = (
            jnp.asarray(rng.normal(size=(length, channels))),
            partial(_energy, wavelet=wavelet),
        )
        value, gradient = warm(
            partial(jax.jit(energy), x), partial(jax.jit(jax.grad(energy)), x), repeats=21
        )
        rows.append(
            [
                f"{length} × {channels}, {wavelet}",
                duration(value),
                duration(gradient),
                f"{gradient / value:.1f}",
            ]
        )
    report.table("gradient-time", ["Series", "Estimate", "Its gradient", "Ratio"], rows)

    x, rows = jnp.asarray(rng.normal(size=(1024, 3))), []
    for replicates, batch_size in [(100, 1), (10_000, 1), (100, 10), (10_000, 10)]:
        gradient = jax.jit(jax.grad(partial(_width, replicates=replicates, batch_size=batch_size)))
        held = gradient.lower(x).compile().memory_analysis().temp_size_in_bytes
        rows.append([f"{replicates:,}", batch_size, f"{held / 1e6:.0f} MB"])
    report.table("gradient-memory", ["Replicates", "`batch_size`", "XLA's working memory"], rows)
