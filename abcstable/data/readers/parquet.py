"""A Parquet file, with the index and the header rows that pandas keeps in its metadata."""

import ast
import contextlib
import io
import re
from typing import Any

import numpy as np

from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.readers.frames import days_or_utc, typed_cells
from abcstable.data.values.date_words import month_named
from abcstable.data.values.grid import ArrayGrid, Cells, Grid, Row, cell_at, check_size
from abcstable.errors import InputError

_LONGEST_TEXT = 200  # more is no number, date or label
_PERIOD_UNITS = {"T": "m", "min": "m", "H": "h", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    return [parquet_grid(content)]


def parquet_grid(content: bytes) -> Grid:
    try:
        import pyarrow
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow. In abcstable's folder, run: pip install '.[parquet]'"
        ) from None
    try:
        return _grid(_flat_table(content))
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Write it again, or as CSV.") from None


def _flat_table(content: bytes) -> Any:
    """A small file can unpack to gigabytes. So lists are not read, and repeated text is held only once."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    about, flat = file.metadata, {field.name for field in file.schema_arrow if not field.type.num_fields}
    leaves = {
        at: leaf
        for at, leaf in enumerate(file.schema)
        if leaf.path in flat and not leaf.max_repetition_level and leaf.length <= 16
    }
    check_size(about.num_rows, about.num_rows * len(leaves))
    chunks = [about.row_group(group).column(at) for group in range(about.num_row_groups) for at in leaves]
    _check_bytes(sum(chunk.total_uncompressed_size for chunk in chunks))

    # This encoding stores only how a text differs from the last, so its size shows only in reading.
    if deltas := [chunk for chunk in chunks if "DELTA_BYTE_ARRAY" in chunk.encodings]:
        rows = max(limits.FILE_BYTES // 4 // max(chunk.total_uncompressed_size for chunk in deltas), 16)
        total = 0
        for batch in file.iter_batches(rows, columns=sorted({chunk.path_in_schema for chunk in deltas})):
            _check_bytes(total := total + batch.nbytes)
    texts = {leaf.path for leaf in leaves.values() if leaf.physical_type == "BYTE_ARRAY"}
    texts -= {chunk.path_in_schema for chunk in chunks if any("DELTA" in each for each in chunk.encodings)}
    file = pyarrow.parquet.ParquetFile(io.BytesIO(content), read_dictionary=sorted(texts))
    return file.read([*dict.fromkeys(leaf.path for leaf in leaves.values())], use_threads=False)


def _check_bytes(size: int) -> None:
    if size > (most := limits.FILE_BYTES * limits.ROOM.get()):
        raise InputError(f"it unpacks to more than {most // 2**20} MiB. Keep only the columns you need.")


def _grid(table: Any) -> Grid:
    pandas = table.schema.pandas_metadata or {}
    index = pandas.get("index_columns", [])
    types = {column.get("field_name"): column.get("numpy_type") for column in pandas.get("columns", ())}
    columns = [
        (name, _dated(_cells(column), str(types.get(name))))
        for name, column in sorted(
            zip(table.column_names, table.columns, strict=True), key=lambda c: c[0] in index
        )
    ]
    index_columns = sum(name in index for name, _ in columns)
    for span in index:  # an evenly spaced index is stored as its ends alone
        if isinstance(span, dict) and (span.get("name") or (span["start"], span["step"]) != (0, 1)):
            labels = range(span["start"], span["stop"], span["step"])
            if len(labels) == table.num_rows:
                columns.append(
                    (str(span.get("name") or ""), np.arange(labels.start, labels.stop, labels.step))
                )
                index_columns += 1
    names = tuple("" if name.startswith("__index_level_") else name for name, _ in columns)
    header = _header_rows(names) if len(pandas.get("column_indexes", ())) > 1 else [names]
    return ArrayGrid([cells for _, cells in columns], header, index_columns=index_columns)


def _header_rows(names: Row) -> list[Row]:
    """pandas writes a name of several rows as the text of a tuple."""

    def parts(name: str) -> Row:
        with contextlib.suppress(ValueError, SyntaxError):
            if name.startswith("(") and len(name) < _LONGEST_TEXT:
                return (*map(str, ast.literal_eval(name)), name)
        return (name,)

    stacks = list(map(parts, names))
    return [tuple(cell_at(stack, at) for stack in stacks) for at in range(max(map(len, stacks)))]


def _cells(column: Any) -> Cells:
    import pyarrow.compute

    if isinstance(column.type, pyarrow.BaseExtensionType):
        column = pyarrow.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    if pyarrow.types.is_dictionary(column.type):
        parts = [np.empty(0, object)]
        for chunk in column.chunks:
            words = [
                w[:_LONGEST_TEXT] if isinstance(w, str | bytes) else w for w in chunk.dictionary.to_pylist()
            ]
            parts.append(
                np.array([*words, None], object)[chunk.indices.cast("int64").fill_null(-1).to_numpy()]
            )
        return np.concatenate(parts)
    if getattr(column.type, "tz", None):
        return days_or_utc(pyarrow.compute.local_timestamp(column).to_numpy(), column.to_numpy())
    return typed_cells(column.to_numpy())


def _dated(cells: Cells, pandas_type: str) -> Cells:
    """A period is stored as its number, counted from the one that holds 1 January 1970. This is its start."""
    if not (period := re.fullmatch(r"period\[\d*(\w+)(?:-(\w+))?\]", pandas_type)):
        return cells
    unit, end = period.groups()
    known = np.isfinite(cells)
    counts = np.where(known, cells, 0).astype(np.int64)
    if unit in ("Q", "Y", "A"):
        months = counts * (3 if unit == "Q" else 12) + (month_named(end or "") or 12) - 12
        starts = months.astype("datetime64[M]")
    elif unit == "W":
        starts = (7 * counts - 10 + (_WEEKDAYS.index(end or "SUN") + 1) % 7).astype("datetime64[D]")
    elif unit == "B":
        starts = np.busday_offset(np.zeros(counts.size, "datetime64[D]"), counts)
    else:
        starts = counts.astype(f"datetime64[{_PERIOD_UNITS.get(unit, unit)}]")
    return np.where(known, starts, np.datetime64("NaT"))
