"""A large table gives what the careful reading gives, and is spared it if it is clean."""

import numpy as np
import pandas as pd
import pytest

import jaxlsw as lsw
from jaxlsw._files import cells, quick
from jaxlsw._numerics import plan

VALUES = np.random.default_rng(0).normal(size=(600, 3))
FRAME = pd.DataFrame(VALUES, pd.date_range("2020", periods=600, freq="h", name="time"), list("abc"))
TEXT, SHORT = FRAME.to_csv(), FRAME.round(3).to_csv(index=False)
MIDDLE = TEXT.splitlines(True)[300]
CLEAN = {
    "all digits": TEXT,
    "few digits": SHORT,
    "title and footer": f"A title\n\n{TEXT}\nSource: a gauge\n",
    "decimal comma": FRAME.to_csv(sep=";", decimal=",", lineterminator="\r\n"),
    "date and clock": TEXT.replace(",", " "),
    "gaps": FRAME.mask(FRAME > 2).to_csv(na_rep="NA"),
    "empty cells": FRAME.mask(FRAME > 2).to_csv(),
    "trailing separator": SHORT.replace("\n", ",\n"),
    "empty line": TEXT.replace(MIDDLE, MIDDLE + "\n"),
}
FAULTY = {
    "comment": TEXT.replace(MIDDLE, MIDDLE + "# serviced\n"),
    "empty row": SHORT.replace(SHORT.splitlines(True)[300], ",,\n"),
    "short row": TEXT.replace(MIDDLE, MIDDLE.rpartition(",")[0] + "\n"),
    "long row": TEXT.replace(MIDDLE, MIDDLE.strip() + ",1\n"),
    "text": TEXT.replace(str(VALUES[299, 1]), "oops"),
    "grouped": TEXT.replace(str(VALUES[299, 1]), '"1,234.5"'),
    "bad date": TEXT.replace(MIDDLE, "\n" + MIDDLE.replace("2020-01", "2020-13")),
    "utf-16": TEXT.encode("utf-16"),
}


def outcome(path):
    try:
        return lsw.read_series(path)
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize("name", CLEAN | FAULTY)
def test_both_readings_agree(name, tmp_path, monkeypatch):
    content = (CLEAN | FAULTY)[name]
    (tmp_path / "x.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    careful, split, seen = outcome(tmp_path / "x.csv"), cells.split_text, []
    monkeypatch.setattr(quick, "SAMPLE", 2**9)
    monkeypatch.setattr(quick, "_BLOCK", 2**12)
    monkeypatch.setattr(plan, "pandas_reader", lambda size: True)
    monkeypatch.setattr(
        cells, "split_text", lambda text, mark: seen.append(text) or split(text, mark)
    )
    found = outcome(tmp_path / "x.csv")
    if isinstance(careful, str):
        assert found == careful and name in FAULTY
    else:
        pd.testing.assert_frame_equal(found, careful, check_exact=True)
        assert found.attrs == careful.attrs
    assert name in FAULTY or sum(map(len, seen)) < len(content) / 4
