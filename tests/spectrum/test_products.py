"""Matrix products, tiles and long series give what the plain path gives."""

import jax
import numpy as np
import pytest

import jaxlsw as lsw
from benchmarks import gram_peer
from jaxlsw._inputs import series
from jaxlsw._numerics import plan

from .. import oracle
from ..support import AS_R, KEY, assert_close, correlated

KERNELS = [40, 3, 250, lsw.dirichlet(20, 3), [16, lsw.modified_daniell(9, 4)], "auto"]


@pytest.mark.parametrize("smoothing", KERNELS, ids=str)
@pytest.mark.slow
def test_a_stride_by_products_is_a_slice(smoothing):
    x = correlated(1203, 2, trials=(3,))
    options = {"levels": 2, "smoothing": smoothing, "pool": True}
    whole, strided = (lsw.estimate(x, "db2", stride=stride, **options) for stride in (1, 16))
    assert_close(strided.values, whole.values[:, ::16], 1e-11)


@pytest.mark.parametrize(("stride", "conventions"), [(1, {}), (50, {}), (50, AS_R)], ids=str)
def test_a_long_series_passes_in_tiles(stride, conventions):
    x = correlated(150_001, 3)
    options = {"levels": 3, "smoothing": 30, "regularise": False, "bias_correct": False}
    s = lsw.estimate(x, "db2", stride=stride, **options, **conventions)
    d = np.pad(
        lsw.transform(x, "db2", levels=3, **conventions), [(0, 0), (30, 30), (0, 0)], "reflect"
    )
    windows = np.lib.stride_tricks.sliding_window_view(d, 61, axis=1)[:, ::50]
    assert_close(s.values[:, :: 50 // stride], windows @ windows.swapaxes(-1, -2) / 61, 1e-12)


@pytest.mark.slow
def test_the_coefficients_are_never_all_in_memory():
    def estimate(x):
        return lsw.estimate(x, "db4", levels=7, stride=1024, smoothing=2048).values

    x = jax.ShapeDtypeStruct((2**19, 32), "float64")
    held = jax.jit(estimate).lower(x).compile().memory_analysis().temp_size_in_bytes
    assert held < 5 * 8 * 2**19 * 32


@pytest.mark.slow
def test_the_gradient_through_products():
    def total(x, stride):
        return (
            lsw.estimate(x, levels=2, smoothing=20, stride=stride).values[:, :: 32 // stride] ** 2
        ).sum()

    x = correlated(200, 3)
    assert_close(*(jax.jit(jax.grad(total), static_argnums=1)(x, n) for n in (32, 1)), 1e-9)


def test_long_input_is_conditioned_as_short_input_is(precision):
    x = correlated(100_000, 3) * [1e-14, 1, 3] + [0, 1e7, 0]
    quick = series.check_series(x)
    with plan.forced(input_in_pieces=False):
        careful = series.check_series(x)
    np.testing.assert_array_equal(quick.exponent, careful.exponent)
    assert_close(quick.values, careful.values, 1e-6)
    x[777, 1] = np.nan
    with pytest.raises(ValueError, match="'X2' has NaN at sample 777"):
        lsw.estimate(x)


@pytest.mark.slow
def test_simulation_needs_only_the_ends_of_the_mirror_image():
    v = np.random.default_rng(0).normal(size=(2, 90, 2, 3))
    z = np.asarray(jax.random.normal(KEY, (2, 180, 2)))
    assert_close(
        lsw.simulate(KEY, lsw.Spectrum(v @ v.mT, "db2")), oracle.simulate(v @ v.mT, z, "db2"), 1e-12
    )
    s = lsw.estimate(correlated(90, 2), "db2", levels=2, stride=4)
    nearest = np.asarray(s.values)[:, np.minimum((np.arange(90) + 2) // 4, 22)]
    assert_close(lsw.simulate(KEY, s), oracle.simulate(nearest, z, "db2"), 1e-12)


@pytest.mark.slow
def test_a_wide_variance_by_transforms_keeps_a_quiet_stretch():
    x = correlated(4000, 2) * np.where(np.arange(4000) < 500, 1e4, 1)[:, None]
    s = lsw.estimate(x, levels=3, smoothing=50)
    quick = np.asarray(lsw.variance(s).values)
    with plan.forced(fourier_variance=False):
        np.testing.assert_allclose(quick, lsw.variance(s).values, 1e-9)


@pytest.mark.slow
def test_the_numpy_peer_does_the_same_work():
    x = correlated(4096, 3) + 20 * np.sin(2.6 * np.arange(4096))[:, None]
    s = lsw.estimate(x, "db4", levels=3, stride=128, smoothing=256)
    # Its window is one sample shorter.
    assert_close(gram_peer.estimate(x, "db4", 3, 128, False)[:, 2:-2], s.values[:, 2:-2], 1e-2)


def test_a_refusal_names_a_stride_that_fits():
    with pytest.raises(lsw.TooLargeError, match=r"stride=\d+"):
        lsw.estimate(np.broadcast_to(0.0, (2**20, 100)))


@pytest.mark.slow
def test_wide_windows_of_many_channels_are_made_in_pieces():
    x = correlated(40_003, 40)
    options = {"levels": 2, "smoothing": 1000, "regularise": False, "bias_correct": False}
    s = lsw.estimate(x, "db2", stride=300, **options)
    d = np.pad(lsw.transform(x, "db2", levels=2), [(0, 0), (1000, 1000), (0, 0)], "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(d, 2001, axis=1)[:, ::300]
    assert_close(s.values, windows @ windows.swapaxes(-1, -2) / 2001, 1e-12)
