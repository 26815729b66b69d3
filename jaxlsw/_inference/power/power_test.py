"""`power_test`: where is a channel's power above that of a background, such as red noise?"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh

from ..._inputs.checks import check_batching, check_between, check_choice, check_count, check_key
from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from ..._numerics.fourier import fast_length
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import each_trial, sum_replicates
from ..._numerics.settings import own_settings
from ..._spectrum.estimator import smoothed_periodogram
from ..._spectrum.origins import GIVEN
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum, check_spectrum
from ..p_values import p_value, require_replicates
from ..sample import sample_of
from ..work import replicate_work
from .backgrounds import BACKGROUNDS
from .result import PowerTest


@own_settings
def power_test(
    key: jax.Array,
    s: Spectrum,
    replicates: int = 199,
    *,
    background: str = "ar1",
    alpha: float = 0.05,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> PowerTest:
    """Test at each level and time, and for the mean over time, that power is the background's.

    The background is fitted to each channel: "ar1" is red noise (Torrence and Compo, 1998), and
    "smooth" also follows power laws. Surrogates with that spectrum pass through the same estimator,
    and have their own background fitted. The other options are `bootstrap`'s.
    Returns a `PowerTest`.

    >>> x = np.sin(np.arange(256)) + np.random.default_rng(0).normal(size=256)
    >>> test = lsw.power_test(jax.random.key(0), lsw.estimate(x, levels=3))
    >>> bool(test.global_p_values[1, 0] < 0.05)
    True
    """
    key, s = check_key(key), check_spectrum(s, "power_test")
    replicates, alpha = check_count("replicates", replicates), check_between("alpha", alpha, 0, 1)
    tally = _Tally(check_choice("background", background, *BACKGROUNDS))
    batching = check_batching(batch_size, mesh)
    require_replicates(replicates, alpha)
    if s._origin == GIVEN or s._series is None:
        raise ValueError(
            "power_test tests data, so it needs a spectrum straight from estimate or fit."
        )
    work = replicate_work(s._recipe, len(s.channels), s._exponent.dtype, batching, replicates)

    def test(key: jax.Array, s: Spectrum) -> Any:
        observed = _observe(s, background)
        with progress_bar(replicates, "power test", progress) as tick:
            counts = sum_replicates(tally, observed, key, replicates, work, batching, tick)
        return observed.power, observed.expected, *(p_value(n, replicates) for n in counts)

    found = each_trial(test, key, lax.stop_gradient(s._unlabelled()), s._leading)
    return PowerTest._of(
        **dict(zip(("power", "expected", "p_values", "global_p_values"), found, strict=True)),
        alpha=alpha,
        replicates=replicates,
        background=background,
        **s._context(),
    )


class _Observed(NamedTuple):
    recipe: Recipe
    # (trial, channel, time), and the background's amplitude (channel, frequency)
    innovations: jax.Array
    colour: jax.Array
    power: jax.Array
    expected: jax.Array


def _measure(series: jax.Array, recipe: Recipe, background: str) -> tuple[Any, Any, Any]:
    """Power (level, time, channel) and the background's (level, channel), both over that of unit
    white noise; and the background's spectrum."""
    size = _circle(series)
    density, gains = (
        BACKGROUNDS[background](series, size),
        recipe.basis.power_gains(size, series.dtype),
    )
    white = gains.mean(axis=1, keepdims=True)
    power = jax.vmap(lambda one: smoothed_periodogram(one[:, None], recipe)[0].real, 1, 2)(series)
    expected = einsum("jf,pf->jp", gains / gains.sum(axis=1, keepdims=True), density)
    return power / white[..., None], expected, density


def _circle(series: jax.Array) -> int:
    """Twice the length, so that a surrogate's two ends are unrelated."""
    return 2 * fast_length(series.shape[-1])


@jitted(1)
def _observe(s: Spectrum, background: str) -> _Observed:
    sample = sample_of(s)
    power, expected, density = _measure(sample.series, sample.recipe, background)
    x, colour = sample.trials - sample.trials.mean(axis=-1, keepdims=True), jnp.sqrt(density)
    waves = jnp.fft.rfft(jnp.concatenate([x, x[..., ::-1]], axis=-1))
    own = BACKGROUNDS[background](sample.series, 2 * x.shape[-1])
    white = jnp.fft.irfft(waves * lax.rsqrt(own).astype(waves.dtype)[None])[..., : x.shape[-1]]
    return _Observed(sample.recipe, white, colour, power, expected)


@dataclass(frozen=True)
class _Tally:
    """Where one surrogate's power, over its own background's, reaches the data's."""

    background: str

    def __call__(self, observed: _Observed, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        pool, size = observed.innovations, _circle(observed.innovations)
        # Resampled innovations keep the tails of the data.
        at = jax.random.randint(key, (*pool.shape[:2], size), 0, pool.shape[-1])
        waves = jnp.fft.rfft(jnp.take_along_axis(pool, at, axis=-1))
        series = jnp.fft.irfft(waves * observed.colour.astype(waves.dtype)[None], size)
        power, expected, _ = _measure(
            series[..., : pool.shape[-1]], observed.recipe, self.background
        )
        excess = power / expected[:, None] - observed.power / observed.expected[:, None]
        return jnp.heaviside(excess, 1.0), jnp.heaviside(excess.mean(axis=1), 1.0)
