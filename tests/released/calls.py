"""Every public call that computes, on made series: seasonal, gappy and long.

`python -m tests.released.calls FILE` stores what the installed jaxlsw gives for them.
"""

import sys
import warnings

import jax
import numpy as np

import jaxlsw as lsw

KEY = jax.random.key(0)
BANDS = lsw.bands(fast=(0.2, 0.4), slow=(0.05, 0.2))
PAPER = {"bias_correct": True, "regularise": "minimal"}
AS_R = PAPER | {"align": False, "boundary": "periodic"}
# What docs/upgrading.md gives for the old numbers, where this release has the option.
AS_RELEASED = {"detrend": False} if hasattr(lsw, "core") else {}
# So many values of each array are stored.
KEPT = 96


def noise(length, channels, seed):
    """Correlated, and growing in power."""
    mixing = np.eye(channels) + 0.5 * np.tri(channels, k=-1)
    z = np.random.default_rng(seed).normal(size=(length, channels))
    return z @ mixing.T * np.linspace(1, 2, length)[:, None]


def seasonal(seed):
    time = np.arange(256)[:, None]
    return 0.02 * time + 4 * np.sin(2 * np.pi * time / (12 + 5 * seed)) + noise(256, 3, seed)


def gappy(seed):
    x = seasonal(seed)[:, :2]
    x[90:104, 0] = x[seed::23, 1] = np.nan
    return x


SERIES = {
    "seasonal": seasonal,
    "gappy": gappy,
    "long": lambda seed: noise(140_000, 3, seed),
    # Release 0.3 whitened any longer series from a sample of it; see docs/upgrading.md.
    "longish": lambda seed: noise(2**17, 3, seed),
    # In volts, with more channels than the element-wise algebra takes.
    "wide": lambda seed: 1e-5 * noise(600, 10, seed),
}


def spectrum(x, wavelet="db2", **options):
    """With the options that this kind of series needs."""
    needed = {"stride": 500, "smoothing": 700} if len(x) > 10_000 else {}
    needed |= {"missing": "impute"} if x.shape[1] == 2 else {}
    needed |= {"levels": 3} if isinstance(wavelet, str) else {}
    # docs/upgrading.md gives this for the old numbers of many channels.
    needed |= {"bias_correct": True} if isinstance(wavelet, str) and x.shape[1] > 8 else {}
    return lsw.estimate(x, wavelet, **needed | options)


def stride(x):
    return 500 if len(x) > 10_000 else 8


def trials(x, count=8):
    return x.reshape(count, -1, x.shape[1])


def ends(interval):
    return interval.lower, interval.upper


def resampled(s, **options):
    found = lsw.bootstrap(KEY, s, 9, **options)
    return found.lower, found.median, found.upper, found.standard_error


def link_test(s, **options):
    found = lsw.coherence_test(KEY, s, 19, **options)
    return found.p_values, found.q_values


def prediction(found):
    return found.values, found.standard_error


def parts(found):
    return found.trend, found.season, found.standard_error


def fitted(x):
    missing = "impute" if x.shape[1] == 2 else "raise"
    found = lsw.fit(x, levels=3, stride=stride(x), missing=missing)
    return found.spectrum.values, lsw.confidence_interval(found.spectrum).upper


def changes(x):
    found = lsw.change_points(KEY, x * np.where(np.arange(len(x)) < 150, 1, 4)[:, None], levels=3)
    return found.locations, found.p_values, found.scores, found.spectrum.values


def granger(x):
    found = lsw.granger(x, BANDS, order=2, stride=8 * stride(x), **AS_RELEASED)
    return found.values, lsw.granger_test(KEY, found, 19).p_values


def synchrony(x):
    found = lsw.synchrony(x, BANDS, "ppc", stride=stride(x))
    return found.values, resampled(found), link_test(found)


def comparison(x, **options):
    found = lsw.compare(KEY, trials(x)[:4], trials(x)[4:], levels=2, replicates=39, **options)
    return found.difference, found.p_values


def phases(x):
    s = spectrum(x, BANDS)
    return [call(s).values for call in (lsw.coherency, lsw.imaginary_coherence, lsw.phase, lsw.lag)]


def stationarity(x):
    missing = "impute" if x.shape[1] == 2 else "raise"
    found = lsw.stationarity_test(KEY, x, replicates=19, levels=3, missing=missing)
    return found.statistic, found.channel_p_values


def coherences(s):
    return lsw.coherence(s).values, lsw.partial_coherence(s).values


# Each call, and the series that it runs on.
CALLS = {
    "transform": (lambda x: lsw.transform(x, "db2", levels=3), "seasonal long"),
    "adjoint_transform": (lambda x: lsw.adjoint_transform(x[None], "db2"), "seasonal"),
    "estimate": (lambda x: spectrum(x).values, "seasonal gappy long wide"),
    "estimate as R": (lambda x: spectrum(x, **AS_R).values, "seasonal long wide"),
    "estimate, every time": (lambda x: spectrum(x, stride=1, smoothing=40).values, "long"),
    "estimate, auto": (lambda x: spectrum(x, smoothing="auto").values, "seasonal gappy long"),
    "estimate, kernels": (
        lambda x: (
            spectrum(x, smoothing=[lsw.dirichlet(9, 2), lsw.gaussian(3), 5], stride=16).values
        ),
        "seasonal wide",
    ),
    "gcv": (lambda x: spectrum(x).gcv, "seasonal"),
    "estimate, unequal trials": (
        lambda x: lsw.estimate([x[:99], x[99:]], levels=2, pool=True, remove_evoked=True).values,
        "seasonal",
    ),
    "estimate, morlet": (lambda x: spectrum(x, lsw.morlet(0.05, 0.2, 1)).values, "long wide"),
    "misfit": (lambda x: (spectrum(x).misfit, spectrum(x).own_band), "seasonal long"),
    "coherences": (lambda x: coherences(spectrum(x)), "seasonal gappy wide"),
    "coherences of bands": (lambda x: coherences(spectrum(x, BANDS)), "seasonal wide"),
    "phases": (phases, "seasonal long"),
    "canonical_coherence": (
        lambda x: lsw.canonical_coherence(spectrum(x), [0], [1, 2]).values,
        "seasonal",
    ),
    "transfer": (lambda x: lsw.transfer(spectrum(x)), "seasonal wide"),
    "simulate": (lambda x: lsw.simulate(KEY, spectrum(x), 2), "seasonal long wide"),
    "simulate bands": (lambda x: lsw.simulate(KEY, spectrum(x, BANDS)), "seasonal"),
    "variance": (lambda x: lsw.variance(spectrum(x)).values, "seasonal wide"),
    "standard_error": (
        lambda x: lsw.standard_error(spectrum(x, smoothing="auto")).values,
        "seasonal",
    ),
    "autocovariance": (lambda x: lsw.autocovariance(spectrum(x, **PAPER), 3).values, "seasonal"),
    "quasi_likelihood": (lambda x: lsw.quasi_likelihood(spectrum(x), x), "seasonal wide"),
    "confidence_interval": (
        lambda x: ends(lsw.confidence_interval(spectrum(x))),
        "seasonal gappy longish",
    ),
    "confidence_interval, partial": (
        lambda x: ends(lsw.confidence_interval(spectrum(x), statistic=lsw.partial_coherence)),
        "wide",
    ),
    "confidence_interval, calibrated": (
        lambda x: ends(lsw.confidence_interval(spectrum(x), method="calibrated")),
        "seasonal",
    ),
    "bootstrap": (lambda x: resampled(spectrum(x)), "seasonal gappy longish"),
    "bootstrap, percentile": (
        lambda x: resampled(spectrum(x, **AS_R), method="percentile"),
        "seasonal wide",
    ),
    "bootstrap, calibrated": (
        lambda x: resampled(spectrum(x), method="calibrated", statistic=lsw.coherence),
        "seasonal",
    ),
    "bootstrap, simultaneous": (
        lambda x: resampled(
            spectrum(x, smoothing="auto"), statistic=lambda s: s.pair(0, 1), simultaneous=True
        ),
        "seasonal",
    ),
    "bootstrap, trials": (
        lambda x: resampled(lsw.estimate(trials(x), BANDS, pool=True), statistic=lsw.coherence),
        "wide",
    ),
    "coherence_test": (lambda x: link_test(spectrum(x)), "seasonal gappy"),
    "coherence_test, partial": (lambda x: link_test(spectrum(x), partial=True), "wide"),
    "coherence_test, model": (lambda x: link_test(spectrum(x), method="model"), "seasonal"),
    "power_test": (lambda x: lsw.power_test(KEY, spectrum(x), 19).p_values, "seasonal gappy"),
    "stationarity_test": (stationarity, "seasonal gappy"),
    "compare": (comparison, "seasonal"),
    "compare, power": (lambda x: comparison(x, statistic="power"), "wide"),
    "fit": (fitted, "seasonal gappy"),
    "granger": (granger, "seasonal long"),
    "synchrony": (synchrony, "seasonal"),
    "features": (lambda x: lsw.features(trials(x, 4), BANDS), "seasonal long"),
    "forecast": (lambda x: prediction(lsw.forecast(x, 12)), "seasonal wide"),
    "forecast, a trend": (
        lambda x: prediction(lsw.forecast(x + 3e-7 * np.arange(len(x))[:, None], 5)),
        "wide",
    ),
    "impute": (lambda x: prediction(lsw.impute(x)), "gappy"),
    "decompose": (lambda x: parts(lsw.decompose(x, season=[12, 40.5])), "seasonal gappy"),
}
# These choose shapes from the data, and say so under tracing.
EAGER_CALLS = {
    "select_smoothing": (lambda x: lsw.select_smoothing(x, levels=3).half_width, "seasonal"),
    "change_points": (changes, "seasonal"),
    "granger, its order": (
        lambda x: lsw.granger(x, BANDS, stride=64, **AS_RELEASED).values,
        "seasonal",
    ),
    "decompose, its periods": (lambda x: parts(lsw.decompose(x)), "seasonal gappy"),
    "inner products": (lambda x: lsw.autocorrelation_inner_products("db2", 3, 2), "seasonal"),
}


def cases(calls):
    return [(name, kind) for name, (_, kinds) in calls.items() for kind in kinds.split()]


def marked(calls, is_routine):
    """The cases, with those that are not routine left to `make test-thorough`."""
    import pytest

    return [
        pytest.param(*case, marks=() if is_routine(*case) else pytest.mark.thorough)
        for case in cases(calls)
    ]


def run(name, x):
    with warnings.catch_warnings(), jax.numpy_rank_promotion("allow"):
        warnings.simplefilter("ignore", lsw.DataWarning)
        return jax.tree.leaves((CALLS | EAGER_CALLS)[name][0](x))


def thinned(array):
    flat = np.ravel(array)
    return flat[np.random.default_rng(0).permutation(flat.size)[:KEPT]]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    stored = {}
    for name, kind in cases(CALLS | EAGER_CALLS):
        for number, array in enumerate(run(name, SERIES[kind](0))):
            stored[f"{name}; {kind}; {number}"] = thinned(array)
        jax.clear_caches()
    np.savez_compressed(sys.argv[1], **stored)
