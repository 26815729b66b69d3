"""Every numerical call under `jit` and `vmap`, in both precisions, compiled once."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw

from .. import oracle
from ..support import (
    KEY,
    assert_close,
    correlated,
    finish,
    no_compilation,
    small_estimate,
    start_python,
)


def estimate(x):
    return small_estimate(x, tol=1e-3)


CALLS = {
    "transform": lambda x: lsw.transform(x, "db2"),
    "estimate": lambda x: estimate(x).values,
    "gcv": lambda x: estimate(x).gcv,
    "coherence": lambda x: lsw.coherence(estimate(x)).values,
    "partial_coherence": lambda x: lsw.partial_coherence(estimate(x)).values,
    "transfer": lambda x: lsw.transfer(estimate(x)),
    "simulate": lambda x: lsw.simulate(KEY, estimate(x), 2),
    "standard_error": lambda x: lsw.standard_error(estimate(x)).values,
    "confidence_interval": lambda x: lsw.confidence_interval(estimate(x)).upper,
    "bootstrap": lambda x: lsw.bootstrap(KEY, estimate(x), 6).upper,
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_jit_of_vmap_gives_the_eager_answer_and_nothing_recompiles(name):
    call, x = CALLS[name], correlated(channels=2, trials=(2,))
    first = call(pd.DataFrame(x[0], columns=["a", "b"]))
    with no_compilation():
        second = call(pd.DataFrame(x[1], pd.date_range("2020", periods=128), ["c", "d"]))
    assert_close(jax.jit(jax.vmap(call))(x), [first, second], 1e-9)


def test_results_pass_through_jit_with_their_labels():
    for names in (("a", "b", "c"), ("x", "y", "z")):
        result = jax.jit(lsw.coherence)(small_estimate(channels=names))
        assert result.channels == names


@pytest.mark.slow
def test_calls_on_concrete_data_work_inside_jit():
    x = correlated(channels=2)
    s = estimate(x)

    def total(key):
        bootstrap = lsw.bootstrap(key, s, 6).upper + lsw.bootstrap(KEY, s, 6, batch_size=2).lower
        return bootstrap + estimate(x).values + lsw.partial_coherence(s).values

    assert_close(jax.jit(total)(KEY), total(KEY), 1e-9)


@pytest.mark.slow
def test_float32_is_within_1e_4_at_the_first_four_levels():
    def results():
        s = lsw.estimate(lsw.datasets.eu_stock_returns(), "db7")
        return s.values[:4], lsw.standard_error(s).values[:4], lsw.coherence(s).values[:2]

    with jax.enable_x64(False):
        single = results()
    for narrow, wide in zip(single, results(), strict=True):
        assert (narrow.dtype, wide.dtype) == (np.float32, np.float64)
        assert_close(narrow, wide, 1e-4)


@pytest.mark.slow
def test_bad_values_become_nan_under_tracing():
    x = correlated(channels=2)
    x[40, 1] = np.nan
    assert np.isnan(jax.jit(CALLS["coherence"])(x)[0, 40]).all()
    simulate = jax.jit(lambda values: lsw.simulate(KEY, lsw.Spectrum(values)))
    for matrix in ([[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]]):
        assert np.isnan(simulate(np.broadcast_to(np.array(matrix, float), (1, 16, 2, 2)))).all()


@pytest.mark.slow
def test_importing_changes_and_loads_nothing():
    code = """
import sys, jax
before = dict(jax.config.values)
import jaxlsw, numpy
assert dict(jax.config.values) == before
assert not jax._src.xla_bridge.backends_are_initialized()
jaxlsw.transform(numpy.arange(8.0))
assert not {"matplotlib", "pandas", "optax", "sklearn", "xarray"} & set(sys.modules)
"""
    finish(start_python(code))


@pytest.mark.parametrize("unit", [1, 1e-4, 1e-12, 1e9])
def test_spectra_can_be_averaged_and_added_as_pytrees(unit, precision):
    x = correlated(64, 2, trials=(3,)) * np.array([1, 1.5, 4])[:, None, None] * unit
    spectra = jax.jit(jax.vmap(small_estimate))(x)
    for combine in (np.mean, np.sum):
        combined = jax.tree.map(lambda leaf, by=combine: by(np.asarray(leaf), axis=0), spectra)
        expected = combine(np.asarray(spectra.values, float), axis=0)
        assert_close(combined.values, expected, 1e-6)
        assert_close(lsw.coherence(combined).values, oracle.coherence(expected), 1e-5)


@pytest.mark.slow
def test_imputing_a_complete_series_changes_nothing_under_jit():
    def results(x):
        s = small_estimate(x, missing="impute", pool=True)
        model = lsw.variance(s).values, lsw.bootstrap(KEY, s, 4, method="percentile").upper
        return s, *model, lsw.bootstrap(KEY, s, 4).upper

    x, traced = correlated(32, 2, trials=(8,)), jax.jit(results)
    (s, *found), (_, *expected) = traced(x), results(x)
    assert_close(found, expected, 1e-9)
    assert_close(lsw.variance(s).values, expected[0], 1e-9)
    x[0, 5, 0] = np.nan
    s, variance, percentile, robust = traced(x)
    assert np.isnan([variance, percentile]).all() and np.isfinite(robust).all()
    with pytest.raises(ValueError, match="does not allow for imputed values"):
        lsw.variance(s)
