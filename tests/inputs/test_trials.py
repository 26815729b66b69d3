import numpy as np
import pytest
import xarray as xr

import jaxlsw as lsw
from jaxlsw._inputs.trials import contrasts

from ..support import KEY, assert_close, correlated, small_estimate


def plain(x, **options):
    return small_estimate(x, bias_correct=False, **options)


@pytest.mark.parametrize("stride", [1, 16])
@pytest.mark.slow
def test_each_time_is_the_mean_of_the_trials_that_reach_it(stride):
    x = correlated(trials=(3,))
    s = plain([x[0, :64], x[1], x[2]], pool=True, stride=stride)
    times = np.arange(0, 128, stride)
    for at, reaching in ((times < 48, x), (times > 72, x[1:])):
        assert_close(
            s.values[:, at], plain(reaching, pool=True, stride=stride).values[:, at], 1e-12
        )
    assert "of 64 to 128 samples" in repr(s)


@pytest.mark.slow
def test_fewer_trials_give_a_wider_interval(tmp_path):
    x = correlated(trials=(8,))
    plain([x[0], x[1], *x[2:, :64]], pool=True).save(tmp_path / "s.npz")
    s = lsw.load(tmp_path / "s.npz")
    for interval in (
        lsw.confidence_interval(s, statistic=lsw.coherence),
        lsw.bootstrap(KEY, s, 60, statistic=lsw.coherence),
    ):
        lower, upper = np.arctanh(np.array(interval.pair(0, 1)))[:, 0]
        assert (upper - lower)[80:115].mean() / (upper - lower)[10:50].mean() == pytest.approx(
            2, 0.2
        )


def test_pool_names_an_axis_or_a_dimension():
    x = correlated(trials=(2, 3))
    expected = np.stack([plain(condition, pool=True).values for condition in x])
    labelled = xr.DataArray(x, dims=("condition", "trial", "time", "channel")).transpose(
        "trial", ...
    )
    for given, pool in ((x, [1]), (x, -3), (x.swapaxes(0, 1), (0,)), (labelled, "trial")):
        assert_close(plain(given, pool=pool).values, expected, 1e-12)
    everything = plain(x, pool=True).values
    assert everything.ndim == 4
    with pytest.warns(lsw.DataWarning, match=r"pool=1 means True.*pool=\[1\]"):
        assert_close(plain(x, pool=1).values, everything, 1e-12)
    for pool in ("subject", [2], -1):
        with pytest.raises(ValueError, match="is no trial axis"):
            plain(labelled, pool=pool)


@pytest.mark.parametrize("ragged", [False, True])
def test_an_evoked_response_is_taken_out_and_the_power_kept(ragged):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(8, 128, 3)) + 3 * rng.normal(size=(128, 1))
    x = [each[: 128 - 8 * (i % 2)] for i, each in enumerate(x)] if ragged else x
    assert lsw.coherence(plain(x, pool=True)).pair(0, 1).mean() > 0.8
    induced = plain(x, pool=True, remove_evoked=True)
    assert abs(lsw.coherence(induced).pair(0, 1).mean()) < 0.1
    assert np.einsum("tpp->", induced.level(1)) / (3 * 128) == pytest.approx(1, abs=0.08)


def test_misuse():
    x = correlated(trials=(2,))
    with pytest.raises(ValueError, match="differ in length, from 64 to 128.*pool=True"):
        lsw.estimate([x[0], x[1, :64]])
    with pytest.raises(ValueError, match="needs two or more"):
        lsw.estimate(x[0], remove_evoked=True)


@pytest.mark.parametrize("lengths", [(8, 8, 8, 8), (5, 8, 8, 3)])
def test_contrasts_are_independent_and_keep_the_induced_power(lengths):
    impulses = np.eye(4)[..., None] * np.ones(8)
    found = contrasts(impulses, lengths, False)
    for time in range(8):
        reaching = np.array(lengths) > time
        rows = found[np.delete(reaching, np.argmax(lengths)), :, time][:, reaching]
        np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-12)
        np.testing.assert_allclose(rows.sum(axis=1), 0, atol=1e-12)
