import jax
import numpy as np
import pytest

import jaxlsw as lsw
from jaxlsw._connectivity.measures import MEASURES

from ..inference.rates import assert_rate
from ..support import KEY, assert_close, correlated

BANK = lsw.bands(a=(0.1, 0.2))


def lagging(seed, trials=6, length=256, link=0.8):
    x = np.random.default_rng(seed).normal(size=(trials, length, 2))
    x[..., 1] += link * np.roll(x[..., 0], 2, axis=1)
    return x


def by_formula(a, b, measure):
    """Over the first axis."""
    cross, count = a * b.conj(), len(a)
    turn, across = cross / abs(cross), cross.imag

    def correlation(u, v):
        return np.mean((u - u.mean(0)) * (v - v.mean(0)), 0) / u.std(0) / v.std(0)

    squares = np.sum(across**2, 0)
    return {
        "plv": abs(turn.mean(0)),
        "ppc": (abs(turn.sum(0)) ** 2 - count) / (count * (count - 1)),
        "pli": abs(np.sign(across).mean(0)),
        "wpli": abs(across.sum(0)) / abs(across).sum(0),
        "wpli2_debiased": (across.sum(0) ** 2 - squares) / (abs(across).sum(0) ** 2 - squares),
        "envelope": correlation(abs(a), abs(b)),
        "envelope_orthogonal": sum(correlation(abs(d), abs(across / d)) for d in (a, b)) / 2,
    }[measure]


@pytest.mark.parametrize("measure", MEASURES)
def test_each_is_its_formula(measure):
    x, frequencies = lagging(0), np.fft.fftfreq(256)
    gain = 0.5 ** (2 * ((frequencies - 0.2) / 0.05) ** 2) * (frequencies > 0)
    a, b = np.fft.ifft(np.fft.fft(x.transpose(2, 0, 1)) * gain)
    found = lsw.synchrony(
        x, lsw.gabor(0.2, 0.05), measure, smoothing=0, pool=True, boundary="periodic"
    )
    assert_close(found.pair(0, 1)[0], by_formula(a, b, measure), 1e-6)


@pytest.mark.parametrize("measure", ["ppc", "wpli2_debiased", "envelope_orthogonal"])
@pytest.mark.parametrize(("trials", "half_width"), [(1, 20), (1, 150), (3, 20)])
@pytest.mark.slow
def test_chance_is_zero(measure, trials, half_width):
    x = np.random.default_rng(1).normal(size=(trials, 2**14, 6))
    x = x if measure == "ppc" else x @ np.tri(6)
    found = lsw.synchrony(x, BANK, measure, smoothing=half_width, pool=True, stride=8)
    assert abs(np.asarray(found.values)[0][:, *np.triu_indices(6, 1)].mean()) < 0.02


@pytest.mark.slow
def test_the_test_the_bootstrap_and_compare_take_them():
    found = lsw.synchrony(lagging(2, 12), BANK, "wpli", pool=True, stride=8)
    test, band = lsw.coherence_test(KEY, found, 39), lsw.bootstrap(KEY, found, 39)
    assert test.significant[..., 0, 1].mean() > 0.9 and band.pair(0, 1).lower.mean() > 0.5
    assert found.plot(1, (0, 1), interval=band, significant=test).get_ylabel() == "wpli"
    sets = lagging(3, 12), lagging(4, 12, link=0)
    for measure in ("wpli", "ppc"):
        difference = lsw.compare(KEY, *sets, BANK, statistic=measure, replicates=99, stride=8)
        own = lsw.synchrony(sets[0], BANK, measure, pool=True, stride=8)
        assert difference.p_value <= 0.02
        assert_close(difference.a, own.values, 1e-6)


@pytest.mark.parametrize("trials", [1, 20])
@pytest.mark.slow(optimised=True)
def test_intervals_cover(trials, float32):
    truth = lsw.synchrony(lagging(0, 1, 2**18)[0], BANK, "plv", smoothing=2**16, stride=2**16)

    @jax.jit
    def covered(key, x):
        found = lsw.synchrony(x, BANK, "plv", pool=True, stride=32, smoothing=150 // trials)
        lower, upper = lsw.bootstrap(key, found, 99).pair(0, 1)
        return ((lower <= truth.pair(0, 1).mean()) & (truth.pair(0, 1).mean() <= upper)).mean()

    assert_rate(
        [covered(jax.random.key(i), lagging(i, trials, 1024)) for i in range(100)], 0.9, 0.98
    )


@pytest.mark.parametrize("bank", ["db2", BANK])
@pytest.mark.slow
def test_canonical_coherence(bank):
    x, options = correlated(256, 4), {"smoothing": 60, "bias_correct": False, "stride": 16}
    options |= {"levels": 2} if bank == "db2" else {"boundary": "reflect"}
    s = lsw.estimate(x, bank, **options)
    assert_close(lsw.canonical_coherence(s, 0, "X3").values, abs(lsw.coherence(s).pair(0, 2)), 1e-9)
    found, mixed = (
        lsw.canonical_coherence(s, [0, 1], [2, 3]),
        x @ np.kron(np.eye(2), [[1, 2], [3, 1]]),
    )
    again = lsw.canonical_coherence(lsw.estimate(mixed, bank, **options), [0, 1], [2, 3])
    assert_close(again.values, found.values, 1e-8)
    u, v = np.split(np.asarray(found.weights)[0, 5], 2)
    m = np.asarray(s.values)[0, 5]
    m = m / np.sqrt(np.outer(np.diag(m), np.diag(m)))
    cross, powers = (
        u.conj() @ m[:2, 2:] @ v,
        (u.conj() @ m[:2, :2] @ u) * (v.conj() @ m[2:, 2:] @ v),
    )
    assert cross / np.sqrt(powers) == pytest.approx(float(found.values[0, 5]))
    with pytest.raises(ValueError, match="none twice"):
        lsw.canonical_coherence(s, [0, 1], [1])
