"""Strides, tiles, batches and passes change memory and no answer."""

import signal
import time

import jax
import numpy as np
import pytest

import jaxlsw as lsw

from ..support import KEY, assert_close, correlated, small_estimate, start_python


def temporary_bytes(function, *shapes):
    arguments = [jax.ShapeDtypeStruct(shape, "float64") for shape in shapes]
    return jax.jit(function).lower(*arguments).compile().memory_analysis().temp_size_in_bytes


@pytest.mark.parametrize("stride", [7, 500])
@pytest.mark.slow
def test_a_stride_is_a_slice(stride):
    full, strided = small_estimate(), small_estimate(stride=stride)
    assert_close(strided.values, full.values[:, ::stride], 1e-12)
    np.testing.assert_array_equal(strided.time, full.time[::stride])
    np.testing.assert_array_equal(strided.floored, full.floored[:, ::stride])
    assert_close(strided.gcv, full.gcv, 1e-12)


@pytest.mark.parametrize("stride", [1, 5])
def test_tiles_of_time_and_blocks_of_pairs_join_up(stride):
    x = correlated(5003, 12)
    s = lsw.estimate(x, levels=4, smoothing=20, regularise=False, bias_correct=False, stride=stride)
    d = np.pad(lsw.transform(x, levels=4), [(0, 0), (20, 20), (0, 0)], "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(d, 41, axis=1)[:, ::stride]
    assert_close(s.values, windows @ windows.swapaxes(-1, -2) / 41, 1e-12)


@pytest.mark.slow
def test_a_strided_estimate_never_holds_the_full_one():
    held = temporary_bytes(lambda x: lsw.estimate(x, levels=8, stride=64).values, (2**16, 64))
    assert held < 8 * 2**16 * 64 * 64 * 8 / 8


@pytest.mark.slow
def test_what_follows_works_from_a_strided_spectrum():
    x = correlated(2049, 2)
    ramp = (
        np.linspace(1, 3, 2049)[:, None, None] * np.array([[2, 1], [1, 2]]) * np.ones((3, 1, 1, 1))
    )
    full = lsw.estimate(x, levels=3).replace(values=ramp)
    strided = lsw.estimate(x, levels=3, stride=8).replace(values=ramp[:, ::8])
    assert_close(lsw.variance(strided).values, lsw.variance(full).values[:, ::8], 1e-10)
    assert_close(lsw.simulate(KEY, strided), lsw.simulate(KEY, full), 2e-3)
    ends = [lsw.bootstrap(KEY, s, 5, method="percentile").upper for s in (strided, full)]
    assert_close(ends[0], ends[1][:, ::8], 5e-3)
    assert len(lsw.coherence(strided).plot(1, (0, 1)).lines[0].get_xdata()) == 257


@pytest.mark.parametrize("smoothing", [None, lsw.fejer(40, 3)], ids=str)
@pytest.mark.slow
def test_float32_keeps_a_quiet_stretch_after_a_loud_one(smoothing):
    x = correlated(8192, 2)
    x[:4096] *= 1e4
    double = lsw.estimate(x, "db2", levels=4, smoothing=smoothing)
    with jax.enable_x64(False):
        single = lsw.estimate(x, "db2", levels=4, smoothing=smoothing).values
    assert_close(np.asarray(single)[:, 4400:], double.values[:, 4400:], 1e-4)


@pytest.mark.slow
def test_replicate_i_depends_on_the_key_and_i_alone():
    s = small_estimate(correlated(channels=2))
    whole = lsw.bootstrap(KEY, s, 11, keep_draws=True, method="percentile")
    for replicates, batch_size in ((11, 4), (5, 1)):
        part = lsw.bootstrap(
            KEY, s, replicates, keep_draws=True, batch_size=batch_size, method="percentile"
        )
        assert_close(part.draws, whole.draws[:replicates], 1e-12)


@pytest.mark.parametrize("statistic", [None, lambda s: s.values[:, :, 0]], ids=["built in", "own"])
@pytest.mark.slow
def test_quantiles_stay_exact_in_little_memory(statistic):
    s = small_estimate(correlated(channels=2))

    def run(s, **options):
        return lsw.bootstrap(KEY, s, 11, statistic=statistic, **options)

    whole, parts = run(s), run(s, memory=3e4)
    assert whole.passes == 1 and parts.passes > 2
    assert f"{parts.passes} passes" in repr(parts)
    for result in (parts, jax.jit(lambda s: run(s, memory=3e4))(s)):
        assert_close(result.lower, whole.lower, 1e-12)
        assert_close(result.standard_error, whole.standard_error, 1e-12)


def test_what_cannot_fit_is_refused_with_its_size_and_the_cure():
    with pytest.raises(lsw.TooLargeError, match=r"1,677.7 GB.*levels.*stride.*fewer channels"):
        lsw.estimate(np.broadcast_to(0.0, (2**20, 100)))
    s = small_estimate()
    with pytest.raises(MemoryError, match="GB.*keep_draws"):
        lsw.bootstrap(KEY, s, 10**9, keep_draws=True)
    with pytest.raises(MemoryError, match="GB.*batch_size"):
        lsw.bootstrap(KEY, s, 10**8, batch_size=10**8)
    with pytest.raises(MemoryError, match="GB.*fewer at a time"):
        lsw.simulate(KEY, s, 10**10)


def test_progress_is_shown_on_request_and_not_in_a_pipe(capsys):
    s = small_estimate(correlated(channels=2))
    lsw.bootstrap(KEY, s, 11, batch_size=4, method="percentile")
    assert capsys.readouterr().err == ""
    lsw.bootstrap(KEY, s, 11, batch_size=4, method="percentile", progress=True)
    assert "11/11" in capsys.readouterr().err


@pytest.mark.slow
def test_ctrl_c_stops_a_long_run():
    code = """
import signal, jax, jaxlsw as lsw
signal.signal(signal.SIGINT, signal.default_int_handler)
s = lsw.datasets.worked_example()
try:
    lsw.bootstrap(jax.random.key(0), s, 10**7, statistic=lambda s: s.values.sum(), progress=True)
except KeyboardInterrupt:
    print("stopped")
"""
    process = start_python(code)
    try:
        while "0/10000000" not in (line := process.stdout.readline()) or " 0/" in line:
            assert process.poll() is None
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert "stopped" in process.communicate(timeout=120)[0]
    finally:
        process.kill()


@pytest.mark.slow
def test_concurrent_lapack_calls_do_not_deadlock():
    x = correlated(512, 16, trials=(2,))
    both = jax.jit(lambda a, b: [small_estimate(each).values for each in (a, b)])(*x)
    assert_close(small_estimate(x).values, both, 1e-12)
