"""Several devices, several processes, and what is handed to a GPU's compiler."""

import re
import socket

import jax
import numpy as np
import pytest

import jaxlsw as lsw
from benchmarks import launches
from jaxlsw._numerics import lapack
from jaxlsw._numerics.tridiagonal import solve_chain

from ..support import KEY, assert_close, correlated, finish, small_estimate, start_python

SETUP = """
import sys, jax, numpy as np
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
{start}
import jaxlsw as lsw
x = np.random.default_rng(0).normal(size=(64, 2))
s, key = lsw.estimate(x, levels=2), jax.random.key(0)
def same(first, second):
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_allclose(np.asarray(a), np.asarray(b), atol=1e-11)
def run(s, replicates, **options):
    return lsw.bootstrap(key, s, replicates, keep_draws=True, **options)
"""


@pytest.mark.slow
def test_a_mesh_gives_the_single_device_answer():
    code = SETUP.format(start='jax.config.update("jax_num_cpu_devices", 4)')
    code += """
mesh = jax.make_mesh((2, 2), ("a", "b"))
same(run(s, 3, mesh=mesh), run(s, 3))
same(run(s, 11, mesh=mesh, batch_size=1), run(s, 11))
same(lsw.coherence_test(key, s, 11, mesh=mesh), lsw.coherence_test(key, s, 11))
same(*(lsw.stationarity_test(key, x, replicates=11, mesh=each) for each in (mesh, None)))
def gradient(**options):
    return jax.jit(jax.grad(lambda x: run(lsw.estimate(x, levels=2), 11, **options).upper.sum()))
same(gradient(mesh=mesh)(x), gradient()(x))
def lean(s, replicates=11, **options):
    return lsw.bootstrap(key, s, replicates, method="percentile", **options)
same(lean(s, mesh=mesh, batch_size=2), lean(s))
same(jax.jit(lambda s: lean(s, mesh=mesh))(s), lean(s))
def held(mesh):
    program = jax.jit(lambda s: lean(s, 4000, mesh=mesh, batch_size=4)).lower(s).compile()
    return program.memory_analysis().temp_size_in_bytes
assert held(mesh) < 0.6 * held(jax.make_mesh((2,), ("a",), devices=jax.devices()[:2]))
long = np.random.default_rng(0).normal(size=(3001, 3))
for options in ({"stride": 40}, {"smoothing": "auto"}):
    same(*(lsw.estimate(long, levels=2, mesh=each, **options) for each in (mesh, None)))
trials, bank = long[:3000].reshape(10, 300, 3), lsw.gabor([0.1, 0.3], 0.1)
same(*(lsw.features(trials, bank, mesh=each) for each in (mesh, None)))
split = jax.device_put(trials[:8], jax.NamedSharding(mesh, jax.P(("a", "b"))))
same(lsw.features(split, bank), lsw.features(trials[:8], bank))
same(jax.jit(lambda x: lsw.features(x, bank))(split), lsw.features(trials[:8], bank))
morlet = dict(wavelet=lsw.morlet(0.05, 0.2, 1), stride=32)
found = [lsw.estimate(long, mesh=each, **morlet).values for each in (mesh, None)]
np.testing.assert_allclose(*found, atol=1e-6 * abs(found[1]).max())
assert "all-gather" in jax.jit(lambda s: run(s, 11, mesh=mesh)).lower(s).compile().as_text()
"""
    finish(start_python(code))


@pytest.mark.slow
def test_data_on_a_mesh_and_calls_inside_one():
    code = SETUP.format(start='jax.config.update("jax_num_cpu_devices", 2)')
    code += """
from contextlib import nullcontext
from jax.sharding import NamedSharding, PartitionSpec
mesh, trials = jax.make_mesh((2,), ("a",)), np.stack([x, x[::-1]])
def calls(x, **options):
    s = lsw.estimate(x, levels=2)
    return (
        s.values, s.sel(0).level(1), lsw.partial_coherence(s).values, lsw.variance(s).values,
        lsw.simulate(key, s), run(s, 3, method="percentile", **options).upper,
        lsw.stationarity_test(key, x, replicates=3, levels=2, **options).p_value,
    )
expected = calls(trials)
split = jax.device_put(trials, NamedSharding(mesh, PartitionSpec("a")))
same(calls(split, mesh=mesh), expected)
with jax.set_mesh(mesh):
    same(calls(split), expected)
    same(run(s, 3, mesh=mesh), run(s, 3))
"""
    finish(start_python(code))


@pytest.mark.slow
def test_two_processes_give_the_single_device_answer():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    start = (
        f'jax.distributed.initialize("{address}", 2, int(sys.argv[1]), '
        f'coordinator_bind_address="{address}", cluster_detection_method="deactivate")'
    )
    code = SETUP.format(start=start)
    code += """
assert jax.device_count() == 2 and jax.local_device_count() == 1
mesh = jax.make_mesh((2,), ("replicate",))
same(run(s, 11, mesh=mesh, batch_size=2), run(s, 11))
same(*(lsw.bootstrap(key, s, 11, mesh=each) for each in (mesh, None)))
same(lsw.estimate(x, levels=2, mesh=mesh), s)
"""
    processes = [start_python(code, rank, no_proxy="127.0.0.1") for rank in range(2)]
    try:
        for process in processes:
            finish(process)
    finally:
        for process in processes:
            process.kill()


@pytest.fixture
def as_gpu(monkeypatch):
    """Trace as a machine with a GPU would."""
    jax.clear_caches()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    yield
    jax.clear_caches()


def lowered_for_cuda(function, x):
    return jax.jit(function).trace(x).lower(lowering_platforms=("cuda",)).as_text()


def pipeline(x):
    s = lsw.estimate(x, "db2", levels=3, smoothing=[8, 8, lsw.fejer(8, 2)])
    bootstrap = lsw.bootstrap(KEY, s, 20, statistic=lsw.partial_coherence)
    return s.values, lsw.variance(s).values, lsw.confidence_interval(s).lower, bootstrap.upper


@pytest.mark.parametrize("channels", [3, 12])
@pytest.mark.slow
def test_lowering_for_cuda(channels, as_gpu, float32):
    def with_gradient(x):
        return jax.value_and_grad(lambda x: sum(each.sum() for each in pipeline(x)))(x)

    text = lowered_for_cuda(with_gradient, correlated(channels=channels))
    targets = set(re.findall(r"custom_call @(\w+)", text))
    assert not any("callback" in target or "lapack" in target for target in targets)
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution)\b.*", text)
    assert products and all(line.count("HIGHEST") == 2 for line in products)


@pytest.mark.slow
def test_a_gpu_gets_one_batch_and_its_own_sort(as_gpu):
    def loops(replicates):
        text = lowered_for_cuda(
            lambda x: lsw.bootstrap(KEY, lsw.estimate(x), replicates, method="percentile").upper,
            correlated(1024),
        )
        assert "stablehlo.sort" in text
        return text.count("stablehlo.while")

    assert loops(200) == loops(2)


def test_a_gpu_fits_many_windows_at_once_and_bounds_its_solvers_batches(as_gpu, float32):
    def direction(x):
        g = lsw.granger(x, lsw.bands(all=(0, 0.5)), order=8, smoothing=300)
        return lsw.granger_test(KEY, g).p_values

    assert launches.count(jax.make_jaxpr(direction)(np.zeros((60_000, 8))).jaxpr)[0] < 2000
    many = jax.ShapeDtypeStruct((2**20, 2, 2), np.float32)
    batches = re.findall(r"cusolver\w+\(.*?tensor<(\d+)x2x2", lowered_for_cuda(lapack.eigh, many))
    assert batches and max(map(int, batches)) <= 2**15


@pytest.mark.slow
def test_the_gpus_plan_gives_the_cpus_answer(request):
    x = correlated(channels=9)

    def upper():
        return np.asarray(lsw.bootstrap(KEY, small_estimate(x), 5, method="percentile").upper)

    expected = upper()
    request.getfixturevalue("as_gpu")
    assert_close(upper(), expected, 1e-9)


def test_a_gpu_solves_a_chain_without_a_loop_over_time(request):
    rng = np.random.default_rng(0)
    diagonal, below = 9 * np.eye(3) + np.zeros((11, 1, 1)), rng.normal(size=(11, 3, 3))
    chain = (diagonal, below, rng.normal(size=(11, 3)), rng.normal(size=(11, 3, 2)))
    expected = jax.jit(solve_chain)(*chain)
    request.getfixturevalue("as_gpu")
    assert launches.count(jax.make_jaxpr(solve_chain)(*chain).jaxpr)[0] == 0
    for found, wanted in zip(jax.jit(solve_chain)(*chain), expected, strict=True):
        assert_close(found, wanted, 1e-12)
