"""Signals with rhythms, hum and steep spectra, on which the paper's estimator is wrong."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxlsw as lsw
from benchmarks import real, signals
from jaxlsw._spectrum.degenerate import dependence_of

from .. import oracle
from ..support import KEY, assert_close, correlated, small_estimate

EEG = signals.eeg_like(np.random.default_rng(0), 2048, 12)
DEFAULT = partial(real.ours, wavelet="db4")
PAPERS = partial(DEFAULT, **real.PAPER)
AUTO = partial(DEFAULT, smoothing="auto")


@pytest.mark.slow
def test_a_near_copy_is_coherent_at_every_level():
    assert real.near_copy(PAPERS, EEG[:, 0]) < 0
    assert real.near_copy(DEFAULT, EEG[:, 0]) >= 0.9


@pytest.mark.slow
def test_a_pair_does_not_depend_on_the_other_channels():
    assert real.among_others(DEFAULT, EEG.cumsum(axis=1)) <= 0.05


@pytest.mark.slow(optimised=True)
def test_planted_coherence_is_found():
    draw = partial(signals.eeg_like, length=2048, count=3)
    assert real.planted_error(DEFAULT, draw, 8) <= 0.33
    assert real.planted_error(AUTO, draw, 8) <= 0.22


def test_a_shared_rhythm_makes_no_negative_coherence_beside_it():
    assert real.beside_a_rhythm(PAPERS) < -0.9
    assert real.beside_a_rhythm(DEFAULT) > -0.2


@pytest.mark.slow(optimised=True)
def test_leakage_is_still_corrected_where_the_model_fits():
    np.testing.assert_allclose(real.alternating_links(DEFAULT), [0.7, -0.7, 0.7], atol=0.15)


@pytest.mark.slow
def test_the_stocks_keep_the_papers_figures_and_do_not_swing():
    s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7", align=False, boundary="periodic")
    direct = lsw.partial_coherence(s)
    assert s.correction == 1
    assert round(float(lsw.coherence(s).pair("SMI", "CAC")[0].mean()), 2) == 0.63
    assert round(float(direct.pair("SMI", "CAC")[0].mean()), 2) == 0.16
    assert np.abs(direct.level(2)[:, *np.tril_indices(4, -1)]).max() < 0.95


@pytest.mark.slow
def test_the_summary_says_that_the_correction_was_reduced():
    s = lsw.estimate(EEG[:, :2], "db4")
    assert s.correction == 0 and s.misfit.shape == (2,) and s.misfit.min() > 8
    assert "reduced to 0%" in s.summary() and "leak in from" in " ".join(s.summary().split())
    assert "reduced" not in small_estimate().summary() and small_estimate().misfit.max() < 4


def test_forcing_the_model_on_data_that_do_not_fit_is_a_warning():
    with pytest.warns(lsw.DataWarning, match="does not fit 'X1', 'X2'.*bias_correct"):
        assert lsw.estimate(EEG[:, :2], "db4", **real.PAPER).correction == 1


def test_the_correction_is_a_blend_of_the_two_linear_estimates():
    x = correlated() + 2 * np.sin(2.6 * np.arange(128))[:, None]
    s, weights = small_estimate(x), [lsw.daniell(8).weights] * 3
    share, kept = float(s.correction), ~np.asarray(s.floored)
    assert (
        0 < share < 1
        and share == pytest.approx((8 - s.misfit.max()) / 4, abs=1 / 32)
        and kept.any()
    )
    white = np.linalg.inv(oracle.matrix_a("haar", 3)).sum(axis=1)[:, None, None, None]
    blend = share * oracle.estimate(x, "haar", weights)
    blend += (1 - share) * white * oracle.estimate(x, "haar", weights, bias_correct=False)
    assert_close(s.values[kept], blend[kept], 1e-10)
    assert_close(
        small_estimate(x, regularise=False).values, oracle.estimate(x, "haar", weights), 1e-10
    )


def test_the_relative_floor_commutes_with_mixing_and_leaves_a_share():
    x, mixing = correlated(), np.random.default_rng(1).normal(size=(3, 3))
    s = small_estimate(x)
    assert s.floored.any()
    assert_close(small_estimate(x @ mixing.T).values, mixing @ s.values @ mixing.T, 1e-6)
    white = np.linalg.inv(oracle.matrix_a("haar", 3)).sum(axis=1)[:, None, None, None]
    seen = white * oracle.estimate(x, "haar", [lsw.daniell(8).weights] * 3, bias_correct=False)
    assert np.linalg.eigvalsh(s.values - 0.12 * seen).min() > 0


@pytest.mark.slow
def test_negative_weights_give_a_definite_estimate_of_ordinary_size():
    s = small_estimate(smoothing=lsw.dirichlet(8, 3))
    assert np.isfinite(np.linalg.cholesky(s.values)).all()
    raw = small_estimate(smoothing=lsw.dirichlet(8, 3), regularise=False)
    assert s.values.max() < 3 * raw.values.max()


@pytest.mark.parametrize("decimals", [1, 2, 3])
def test_an_average_reference_is_seen_through_rounding(decimals, precision):
    x = correlated()
    referred = x - x.mean(axis=1, keepdims=True)
    exact, rounded = (
        small_estimate(each, bias_correct=False)
        for each in (referred, np.round(referred, decimals))
    )
    np.testing.assert_allclose(
        *(lsw.partial_coherence(s).values for s in (exact, rounded)), atol=2 * 10.0**-decimals
    )
    assert dependence_of(rounded).involved.all()
    assert not dependence_of(small_estimate(np.round(x, decimals))).involved.any()


def test_a_silent_stretch_is_finite_and_named(precision):
    x = correlated()
    x[40:80, 1] = 0
    with pytest.warns(lsw.DataWarning, match="'X2' is silent.*sample 40 to sample 79"):
        assert np.isfinite(lsw.coherence(small_estimate(x)).values).all()


def test_replicates_keep_the_datas_correction():
    s = small_estimate(correlated() + 20 * np.sin(2.6 * np.arange(128))[:, None])
    band = lsw.bootstrap(KEY, s, 4, method="percentile", statistic=lambda s: s.correction)
    assert s.correction == 0 == band.upper
    assert jax.jit(lambda s: s.correction)(s) == 0
