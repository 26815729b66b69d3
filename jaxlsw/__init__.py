"""Multivariate locally stationary wavelet analysis in JAX."""

from . import datasets
from ._core.windows import Windows
from ._files.read import read_series
from ._files.storage import load, save
from ._inference.bootstrap import bootstrap
from ._inference.intervals import confidence_interval
from ._inference.links import coherence_test
from ._inference.stationarity import stationarity_test
from ._inference.variance import standard_error, variance
from ._modelling.autocovariance import autocovariance
from ._modelling.fit import fit
from ._modelling.likelihood import quasi_likelihood
from ._modelling.predict import forecast, impute
from ._numerics.backend import TooLargeError
from ._numerics.smoothing import Kernel
from ._plots import plot_series
from ._results.base import Field
from ._results.checks import DataWarning
from ._results.fit import Fit
from ._results.intervals import Bootstrap, Interval
from ._results.kernels import daniell, dirichlet, fejer, gaussian, kernel, modified_daniell
from ._results.predictions import Autocovariance, Prediction
from ._results.significance import CoherenceTest, StationarityTest
from ._results.spectrum import Spectrum
from ._spectrum.building_blocks import (
    InnerProducts,
    adjoint_transform,
    autocorrelation_inner_products,
    transform,
)
from ._spectrum.coherence import coherence, partial_coherence
from ._spectrum.estimate import estimate
from ._spectrum.selection import select_smoothing
from ._spectrum.simulate import simulate, transfer
from ._version import __version__
from ._wavelets.filters import wavelet_names

__all__ = [
    "Autocovariance",
    "Bootstrap",
    "CoherenceTest",
    "DataWarning",
    "Field",
    "Fit",
    "InnerProducts",
    "Interval",
    "Kernel",
    "Prediction",
    "Spectrum",
    "StationarityTest",
    "TooLargeError",
    "Windows",
    "__version__",
    "adjoint_transform",
    "autocorrelation_inner_products",
    "autocovariance",
    "bootstrap",
    "coherence",
    "coherence_test",
    "confidence_interval",
    "daniell",
    "datasets",
    "dirichlet",
    "estimate",
    "fejer",
    "fit",
    "forecast",
    "gaussian",
    "impute",
    "kernel",
    "load",
    "modified_daniell",
    "partial_coherence",
    "plot_series",
    "quasi_likelihood",
    "read_series",
    "save",
    "select_smoothing",
    "simulate",
    "standard_error",
    "stationarity_test",
    "transfer",
    "transform",
    "variance",
    "wavelet_names",
]
