"""Time in every spelling, codes for gaps, and the columns that are no channels."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxlsw as lsw

VALUES = np.round(20 + np.random.default_rng(0).normal(size=(48, 3)), 2)
MONTHS, QUARTERS = (pd.date_range("1990", periods=48, freq=each) for each in ("MS", "QS"))
HOURS = pd.date_range("1990-12-31", periods=48, freq="h")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return lsw.read_series(tmp_path / "table.txt", **options)

    return read


def table(head, leading=None, mark=",", values=VALUES):
    rows = ([*([] if leading is None else [leading[i]]), *row] for i, row in enumerate(values))
    return "".join([head, *(mark.join(map(str, row)) + "\n" for row in rows)])


def quarters(spelling):
    return [spelling.format(day.year, day.quarter) for day in QUARTERS]


TIMES = {
    "YR MON": (table(" YR MON a b c\n", MONTHS.strftime("%Y %m"), " "), MONTHS),
    "no names": (table("", MONTHS.strftime("%Y %m"), " "), MONTHS),
    "month's name": (table("Year,Month,a,b,c\n", MONTHS.strftime("%Y,%B")), MONTHS),
    "yyyymm": (table("A title\n\n,a,b,c\n", MONTHS.strftime("%Y%m")), MONTHS),
    "yyyy.mm": (table("Date,a,b,c\n", MONTHS.strftime("%Y.%m")), MONTHS),
    "1990M01": (table("period,a,b,c\n", MONTHS.strftime("%YM%m")), MONTHS),
    "and decimal years": (
        table(
            "year,month,when,a,b,c\n",
            [f"{d:%Y,%m},{d.year + (d.month - 0.5) / 12:.3f}" for d in MONTHS],
        ),
        MONTHS,
    ),
    "year, quarter": (table("year,quarter,a,b,c\n", quarters("{},{}")), QUARTERS),
    "year, Q1": (table("year,qtr,a,b,c\n", quarters("{},Q{}")), QUARTERS),
    "1990 Q1": (table("period,a,b,c\n", quarters("{} Q{}")), QUARTERS),
    "Q1-1990": (table("period,a,b,c\n", quarters("Q{1}-{0}")), QUARTERS),
    "buoy": (table("#YY MM DD hh mm a b c\n", HOURS.strftime("%Y %m %d %H %M"), " "), HOURS),
    "day of the year": (table("YEAR,DOY,HR,a,b,c\n", HOURS.strftime("%Y,%j,%H")), HOURS),
    "yyyymmddhh": (table("time,a,b,c\n", HOURS.strftime("%Y%m%d%H")), HOURS),
    "a date and its parts": (table("date,year,month,a,b,c\n", MONTHS.strftime("%F,%Y,%m")), MONTHS),
    "and units": (table("date,a,b,c,Notes\n-,m,m,m,-\n", MONTHS.strftime("%F")), MONTHS),
    "units below a blank": (table(",a,b,c\n-,m,m,m\n", MONTHS.strftime("%Y%m")), MONTHS),
    "hard spaces": (table("YR\xa0MON\xa0a b c\n", MONTHS.strftime("%Y %m"), " "), MONTHS),
    "yyyymm last": (table("a,b,c,\n", values=np.c_[VALUES, MONTHS.strftime("%Y%m")]), MONTHS),
    "a column never filled": (table("date,a,b,c,Elements\n", MONTHS.strftime("%F")), MONTHS),
}


@pytest.mark.parametrize("name", TIMES)
def test_the_time_is_found_and_is_no_channel(name, read):
    frame = read(TIMES[name][0])
    np.testing.assert_array_equal(frame, VALUES)
    assert list(frame.index) == list(TIMES[name][1]) and "time=" in frame.attrs["read"]


def test_without_a_header_a_name_means_one_column(read):
    text = table("", 1990 + np.arange(48) / 12, " ")
    for name, column in zip(("X1", "X2", "X3"), VALUES.T, strict=True):
        np.testing.assert_array_equal(read(text)[name], column)
        np.testing.assert_array_equal(read(text, columns=[name])[name], column)
    assert read(text, time="X1").equals(read(text))
    with pytest.warns(lsw.DataWarning, match="count the file's columns"):
        np.testing.assert_array_equal(read(text, columns=["X2", "X4"]), VALUES[:, ::2])


@pytest.mark.parametrize(("names", "spelling"), [("date", "%F"), ("year,month", "%Y,%m")])
def test_channels_that_are_named_like_parts_of_a_time(names, spelling, read):
    frame = read(table(f"{names},min,max,mm\n", MONTHS.strftime(spelling), values=VALUES.round()))
    assert list(frame.columns) == ["min", "max", "mm"] and list(frame.index) == list(MONTHS)


@pytest.mark.parametrize("code", [-99.99, -999, -9999, 1e20])
def test_codes_for_missing_values(code, read):
    values = np.where(np.arange(144).reshape(48, 3) % 50 == 7, code, VALUES)
    text, gaps = table("a,b,c\n", values=values), values == code
    with pytest.warns(lsw.DataWarning, match=f"na_values={code:g}".replace("+", ".")):
        assert "na_values=" in read(text).attrs["read"]
    np.testing.assert_array_equal(read(text, na_values=code).isna(), gaps)
    np.testing.assert_array_equal(read(f"# missing value: {code}\n{text}").isna(), gaps)
    np.testing.assert_array_equal(read(text, na_values=[]), values)


def test_a_value_among_its_like_is_no_code(read):
    assert (
        read(table("a,b\n", values=[[-999, 1], [-700, 5], [300, 2], [-20, 9]]))
        .notna()
        .all(axis=None)
    )


@pytest.mark.parametrize(
    "comment", ["values are provisional", "Harbour gauges", "Tide gauge data", "units: m s"]
)
def test_a_sentence_is_no_header(comment, read):
    frame = read(table(f"# {comment}\n", mark=" "))
    assert list(frame.columns) == ["X1", "X2", "X3"] and "header=True" in frame.attrs["read"]


def test_a_row_for_each_year(read):
    years, values = np.arange(1990, 2002), VALUES.reshape(12, 12).copy()
    names = ",".join(["Year", *MONTHS[:12].strftime("%b")])
    frame = read(
        table(names + ",Annual\n", years, values=np.column_stack([values, values.mean(1)]))
    )
    np.testing.assert_array_equal(frame, values.reshape(-1, 1))
    assert list(frame.index[:48]) == list(MONTHS)
    assert read(table(names + "\n", years, values=values), time="Year").shape == (12, 12)
    values[-1, -3:] = -99.99
    footer = "  -99.99\n Harbour temperature\n anomaly from 1981 to 2010\n"
    frame = read(table("1990 2001\n", years, " ", values) + footer)
    assert frame.shape == (144, 1) and np.flatnonzero(frame.isna()).tolist() == [141, 142, 143]


@pytest.mark.parametrize("upper", ["Price,Close,Close,Volume", "Price,Close,,Volume"])
def test_two_rows_of_names(upper, read):
    frame = read(table(f"{upper}\nTicker,A,B,A\nDate,,,\n", MONTHS.strftime("%F")))
    assert list(frame.columns) == ["Close A", "Close B", "Volume A"] and frame.index.name == "Date"


@pytest.mark.parametrize("name", ["packet", "whatever"])
def test_a_counter_that_wraps_round(name, read):
    text = table(f"{name},a,b,c\n", np.arange(48) % 16)
    np.testing.assert_array_equal(read(text), VALUES)
    assert read(text, columns=[name, "a"]).shape == (48, 2)


@pytest.mark.parametrize("stated", ["", "%Sample Rate = 250 Hz\n"])
def test_samples_that_come_in_packets(stated, read):
    stamps = [f"{i % 16},{1614592800 + i // 4 * 0.016:.3f}" for i in range(48)]
    frame = read(table(f"{stated}Sample Index,Timestamp,a,b,c\n", stamps))
    np.testing.assert_array_equal(frame, VALUES)
    assert lsw.Spectrum(np.ones((1, 48, 1, 1)), time=frame.index).sampling_rate == 250


def test_durations_beyond_a_day_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["elapsed", "a", "b", "c"])
    for hours, row in enumerate(VALUES):
        book.active.append([datetime.timedelta(hours=hours), *row])
    book.save(tmp_path / "book.xlsx")
    assert (
        lsw.read_series(tmp_path / "book.xlsx").index.total_seconds() == 3600 * np.arange(48)
    ).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_infinite_time_stamp_gets_one_clear_error(tmp_path):
    time = np.where(np.arange(48) == 20, np.inf, np.arange(48) / 10)
    pd.DataFrame(VALUES, pd.Index(time, name="time"), list("abc")).to_csv(tmp_path / "x.csv")
    with pytest.raises(ValueError, match="follows inf"):
        lsw.estimate(lsw.read_series(tmp_path / "x.csv"))
