import numpy as np


def assert_rate(samples, low, high):
    """The mean is in the target range, to within two Monte Carlo standard errors."""
    mean, error = samples.mean(axis=0), samples.std(axis=0, ddof=1) / len(samples) ** 0.5
    assert np.all(mean + 2 * error >= low) and np.all(mean - 2 * error <= high), (mean, error)
