"""Cores and memory, as containers and schedulers limit them."""

import jax
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxlsw as lsw
from jaxlsw._numerics import machine, plan
from jaxlsw._numerics.plan import on_cpu

from ..support import KEY, small_estimate

SLURM = {
    "slurm/job/memory.max": "3000000",
    "slurm/job/step/memory.max": "max",
    "slurm/cpu.max": "50000 100000",
}
OLDER = {
    "memory/job/memory.limit_in_bytes": "3000000",
    "cpu,cpuacct/job/step/cpu.cfs_quota_us": "100000",
    "cpu,cpuacct/job/step/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize(
    ("membership", "files"),
    [("0::/slurm/job/step", SLURM), ("4:memory:/job/step\n2:cpu,cpuacct:/job/step", OLDER)],
)
def test_the_limits_of_nested_groups_are_seen(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "own")
    assert (machine.memory_limit(), machine.cpu_cores()) == (3e6, 1)


@pytest.mark.slow
def test_many_cores_mean_fewer_workers_and_no_refusal(monkeypatch):
    monkeypatch.setattr(plan, "cpu_cores", lambda: 10**6)
    monkeypatch.setattr(plan, "memory_limit", lambda: 8e9)
    assert plan.workers(1e9) == 4 and plan.workers(6e9) == 1
    assert lsw.bootstrap(KEY, small_estimate(), 12, method="percentile").replicates == 12


def test_cpu_work_on_a_gpu_host_is_known_for_what_it_is(monkeypatch):
    cpu = jax.devices("cpu")[0]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert not on_cpu() and on_cpu(jax.device_put(1.0, cpu))
    with jax.default_device(cpu):
        assert on_cpu()


def test_blas_gets_its_threads_back_when_callers_overlap():
    def threads():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), machine.one_blas_thread(), machine.one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert min(threads()) == 1
        second.__exit__(None, None, None)
        assert threads() == before
