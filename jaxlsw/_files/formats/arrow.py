"""Parquet and Feather, by pyarrow."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ..._inputs.extras import import_extra
from ..._inputs.time_axis import as_index
from .. import cells
from ..assembly import Found, check_names
from ..cells import Refusal, check_columns, check_size
from ..numbers import as_free_text
from ..options import Options

# Of a table that is too wide, so many of the first columns are read, as the time may be there.
_LEADING = 16


def read_parquet(path: Path, options: Options) -> Found:
    parquet = import_extra("pyarrow.parquet", "Reading Parquet")
    with parquet.ParquetFile(path) as file:
        names, about = _wanted(file.schema_arrow, options), file.metadata
        numbers, texts = 0, dict.fromkeys(names, 0)
        for group in map(about.row_group, range(about.num_row_groups)):
            for chunk in map(group.column, range(group.num_columns)):
                if (name := _column_of(chunk.path_in_schema, texts)) is not None:
                    numbers += 8 * chunk.num_values
                    texts[name] += chunk.total_uncompressed_size * ("BYTE" in chunk.physical_type)
        check_size(numbers, cells.MOST_ARRAY_BYTES)
        for name in [name for name, size in texts.items() if 0 < size <= cells.MOST_BYTES]:
            texts[name] = max(texts[name], _spelt_out(parquet, path, name))
        if options.columns:
            asked = {*options.columns, options.time}
            names = [n for n in names if n in asked or texts[n] <= cells.MOST_BYTES]
        check_size(sum(texts[name] for name in names), cells.MOST_BYTES, " of text")
        return _from_table(file.read(names), "Parquet", options)


def _column_of(path: str, names: Any) -> str | None:
    return next((name for name in (path, path.partition(".")[0]) if name in names), None)


def _spelt_out(parquet: Any, path: Path, name: str) -> int:
    """The bytes of a column of text once each repeat is written out, without doing that."""
    import pyarrow.compute as compute

    try:
        with parquet.ParquetFile(path, read_dictionary=[name]) as file:
            chunks = file.read([name]).column(0).chunks
        sizes = (compute.binary_length(each.dictionary).take(each.indices) for each in chunks)
        return sum(compute.sum(each).as_py() or 0 for each in sizes)
    except (AttributeError, KeyError, NotImplementedError, OSError):
        # It has no dictionary, so its stored size stands.
        return 0


def read_feather(path: Path, options: Options) -> Found:
    arrow = import_extra("pyarrow", "Reading Feather")
    with arrow.OSFile(str(path)) as file:
        if file.read(4) == b"FEA1":
            # Version 1 is never compressed.
            check_size(file.size(), cells.MOST_ARRAY_BYTES)
            with warnings.catch_warnings(action="ignore"):
                table = import_extra("pyarrow.feather", "Reading Feather").read_table(path)
            return _from_table(table.select(_wanted(table.schema, options)), "Feather", options)
        reader, batches, size, text = arrow.ipc.open_file(file), [], 0, 0
        names = _wanted(reader.schema, options)
        for batch in map(reader.get_batch, range(reader.num_record_batches)):
            batches.append(batch if len(names) == batch.num_columns else batch.select(names))
            size += 8 * len(names) * len(batch)
            text += sum(c.nbytes for c in batches[-1] if not arrow.types.is_primitive(c.type))
            check_size(size, cells.MOST_ARRAY_BYTES)
            check_size(text, cells.MOST_BYTES, " of text")
    if not batches:
        raise Refusal("it has no rows")
    return _from_table(arrow.Table.from_batches(batches), "Feather", options)


def _wanted(schema: Any, options: Options) -> list[str]:
    names = schema.names
    if options.columns and len(names) > cells.MOST_COLUMNS:
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        asked = [*options.columns, options.time, *names[:_LEADING], *stored]
        names = [name for name in names if name in asked]
    check_columns(len(names) - 1)
    return list(names)


def _from_table(table: Any, kind: str, options: Options) -> Found:
    frame, found = table.to_pandas(date_as_object=False), Found({}, [kind])
    # pyarrow knows pandas' periods only once pandas has read some itself.
    for column in (table.schema.pandas_metadata or {}).get("columns", []):
        if (dtype := str(column["numpy_type"])).startswith("period["):
            frame = _with_periods(frame, column["name"], dtype)
    index = frame.index
    ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if index.name is not None and index.dtype.kind in "iuf" and ordered:
        found.time = str(index.name)
    if not isinstance(index, pd.RangeIndex) or (found.time and options.time):
        frame = frame.reset_index(drop=index.name in frame.columns)
    names = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    check_names(names, options)
    for each in table.schema:
        said = each.metadata or {}
        if unit := said.get(b"units", said.get(b"unit")):
            found.units[each.name] = unit.decode(errors="replace")
    for name, (_, column) in zip(names, frame.items(), strict=True):
        stamps = _stamps(column, name)
        if stamps is not None:
            chosen = found.index is None and options.time in (True, name)
            found.index = stamps if chosen else found.index
            found.notes.append(
                f"time from column {name!r} (override with time=)"
                if chosen
                else f"left out the dates in {name!r}"
            )
            continue
        try:
            found.columns[name] = column.to_numpy(float, na_value=float("nan"))
        except (TypeError, ValueError):
            said = f"the column {name!r} does not hold numbers. Choose the channels with columns="
            found.columns[name] = as_free_text(
                Refusal(said), [str(each).strip() for each in column.dropna()]
            )
    return found


def _with_periods(frame: Any, name: Any, dtype: str) -> Any:
    def periods(values: Any) -> Any:
        counted = values.dtype.kind == "i"
        return (
            pd.PeriodIndex.from_ordinals(values, freq=dtype[7:-1], name=name) if counted else values
        )

    if name in frame.columns:
        return frame.assign(**{name: periods(frame[name])})
    return frame.set_axis(periods(frame.index)) if name == frame.index.name else frame


def _stamps(column: Any, name: str) -> Any:
    if column.dtype.kind in "biuf":
        return None
    index = pd.Index(column, name=name)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type == "time":
        return pd.to_timedelta(index.astype(str)).rename(name)
    index = as_index(index)
    return index if index.dtype.kind in "mM" else None
