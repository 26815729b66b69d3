"""Estimates from the past alone: their error and speed, and the forecast's covariance."""

import jax
import numpy as np
from scipy import optimize, signal

import jaxlsw as lsw

from . import signals
from .report import Report, duration
from .timing import warm

RATE, CHANNELS, CHUNK, UPDATES, HALF_LIFE = 256, 64, 10, 500, 256
EDGES = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}


def planted_errors(recording: np.ndarray | None, half_lives: tuple[int, ...]) -> list[float]:
    rng, pairs = np.random.default_rng(2026), np.triu_indices(3, 1)
    draws = (
        signals.eeg_like(rng, 2048, 3)
        if recording is None
        else signals.stretches(recording, rng, 2048, 3)
        for _ in range(24)
    )
    x, truth = map(np.stack, zip(*(signals.planted(z, rng) for z in draws), strict=True))

    def error(half_life: int) -> float:
        s = lsw.estimate(x, levels=4, smoothing=lsw.exponential(half_life))
        misses = np.asarray(lsw.coherence(s).values)[..., *pairs] - truth[:, None]
        return np.sqrt(np.mean(misses**2, axis=(0, 2, 3))).mean()

    return [error(each) for each in half_lives]


def update_times() -> list[float]:
    """The peer is real, so it has no phase. It is given fourth-order Butterworth filters."""
    chunks = np.random.default_rng(0).normal(size=(UPDATES, CHUNK, CHANNELS)).astype(np.float32)
    monitor = lsw.online(lsw.bands(**EDGES), HALF_LIFE, sampling_rate=RATE)
    start = monitor.init(CHANNELS)
    sections = [
        signal.butter(4, each, "band", fs=RATE, output="sos").astype(np.float32)
        for each in EDGES.values()
    ]
    decay = np.float32(0.5 ** (1 / HALF_LIFE))
    weights = ((1 - decay) * decay ** np.arange(CHUNK - 1, -1, -1))[:, None].astype(np.float32)

    def ours() -> None:
        state = start
        for chunk in chunks:
            state = jax.block_until_ready(monitor.update(state, chunk))

    def theirs() -> None:
        states = [np.zeros((len(each), 2, CHANNELS), np.float32) for each in sections]
        means = np.zeros((len(sections), CHANNELS, CHANNELS), np.float32)
        for chunk in chunks:
            for j, each in enumerate(sections):
                d, states[j] = signal.sosfilt(each, chunk, 0, states[j])
                means[j] = decay**CHUNK * means[j] + d.T @ (weights * d)

    return [each / UPDATES for each in warm(ours, theirs, repeats=5)]


def log_densities(misses: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    squares = np.sum(misses * np.linalg.solve(covariances, misses[..., None])[..., 0], axis=1)
    return -(squares + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2


def recursion(terms: np.ndarray, start: np.ndarray, keep: float) -> np.ndarray:
    """Each value is the one before times `keep`, plus the term before."""
    return signal.lfilter([1], [1, -keep], np.concatenate([start[None], terms[:-1]]), axis=0)


def dcc_garch(x: np.ndarray, half: int) -> np.ndarray:
    """Engle's (2002) one-step covariances, fitted to the first half. `arch` fits the variances."""
    from arch import arch_model

    variances = []
    for each in x.T:
        constant, new, keep = arch_model(each[:half], mean="Zero").fit(disp="off").params
        variances.append(recursion(constant + new * each**2, each[:half].var(), keep))
    size = np.sqrt(variances).T
    products = (x / size)[..., None] * (x / size)[:, None]

    def covariances(new: float, keep: float) -> np.ndarray:
        usual = products[:half].mean(axis=0)
        q = recursion((1 - new - keep) * usual + new * products, usual, keep)
        own = size / np.sqrt(np.diagonal(q, 0, 1, 2))
        return q * own[..., None] * own[:, None]

    def loss(at: np.ndarray) -> float:
        if at.min() < 0 or at.sum() >= 1:
            return np.inf
        return -log_densities(x[:half], covariances(*at)[:half]).sum()

    return covariances(*optimize.minimize(loss, [0.03, 0.9], method="Nelder-Mead").x)


def forecasts() -> list[list[str]]:
    x = 100 * np.diff(np.log(lsw.datasets.eu_stock_markets().to_numpy()), axis=0)
    half = len(x) // 2
    centred, scores = x - x[:half].mean(axis=0), {}
    ahead = jax.jit(lambda past: lsw.forecast(past, 1, season=None))
    found = [ahead(x[at - half : at]) for at in range(half, len(x))]
    means, covariances = (
        np.concatenate([getattr(f, a) for f in found]) for a in ("values", "covariance")
    )
    scores["`forecast`"] = log_densities(x[half:] - means, covariances)
    scores["Its covariance, about the first half's mean"] = log_densities(
        centred[half:], covariances
    )
    products = centred[..., None] * centred[:, None]
    for half_life in (11, 23, 46, 92):
        keep = 0.5 ** (1 / half_life)
        own = recursion((1 - keep) * products, products[:half].mean(axis=0), keep)
        scores[f"Exponential mean, half-life {half_life}"] = log_densities(centred, own)[half:]
    dcc = scores["DCC-GARCH"] = log_densities(centred, dcc_garch(centred, half))[half:]
    return [
        [name, f"{each.mean():.3f}", f"{np.std(each - dcc) / len(dcc) ** 0.5:.3f}"]
        for name, each in scores.items()
    ]


def run(report: Report) -> None:
    recording = signals.read_recording(report.recording) if report.recording else None
    half_lives = (22, 44, 66, 89, 177)
    errors = [f"{each:.3f}" for each in planted_errors(recording, half_lives)]
    report.table("online-error", ["Half-life", *map(str, half_lives)], [["Planted error", *errors]])
    ours, theirs = update_times()
    header = ["`update`", "SciPy and NumPy", "Their time over ours"]
    report.table(
        "online-speed", header, [[duration(ours), duration(theirs), f"{theirs / ours:.2f}"]]
    )
    header = ["Forecast", "Log-likelihood of a day", "Standard error of its difference from DCC"]
    report.table("covariances", header, forecasts())
