"""A stored program is found again by its call, and never by another."""

import jax
import numpy as np
import pytest

import jaxlsw as lsw
from jaxlsw._numerics import compiling, stored_programs
from jaxlsw._numerics.cache import configure
from jaxlsw._numerics.task import Task

from ..support import correlated, finish, no_compilation, start_python


@pytest.fixture
def folder(tmp_path, shared_compilations):
    yield lsw.cache_compilations(tmp_path)
    configure(str(shared_compilations), 0)


def as_in_a_new_process():
    compiling._PROGRAMS.clear()
    jax.clear_caches()


def coefficients(x, **options):
    return np.asarray(lsw.transform(x, **{"wavelet": "db2", "levels": 2} | options))


def test_it_is_neither_traced_nor_compiled_again_and_other_calls_get_their_own(folder):
    x = correlated(40, 2)
    calls = [(x, {}), (x, {"wavelet": "haar"}), (x[:39], {}), (x.astype("float32"), {})]
    first = [coefficients(each, **options) for each, options in calls]
    as_in_a_new_process()
    with no_compilation():
        again = [coefficients(each, **options) for each, options in calls]
    for found, expected in zip(again, first, strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
    with jax.enable_x64(False):
        assert coefficients(x).dtype == np.float32


def test_its_results_have_the_type_of_any_other_array(folder):
    x = correlated(42, 2)
    compiled = lsw.estimate(x, levels=2)
    as_in_a_new_process()
    with no_compilation():
        loaded = lsw.estimate(x, levels=2)
    types = [[jax.typeof(leaf) for leaf in jax.tree.leaves(s)] for s in (compiled, loaded)]
    assert types[0] == types[1]


def test_a_damaged_or_lost_file_only_costs_time(folder):
    x = correlated(41, 2)
    expected, files = coefficients(x), list(folder.glob("jaxlsw-*"))
    assert files
    for harm in (lambda file: file.write_bytes(file.read_bytes()[:-9]), lambda file: file.unlink()):
        for file in files:
            harm(file)
        # Twice, as JAX's own cache now supplies the program, which must not be stored again.
        for _ in range(2):
            as_in_a_new_process()
            np.testing.assert_array_equal(coefficients(x), expected)


def doubled(x):
    return 2 * x


def test_code_that_could_change_under_one_name_is_not_stored(folder):
    run = compiling.jitted()(Task.__call__)
    assert run(Task(doubled, np.ones(()))) == 2 and not list(folder.glob("jaxlsw-*"))
    assert run(Task(lsw.core.coherence, np.ones((1, 1)))) == 1 and list(folder.glob("jaxlsw-*"))
    with pytest.raises(TypeError):
        stored_programs._described(compiling.Jitted(doubled, ())._new({}))


@pytest.mark.slow
def test_a_new_process_gets_the_same_numbers_from_programs_that_call_lapack(tmp_path):
    code = """
import sys, jax, numpy as np, jaxlsw as lsw
lsw.cache_compilations(sys.argv[1])
traced = []
jax.monitoring.register_event_duration_secs_listener(
    lambda name, *_, fun_name="", **__: traced.append("_in_one_program" in fun_name)
)
s = lsw.estimate(np.random.default_rng(0).normal(size=(200, 9)), levels=2, bias_correct=True)
print(float(np.asarray(s.values).sum()).hex(), any(traced))
"""
    first, second = (finish(start_python(code, tmp_path)).split() for _ in range(2))
    assert first[-2] == second[-2] and (first[-1], second[-1]) == ("True", "False")
