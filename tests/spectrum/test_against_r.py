"""Agreement with numbers stored from R's mvLSW; see data/README.md."""

import numpy as np
import pytest

import jaxlsw as lsw
from jaxlsw._wavelets.filters import filters

from ..support import AS_R, DATA, KEY, assert_close

R = np.load(DATA / "mvlsw_reference.npz")
TIMES = R["times"]
RAW = {"regularise": False, **AS_R}


def test_worked_example():
    truth = lsw.datasets.worked_example(**AS_R)
    assert_close(truth.values[:, TIMES], R["worked/truth"], 1e-14)
    z = np.ones((10, 1024, 3))
    z[1] = R["worked/innovations_level_2"]
    assert_close(lsw.simulate(KEY, truth, noise=lambda *_: z), R["worked/x"], 1e-10)
    s = lsw.estimate(R["worked/x"], **RAW)
    assert_close(s.values[:, TIMES], R["worked/unregularised"], 1e-10)
    assert_close(s.gcv, R["worked/gcv"][0], 1e-10)
    assert "38.68027" in s.summary()


def test_stock_estimate():
    x = lsw.datasets.eu_stock_returns()
    assert_close(x.iloc[[0, -1]], R["stocks/x_ends"], 1e-12)
    s = lsw.estimate(x, "db7", **RAW)
    assert_close(s.values[:, TIMES], R["stocks/unregularised"], 1e-9)
    assert_close(s.gcv, R["stocks/gcv"][0], 1e-9)


def test_the_case_study_conclusions():
    x = lsw.datasets.eu_stock_returns()
    s = lsw.estimate(x, "db7", bias_correct=True, regularise="minimal", **AS_R)
    assert round(float(lsw.coherence(s).pair("SMI", "CAC")[0].mean()), 3) == 0.628
    assert round(float(lsw.partial_coherence(s).pair("SMI", "CAC")[0].mean()), 3) == 0.159
    assert np.round(100 * s.floored.mean(axis=1)[:5]).tolist() == [0, 11, 37, 73, 99]
    power = np.diagonal(s.values, axis1=2, axis2=3).sum(axis=0).mean(axis=0)
    assert np.mean(power / x.var()) == pytest.approx(1.02, abs=0.01)


@pytest.mark.parametrize("study", ["stocks", "fejer"])
def test_coherences_from_rs_spectrum(study):
    values = R[f"{study}/spectrum"]
    # The thinned times are too few for ten levels, so they are laid end to end.
    s = lsw.Spectrum(values.reshape(1, -1, *values.shape[2:]))
    for name in ("coherence", "partial_coherence"):
        assert_close(getattr(lsw, name)(s).values.reshape(values.shape), R[f"{study}/{name}"], 1e-9)


def check_variance(s, study, times, tolerance):
    np.testing.assert_allclose(lsw.variance(s).values[:, times], R[f"{study}/variance"], tolerance)
    interval = lsw.confidence_interval(s, method="plugin")
    assert_close(interval.lower[:, times], R[f"{study}/lower"], tolerance)
    assert_close(interval.upper[:, times], R[f"{study}/upper"], tolerance)


def test_stock_variance():
    values = R["stocks/spectrum_smi_cac"][..., [[0, 1], [1, 2]]]
    check_variance(lsw.Spectrum(values, "db7", **AS_R), "stocks", TIMES, 1e-3)


def test_variance_for_a_kernel_that_is_not_flat():
    s = lsw.Spectrum(R["fejer/spectrum"], "db2", smoothing=lsw.fejer(6, 3), **AS_R)
    check_variance(s, "fejer", slice(None), 1.5e-2)


@pytest.mark.parametrize("name", [name for name in lsw.wavelet_names() if name.startswith("Daub")])
def test_wavelets(name):
    assert_close(filters(name)[0], R[f"wavelets/{name}_lowpass"], 1e-8)
    assert_close(lsw.autocorrelation_inner_products(name, 6).A, R[f"wavelets/{name}_A"], 1e-8)
    s = lsw.estimate(R["wavelets/x"], name, smoothing=5, **RAW)
    assert_close(s.values[:, ::7], R[f"wavelets/{name}"], 1e-8)


def search(**options):
    return lambda: lsw.select_smoothing(R["kernels/x"], "haar", 20, **options, **AS_R)


KERNELS = {
    "daniell_2_4": lambda: lsw.daniell(2, 4),
    "modified_daniell_3_5": lambda: lsw.modified_daniell(3, 5),
    "fejer_6_3": lambda: lsw.fejer(6, 3),
    "dirichlet_6_2": lambda: lsw.dirichlet(6, 2),
    "by_level": lambda: [2, 4, 6, 8, 10, 12],
    "uncorrected_daniell_5": lambda: 5,
    "raw_periodogram": lambda: 0,
    "gcv_up_to_20": search(),
    "gcv_up_to_20_by_level": search(by_level=True),
    "gcv_up_to_20_levels_1_2": search(score_levels=[1, 2]),
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernels(name):
    correct = name not in ("uncorrected_daniell_5", "raw_periodogram")
    s = lsw.estimate(R["kernels/x"], smoothing=KERNELS[name](), bias_correct=correct, **RAW)
    assert_close(s.values[:, ::7], R[f"kernels/{name}"], 1e-10)
    kernels = s.smoothing if isinstance(s.smoothing, list) else [s.smoothing]
    assert [kernel.half_width for kernel in kernels] == R[f"kernels/{name}_half_width"].tolist()
    if name == "raw_periodogram":
        assert s.gcv == np.inf
    elif name == "dirichlet_6_2":
        # Smoothed values go negative, so the score is set by the floor, which is absolute in R.
        assert s.gcv == pytest.approx(R[f"kernels/{name}_gcv"][0], rel=0.5)
    else:
        scores = s.gcv_by_level[:2] if name.endswith("1_2") else s.gcv_by_level
        assert_close(
            scores if len(kernels) > 1 else [scores.sum()], R[f"kernels/{name}_gcv"], 1e-10
        )


@pytest.mark.parametrize(("wavelet", "tolerance"), [("haar", 1e-10), ("db2", 3e-2)])
def test_inner_products(wavelet, tolerance):
    b = lsw.autocorrelation_inner_products(wavelet, 5, 32, align=False).B
    assert_close(b[::-1], R[f"inner/B_{wavelet}"], tolerance)
