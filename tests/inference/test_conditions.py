import jax
import numpy as np
import pytest

import jaxlsw as lsw
from benchmarks import conditions

from ..support import DATA, KEY, assert_close
from .rates import assert_rate

OPTIONS = {"levels": 2, "smoothing": 8, "stride": 4, "replicates": 99, "bias_correct": False}


def sets(trials=12, seed=0):
    """The first set has a link in its second half."""
    a, b = np.random.default_rng(seed).normal(size=(2, trials, 128, 3))
    a[:, 64:, 1] = 0.8 * a[:, 64:, 0] + 0.6 * a[:, 64:, 1]
    return a, b


@pytest.mark.slow
def test_the_difference_is_of_the_pooled_estimates_and_is_found_where_it_is(tmp_path):
    a, b = sets()
    test = lsw.compare(KEY, a, b, **OPTIONS)
    options = {name: value for name, value in OPTIONS.items() if name != "replicates"}
    first, second = (lsw.coherence(lsw.estimate(x, pool=True, **options)).values for x in (a, b))
    assert_close(test.difference, first - second, 1e-9)
    assert test.significant[:, 19:, 0, 1].all() and not test.significant[:, :12].any()
    assert not test.significant[..., 2].any() and test.p_value == pytest.approx(0.01)
    assert "significant" in {each.get_label() for each in test.plot(1, (0, 1)).collections}
    test.save(tmp_path / "test.npz")
    assert lsw.load(tmp_path / "test.npz").to_frame().equals(test.to_frame())
    assert lsw.load(DATA / "version_2" / "comparison.npz").sizes == (6, 6)


@pytest.mark.slow
def test_any_statistic():
    a, b = sets()
    built_in = lsw.compare(KEY, a, b, **OPTIONS)
    spelled = lsw.compare(KEY, a, b, statistic=lambda s: lsw.coherence(s), batch_size=7, **OPTIONS)
    assert_close(spelled.p_values, built_in.p_values, 1e-12)
    mean = lsw.compare(KEY, a, b, statistic=lambda s: s.level(1).mean(axis=0)[0, 1:], **OPTIONS)
    assert mean.significant.tolist() == [True, False]
    power = lsw.compare(
        KEY, 1e-9 * b * [1, 1, 2], 1e-9 * sets(seed=1)[1], statistic="power", **OPTIONS
    )
    assert power.significant.any(axis=(0, 1)).tolist() == np.diag([False, False, True]).tolist()
    assert power.pair(2, 2)[0].mean() == pytest.approx(3e-18, rel=0.15)


@pytest.mark.slow
def test_people_are_permuted_whole():
    """Each has a link of their own, which trials taken singly mistake for a difference."""
    x = np.random.default_rng(0).normal(size=(8, 6, 128, 2))
    links = np.array([0.9, 0.9, 0.9, -0.5, 0.9, -0.5, -0.5, -0.5])[:, None, None]
    x[..., 1] = links * x[..., 0] + np.sqrt(1 - links**2) * x[..., 1]
    a, b = x[:4].reshape(24, 128, 2), x[4:].reshape(24, 128, 2)
    assert lsw.compare(KEY, a, b, **OPTIONS).p_value <= 0.01
    who = np.repeat(np.arange(8), 6)
    labelled = lsw.compare(KEY, a, b, subjects=(who[:24], who[24:]), **OPTIONS)
    as_array = lsw.compare(KEY, a, b, subjects=who.reshape(2, 24), **OPTIONS)
    assert_close(as_array.p_values, labelled.p_values, 1e-12)
    assert labelled.p_value > 0.2 and (labelled.sizes, labelled.unit) == ((4, 4), "subject")
    for nested in ((x[:4], x[4:]), (list(x[:4]), [list(each) for each in x[4:]])):
        assert_close(lsw.compare(KEY, *nested, **OPTIONS).p_values, labelled.p_values, 1e-12)


@pytest.mark.slow
def test_pairing_takes_out_what_differs_between_pairs():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 12, 128, 3)) * np.exp(0.5 * np.arange(12) % 2)[:, None, None]
    options = OPTIONS | {"statistic": lambda s: s.level(1)[:, 0, 0].mean()}
    assert lsw.compare(KEY, 1.25 * a, b, paired=True, **options).p_value <= 0.02
    assert lsw.compare(KEY, 1.25 * a, b, **options).p_value > 0.1


@pytest.mark.slow
def test_trials_of_unequal_length():
    a, b = sets()
    test = lsw.compare(
        KEY, [x[: 128 - 4 * i] for i, x in enumerate(a)], list(b[:, :120]), **OPTIONS
    )
    assert len(test.time) == 30 and test.significant[0, 19:24, 0, 1].all()


def test_epochs_are_compared_at_the_times_that_they_share():
    import mne

    info, (a, b) = mne.create_info(3, 128.0, "eeg"), (x.swapaxes(1, 2) for x in sets())
    early = mne.EpochsArray(np.concatenate([b[..., :32], a], -1), info, tmin=-0.25, verbose=False)
    test = lsw.compare(KEY, early, mne.EpochsArray(b, info, tmin=0, verbose=False), **OPTIONS)
    assert test.time[0] == 0
    assert_close(test.difference, lsw.compare(KEY, *sets(), **OPTIONS).difference, 1e-9)
    with pytest.raises(ValueError, match="share no times"):
        lsw.compare(KEY, early, mne.EpochsArray(b, info, tmin=5, verbose=False), **OPTIONS)


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.slow(optimised=True)
def test_fewer_trials_in_one_condition_are_no_difference(paired, float32):
    rng, band = np.random.default_rng(0), lsw.bands(fast=(0.1, 0.4))
    options = {"paired": paired, "smoothing": 8, "stride": 16, "replicates": 39, "batch_size": 50}

    p_value = jax.jit(lambda key, a, b: lsw.compare(key, a, b, band, **options).p_value)

    def rejects(run):
        a, b = (rng.normal(size=(12, trials, 64, 2)) for trials in (20, 5))
        return p_value(jax.random.key(run), a, b) < 0.0501

    assert_rate([rejects(run) for run in range(700)], 0.03, 0.07)


def test_too_few_units_say_how_many_are_needed():
    a, b = sets()
    for message, call in {
        "at least 4 trials in each": lambda: lsw.compare(KEY, a[:3], b[:3]),
        "at least 6 trials in each": lambda: lsw.compare(KEY, a[:5], b[:5], paired=True),
        "at least 4 subjects": lambda: lsw.compare(KEY, a, b, subjects=([0] * 12, [1] * 12)),
        "needs 19 or more": lambda: lsw.compare(KEY, a, b, replicates=10),
        "as many trials in each set": lambda: lsw.compare(KEY, a, b[1:], paired=True),
        "must be trials": lambda: lsw.compare(KEY, a[0], b[0]),
        "same channels": lambda: lsw.compare(KEY, a, b[..., :2]),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow(optimised=True)
def test_size_on_real_trials_and_power(float32):
    returns = lsw.datasets.eu_stock_returns().to_numpy().reshape(32, 32, 4)
    assert_rate(conditions.comparison_rejections(conditions.split(8, 24, returns), 600), 0.03, 0.07)
    assert_rate(conditions.comparison_rejections(conditions.planted_sets(None), 30), 0.9, 1)
