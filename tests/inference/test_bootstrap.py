import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlsw as lsw

from ..support import KEY, assert_close, correlated, no_compilation, small_estimate


def percentile(s, replicates=12, **options):
    return lsw.bootstrap(KEY, s, replicates, method="percentile", **options)


@pytest.mark.parametrize("statistic", [None, lsw.coherence, lsw.partial_coherence])
@pytest.mark.slow
def test_the_bootstrap_is_simulation_then_estimation(statistic):
    options = {"wavelet": "db2", "smoothing": [4, 9, 9], "tol": 1e-3, "align": False}
    s = small_estimate(**options)
    again = small_estimate(lsw.simulate(KEY, s, 12), **options)
    draws = np.asarray((again if statistic is None else statistic(again)).values)
    result = percentile(s, statistic=statistic, alpha=0.2, keep_draws=True)
    assert_close(result.draws, draws, 1e-9)
    ends = np.stack([result.lower, result.median, result.upper])
    assert_close(ends, np.quantile(draws, [0.1, 0.5, 0.9], axis=0), 1e-9)
    assert_close(result.standard_error, draws.std(axis=0, ddof=1), 1e-9)


@pytest.mark.slow
def test_any_function_of_the_spectrum():
    def statistic(s):
        return {"link": lsw.coherence(s).pair("a", "c")[0].mean(), "power": s.level(2)[:5, 1, 1]}

    s = small_estimate(channels=list("abc"))
    result = percentile(s, statistic=statistic, keep_draws=True)
    expected = jax.vmap(statistic)(small_estimate(lsw.simulate(KEY, s, 12), channels=list("abc")))
    assert_close(result.draws["link"], expected["link"], 1e-9)
    assert_close(result.median["power"], np.median(expected["power"], axis=0), 1e-9)
    assert result.estimate["link"] == statistic(s)["link"]
    with pytest.raises(ValueError, match="bare arrays"):
        result.level(1)


@pytest.mark.slow
def test_a_statistic_sees_the_current_value_of_what_it_closes_over():
    settings = {"level": 1, "weights": np.ones(3)}

    def statistic(s):
        return jnp.diagonal(s.level(settings["level"])[60]) * settings["weights"]

    s = small_estimate()
    everything = percentile(s).median
    percentile(s, statistic=statistic)
    settings.update(level=2, weights=np.arange(3.0))
    expected = np.diag(everything[1, 60]) * np.arange(3)
    assert_close(percentile(s, statistic=statistic).median, expected, 1e-9)


def test_draws_are_kept_only_on_request():
    assert percentile(small_estimate()).draws is None


@pytest.mark.slow
def test_new_labels_and_keys_compile_nothing():
    def statistic(s):
        return s.values.mean()

    first = small_estimate(channels=list("abc"))
    second = small_estimate(correlated(seed=1), channels=list("xyz"), sampling_rate=5)
    other_key = jax.random.key(1)
    for each in (None, statistic):
        lsw.bootstrap(KEY, first, 12, statistic=each, batch_size=4)
        with no_compilation():
            lsw.bootstrap(other_key, second, 12, statistic=each, batch_size=4)


@pytest.mark.slow
def test_only_a_summary_over_times_is_moved_by_its_bias():
    def statistic(s):
        link = lsw.coherence(s).pair(0, 1)[2]
        return link[:50], jnp.full(128, link.mean())

    s = small_estimate()
    found, never, always = (
        lsw.bootstrap(KEY, s, 12, statistic=statistic, pointwise=told)
        for told in (None, True, False)
    )
    assert all((a != b).any() for a, b in zip(never.upper, always.upper, strict=True))
    np.testing.assert_array_equal(found.upper[0], never.upper[0])
    np.testing.assert_array_equal(found.upper[1], always.upper[1])


@pytest.mark.slow
@pytest.mark.thorough
def test_the_interval_for_a_cross_spectrum_of_zero_holds_it():
    series = lsw.simulate(KEY, lsw.datasets.worked_example(), 4)
    found = [lsw.bootstrap(KEY, lsw.estimate(x), 100).pair(0, 1) for x in series]
    assert np.mean([(lower[0] > 0) | (upper[0] < 0) for lower, upper in found]) < 0.07
