"""Misuse raises at once, and the message names the cause."""

import jax
import numpy as np
import pytest

import jaxlsw as lsw

from ..support import KEY, correlated, small_estimate

X = correlated()


def spoiled(value):
    x = X.copy()
    x[40:, 2] = x[17, 1] = value
    return x


def constant(matrix):
    return lsw.Spectrum(np.broadcast_to(np.array(matrix, float), (2, 16, 2, 2)))


MISTAKES = {
    "'X2' has NaN at sample 17": lambda: lsw.estimate(spoiled(np.nan)),
    "'X2' has an infinite value at sample 17": lambda: lsw.transform(spoiled(np.inf)),
    "not be a scalar": lambda: lsw.estimate(3.0),
    "Unknown wavelet 'har'. Did you mean 'haar'": lambda: lsw.estimate(X, "har"),
    "Unknown wavelet 'bior2.2'": lambda: lsw.estimate(X, "bior2.2"),
    "129 samples wide.*at most 63": lambda: lsw.estimate(X, smoothing=64),
    "lists 2 kernels, but there are 7 levels": lambda: lsw.estimate(X, smoothing=[2, 3]),
    "smoothing must be at least 0": lambda: lsw.estimate(X, smoothing=-1),
    "smoothing must be a whole number": lambda: lsw.estimate(X, smoothing=2.5),
    "smoothing must be a kernel": lambda: lsw.estimate(X, smoothing="wide"),
    "too short for 9 levels": lambda: lsw.estimate(X, levels=9),
    "boundary must be one of": lambda: lsw.estimate(X, boundary="zero"),
    "tol must be between": lambda: lsw.estimate(X, tol=-1),
    "stride must be at least 1": lambda: lsw.estimate(X, stride=0),
    "align must be True or False": lambda: lsw.estimate(X, align="no"),
    "2 names, but there are 3": lambda: lsw.estimate(X, channels=["a", "b"]),
    "'a' is repeated": lambda: lsw.estimate(X, channels=list("aab")),
    "eager only": lambda: jax.jit(lambda x: lsw.estimate(x, smoothing="gcv"))(X),
    "score_levels must be from 1 to 7": lambda: lsw.select_smoothing(X, score_levels=[8]),
    "must have shape .level, time": lambda: lsw.Spectrum(np.ones((3, 3, 4, 16))),
    "not symmetric at level 1": lambda: constant([[1, 0.5], [0, 1]]),
    "values has NaN": lambda: constant([[1, 0], [0, np.nan]]),
    "indefinite.*simulate": lambda: lsw.simulate(KEY, constant([[1, 2], [2, 1]])),
    "indefinite.*level 1, time point 0": lambda: lsw.transfer(constant([[0, 1], [1, 1]])),
    "indefinite.*coherence": lambda: lsw.coherence(constant([[-1, 0], [0, 1]])),
    "indefinite.*regularise=True": lambda: lsw.simulate(KEY, small_estimate(regularise=False)),
    "takes a Spectrum, not a coherence": lambda: lsw.simulate(KEY, lsw.coherence(small_estimate())),
    "must be a key": lambda: lsw.simulate(0, small_estimate()),
    "must return shape": lambda: lsw.simulate(KEY, small_estimate(), noise=lambda *_: np.ones(3)),
    "level must be from 1 .the finest. to 3": lambda: small_estimate().level(0),
    "no channel 'DAX'": lambda: small_estimate().pair("DAX", 0),
    "alpha must be between": lambda: lsw.confidence_interval(small_estimate(), 95),
    "method must be one of": lambda: lsw.bootstrap(KEY, small_estimate(), method="plugin"),
    "replicates must be at least 2": lambda: lsw.bootstrap(KEY, small_estimate(), 1),
    "must be a JAX function": lambda: lsw.bootstrap(
        KEY, small_estimate(), statistic=lambda s: float(s.values.sum())
    ),
    "must be symmetric": lambda: lsw.kernel([1, 2, 3]),
    "odd number": lambda: lsw.kernel([1, 1]),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()
