"""Size and coverage in a design in which every two settings meet.

A new feature joins it with one line in `CHECKS`; the design then grows to cover that.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import combinations, product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxlsw as lsw

from . import cases, signals
from .report import Report, span

FEWEST_RUNS, MOST_RUNS, REPLICATES, LINK = 60, 400, 99, 0.6
LENGTH, SHORT, LEVELS = 512, 160, 2

SIGNALS: dict[str, tuple[cases.Unrelated, int]] = {
    "white": (cases.white, LENGTH),
    "rhythmic": (signals.eeg_like, LENGTH),
    "heavy-tailed": (cases.student, LENGTH),
    "counts": (lambda rng, *shape: rng.poisson(0.5, shape) * 1.0, LENGTH),
    "short": (cases.white, SHORT),
}
BANKS: dict[str, dict[str, Any]] = {
    "Haar": {"wavelet": "haar", "levels": LEVELS},
    "db4, uncorrected": {"wavelet": "db4", "levels": LEVELS, "bias_correct": False},
    "bands": {"wavelet": lsw.bands(fast=(0.2, 0.35), slow=(0.06, 0.2))},
    "Morlet": {"wavelet": lsw.morlet(0.17, 0.34, 1)},
}
SMOOTHERS: dict[str, Callable[[], Any]] = {
    "Daniell": lambda: 40,
    "Gaussian": lambda: lsw.gaussian(19.0),
    "Fejér": lambda: lsw.fejer(70, 2),
    "auto": lambda: "auto",
}
TRIALS = {"1": (1, False), "2, less their mean": (2, True), "3": (3, False), "8": (8, False)}
GAPS = {"none": 0.0, "5%": 0.05}
# In each trial, three stretches of up to an eighth of it, which all channels lack.
SKIPPED = "skipped"


class Setting(NamedTuple):
    signal: str
    bank: str
    smoother: str
    trials: str
    gaps: str
    check: str

    def draw(self, rng: np.random.Generator, mixing: np.ndarray) -> np.ndarray:
        (unrelated, length), (trials, evoked) = SIGNALS[self.signal], TRIALS[self.trials]
        x = np.stack([unrelated(rng, length, len(mixing)) for _ in range(trials)]) @ mixing.T
        if CHECKS[self.check].fitted:
            x[..., 1] = signals.mixed(x[..., 0], x[..., 1], changing_link(length))
        x += evoked * x.std() * rng.normal(size=(length, 1))
        if self.gaps != SKIPPED:
            return np.where(rng.random(x.shape) < GAPS[self.gaps], np.nan, x)
        for trial in np.repeat(range(trials), 3):
            x[trial, rng.integers(length) :][: rng.integers(1, length // 8)] = np.nan
        return x

    @property
    def missing(self) -> str:
        return "skip" if self.gaps == SKIPPED else "impute" if GAPS[self.gaps] else "raise"

    def estimate(self, x: Any) -> lsw.Spectrum:
        if CHECKS[self.check].fitted:
            bank = {name: each for name, each in BANKS[self.bank].items() if name != "bias_correct"}
            return lsw.fit(x, **bank, pool=True, missing=self.missing, stride=16).spectrum
        return lsw.estimate(
            x,
            **BANKS[self.bank],
            smoothing=SMOOTHERS[self.smoother](),
            pool=True,
            remove_evoked=TRIALS[self.trials][1],
            missing=self.missing,
            stride=16,
        )

    def series(self, s: lsw.Spectrum) -> jax.Array:
        """What `s` was made from, with a gap wherever none of its coefficients counts."""
        if self.gaps != SKIPPED:
            return s._series.mT
        return jnp.where(s._recipe.weights.max(axis=0)[..., None] > 0, s._series.mT, np.nan)

    def power(self, s: lsw.Spectrum) -> jax.Array:
        """(level, 1): the first channel's, under the share of the correction that `s` applied."""
        mean = _mean_periodogram(self.signal, self.bank).astype(s.correction.dtype)
        return (s._recipe.correction(mean.dtype) @ mean)[:, None]


@cache
def _mean_periodogram(signal: str, bank: str) -> np.ndarray:
    x = SIGNALS[signal][0](np.random.default_rng(0), 2**18, 1)
    with jax.ensure_compile_time_eval():
        s = lsw.estimate(x, **BANKS[bank] | {"bias_correct": False}, smoothing=512, stride=1024)
        return np.asarray(s.values).real.mean(axis=(1, 2, 3))


@dataclass(frozen=True)
class Check:
    """`hits(key, s, setting)` is (level, ...): where a test rejected, or an interval covered."""

    hits: Callable[[jax.Array, lsw.Spectrum, Setting], jax.Array]
    mixing: np.ndarray
    bounds: tuple[float, float]
    # For a call that some settings mean nothing to: the ones of each factor that it takes.
    only: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # Whether the spectrum comes from `fit`, and the link is `changing_link`.
    fitted: bool = False

    def factors(self) -> list[Any]:
        every = SIGNALS, BANKS, SMOOTHERS, TRIALS, GAPS
        return [
            self.only.get(name, each) for name, each in zip(Setting._fields, every, strict=False)
        ]


def _where_known(hits: jax.Array, values: jax.Array) -> jax.Array:
    return jnp.where(jnp.isnan(values), np.nan, hits.astype(values.dtype))


def _rejected(test: lsw.CoherenceTest) -> jax.Array:
    return _where_known(test.pair(0, 1) < 0.0501, test.pair(0, 1))


def _size(mixing: np.ndarray, **options: Any) -> Check:
    def hits(key: jax.Array, s: lsw.Spectrum, _: Setting) -> jax.Array:
        return _rejected(lsw.coherence_test(key, s, REPLICATES, **options))

    return Check(hits, mixing, (0.03, 0.07))


def _power_size(of: Callable[[lsw.PowerTest], jax.Array]) -> Check:
    def hits(key: jax.Array, s: lsw.Spectrum, _: Setting) -> jax.Array:
        return of(lsw.power_test(key, s, REPLICATES)) < 0.0501

    # A rhythm is what this test is there to find.
    return Check(
        hits, APART, (0.03, 0.07), {"signal": ("white", "heavy-tailed", "counts", "short")}
    )


def _coverage(interval: Any, truth: Any, mixing: np.ndarray, least: float = 0.92) -> Check:
    def hits(key: jax.Array, s: lsw.Spectrum, setting: Setting) -> jax.Array:
        found, true = interval(key, s), setting.power(s) if truth is None else truth
        at = (0, 0) if truth is None else (0, 1)
        lower, upper = (found.lower, found.upper) if found.quantity is None else found.pair(*at)
        inside = (lower.real <= true) & (true <= upper.real)
        if getattr(found, "simultaneous", False):
            return (inside | jnp.isnan(lower)).all(axis=-1)
        return _where_known(inside, lower.real)

    return Check(hits, mixing, (least, 0.98))


def changing_link(length: int) -> np.ndarray:
    """It falls smoothly, and then steps up."""
    time = np.arange(length) / length
    return np.where(time < 0.7, 0.8 * np.cos(2 * time), 0.75)


def _followed(_: jax.Array, s: lsw.Spectrum, setting: Setting) -> jax.Array:
    lower, upper = lsw.confidence_interval(s, statistic=lsw.coherence).pair(0, 1)
    true = changing_link(SIGNALS[setting.signal][1])[:: s.stride].astype(lower.dtype)[None]
    return _where_known((lower <= true) & (true <= upper), lower)


def _granger_size(key: jax.Array, s: lsw.Spectrum, setting: Setting) -> jax.Array:
    options = {"smoothing": SMOOTHERS[setting.smoother](), "pool": True, "stride": 32}
    g = lsw.granger(
        setting.series(s),
        BANKS[setting.bank]["wavelet"],
        # Under jit the order must be given. The rhythmic signal chooses about 24, and warns at 6.
        order=24 if setting.signal == "rhythmic" else 6,
        missing=setting.missing,
        **options,
    )
    return _rejected(lsw.granger_test(key, g, REPLICATES))


def _synchrony(s: lsw.Spectrum, setting: Setting) -> lsw.Synchrony:
    options = {"smoothing": SMOOTHERS[setting.smoother](), "pool": True, "stride": 16}
    return lsw.synchrony(
        setting.series(s),
        BANKS[setting.bank]["wavelet"],
        "wpli",
        missing=setting.missing,
        **options,
    )


# What a measure of single coefficients, or of lags, takes.
_OF_SERIES = {
    "bank": ("bands",),
    "smoother": ("Daniell", "Gaussian"),
    "trials": ("1", "3", "8"),
    "gaps": ("none",),
}


def _formula(statistic: Any = None) -> Any:
    return lambda _, s: lsw.confidence_interval(s, statistic=statistic)


def _resampled(statistic: Any = None, **options: Any) -> Any:
    return partial(lsw.bootstrap, replicates=REPLICATES, statistic=statistic, **options)


def _pair(s: lsw.Spectrum) -> jax.Array:
    return lsw.coherence(s).pair(0, 1)


def _mean_of_pair(s: lsw.Spectrum) -> jax.Array:
    return jnp.nanmean(_pair(s), 1)


APART, LINKED = np.eye(2), np.linalg.cholesky([[1, LINK], [LINK, 1]])
# The first two are the ends of a chain.
CHAIN = np.linalg.cholesky(LINK ** np.abs(np.subtract.outer(range(3), range(3))))[[0, 2, 1]]

CHECKS: dict[str, Check] = {
    "link test": _size(APART),
    "link test, locked": _size(APART, locked=True),
    "partial link test": _size(CHAIN, partial=True),
    "formula: power": _coverage(_formula(), None, LINKED),
    "formula: coherence": _coverage(_formula(lsw.coherence), LINK, LINKED),
    "formula: no partial coherence": _coverage(_formula(lsw.partial_coherence), 0, CHAIN),
    "bootstrap: power": _coverage(_resampled(), None, LINKED),
    "bootstrap: coherence": _coverage(_resampled(lsw.coherence), LINK, LINKED),
    "bootstrap: no coherence, in %": _coverage(_resampled(lambda s: 100 * _pair(s)), 0, APART),
    "bootstrap: mean coherence": _coverage(_resampled(_mean_of_pair), LINK, LINKED),
    "simultaneous": _coverage(_resampled(lsw.coherence, simultaneous=True), LINK, LINKED, 0.93),
    "power test": _power_size(lambda test: test.p_values),
    "Granger test": Check(_granger_size, LINKED, (0.03, 0.07), _OF_SERIES),
    "wPLI test, under mixing": Check(
        lambda key, *given: _rejected(lsw.coherence_test(key, _synchrony(*given), REPLICATES)),
        LINKED,
        (0.03, 0.07),
        _OF_SERIES,
    ),
    "fit": Check(
        _followed, APART, (0.9, 0.98), {"smoother": ("auto",), "trials": ("1", "3", "8")}, True
    ),
}


@cache
def design() -> list[Setting]:
    """Greedily: each next cell is the one in which the most pairs of settings first meet."""

    def pairs(cell: Setting) -> set[Any]:
        return set(combinations(enumerate(cell), 2))

    cells: list[Setting] = []
    general = [name for name, check in CHECKS.items() if not check.only]
    for names in [general, *([name] for name in CHECKS if name not in general)]:
        every = map(Setting._make, product(*CHECKS[names[0]].factors(), names))
        candidates = {cell: pairs(cell) for cell in every}
        unmet = set().union(*candidates.values()).difference(*map(pairs, cells))
        while unmet:
            cells.append(max(candidates, key=lambda cell: len(candidates[cell] & unmet)))
            unmet -= candidates[cells[-1]]
    return cells


def skipping_design() -> list[Setting]:
    """A cell for each check that takes skipped rows, with the other settings in turn."""
    names = [name for name in CHECKS if name != "power test"]
    cells = []
    for number, name in enumerate(names):
        *factors, _ = map(list, CHECKS[name].factors())
        # Factors of one length move on at different paces, so that they meet in new ways.
        own = (
            each[(number + at * (number // len(each))) % len(each)]
            for at, each in enumerate(factors)
        )
        cells.append(Setting._make([*own, SKIPPED, name]))
    return cells


def measure(setting: Setting, seed: int = 2026) -> np.ndarray:
    """(run, level): the share of times at which the test rejected, or the interval covered.

    A first set of runs shows how many bring the standard error to a fifth of the allowed range.
    """
    check, rng = CHECKS[setting.check], np.random.default_rng(seed)

    @jax.jit
    def work(key: jax.Array, x: jax.Array) -> jax.Array:
        hits = check.hits(key, setting.estimate(x), setting)
        return jnp.nanmean(hits.reshape(len(hits), -1).astype(float), axis=1)

    def runs(*span: int) -> list[np.ndarray]:
        draws = ((jax.random.key(i), setting.draw(rng, check.mixing)) for i in range(*span))
        return [np.asarray(work(*each), float) for each in draws]

    found = runs(FEWEST_RUNS)
    # A verdict on a whole series is as variable as its nominal rate, whatever these few show.
    variance = 0.05 * 0.95 if np.isin(found, [0, 1]).all() else np.var(found, axis=0).max()
    wanted = int(variance / (np.ptp(check.bounds) / 5) ** 2)
    return np.array(found + runs(FEWEST_RUNS, min(wanted, MOST_RUNS)))


def warning(setting: Setting) -> str:
    """What an eager call says, if anything."""
    check = CHECKS[setting.check]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lsw.DataWarning)
        s = setting.estimate(setting.draw(np.random.default_rng(0), check.mixing))
        check.hits(jax.random.key(0), s, setting)
    return next((str(w.message) for w in caught if w.category is lsw.DataWarning), "")


def _cell(setting: Setting) -> tuple[np.ndarray, list[str] | None]:
    """The rate at each level and, if one is out of range, a row that says so."""
    found, (low, high) = measure(setting), CHECKS[setting.check].bounds
    rates, error = found.mean(axis=0), found.std(axis=0).max() / len(found) ** 0.5
    row = [setting.check, "; ".join(setting[:-1]), span(rates), f"{100 * error:.1f}"]
    print(*row, sep=" | ", flush=True)
    inside = ((low <= rates.round(2)) & (rates.round(2) <= high)).all()
    outside = None if inside else [*row, "yes" if warning(setting) else "no"]
    jax.clear_caches()
    return rates, outside


def skipping(report: Report) -> None:
    cells = skipping_design()
    found = zip(cells, cases.in_processes(_cell, cells), strict=True)
    rows = [[each.check, "; ".join(each[:4]), span(rates)] for each, (rates, _) in found]
    report.table(
        "calibration-skipped",
        ["Call", "Signal; bank; smoother; trials", "Rejected or covered"],
        rows,
    )


def run(report: Report) -> None:
    skipping(report)
    cells = cases.in_processes(_cell, design())
    by_check: dict[str, list[np.ndarray]] = {name: [] for name in CHECKS}
    for setting, (rates, _) in zip(design(), cells, strict=True):
        by_check[setting.check].append(rates)
    outside = [row for _, row in cells if row]
    rows = [[name, len(rates), span(rates)] for name, rates in by_check.items()]
    report.table("calibration", ["Call", "Cells", "Rejected or covered"], rows)
    header = ["Call", "Signal; bank; smoother; trials; gaps", "Rate", "Standard error", "Warns"]
    report.table("calibration-outside", header, outside)
