"""What is done another way for large or eager work gives the same answer."""

import jax
import numpy as np
import pytest
from scipy import signal

from jaxlsw._inference.bootstrap.summaries import summarise
from jaxlsw._numerics import plan, runner
from jaxlsw._numerics.autoregression import prediction_errors
from jaxlsw._numerics.blocks import window
from jaxlsw._numerics.compiling import is_staging
from jaxlsw._numerics.settings import own_settings
from jaxlsw._numerics.task import Task

from ..support import assert_close


@pytest.mark.parametrize("count", [2, 7, 1001])
def test_eager_quantiles_are_the_traced_ones(count):
    draws = np.random.default_rng(0).normal(size=(count, 5, 40))
    draws[0, 0, 0], draws[:, 1, 1], draws[:, 2] = np.nan, 0, 1e200 * draws[:, 2]
    wanted = (0.025, 0.5, 0.975)
    traced = jax.jit(own_settings(summarise), static_argnums=0)(wanted, draws)
    np.testing.assert_allclose(summarise(wanted, draws), traced, 1e-12)


def test_a_long_autoregression_is_fitted_on_a_sample():
    noise = np.random.default_rng(0).normal(size=(1, 2, 140_000))
    x = signal.lfilter([1], [1, -1.2, 0.5], noise)
    errors, taps = own_settings(jax.jit(lambda x: prediction_errors(x, 4, lambda own, _: own)))(x)
    np.testing.assert_allclose(taps / taps[:, :1], [[1, -1.2, 0.5, 0, 0]] * 2, atol=0.03)
    assert_close(errors[0, 1, 4:], np.convolve(x[0, 1], taps[1], "valid"), 1e-12)


def test_an_accelerator_is_given_work_before_we_wait(monkeypatch):
    started = []
    monkeypatch.setattr(plan, "on_cpu", lambda *_: False)
    monkeypatch.setattr(runner, "_one_tile", lambda task, _, at, size: started.append(at) or at)
    seen = [
        (block, len(started))
        for block in runner._queued(None, zip(range(5), range(5), strict=True), 1)
    ]
    assert seen == [(0, 3), (1, 4), (2, 5), (3, 5), (4, 5)]


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_tiles_that_overlap_are_joined_on_the_host_as_on_a_device(axis):
    def tile(x, start, size):
        part = window(x, start, size, axis)
        return {"real": part, "complex": part * 1j, "sign": part > 0}

    x = jax.numpy.asarray(np.random.default_rng(0).normal(size=(7, 7, 7)))
    for on_host in True, False:
        with plan.forced(threads=on_host):
            found = own_settings(runner.run_tiles)(Task(tile), x, 7, 3, axis)
        for name, expected in own_settings(tile)(x, 0, 7).items():
            assert isinstance(found[name], jax.Array) and not found[name].committed
            np.testing.assert_array_equal(found[name], expected, strict=True)


def test_only_an_outer_jit_is_staging():
    seen = [is_staging()]
    for transform in (jax.jit, jax.grad, lambda f: jax.jit(jax.grad(f))):
        transform(lambda x: seen.append(is_staging()) or x)(1.0)
    assert seen == [False, True, False, True]
