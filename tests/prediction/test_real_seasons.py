"""Seasons as real series have them: growing, jagged, mistyped, and by the local clock."""

import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw
from benchmarks import textbook

MONTHS = np.arange(144)
NOISE = np.random.default_rng(0).normal(size=(20, 144))
pytestmark = pytest.mark.slow


@pytest.mark.thorough
def test_the_airline_passengers_have_a_year_and_its_forecast_beats_the_last():
    x = textbook.developed_on()["Airline passengers"][0].to_numpy(float)
    parts = lsw.decompose(x)
    assert parts.periods == (12,) and np.std(parts.remainder) < 0.1 * x.std()
    errors = [
        (np.asarray(lsw.forecast(x[at - 96 : at], 12).values)[:, 0], x[at - 12 : at])
        - x[at : at + 12]
        for at in range(96, 133, 6)
    ]
    own, repeated = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert own < repeated


@pytest.mark.parametrize(
    "make",
    [
        lambda e: np.exp(0.02 * MONTHS + 0.3 * np.sin(np.pi * MONTHS / 6) + 0.02 * e),
        lambda e: 5.0 * (MONTHS % 12 == 11) + e,
        lambda e: MONTHS % 12 / 2 + e,
    ],
    ids=["growing", "one month", "a saw"],
)
def test_the_year_is_found_whatever_its_shape(make):
    assert sum(lsw.decompose(make(e)).periods == (12,) for e in NOISE) >= 18


def test_dated_months_report_the_year_and_not_its_harmonic():
    x = pd.Series(
        3 * np.sin(np.pi * MONTHS / 3) + NOISE[0], pd.date_range("2000", periods=144, freq="MS")
    )
    assert lsw.decompose(x).periods == (12,) and lsw.decompose(x.to_numpy()).periods == (6,)


@pytest.mark.parametrize("at", [0, 70, 143])
def test_a_mistyped_value_stays_in_the_remainder(at):
    x = 20 + 0.02 * MONTHS + 3 * np.sin(np.pi * MONTHS / 6) + 0.5 * NOISE[0]
    clean, mistyped = (lsw.decompose(x + slip * (at == MONTHS)) for slip in (0, 300))
    assert mistyped.periods == (12,) and mistyped.remainder[at, 0] > 295
    np.testing.assert_allclose(
        mistyped.trend + mistyped.season, clean.trend + clean.season, atol=0.3
    )


def test_a_daily_cycle_follows_the_local_clock():
    hours = pd.date_range("2023-03-01", periods=1000, freq="h", tz="Europe/Berlin")
    load = pd.Series(5.0 * ((hours.hour >= 8) & (hours.hour < 18)), hours)
    x = load + 0.5 * NOISE.ravel()[:1000]
    parts = lsw.decompose(x)
    assert parts.periods == (24,)
    np.testing.assert_allclose((parts.trend + parts.season)[:, 0], load, atol=0.5)
    # The clocks go forward at the 602nd hour.
    np.testing.assert_allclose(lsw.forecast(x[:590], 48).values[:, 0], load[590:638], atol=1)
