"""JAX as users set it up. The whole suite also runs under strict rank and dtype promotion."""

import gc
import re

import jax
import numpy as np
import optax
import pytest

import jaxlsw as lsw
from jaxlsw._numerics import compiling

from ..support import (
    KEY,
    assert_close,
    correlated,
    finish,
    no_compilation,
    small_estimate,
    start_python,
)


@pytest.mark.slow
def test_under_a_transfer_guard(tmp_path):
    with jax.transfer_guard("disallow"):
        s = small_estimate()
        lsw.coherence(s).sel(0, 1).plot(1)
        lsw.bootstrap(KEY, s, 12, method="percentile", batch_size=4).to_frame()
        s.save(tmp_path / "s.npz")
        assert "floored" in lsw.load(tmp_path / "s.npz").summary()
        assert jax.config.values["jax_numpy_rank_promotion"] == "raise"


@pytest.mark.parametrize("implementation", ["rbg", "unsafe_rbg"])
@pytest.mark.slow
def test_other_generators_do_not_depend_on_the_batch(implementation):
    key, s = jax.random.key(0, impl=implementation), small_estimate(regularise="minimal")
    one, four = (
        lsw.bootstrap(key, s, 4, method="percentile", batch_size=size, keep_draws=True).draws
        for size in (1, 4)
    )
    assert_close(one, four, 1e-12)
    assert_close(lsw.simulate(key, s, 3)[2], lsw.simulate(jax.random.fold_in(key, 2), s), 1e-12)


@pytest.mark.slow
def test_trial_axes_do_not_raise_the_rank_of_any_sum(float32):
    s = lsw.Spectrum(np.broadcast_to(np.eye(9), (2, 2, 3, 2, 16, 9, 9)))
    text = jax.jit(lambda key: lsw.simulate(key, s, 4)).lower(KEY).as_text()
    sums = re.findall(r"stablehlo.reduce\(.*stablehlo.add.*?\(tensor<([\dx]*)", text)
    assert sums and max(shape.count("x") for shape in sums) < 7
    assert np.isfinite(lsw.simulate(KEY, s, 4)).all()


def test_lapack_is_called_one_matrix_at_a_time_wherever_the_default_is(monkeypatch):
    from jaxlsw._numerics import lapack

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    text = jax.jit(lapack.eigh).lower(np.ones((5, 9, 9))).as_text()
    (call,) = re.findall(r"custom_call @lapack.*", text)
    assert "5x9x9" not in call


@pytest.mark.slow
def test_transforms_from_several_threads_do_not_deadlock():
    code = """
import jax, numpy as np, jaxlsw as lsw
x = np.random.default_rng(0).normal(size=(8192, 4))
print(lsw.stationarity_test(jax.random.key(0), x, replicates=19, levels=3).p_value)
"""
    assert 0 < float(finish(start_python(code)).split()[-1]) <= 1


@pytest.mark.slow
def test_trials_share_one_progress_bar(capsys):
    s = small_estimate(correlated(trials=(2, 3)))
    lsw.bootstrap(KEY, s, 12, method="percentile", progress=True)
    printed = capsys.readouterr().err
    assert "72/72" in printed and "12/12" not in printed


@pytest.mark.slow
def test_a_second_process_finds_what_the_first_compiled(tmp_path):
    code = """
import sys, jax, jaxlsw
jaxlsw.transform(list(range(16)))
jaxlsw.cache_compilations(sys.argv[1])
jax.monitoring.register_event_listener(lambda name, **_: print(name))
jaxlsw.transform(list(range(8)))
"""
    (tmp_path / "notes.txt").write_text("mine")
    first, second = (finish(start_python(code, tmp_path)) for _ in range(2))
    assert "cache_misses" in first and "cache_hits" in second and "cache_misses" not in second
    assert (tmp_path / "notes.txt").read_text() == "mine"
    with pytest.raises(OSError, match="cannot be kept in .*notes.txt"):
        lsw.cache_compilations(tmp_path / "notes.txt")


@pytest.mark.slow
def test_old_programs_of_ours_are_dropped_and_the_users_are_kept(monkeypatch):
    monkeypatch.setattr(compiling, "_MOST_OF_ONE", 3)
    own, client = jax.jit(lambda x: x + 1), jax.devices()[0].client
    own(np.ones(3))

    def live_after(lengths):
        for length in lengths:
            lsw.transform(np.arange(length) ** 2.0, levels=1)
        gc.collect()
        return len(client.live_executables())

    assert live_after(range(20, 24)) == live_after(range(24, 30))
    with no_compilation():
        own(np.ones(3)), live_after([27, 28, 29])


@pytest.mark.slow
def test_lookahead():
    x, ahead = correlated(128, 2), optax.lookahead(optax.adam(0.05), 5, 0.5)
    result = lsw.fit(x, levels=3, optimiser=ahead)
    assert result.converged and result.loss[-1] < result.loss[0]
    with pytest.raises(TypeError, match="lookahead must be the outermost"):
        lsw.fit(x, levels=3, optimiser=optax.chain(optax.clip(1), ahead))
