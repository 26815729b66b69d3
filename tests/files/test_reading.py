"""Each way of saving a table gives the clean file's result, or a message."""

import matplotlib.cbook
import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw

VALUES = np.round(np.random.default_rng(0).normal(size=(20, 2)) * [3000, 1], 4)
DATES = pd.date_range("2024-01-05", periods=20)
NAMES = ["Zürich", "b"]


def text(delimiter=",", number=str, date="%Y-%m-%d", header=True, order=1):
    rows = [
        [*([day.strftime(date)] if date else []), *map(number, row)]
        for day, row in zip(DATES, VALUES, strict=True)
    ]
    heading = [[*(["Date"] if date else []), *NAMES]] if header else []
    return "".join(delimiter.join(row) + "\n" for row in heading + rows[::order])


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return lsw.read_series(path, **options)


FORMS = {
    "clean": text(),
    "tab": text("\t"),
    "spaces": text("   "),
    "comma and space": text(", "),
    "decimal comma": text(";", german),
    "decimal comma and spaces": text(" ", german),
    "quoted decimal comma": text(number=lambda v: f'"{german(v)}"'),
    "thousands": text(number=lambda v: f'"{v:,}"'),
    "narrow spaces": text(";", lambda v: german(v).replace(".", "\u202f").replace("-", "−")),
    "accounting": text("\t", lambda v: f"${v:,}" if v > 0 else f"(${-v:,})"),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "windows lines": text().replace("\n", "\r\n"),
    "old mac lines": text().replace("\n", "\r"),
    "title": "Prices, daily\nexported 2024\n\n" + text(),
    "padded title": "Prices 2024,,\n,,\n" + text(),
    "comment": '# a "comment\n' + text(),
    "declared separator": "sep=;\n" + text(";"),
    "units": text().replace("b\n", "b\n,CHF,CHF\n", 1),
    "units and a trailing separator": text()
    .replace("b\n", "b\nUTC,m,degC\n", 1)
    .replace("\n", ",\n"),
    "dashes for units": text().replace("b\n", "b\n-,-,-\n", 1),
    "wide digits": text(number=lambda v: str(v).replace("1", "１").replace(".", "．")),
    "footer": text() + "\nSource: a bank\n",
    "empty rows": text().replace("\n", "\n,,\n\n"),
    "trailing separator": text().replace("\n", ",\n"),
    "newest first": text(order=-1),
    "day first": text(date="%d.%m.%Y"),
    "month first": text(date="%m/%d/%y"),
    "year first": text(date="%Y/%m/%d"),
    "compact": text(date="%Y%m%d"),
    "month names": text(date="%d-%b-%y"),
    "long names": text(date='"%B %d, %Y"'),
    "clock": text(date="%m/%d/%Y 12:00 AM"),
    "clock and spaces": text(" ", date="%Y-%m-%d %H:%M:%S"),
    "row numbers": "".join(f"{i or ''},{line}\n" for i, line in enumerate(text().splitlines())),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(form, tmp_path):
    frame = read(tmp_path, FORMS[form])
    np.testing.assert_array_equal(frame, VALUES)
    assert list(frame.columns) == NAMES
    assert frame.index.equals(DATES)
    assert "time from column 'Date'" in frame.attrs["read"]


@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("date", ["%Y-%m-%d", "%d", "0.%d", None])
def test_with_or_without_header_and_time(delimiter, header, date, tmp_path):
    frame = read(tmp_path, text(delimiter, date=date, header=header))
    np.testing.assert_array_equal(frame, VALUES)
    assert list(frame.columns) == (NAMES if header else ["X1", "X2"])
    assert ("no time column" in frame.attrs["read"]) == (date is None)


def test_what_pandas_numpy_and_r_write(tmp_path):
    np.savetxt(tmp_path / "numpy.txt", VALUES, header="a b")
    assert list(lsw.read_series(tmp_path / "numpy.txt").columns) == ["a", "b"]
    pd.DataFrame(VALUES).to_csv(tmp_path / "indexed.csv")
    pd.DataFrame(VALUES).to_csv(tmp_path / "plain.csv", index=False)
    (tmp_path / "r.txt").write_text(
        '"a" "b"\n' + "".join(f'"{i}" {a} {b}\n' for i, (a, b) in enumerate(VALUES, 1))
    )
    np.save(tmp_path / "array.npy", VALUES)
    pd.DataFrame(VALUES, DATES, NAMES).to_excel(tmp_path / "book.xlsx", startrow=2, startcol=1)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(lsw.read_series(path), VALUES)
    assert lsw.read_series(tmp_path / "book.xlsx").index.equals(DATES)


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "Wert\n1,5\n2,25\n0,75\n")["Wert"].tolist() == [1.5, 2.25, 0.75]


def test_code_pages(tmp_path):
    with pytest.warns(lsw.DataWarning, match="Windows-1252"):
        assert list(read(tmp_path, text().encode("cp1252")).columns) == NAMES
    content = text().replace("Zürich", "Цена").encode("cp1251")
    assert read(tmp_path, content, encoding="cp1251").columns[0] == "Цена"


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", "#N/A", "null", "-", "?"])
def test_missing_marks(mark, tmp_path):
    frame = read(tmp_path, text(date=None).replace(str(VALUES[3, 0]), mark))
    assert frame.shape == (20, 2) and np.argwhere(frame.isna()).tolist() == [[3, 0]]


def test_time_zones_and_clock_times(tmp_path):
    frame = read(tmp_path, "t,a\n2024-03-31T01:00+01:00,1.5\n2024-03-31T03:00+02:00,2\n")
    assert frame.index.equals(pd.date_range("2024-03-31", periods=2, freq="h", tz="UTC"))
    frame = read(tmp_path, "t,a\n23:59:59.5,1.5\n00:00:00.0,2\n00:00:00.5,1\n")
    assert frame.index.total_seconds().tolist() == [86399.5, 86400, 86400.5]


def test_ambiguity_is_settled_by_an_option(tmp_path):
    dates = "d,a\n01/02/2024,1.5\n01/03/2024,2\n"
    with pytest.raises(ValueError, match="'01/02/2024'.*ambiguous.*dayfirst"):
        read(tmp_path, dates)
    assert [read(tmp_path, dates, dayfirst=first).index[1].month for first in (True, False)] == [
        3,
        1,
    ]
    numbers = "a\tb\n1,234\t7\n5,678\t2\n"
    with pytest.raises(ValueError, match="'1,234'.*ambiguous.*decimal"):
        read(tmp_path, numbers)
    assert [read(tmp_path, numbers, decimal=mark).iat[0, 0] for mark in ".,"] == [1234, 1.234]
    assert read(tmp_path, text(date="%d"), time=False).shape == (20, 3)


REFUSED = {
    "it is empty": "",
    "no rows of numbers": "a,b\n",
    "line 5 has the text 'oops' in column 'b'": text().replace(str(VALUES[3, 1]), "oops"),
    "line 2 has the text 'oops'": text().replace(str(VALUES[0, 1]), "oops"),
    "line 2 has the text 'about 0.05'": text(date="0.%d").replace("0.05", "about 0.05", 1),
    "line 21 has 2 columns where the others have 3": text().rsplit(",", 1)[0],
    "line 3 has '2024-13-06' in the time column": text().replace("01-06", "13-06"),
    "line 22 has 'Total' in the time column": text() + "Total,1.5,2.5\n",
    "'b' is repeated": text().replace("Zürich", "b"),
    "it is not text": VALUES.tobytes() + bytes(8),
    "not an .xlsx workbook": b"PK\x03\x04 and no more",
    "over the limit of 4,096": ",".join(["1.5"] * 5000),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal(message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, REFUSED[message])


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**30)
    with pytest.raises(ValueError, match="1,024 MiB, over the limit of 256 MiB"):
        lsw.read_series(tmp_path / "huge.csv")


def test_matplotlibs_stocks():
    path = matplotlib.cbook.get_sample_data("Stocks.csv", asfileobj=False)
    expected = pd.read_csv(path, comment="#", index_col=0, parse_dates=True)
    frame = lsw.read_series(path)
    np.testing.assert_allclose(frame, expected, 1e-12)
    assert frame.index.equals(expected.index) and frame.columns.equals(expected.columns)
