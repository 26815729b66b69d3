"""A large text table: its layout from its first and last lines, and its body by pandas' parser.

Whatever the two might read differently raises `ValueError`, and the file is read line by line.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .._numerics.machine import cpu_cores
from .._numerics.threads import in_threads
from . import cells
from .layout import Table, find_table
from .numbers import MISSING, choose_decimal, decimal_evidence, is_plain
from .options import Options

# Bytes: of the sample at each end, and of the blocks that the body is parsed in.
SAMPLE, _BLOCK = 2**13, 2**21
_FEWEST_LINES, _MOST_THREADS = 50, 4
# Before 3.1, pandas may round the last digit wrongly unless it is asked not to.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_GAPS = sorted({spelt for m in MISSING for spelt in (m, m.upper(), m.title())} | {"NaN"})


def read_large(path: Path, options: Options) -> tuple[Table, str, str]:
    """The table, in which plain columns are numbers already; its delimiter; and its encoding."""
    with open(path, "rb") as file:
        head = file.readlines(SAMPLE)
        head += [file.readline() for _ in range(_FEWEST_LINES - len(head))]
        size, after_head = path.stat().st_size, file.tell()
        between = sum(
            int(np.count_nonzero(np.frombuffer(block, "u1") == ord("\n")))
            for block in _blocks(file, size)
        )
        file.seek(max(size - after_head // 2, after_head))
        file.readline()
        tail = file.readlines()
        sample = b"".join(head + tail)
        if not tail or b"\0" in sample or sample.count(b"\r") != sample.count(b"\r\n"):
            raise ValueError("its lines are not plain")
        text, encoding = cells.decode(sample, options.encoding)
        rows, delimiter = cells.split_text(text, options.delimiter)
        hidden = between - sum(line.endswith(b"\n") for line in tail)
        rows = [cells.Row(n + hidden * (n > len(head)), row) for n, row in rows]
        table = find_table(rows, options.header, delimiter == " ")
        first, last = table.lines[0], table.lines[-1] - hidden - len(head)
        if first > len(head) or last < 1:
            raise ValueError("its body does not reach both samples")
        file.seek(sum(map(len, head[: first - 1])))
        blocks = _blocks(file, size - sum(map(len, tail[last:])))
        width = len(next(row.cells for row in rows if row.line == first))
        return _with_body(table, blocks, width, delimiter, encoding, options), delimiter, encoding


def _blocks(file: BinaryIO, end: int) -> Iterator[bytes]:
    while (left := end - file.tell()) > 0:
        yield file.read(_BLOCK) + file.readline() if left > _BLOCK else file.read(left)


def _with_body(
    table: Table,
    blocks: Iterator[bytes],
    width: int,
    delimiter: str,
    encoding: str,
    options: Options,
) -> Table:
    evidence = {decimal_evidence(column) for column in table.columns}
    decimal = options.decimal or choose_decimal("", [], delimiter, evidence)
    plain = [
        places[0]
        for places, column in zip(table.places, table.columns, strict=True)
        if len(places) == 1 and is_plain(column, decimal) and options.date_format is None
    ]
    text = dict.fromkeys(set(range(width)) - set(plain), object)
    read = partial(
        pd.read_csv, sep=r"\s+" if delimiter == " " else delimiter, names=range(width),
        decimal=decimal, encoding=encoding, keep_default_na=False, low_memory=False, **_EXACT,
    )  # fmt: skip

    def parse(block: bytes) -> tuple[np.ndarray, pd.DataFrame]:
        # pandas is twice as quick if it need not look for gaps and spaces.
        frame = None if b'"' in block else read(io.BytesIO(block), dtype=text or None)
        if frame is None or any(each.kind not in "if" for each in frame.dtypes[plain]):
            kinds, gaps = text | dict.fromkeys(plain, float), dict.fromkeys(plain, _GAPS)
            frame = read(io.BytesIO(block), dtype=kinds, na_values=gaps, skipinitialspace=True)
        _check_rows(frame, block, delimiter)
        return frame[plain].to_numpy(float).T, frame

    numbers, count = np.empty((len(plain), table.lines[-1] - table.lines[0] + 1)), 0
    whole: dict[int, Any] = dict(zip(plain, numbers, strict=True)) | {p: [] for p in text}
    for values, frame in in_threads(parse, blocks, min(cpu_cores(), _MOST_THREADS)):
        numbers[:, count : count + len(frame)] = values
        for p in text:
            whole[p] += map(str.strip, frame[p].tolist())
        count += len(frame)
    used = {p for places in table.places for p in places}
    if any(len(whole[p]) and any(whole[p]) for p in set(range(width)) - used) or max(used) >= width:
        raise ValueError("a column that began empty is filled")
    columns = [
        whole[p][:count]
        if not more
        else list(map(" ".join, zip(whole[p], whole[more[0]], strict=True)))
        for p, *more in table.places
    ]
    # Empty lines would shift the numbers, so a reading that must name a line starts again.
    return replace(
        table,
        columns=columns,
        lines=range(table.lines[0], table.lines[0] + count),
        has_commas="," in evidence,
    )


def _check_rows(frame: pd.DataFrame, block: bytes, delimiter: str) -> None:
    """pandas pads a short row, keeps an empty one, and makes an index of a long first one."""
    last = frame.iloc[:, -1]
    doubtful = (last.isna() | (last == "")).to_numpy()
    regular = isinstance(frame.index, pd.RangeIndex)
    if regular and doubtful.any():
        cut = (
            len(block.split()) if delimiter == " " else block.count(delimiter.encode()) + len(frame)
        )
        empty = re.search(rb"(?m)^[ \t\"]*[,;|][ \t\",;|]*\r?$|^\t+\r?$", block)
        regular = cut == frame.size and not empty
    if not regular:
        raise ValueError("its rows differ in length")
