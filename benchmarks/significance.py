"""Size and power of the tests, at a nominal 5%."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxlsw as lsw

from .processes import PAPER, Process, autoregression, covariance, steps, wavelet_process
from .report import Report, mean_and_error

SERIES = 500
# A series gives one joint p-value, so the size needs more of them than the power does.
NULL_SERIES = 2000
LENGTH = 512
# 99 replicates give p = 0.05 exactly as often as 199 do.
REPLICATES = 99


def _autoregression(
    slope: float, innovation: Any, freedom: float | None = None
) -> Callable[[], Process]:
    at = innovation if callable(innovation) else lambda _: innovation
    return lambda: autoregression(
        lambda _: slope * np.eye(len(at(0))), at, length=LENGTH, freedom=freedom
    )


_CHAIN = covariance([1, 1, 1], 0.7)
_APART = np.array([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]])

STATIONARITY = {
    "Null: white": _autoregression(0, np.eye(2)),
    "Null: AR(0.6), correlated": _autoregression(0.6, covariance([1, 4], 0.6)),
    "Null: AR(−0.5), correlated": _autoregression(-0.5, covariance([1, 4], 0.6)),
    "Null: white, t₅": _autoregression(0, np.eye(2), 5),
    "Correlation 0.6 to −0.2": _autoregression(
        0, lambda u: covariance([1, 1], steps(u, [0.5], [0.6, -0.2]))
    ),
    "The same, AR(0.6)": _autoregression(
        0.6, lambda u: covariance([1, 1], steps(u, [0.5], [0.6, -0.2]))
    ),
    "Variances double": _autoregression(0, lambda u: steps(u, [0.5], [1, 2]) * np.eye(2)),
}
# In each, the link from channel 1 to 3 is null and that from 1 to 2 is not.
LINKS: dict[tuple[str, bool], Callable[[], Process]] = {
    ("White, another pair correlated", False): _autoregression(0, _APART),
    ("AR(0.6), another pair correlated", False): _autoregression(0.6, _APART),
    ("The same, t₅", False): _autoregression(0.6, _APART, 5),
    ("Chain, white", True): _autoregression(0, _CHAIN),
    ("Chain, AR(0.6)", True): _autoregression(0.6, _CHAIN),
    ("Chain, signs differ by level", True): lambda: wavelet_process(
        {j: lambda _, j=j: covariance([1, 1, 1], 0.7 * (-1) ** j) for j in (1, 2, 3)}, length=LENGTH
    ),
}


def stationarity_rejections(process: Process, series: int, seed: int = 2026) -> np.ndarray:
    """(series, joint or a channel): how often p ≤ 0.05."""
    tests = (
        lsw.stationarity_test(jax.random.key(i), x, replicates=REPLICATES, progress=False)
        for i, x in enumerate(process.draw(seed, series))
    )
    return np.array(
        [[t.p_value < 0.0501, np.mean(np.asarray(t.channel_p_values) < 0.0501)] for t in tests],
        float,
    )


def link_rejections(
    process: Process, partial: bool, series: int, seed: int = 2026, **estimator: Any
) -> np.ndarray:
    """(series, 5): size at levels 1–3, power at level 1, and the false-discovery share."""
    null = ~np.eye(3, dtype=bool) & (np.abs(_links(process, partial)) < 1e-6)
    rows = []
    for i, x in enumerate(process.draw(seed, series)):
        s = lsw.estimate(x, levels=6, stride=16, **estimator)
        test = lsw.coherence_test(jax.random.key(i), s, REPLICATES, partial=partial, progress=False)
        rejected, found = np.asarray(test.p_values) < 0.0501, np.asarray(test.significant)
        false = found[..., null].sum() / max(found.sum(), 1)
        rows.append([*rejected[:3, :, 0, 2].mean(axis=1), rejected[0, :, 0, 1].mean(), false])
    return np.array(rows)


def _links(process: Process, partial: bool) -> np.ndarray:
    matrix = np.asarray(process.truth.values[0, 0], float)
    return np.round(np.linalg.inv(matrix) if partial else matrix, 3)


def run(report: Report) -> None:
    def cells(rates: np.ndarray) -> list[str]:
        return [mean_and_error(column, 100, 1) for column in rates.T]

    rows = [
        [name, *cells(stationarity_rejections(make(), NULL_SERIES if "Null" in name else SERIES))]
        for name, make in STATIONARITY.items()
    ]
    report.table("stationarity", ["Process", "Joint", "One channel"], rows)
    rows = [
        [
            name,
            "partial" if partial else "plain",
            *cells(link_rejections(make(), partial, SERIES, **PAPER)),
        ]
        for (name, partial), make in LINKS.items()
    ]
    header = [
        "Process",
        "Test",
        "Null, level 1",
        "Level 2",
        "Level 3",
        "Link 1–2, level 1",
        "False discoveries",
    ]
    report.table("links", header, rows)
