"""The saved format's own names for classes and fields. See docs/saving.md.

The names on the left are in users' files and never change. The attributes on the right may.
"""

from dataclasses import dataclass, field
from typing import Any

from .._connectivity.result import CanonicalCoherence, Granger, Synchrony
from .._fit.result import Fit
from .._inference.bootstrap.result import Bootstrap
from .._inference.changes.result import ChangePoints
from .._inference.conditions.result import Comparison, Regression
from .._inference.intervals.result import Interval
from .._inference.links.result import CoherenceTest
from .._inference.power.result import PowerTest
from .._inference.stationarity.result import StationarityTest
from .._inputs.labels import Labels
from .._numerics.smoothing import Kernel
from .._prediction.result import Autocovariance, Prediction
from .._prediction.seasons.result import Decomposition
from .._results.base import Result
from .._results.levels import Field, Grid
from .._spectrum.band_field import BandField
from .._spectrum.baseline import Power
from .._spectrum.online import OnlineState
from .._spectrum.recipe import Recipe
from .._spectrum.result import Spectrum
from .._spectrum.smoothing.windows import Windows
from .._states.result import States
from .._wavelets.analytic import Analytic
from .._wavelets.basis import Basis

FORMAT_VERSION = 4


@dataclass(frozen=True)
class Record:
    """A class that a file may name, and the attribute that holds each of its saved fields."""

    cls: Any
    attributes: dict[str, str]
    # What an older file meant by each field that it lacks.
    added_later: dict[str, Any] = field(default_factory=dict)


def _same(names: str) -> dict[str, str]:
    return {name: name for name in names.split()}


def _private(names: str) -> dict[str, str]:
    return {name: f"_{name}" for name in names.split()}


_LABELS = {"labels": "_labels"}
_MARKED = _LABELS | {"floored": "_floored", "gaps": "_gaps"}
_GRIDDED = _MARKED | {"grid": "_grid", "quantity": "quantity"}
_INTERVAL = _GRIDDED | _same("alpha method estimate lower upper")
_SPECTRUM = _MARKED | {
    "origin": "_origin",
    "stored": "_stored",
    "exponent": "_exponent",
    "series": "_series",
    "transfer": "_transfer",
    "recipe": "_recipe",
    "errors": "_errors",
}
_FROM_SERIES = _GRIDDED | _same("values") | {"series": "_series", "recipe": "_recipe"}
_PREDICTION = _LABELS | {"past_labels": "_past_labels", "missing": "_missing", "past": "_past"}

RECORDS = {
    "Spectrum": Record(Spectrum, _SPECTRUM, {"errors": None}),
    "Field": Record(Field, _GRIDDED | _same("values")),
    "BandField": Record(
        BandField, _GRIDDED | _same("values") | {"coherency": "_cross", "chance": "_chance"}
    ),
    "Interval": Record(Interval, _INTERVAL),
    "Bootstrap": Record(
        Bootstrap,
        _INTERVAL | _same("replicates passes simultaneous median standard_error draws"),
        {"simultaneous": False},
    ),
    "CoherenceTest": Record(
        CoherenceTest,
        _GRIDDED | _same("alpha replicates method estimate p_values q_values"),
        {"method": "model"},
    ),
    "StationarityTest": Record(
        StationarityTest,
        _LABELS | _same("replicates method p_value channel_p_values statistic channel_statistics"),
        {"method": "gaussian"},
    ),
    "ChangePoints": Record(
        ChangePoints,
        _MARKED
        | _same("alpha replicates locations intervals p_values scores changed shifts outliers")
        | {"stored": "_stored", "exponent": "_exponent", "recipe": "_recipe"}
        | {"outlying": "_outlying"},
        dict.fromkeys(["shifts", "outliers", "outlying"]),
    ),
    "Comparison": Record(
        Comparison,
        _GRIDDED | _same("alpha replicates paired sizes unit a b difference bias p_values"),
    ),
    "Regression": Record(
        Regression,
        _GRIDDED | _same("alpha replicates predictors from_baseline count unit slope p_values"),
    ),
    "Power": Record(Power, _MARKED | {"grid": "_grid"} | _same("mode values")),
    "States": Record(
        States,
        _LABELS
        | _same("by transitions")
        | _private("lengths chances seen shapes means covariance stored floored exponent recipe"),
    ),
    "OnlineState": Record(OnlineState, _private("labels bank filters gaps last begun mean totals")),
    "Fit": Record(
        Fit,
        _same("spectrum loss converged steps freedom probabilities pooled"),
        dict.fromkeys(["probabilities", "pooled"]),
    ),
    "Autocovariance": Record(Autocovariance, _LABELS | _same("stride values correlation")),
    "Prediction": Record(
        Prediction,
        _PREDICTION | _same("values standard_error") | _private("correlation"),
        {"correlation": None},
    ),
    "Decomposition": Record(
        Decomposition, _LABELS | _same("periods trend season remainder standard_error")
    ),
    "PowerTest": Record(
        PowerTest,
        _MARKED
        | {"grid": "_grid"}
        | _same("alpha replicates background power expected p_values global_p_values"),
    ),
    "Synchrony": Record(Synchrony, _FROM_SERIES),
    "Granger": Record(
        Granger, _FROM_SERIES | _same("order conditional time_reversed detrend"), {"detrend": False}
    ),
    "CanonicalCoherence": Record(
        CanonicalCoherence, _MARKED | {"grid": "_grid"} | _same("groups values weights")
    ),
    "Labels": Record(
        Labels,
        _same("channels length index sampling_rate joins sensors trials"),
        {name: {"type": "tuple", "items": []} for name in ("joins", "sensors", "trials")},
    ),
    "Grid": Record(Grid, _same("basis stride half_widths warm_up"), {"warm_up": None}),
    "Recipe": Record(
        Recipe,
        {"basis": "bank"}
        | _same("length kernels bias_correct regularise tol stride trials floor share windows")
        | _same("lengths evoked_removed edges weights held half_life counts"),
        {"floor": "minimal", "evoked_removed": False}
        | dict.fromkeys(["share", "windows", "lengths", "edges", "weights", "held"])
        | dict.fromkeys(["half_life", "counts"]),
    ),
    "Basis": Record(Basis, _same("wavelet levels align boundary")),
    "Analytic": Record(Analytic, _same("wavelet edges names boundary weighted")),
    "Kernel": Record(Kernel, _same("family parameters free_weights")),
    "Windows": Record(Windows, _same("width flat gain leak_width leak_flat")),
}
NAMES = {record.cls: name for name, record in RECORDS.items()}
RESULTS = tuple(cls for cls in NAMES if issubclass(cls, Result))
