"""Multivariate locally stationary wavelet analysis in JAX."""

import importlib
from typing import Any

from . import core, datasets
from ._connectivity.canonical import canonical_coherence
from ._connectivity.granger import granger
from ._connectivity.result import CanonicalCoherence, Granger, Synchrony
from ._connectivity.synchrony import synchrony
from ._files.exported import register_for_export as _register_for_export
from ._files.read import read_series
from ._files.storage import load, save
from ._fit.fit import fit
from ._fit.log_likelihood import log_likelihood
from ._fit.quasi_likelihood import quasi_likelihood
from ._fit.result import Fit
from ._inference.bootstrap.bootstrap import bootstrap
from ._inference.bootstrap.result import Bootstrap
from ._inference.changes.change_points import change_points
from ._inference.changes.result import ChangePoints
from ._inference.conditions.compare import compare
from ._inference.conditions.regress import regress
from ._inference.conditions.result import Comparison, Regression
from ._inference.intervals.confidence_interval import confidence_interval
from ._inference.intervals.result import Interval
from ._inference.links.coherence_test import coherence_test
from ._inference.links.granger_test import granger_test
from ._inference.links.result import CoherenceTest
from ._inference.power.power_test import power_test
from ._inference.power.result import PowerTest
from ._inference.stationarity.result import StationarityTest
from ._inference.stationarity.stationarity_test import stationarity_test
from ._inference.variance import standard_error, variance
from ._inputs.banks import bands, gabor, morlet
from ._inputs.checks import DataWarning
from ._learning.features import features
from ._numerics.cache import cache_compilations
from ._numerics.exponential import Exponential, exponential
from ._numerics.kernels import daniell, dirichlet, fejer, gaussian, kernel, modified_daniell
from ._numerics.machine import TooLargeError
from ._numerics.smoothing import Kernel
from ._plots import plot_series
from ._prediction.autocovariance import autocovariance
from ._prediction.predict import forecast, impute
from ._prediction.result import Autocovariance, Prediction
from ._prediction.seasons.decompose import decompose
from ._prediction.seasons.result import Decomposition
from ._results.levels import Field
from ._spectrum.band_field import BandField
from ._spectrum.baseline import Power, baseline
from ._spectrum.building_blocks import (
    InnerProducts,
    adjoint_transform,
    autocorrelation_inner_products,
    transform,
)
from ._spectrum.coherence import coherence, partial_coherence
from ._spectrum.estimate import estimate
from ._spectrum.online import Online, OnlineState, online
from ._spectrum.phase import coherency, imaginary_coherence, lag, phase
from ._spectrum.result import Spectrum
from ._spectrum.simulate import simulate, transfer
from ._spectrum.smoothing.selection import select_smoothing
from ._spectrum.smoothing.windows import Windows
from ._states.result import States
from ._states.states import states
from ._version import __version__
from ._wavelets.choice import Bands
from ._wavelets.filters import wavelet_names

_register_for_export()

__all__ = [
    "Autocovariance",
    "BandField",
    "Bands",
    "Bootstrap",
    "CanonicalCoherence",
    "ChangePoints",
    "CoherenceTest",
    "Comparison",
    "DataWarning",
    "Decomposition",
    "Exponential",
    "Field",
    "Fit",
    "Granger",
    "InnerProducts",
    "Interval",
    "Kernel",
    "Online",
    "OnlineState",
    "Power",
    "PowerTest",
    "Prediction",
    "Regression",
    "Spectrum",
    "States",
    "StationarityTest",
    "Synchrony",
    "TooLargeError",
    "Windows",
    "__version__",
    "adjoint_transform",
    "autocorrelation_inner_products",
    "autocovariance",
    "bands",
    "baseline",
    "bootstrap",
    "cache_compilations",
    "canonical_coherence",
    "change_points",
    "coherence",
    "coherence_test",
    "coherency",
    "compare",
    "confidence_interval",
    "core",
    "daniell",
    "datasets",
    "decompose",
    "dirichlet",
    "estimate",
    "exponential",
    "features",
    "fejer",
    "fit",
    "forecast",
    "gabor",
    "gaussian",
    "granger",
    "granger_test",
    "imaginary_coherence",
    "impute",
    "kernel",
    "lag",
    "load",
    "log_likelihood",
    "modified_daniell",
    "morlet",
    "online",
    "partial_coherence",
    "phase",
    "plot_series",
    "power_test",
    "quasi_likelihood",
    "read_series",
    "regress",
    "save",
    "select_smoothing",
    "simulate",
    "standard_error",
    "states",
    "stationarity_test",
    "synchrony",
    "transfer",
    "transform",
    "variance",
    "wavelet_names",
]


def __getattr__(name: str) -> Any:
    # It needs scikit-learn, so it is loaded on first use.
    if name == "learn":
        return importlib.import_module("jaxlsw.learn")
    raise AttributeError(f"module 'jaxlsw' has no attribute {name!r}")
