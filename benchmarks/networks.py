"""The graphical lasso on a chain of channels, beside a loop over scikit-learn's."""

import warnings

import jax
import numpy as np

import jaxlsw as lsw

from .report import Report, duration
from .timing import warm

CHANNELS, LINK = 50, 0.4


def precision_of(channels: int) -> np.ndarray:
    return np.eye(channels) - LINK * (np.eye(channels, k=1) + np.eye(channels, k=-1))


def chain(length: int, channels: int) -> np.ndarray:
    mixing = np.linalg.cholesky(np.linalg.inv(precision_of(channels)))
    return np.random.default_rng(2026).normal(size=(length, channels)) @ mixing.T


def spectrum(half_width: int, stride: int = 256) -> lsw.Spectrum:
    return lsw.estimate(chain(4096, CHANNELS), levels=2, smoothing=half_width, stride=stride)


def recovered(half_width: int) -> tuple[float, float, float]:
    """At level 1, away from the ends: F1, and the root mean square error with and without."""
    s, pairs = spectrum(half_width), np.triu_indices(CHANNELS, 1)
    with warnings.catch_warnings(action="ignore", category=lsw.DataWarning):
        found, plain = (
            np.asarray(lsw.partial_coherence(s, each).values)[0, 1:, *pairs].T
            for each in ("auto", None)
        )
    truth = -precision_of(CHANNELS)[pairs]
    f1 = (
        2
        * np.sum((found != 0) & (truth != 0))
        / (np.sum(found != 0) + len(found) * np.sum(truth != 0))
    )
    return f1, *(np.sqrt(np.mean((each - truth) ** 2)) for each in (found, plain))


def run(report: Report) -> None:
    from sklearn.covariance import graphical_lasso

    jax.config.update("jax_enable_x64", True)
    rows = []
    for half_width in (50, 125, 250):
        s, penalty = spectrum(half_width, 128), np.sqrt(3 * np.log(CHANNELS) / (2 * half_width + 1))
        matrices = np.asarray(lsw.coherence(s).values).reshape(-1, CHANNELS, CHANNELS)
        # With its default enet_tol, scikit-learn runs to its last iteration and takes far longer.
        ours, theirs = warm(
            lambda s=s, penalty=penalty: lsw.partial_coherence(s, penalty).values,
            lambda matrices=matrices, penalty=penalty: [
                graphical_lasso(each, penalty, enet_tol=1e-7)[1] for each in matrices
            ],
            repeats=3,
        )
        f1, error, plain = recovered(half_width)
        rows.append(
            [
                2 * half_width + 1,
                f"{f1:.2f}",
                f"{error / plain:.2f}",
                duration(ours),
                f"{theirs / ours:.1f}",
            ]
        )
    header = [
        "Window",
        "F1",
        "Error over the plain inverse's",
        "64 matrices",
        "scikit-learn's time over ours",
    ]
    report.table("networks", header, rows)
