"""`jaxlsw.core` against the formulas, and against the labelled calls that run it."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlsw as lsw
from jaxlsw import core

from .. import oracle
from ..support import KEY, assert_close, correlated

X = correlated(64, 3)
PAPER = {"bias_correct": True, "regularise": "minimal"}
BANDS = lsw.bands(a=(0.2, 0.4), b=(0.05, 0.2))


def compiled(function, *static, **options):
    return jax.jit(lambda first: function(first, *static, **options))


def test_each_step_is_its_formula():
    weights = [lsw.daniell(5).weights] * 3
    d = compiled(core.transform, "db2", 3)(X)
    smoothed = compiled(core.periodogram, 5)(d)
    corrected = compiled(core.correct, "db2")(smoothed)
    assert_close(d, oracle.transform(X, "db2", 3), 1e-12)
    assert_close(smoothed, oracle.estimate(X, "db2", weights, bias_correct=False), 1e-12)
    assert_close(corrected, oracle.estimate(X, "db2", weights), 1e-12)
    floored, marks = compiled(core.floor_with_marks, deviation=X.std(0), tol=0.01)(corrected)
    expected, raised = oracle.floor(np.asarray(corrected), X.std(0), 0.01)
    assert_close(floored, expected, 1e-7)
    assert raised.any() and (marks == raised).all()
    assert_close(compiled(core.coherence)(floored), oracle.coherence(expected), 1e-7)
    assert_close(compiled(core.partial_coherence)(floored), oracle.coherence(expected, True), 1e-5)
    assert_close(
        compiled(core.variance, "db2", 5)(expected),
        oracle.variance(expected, "db2", weights),
        1e-10,
    )
    z = np.asarray(jax.random.normal(KEY, (3, 128, 3)))
    assert_close(
        compiled(core.simulate, expected, "db2")(KEY), oracle.simulate(expected, z, "db2"), 1e-10
    )


@pytest.mark.parametrize(
    ("wavelet", "options"),
    [("db2", {"levels": 3}), ("haar", {"levels": 2, "stride": 5}), (BANDS, {})],
    ids=["octaves", "strided", "bands"],
)
def test_it_is_the_labelled_estimator(wavelet, options):
    x = X * [1, 30, 0.01]
    s = lsw.estimate(x, wavelet, smoothing=6, bias_correct=wavelet != BANDS, tol=1e-13, **options)
    found = compiled(core.estimate, wavelet, 6, **options)(x)
    assert_close(found, s.values, 1e-9)
    assert_close(compiled(core.coherence)(found), lsw.coherence(s).values, 1e-7)


def test_it_is_the_labelled_bootstrap():
    s = lsw.estimate(X, levels=2, smoothing=6, **PAPER)
    expected = lsw.bootstrap(
        KEY, s, 4, method="percentile", statistic=lsw.coherence, keep_draws=True
    )
    found = compiled(core.bootstrap, s.values, "haar", 6, 4, core.coherence)(KEY)
    assert_close(found, expected.draws, 1e-5)


def test_the_labelled_calls_run_the_core():
    entered = set()

    def note(frame, event, _):
        if event == "call" and frame.f_code.co_filename == core.__file__:
            entered.add(frame.f_code.co_name)

    def calls(x):
        s = lsw.estimate(x, levels=2)
        return lsw.bootstrap(KEY, s, 4, method="percentile"), lsw.variance(s), lsw.coherence(s)

    sys.setprofile(note)
    try:
        jax.eval_shape(calls, correlated(77, 2))
    finally:
        sys.setprofile(None)
    steps = (
        "transform periodogram correct floor_with_marks transfer simulate_from variance coherence"
    )
    assert entered >= set(steps.split())


@pytest.mark.parametrize("stride", [1, 32])
def test_weights_leave_coefficients_out(stride):
    rng = np.random.default_rng(0)
    d, weights = rng.normal(size=(2, 96, 3, 2)) @ [1, 1j], rng.random((2, 96))
    weights[0, 20:45] = 0
    window = oracle.smoothing_matrix(lsw.daniell(4).weights, 96)[::stride] * weights[:, None]
    with np.errstate(invalid="ignore"):
        expected = np.einsum(
            "jka,jap,jaq->jkpq", window / window.sum(-1, keepdims=True), d, d.conj()
        )
    d[0, 20:45] = np.nan
    found = jax.jit(lambda d, w: core.periodogram(d, 4, stride=stride, weights=w))(d, weights)
    assert np.isnan(expected).any()
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_blocks_and_whole_windows_pool_their_trials():
    d = np.random.default_rng(0).normal(size=(4, 2, 23, 3))
    blocks = d[:, :, :20].reshape(4, 2, 4, 5, 3)
    expected = np.einsum("njbtp,njbtq->jbpq", blocks, blocks) / 20
    assert_close(compiled(core.block_periodogram, 5)(d), expected, 1e-12)
    assert_close(compiled(core.periodogram, 2, stride=5, mirrored=False)(d), expected, 1e-12)


def test_both_floors_ignore_units_and_the_relative_one_keeps_its_share():
    smoothed = compiled(core.periodogram, 6)(oracle.transform(X, "haar", 3))
    spectrum, reference = (compiled(core.correct, "haar", share=c)(smoothed) for c in (1.0, 0.0))
    units, floor = np.outer([1, 1e3, 1e-3], [1, 1e3, 1e-3]), jax.jit(core.floor)
    for given in ([spectrum], [spectrum, reference]):
        scaled = floor(*(np.asarray(each) * units for each in given))
        assert_close(np.asarray(scaled) / units, floor(*given), 1e-9)
    shares = np.linalg.eigvals(np.linalg.solve(reference, floor(spectrum, reference))).real
    assert shares.min() == pytest.approx(0.12, rel=1e-5)


def test_a_gradient_reaches_the_data_and_the_window():
    def loss(x, width):
        return core.coherence(core.estimate(x, "haar", lsw.gaussian(width, 8), levels=2)).sum()

    loss, step = jax.jit(jax.value_and_grad(loss, (0, 1))), 1e-6 * correlated(64, 3, seed=1)
    (by_x, by_width), change = (
        loss(X, 3.0)[1],
        loss(X + step, 3 + 1e-6)[0] - loss(X - step, 3 - 1e-6)[0],
    )
    assert np.sum(by_x * step) + 1e-6 * by_width == pytest.approx(float(change) / 2, rel=1e-4)


def test_misuse_is_named():
    d, spectrum = jnp.ones((2, 16, 2)), jnp.ones((2, 16, 2, 2))
    for message, call in {
        r"shape \(time, channel\)": lambda: core.transform(jnp.ones(16), "haar"),
        r"shape \(level, time, channel\)": lambda: core.periodogram(d[0], 2),
        r"weights must be \(level, time\)": lambda: core.periodogram(d, 2, weights=jnp.ones(16)),
        "too short for it": lambda: core.periodogram(d, 8),
        "'auto' or 'gcv'": lambda: core.estimate(X, "haar", "auto"),
        "Use jax.vmap": lambda: core.correct(spectrum[None], "haar"),
        "the spectrum's shape": lambda: core.floor(spectrum, spectrum[:1]),
        "belongs to the wavelet model": lambda: core.variance(jnp.ones((2, 64, 1, 1)), BANDS, 2),
        "must be a key": lambda: core.simulate(0, spectrum, "haar"),
    }.items():
        with pytest.raises((TypeError, ValueError), match=message):
            call()
