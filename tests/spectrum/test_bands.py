"""Complex banks: bands and Morlet's, with phase and lag."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw
from benchmarks import bands, signals
from benchmarks.bands import BANDS, in_bands, mean

from ..support import DATA, KEY, assert_close, correlated

A, B = signals.eeg_like(np.random.default_rng(0), 4100, 2).T
TIME = np.arange(4096) / 128
WIDE = lsw.bands(fast=(0.25, 0.45), slow=(0.05, 0.25))
X = np.column_stack([A[1:129], A[:128]]) + 0.05 * correlated(128, 2)


def small(x=X, **options):
    return lsw.estimate(x, WIDE, **{"smoothing": 20} | options)


def later(samples):
    return in_bands(A[samples:][: 4096 - 2], A[: 4096 - 2])


@pytest.mark.slow
def test_a_delay_keeps_the_coherence_and_is_measured():
    assert mean(lsw.coherence(later(3)))[1] >= 0.9 and mean(lsw.coherence(later(6)))[1] >= 0.9
    lag = lsw.lag(later(2))
    np.testing.assert_allclose(mean(lag), 2 / 128, rtol=0.05)
    np.testing.assert_allclose(lag.pair(1, 0), -lag.pair(0, 1), atol=1e-12)
    assert (mean(lsw.phase(later(2))) > 0).all() and lag.reliable[..., 0, 1].all()


def test_a_delay_that_changes_is_followed():
    s, delay = bands.drifting(A[:4094])
    assert np.sqrt(np.mean((np.asarray(lsw.lag(s).pair(0, 1)[1]) - delay) ** 2)) < 0.004


def test_mixing_and_hum_make_no_false_link():
    a, b = A[:4094], B[:4094]
    assert np.abs(mean(lsw.imaginary_coherence(in_bands(a + 0.6 * b, 0.6 * a + b)))).max() < 0.1
    noise, hum = (
        np.random.default_rng(0).normal(size=(2, 4094)),
        10 * np.sin(100 * np.pi * TIME[2:]),
    )
    plain, hummed = (mean(lsw.coherence(in_bands(*each))) for each in (noise, noise + hum))
    np.testing.assert_allclose(hummed, plain, atol=0.02)
    assert plain.max() < 0.3


def test_power_is_the_variance_in_the_band():
    middle, edge = (2 * np.sin(2 * np.pi * hertz * TIME[2:]) for hertz in (10.5, 8.2))
    s = in_bands(middle, edge)
    assert s.level("alpha")[:, 0, 0].mean().real == pytest.approx(2, rel=0.05)
    assert s.pair(1, 1).mean(axis=1).sum().real == pytest.approx(2, rel=0.05)


@pytest.mark.slow
def test_agreement_with_the_peers_stored_numbers():
    found = bands.differences(bands.shared_series(), np.load(DATA / "peers.npz"))
    assert all(np.less(list(found.values()), [0.001, 0.1, 0.03]))


@pytest.mark.parametrize("smoothing", [20, lsw.fejer(20, 2), "auto"], ids=str)
@pytest.mark.slow
def test_a_stride_by_products_is_a_slice(smoothing):
    x = np.stack([X, X[::-1]])
    whole, strided = (small(x, pool=True, smoothing=smoothing, stride=n).values for n in (1, 24))
    assert_within_the_stated_tolerance(strided, whole[:, ::24])
    np.testing.assert_allclose(whole, whole.mT.conj(), atol=1e-13)


def assert_within_the_stated_tolerance(found, exact):
    size = np.sqrt(np.einsum("ltpp->ltp", exact).real)
    errors = np.abs(found - exact) / size[..., None] / size[..., None, :]
    assert np.sqrt(np.mean(errors**2)) < 0.01 and errors.max() < 0.07


@pytest.mark.parametrize(
    ("channels", "stride", "smoothing"), [(2, 40, 100), (6, 64, 128), (3, 35, lsw.gaussian(30.0))]
)
@pytest.mark.parametrize("bank", [lsw.morlet(0.02, 0.2, 1), lsw.bands(a=(0.03, 0.1))], ids=str)
def test_coefficients_at_their_own_rate_give_the_sums_of_all(bank, channels, stride, smoothing):
    x = np.random.default_rng(0).normal(size=(3001, channels))
    s = lsw.estimate(x, bank, stride=stride, smoothing=smoothing, boundary="reflect")
    assert max(run.step for run in s._recipe.runs()) > 3
    gains = 2**0.5 * s._recipe.basis.gains(np.arange(6002) / 6002)[..., None]
    d = np.fft.ifft(np.fft.fft(np.vstack([x, x[::-1]]), axis=0) * gains, axis=1)[:, :3001]
    weights = np.asarray(s.smoothing.weights)
    d = np.pad(d, [(0, 0), (len(weights) // 2,) * 2, (0, 0)], "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(d, len(weights), axis=1)[:, ::stride]
    assert_within_the_stated_tolerance(s.values, (windows * weights) @ windows.conj().mT)


@pytest.mark.slow
def test_partial_coherency_is_its_formula():
    s = small(np.column_stack([X, B[:128] + A[2:130]]))
    inverse = np.linalg.inv(s.values)
    size = np.sqrt(np.diagonal(inverse, axis1=2, axis2=3).real)
    expected = -inverse / size[..., None] / size[..., None, :]
    np.testing.assert_allclose(lsw.coherency(s, partial=True).values, expected, atol=1e-9)
    assert_close(lsw.partial_coherence(s).values, np.abs(expected), 1e-9)
    assert_close(lsw.phase(s, partial=True).pair(0, 2), np.angle(expected[..., 0, 2]), 1e-8)


@pytest.mark.slow
def test_simulation_gives_back_the_spectrum():
    truth = np.array([[[2, 1j], [-1j, 1]], [[5, 1 - 1j], [1 + 1j, 3]]])
    s = lsw.Spectrum(np.repeat(truth[:, None], 128, axis=1), WIDE)
    found = small(lsw.simulate(KEY, s, 400), pool=True).values.mean(axis=1)
    np.testing.assert_allclose(found, truth, atol=0.15)


@pytest.mark.slow
def test_the_interval_for_a_phase_goes_round_the_circle():
    s = small(np.column_stack([X[:, 0], -X[:, 0]]) + 0.03 * correlated(128, 2, seed=1))
    band = lsw.bootstrap(KEY, s, 30, statistic=lsw.phase)
    lower, upper = map(np.asarray, band.pair(0, 1))
    assert (upper - lower)[1].max() < 1 and np.abs(upper + lower)[1].min() > 5
    assert lsw.bootstrap(KEY, s, 4).upper.dtype.kind == "c"


@pytest.mark.slow(optimised=True)
def test_size_power_and_coverage(float32):
    rng, rejected, covered = np.random.default_rng(0), [], []
    for i in range(60):
        z, key = rng.normal(size=(513, 4)), jax.random.key(i)
        s = lsw.estimate(
            np.column_stack([z[1:, 0], z[:-1, 0] + z[1:, 1], z[1:, 2]]), WIDE, stride=32
        )
        rejected.append(
            (lsw.coherence_test(key, s, 39).p_values[:, :, 0, 1:] < 0.0501).mean(axis=(0, 1))
        )
        lower, upper = lsw.bootstrap(key, s, 60, statistic=lsw.lag).pair(0, 1)
        covered.append(((lower <= 1) & (upper >= 1)).mean())
    power, size = np.mean(rejected, axis=0)
    assert power > 0.8 and 0.03 <= size <= 0.07 and 0.92 <= np.mean(covered) <= 0.99


@pytest.mark.slow
def test_transformations_precision_and_units():
    def total(x):
        s = small(x)
        return (lsw.lag(s).values + lsw.partial_coherence(s).values)[..., 0, 1].sum()

    both, step = jax.jit(jax.vmap(jax.value_and_grad(total))), 1e-7 * correlated(128, 2, seed=2)
    values, gradients = both(np.stack([X, X + step, X - step]))
    assert np.sum(gradients[0] * step) == pytest.approx(float(values[1] - values[2]) / 2, rel=1e-4)
    with jax.enable_x64(False):
        single = float(total(X * [1e-13, 1e9]))
        text = jax.jit(jax.grad(total)).trace(X).lower(lowering_platforms=("cuda",)).as_text()
    assert single == pytest.approx(float(values[0]), rel=1e-3) and "callback" not in text


@pytest.mark.slow
def test_labels_files_and_plots(tmp_path):
    s = small(pd.DataFrame(X, columns=["a", "b"]))
    for result in (s, lsw.phase(s)):
        result.save(tmp_path / "result.npz")
        loaded = lsw.load(tmp_path / "result.npz")
        pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert loaded.to_xarray().sel(level="slow").shape == (128, 2, 2)
    assert s.cone_of_influence[:, :3].all() and not s.cone_of_influence[:, 20:-20].any()
    assert "phase" in {
        c.get_label() for c in lsw.coherence(s).plot(pair=(0, 1), kind="image").collections
    }
    assert "hsv" in loaded.plot(pair=(0, 1), kind="image").collections[0].get_cmap().name
    unrelated = lsw.lag(small(np.random.default_rng(0).normal(size=(128, 2)))).plot("slow", (0, 1))
    assert np.isnan(unrelated.lines[0].get_ydata()).mean() > 0.5
    assert "up to a period" in unrelated.get_title()


@pytest.mark.slow
def test_slow_data_are_described_in_periods():
    monthly = pd.DataFrame(X, pd.period_range("2000-01", periods=128, freq="M"))
    s = lsw.estimate(monthly, lsw.bands(quick=("3 months", "1 year")))
    assert "3–12 months" in lsw.coherence(s).plot("quick", (0, 1)).get_title()
    assert (
        "a sample every 1 month" in repr(s)
        and "Hz" not in lsw.estimate(monthly, levels=3).summary()
    )


def test_a_band_too_slow_for_any_window_is_a_warning():
    with pytest.warns(lsw.DataWarning, match="independent stretches of slow"):
        lsw.estimate(X, lsw.bands(slow=(0.02, 0.04)))


MISTAKES = {
    "'a' is empty": lambda: lsw.bands(a=(8, 8)),
    "'a' is reversed": lambda: lsw.bands(a=(13, 8)),
    "'beta' reaches 30 Hz, above the Nyquist": lambda: lsw.estimate(X, BANDS, sampling_rate=40),
    "'theta' is too slow": lambda: lsw.estimate(X, BANDS, sampling_rate=1000),
    "'theta' reaches 8, which looks like Hz": lambda: lsw.estimate(X, BANDS),
    "not a period": lambda: lsw.bands(a=("2 moons", "3 moons")),
    "no level 'gamma'; there are 'fast'": lambda: small().level("gamma"),
    "lag needs a complex spectrum.*lsw.bands": lambda: lsw.lag(lsw.estimate(X, levels=3)),
    "variance .*no meaning.*lsw.bootstrap": lambda: lsw.variance(small()),
    "autocovariance .*lsw.lag": lambda: lsw.autocovariance(small(), 2),
    "needs octave levels": lambda: lsw.transform(X, WIDE),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()
