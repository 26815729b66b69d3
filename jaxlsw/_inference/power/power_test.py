"""`power_test`: where is a channel's power above that of a background, such as red noise?"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh

from ..._inputs.checks import check_batching
from ..._numerics.arguments import check_between, check_choice, check_count, check_key
from ..._numerics.backend import einsum
from ..._numerics.compiling import jitted
from ..._numerics.fourier import fast_length
from ..._numerics.progress import progress_bar
from ..._numerics.replicates import each_trial
from ..._numerics.settings import own_settings
from ..._numerics.task import Task
from ..._spectrum.checks import check_spectrum
from ..._spectrum.estimator import smoothed_periodogram
from ..._spectrum.origins import GIVEN
from ..._spectrum.recipe import Recipe
from ..._spectrum.result import Spectrum
from ..p_values import require_replicates
from ..sample import sample_of
from ..surrogates import BackgroundNoise, p_values_of, tally
from ..work import replicates_of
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
    background = check_choice("background", background, *BACKGROUNDS)
    batching = check_batching(batch_size, mesh)
    require_replicates(replicates, alpha)
    if s._origin == GIVEN or s._series is None:
        raise ValueError(
            "power_test tests data, so it needs a spectrum straight from estimate or fit."
        )
    if s._recipe.weights is not None:
        raise ValueError(
            "power_test fits its background to one unbroken series, so it cannot allow for skipped "
            "rows or joins. Estimate with missing='impute', or from one stretch."
        )
    surrogates = replicates_of(s, replicates, batching)

    def test(key: jax.Array, s: Spectrum) -> tuple[jax.Array, ...]:
        recipe, null, power, expected, ratios = _observe(s, background)
        with progress_bar(replicates, "power test", progress) as tick:
            found = tally(
                key, null, Task(_over_background, recipe, background), ratios, surrogates, tick
            )
        return power, expected, *p_values_of(found, replicates, ratios)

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
    null: BackgroundNoise
    power: jax.Array
    expected: jax.Array
    ratios: tuple[jax.Array, jax.Array]


def _measure(series: jax.Array, recipe: Recipe, background: str) -> tuple[jax.Array, ...]:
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


@jitted(1, once=True)
def _observe(s: Spectrum, background: str) -> _Observed:
    sample = sample_of(s)
    power, expected, density = _measure(sample.series, sample.recipe, background)
    x, colour = sample.trials - sample.trials.mean(axis=-1, keepdims=True), jnp.sqrt(density)
    waves = jnp.fft.rfft(jnp.concatenate([x, x[..., ::-1]], axis=-1))
    own = BACKGROUNDS[background](sample.series, 2 * x.shape[-1])
    white = jnp.fft.irfft(waves * lax.rsqrt(own).astype(waves.dtype)[None])[..., : x.shape[-1]]
    return _Observed(
        sample.recipe, BackgroundNoise(white, colour), power, expected, _ratios(power, expected)
    )


def _over_background(
    recipe: Recipe, background: str, series: jax.Array
) -> tuple[jax.Array, jax.Array]:
    return _ratios(*_measure(series, recipe, background)[:2])


def _ratios(power: jax.Array, expected: jax.Array) -> tuple[jax.Array, jax.Array]:
    """At each time, and in the mean over time."""
    return power / expected[:, None], power.mean(axis=1) / expected
