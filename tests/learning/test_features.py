import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power, logm

import jaxlsw as lsw

from ..support import KEY, assert_close, correlated, no_compilation

X = np.random.default_rng(0).normal(size=(6, 256, 3)) @ np.tri(3)
BANKS = {
    "gabor": lambda v: lsw.gabor(v, jnp.array([0.05, 0.1])),
    "bands": lambda v: lsw.bands(a=(0.05, v[0]), b=(v[1], 0.45)),
}
AT = np.array([0.131, 0.31])


@pytest.mark.slow
def test_a_gabor_filter_halves_the_power_half_a_width_from_its_centre():
    x = np.sin(2 * np.pi * np.arange(1024)[:, None] * np.array([20, 23]) / 128)
    bank, wanted = lsw.gabor(20, 6), [0.5, 0.25]
    s = lsw.estimate(x, bank, sampling_rate=128)
    np.testing.assert_allclose(np.diag(s.values[0, 512]).real, wanted, rtol=1e-3)
    found = lsw.features(x, bank, kind="log_power", sampling_rate=128)
    np.testing.assert_allclose(np.exp(found), [wanted], rtol=1e-2)


@pytest.mark.parametrize("bank", BANKS.values(), ids=BANKS)
@pytest.mark.slow
def test_an_estimate_with_traced_frequencies(bank):
    x = correlated(256, 2)

    def link(v):
        return lsw.coherence(lsw.estimate(x, bank(v))).pair(0, 1).mean()

    both, step = jax.jit(jax.value_and_grad(link)), np.array([1e-6, 2e-6])
    value, gradient = both(AT)
    assert value == pytest.approx(float(link(AT)), rel=1e-6)
    with no_compilation():
        difference = np.asarray(both(AT + step)[0]) - np.asarray(both(AT - step)[0])
    assert np.dot(gradient, 2 * step) == pytest.approx(difference, rel=1e-5)


@pytest.mark.slow
def test_a_spectrum_leaves_jit_with_its_frequencies(tmp_path):
    x, bank = correlated(256, 2), BANKS["gabor"]
    many = jax.jit(jax.vmap(lambda v: lsw.estimate(x, bank(v), smoothing=20)))(
        np.stack([AT / 2, AT])
    )
    many.save(tmp_path / "s.npz")
    s, plain = lsw.load(tmp_path / "s.npz").trial(1), lsw.estimate(x, bank(AT), smoothing=20)
    assert_close(s.bands, plain.bands, 1e-12)
    assert_close(lsw.lag(s).values, lsw.lag(plain).values, 1e-6)
    assert lsw.coherence_test(KEY, s, 9).plot(1, (0, 1)).lines


@pytest.mark.slow
def test_the_tangent_vector_is_the_logarithm_of_the_whitened_spectrum():
    x = np.random.default_rng(1).normal(size=(2, 4096, 2))
    x[..., 1] += np.roll(x[..., 0], 1, axis=1)
    bank, reference = lsw.bands(a=(0.1, 0.3)), np.array([[1, 0.5], [0.5, 1]])
    a, b = np.exp(np.asarray(lsw.features(x, bank, kind="log_power"))[0])
    cross = np.asarray(lsw.features(x, bank, kind="coherency"))[0] @ [1, 1j] * np.sqrt(a * b)
    s = np.array([[a, cross], [cross.conj(), b]])
    assert_close(s, np.asarray(lsw.estimate(x[0], bank).values[0]).mean(axis=0), 0.05)
    back = fractional_matrix_power(reference, -0.5)
    m = logm(back @ s @ back)
    wanted = [*np.diag(m).real, 2**0.5 * m[0, 1].real, 2**0.5 * m[0, 1].imag]
    np.testing.assert_allclose(lsw.features(x, bank, reference=reference)[0], wanted, atol=5e-3)


def test_units_and_other_trials_do_not_matter(float32):
    bank, x = lsw.gabor([0.1, 0.3], [0.005, 0.1]), np.dstack([X, X.sum(axis=-1)])
    plain = lsw.features(x, bank)
    for unit in (1e-13, np.array([1e-6, 1, 1e6, 1e-15])):
        assert_close(lsw.features(x * unit, bank), plain, 5e-3)
        assert_close(lsw.features(x[:2] * unit, bank, reference=x * unit), plain[:2], 5e-3)


@pytest.mark.parametrize("kind", ["tangent", "coherency", "log_power"])
def test_gradients_are_right_and_finite(kind):
    def total(v, x):
        found = lsw.features(x, lsw.gabor(v[:2], v[2:]), kind=kind, windows=2)
        return jnp.sum(jnp.sin(found))

    both, at = jax.jit(jax.value_and_grad(total, (0, 1))), np.append(AT, [0.05, 0.1])
    step = 1e-7 * np.arange(1, 5)
    difference = float(both(at + step, X)[0] - both(at - step, X)[0])
    assert np.dot(both(at, X)[1][0], 2 * step) == pytest.approx(difference, rel=1e-5)
    for x in (X, X[..., [0, 0, 1]], X * [1, 0, 1], 0 * X):
        found = both(np.array([0, 0.5, 0.05, 0.1]), x)
        assert all(np.isfinite(each).all() for each in jax.tree.leaves(found))


def test_mistakes():
    for message, call in {
        "width must be": lambda: lsw.gabor(0.1, -1),
        "one width or one for each": lambda: lsw.gabor([1, 2, 3], [1, 2]),
        "above the Nyquist": lambda: lsw.features(X, lsw.gabor(70, 4), sampling_rate=128),
        "too narrow": lambda: lsw.features(X, lsw.gabor(0.1, 1e-3)),
        "window of 4 samples": lambda: lsw.features(X, "haar", windows=64),
        "reference must be": lambda: lsw.features(X, "haar", reference=X[:, :100]),
        "Only estimate": lambda: jax.jit(lambda c: lsw.fit(X[0], lsw.gabor(c, 0.1)))(0.2),
    }.items():
        with pytest.raises((TypeError, ValueError), match=message):
            call()
