"""Every route that the plan can take gives the answer of the plainest."""

import inspect

import jax
import numpy as np
import pytest

import jaxlsw as lsw
from jaxlsw._numerics import plan

from ..support import KEY, assert_close, correlated

X = correlated(400, 3)


def estimate(x=X, **options):
    return lsw.estimate(x, "db2", **{"levels": 2, "smoothing": 12, "stride": 4} | options)


def bootstrap():
    return lsw.bootstrap(KEY, estimate(), 6, method="percentile", batch_size=2).upper


def imputed():
    return lsw.impute(
        np.where(np.arange(100)[:, None] % 9, X[:100, :2], np.nan), season=None
    ).values


def from_a_file(folder):
    np.savetxt(folder / "x.csv", correlated(1000, 3), delimiter=",", header="a,b,c", comments="")
    return lsw.read_series(folder / "x.csv").to_numpy()


JOBS = {
    "threads": lambda _: bootstrap(),
    "elementwise": lambda _: lsw.partial_coherence(estimate()).values,
    "gram_products": lambda _: estimate(smoothing=[12, lsw.fejer(7, 2)]).values,
    "local_transform": lambda _: estimate().values,
    "fourier_variance": lambda _: lsw.variance(estimate(stride=1)).values,
    "sorting_network": lambda _: jax.jit(bootstrap)(),
    "host_sort": lambda _: bootstrap(),
    "unrolled_threefry": lambda _: lsw.simulate(KEY, estimate()),
    "chain_by_doubling": lambda _: imputed(),
    "input_in_pieces": lambda _: estimate(1e-7 * X + 1).values,
    "pandas_reader": from_a_file,
    "unoptimised": lambda _: lsw.forecast(X, 3).values,
    "on_cpu": lambda _: bootstrap(),
}


def test_every_route_has_a_job():
    functions = inspect.getmembers(plan, inspect.isfunction)
    assert {name for name, each in functions if each.__annotations__.get("return") is bool} == set(
        JOBS
    )


@pytest.mark.parametrize("route", JOBS)
@pytest.mark.slow
def test_a_route_changes_no_answer(route, tmp_path):
    found = []
    for taken in (False, True):
        with plan.forced(**{route: taken}):
            found.append(np.asarray(JOBS[route](tmp_path)))
    assert_close(*found, 1e-8)


@pytest.mark.parametrize("channels", [3, 9])
@pytest.mark.slow
@pytest.mark.thorough
def test_the_routes_of_a_gpu_run_here_and_give_the_cpus_answer(channels):
    def results():
        s = estimate(correlated(400, channels))
        interval = lsw.bootstrap(KEY, s, 6, statistic=lsw.partial_coherence)
        return [np.asarray(each) for each in (s, lsw.variance(s), interval.upper, imputed())]

    expected = results()
    with plan.forced(on_cpu=False):
        assert not (plan.sorting_network() or plan.host_sort() or plan.threads())
        assert plan.chain_by_doubling() and plan.budget(1) > 2**20
        for found, wanted in zip(results(), expected, strict=True):
            assert_close(found, wanted, 1e-8)
