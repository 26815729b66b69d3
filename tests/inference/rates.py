import numpy as np


def assert_rate(samples, low, high):
    """The mean over runs is in the range, to within one standard error, and that error is small.

    It may be a quarter of the range at most, so with 3–7% a test that rejects 10% fails.
    """
    samples = np.asarray(samples, float)
    mean, runs = samples.mean(axis=0), len(samples)
    # Runs that all agree do not show a rate to be exact.
    error = np.maximum(samples.std(axis=0, ddof=1) / runs**0.5, 0.5 / runs)
    assert np.all(error <= (high - low) / 4), f"too few runs: {mean} ± {error}"
    assert np.all((low <= mean + error) & (mean - error <= high)), f"{mean} ± {error}"
