import os
from contextlib import nullcontext
from importlib.metadata import version

os.environ["MPLBACKEND"] = "Agg"
# The package must work for users who ask JAX to be strict. Child processes inherit these.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
# The workers keep every core busy, so splitting a compilation among threads only adds work. The
# tests' own jits get the quicker code generator, where XLA still has it.
_FLAGS = "--xla_cpu_parallel_codegen_split_count=1"
if version("jaxlib").split(".")[:2] in (["0", "8"], ["0", "9"], ["0", "10"]):
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _FLAGS)

import jax  # noqa: E402
import matplotlib.pyplot as plt  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import jaxlsw as lsw  # noqa: E402
from jaxlsw._numerics import plan, stored_programs  # noqa: E402

jax.config.update("jax_enable_x64", True)
# Without workers, pytest may have imported JAX before the environment was set.
for _name in ("JAX_NUMPY_RANK_PROMOTION", "JAX_NUMPY_DTYPE_PROMOTION"):
    jax.config.update(_name.lower(), os.environ[_name])


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory):
    """Compiling is most of the suite's time, so the workers of one run share what they compile."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    return lsw.cache_compilations(folder / "compiled")


@pytest.fixture(autouse=True)
def patched_code_is_traced(request, shared_compilations):
    """A stored program knows the source on disk, and not what a test has patched."""
    patched = "monkeypatch" in request.fixturenames
    stored_programs.keep_in(None if patched else str(shared_compilations))


settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["float32", "float64"])
def precision(request):
    """Run the test under JAX's default precision, and under float64."""
    with jax.enable_x64(request.param == "float64"):
        yield request.param


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


@pytest.fixture(autouse=True)
def quick_compilation(request):
    """Most tests run a large program once on tiny inputs; studies and examples run theirs often."""
    slow = request.node.get_closest_marker("slow")
    often = slow is not None and slow.kwargs.get("optimised", False)
    jax.config.update("jax_disable_most_optimizations", not often)
    with plan.forced(unoptimised=False) if often else nullcontext():
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module", autouse=True)
def release_executables():
    """Thousands of live executables would exhaust the process's memory mappings."""
    yield
    jax.clear_caches()
