"""An interval belongs to a statistic, however that is written."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxlsw as lsw

from ..support import KEY, assert_close, correlated, small_estimate

NOISE = np.random.default_rng(0).normal(size=(512, 2))
BAND = lsw.bands(fast=(0.2, 0.45))


def ends(result):
    return np.stack([result.lower, result.upper])


@pytest.mark.slow
def test_no_coherence_and_opposite_phase_in_any_spelling():
    def spellings(s):
        link = lsw.coherence(s).pair(0, 1)
        return {
            "indexed": link,
            "lost": 1 - link,
            "mean": link.mean(),
            "phase": lsw.phase(s).pair(0, 2),
        }

    x = np.column_stack([NOISE, 0.3 * NOISE[::-1, 1] - NOISE[:, 0]])
    s = lsw.estimate(x, BAND, smoothing=30, stride=4)
    found = lsw.bootstrap(KEY, s, 100, statistic=spellings)
    labelled = lsw.bootstrap(KEY, s, 100, statistic=lsw.coherence).pair(0, 1)
    assert_close([found.lower["indexed"], found.upper["indexed"]], labelled, 1e-9)
    assert_close([1 - found.upper["lost"], 1 - found.lower["lost"]], labelled, 1e-9)
    assert (labelled.lower == 0).mean() > 0.8 and found.lower["mean"] == 0
    assert (found.upper["phase"] - found.lower["phase"]).max() < 1


@pytest.mark.slow
def test_units_and_nanmean_change_nothing():
    def spellings(s):
        link = lsw.coherence(s).pair(0, 1)[1]
        return jnp.stack([link.mean(), jnp.nanmean(link), 100 * link.mean(), link.mean() - 1])

    found = ends(lsw.bootstrap(KEY, small_estimate(), 40, statistic=spellings))
    assert_close(found, found[:, :1] * [1, 1, 100, 1] - [0, 0, 0, 1], 1e-9)


@pytest.mark.slow
def test_the_spectrum_is_a_statistic_like_any_other():
    s = small_estimate()
    spelled = lsw.bootstrap(KEY, s, 20, statistic=lambda s: (s.values, jnp.log(s.pair(0, 0))))
    assert_close([spelled.lower[0], spelled.upper[0]], ends(lsw.bootstrap(KEY, s, 20)), 1e-9)
    assert np.isfinite(spelled.upper[1]).all()


@pytest.mark.parametrize("kernel", [lambda: lsw.gaussian(20), lambda: lsw.fejer(60, 5), lambda: 60])
def test_noise_passes_for_reliable_one_time_in_twenty(kernel):
    x = np.random.default_rng(0).normal(size=(2**14, 6))
    passed = lsw.phase(lsw.estimate(x, BAND, smoothing=kernel(), stride=64)).reliable
    assert 0.03 < passed[..., *np.triu_indices(6, 1)].mean() < 0.07


@pytest.mark.slow
def test_too_few_coefficients_give_a_warning_and_no_interval():
    s = small_estimate(correlated(), smoothing=1, bias_correct=False)
    with pytest.warns(lsw.DataWarning, match="holds only 2.. independent coefficients"):
        lower, upper = lsw.confidence_interval(s, statistic=lsw.coherence).pair(0, 1)
    assert (lower == -1).all() and (upper == 1).all()


@pytest.mark.slow
def test_bands_warn_of_too_many_channels():
    x = np.random.default_rng(0).normal(size=(250, 28))
    with pytest.warns(lsw.DataWarning, match="too short for 28 channels"):
        lsw.partial_coherence(lsw.estimate(x, lsw.bands(slow=(0.02, 0.19)), stride=50))
