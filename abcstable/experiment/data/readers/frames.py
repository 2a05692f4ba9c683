"""Tables whose columns have types: pandas and polars objects, and Parquet files."""

import io
import sys
from typing import Any

import numpy as np

from abcstable import limits
from abcstable.errors import InputError
from abcstable.experiment.data.options import FileOptions
from abcstable.experiment.data.values.cells import Cells, text_of
from abcstable.experiment.data.values.grid import ArrayGrid, Grid, check_size


def frame_grid(data: Any) -> Grid | None:
    """None unless the data are a Series or a DataFrame. Whoever has one has imported its library."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(data, pandas.Series | pandas.DataFrame):
        return _pandas_grid(data.to_frame(data.name) if data.ndim == 1 else data, pandas)
    if polars and isinstance(data, polars.Series | polars.DataFrame | polars.LazyFrame):
        frame = data.to_frame() if isinstance(data, polars.Series) else data.lazy().collect()
        columns = [column for column in frame.get_columns() if not column.dtype.is_nested()]
        names = tuple(column.name for column in columns)
        return ArrayGrid([_cells(column.to_numpy()) for column in columns], [names], first_row=0)
    return None


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    return [parquet_grid(content)]


def parquet_grid(content: bytes) -> Grid:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow. In abcstable's folder, run: pip install '.[parquet]'"
        ) from None

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_size(about.num_rows, about.num_rows * about.num_columns)
        if sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)) > limits.FILE_BYTES:
            raise InputError(
                f"it unpacks to more than {limits.FILE_BYTES // 2**20} MiB. Keep only the columns you need."
            )
        table = file.read(use_threads=False)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        flat = [(at, field.name) for at, field in enumerate(table.schema) if not field.type.num_fields]
        flat.sort(key=lambda column: column[1] in index)
        columns = [_arrow_cells(table.column(at)) for at, _ in flat]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Write it again, or as CSV.") from None
    names = tuple("" if name.startswith("__index_level_") else name for _, name in flat)
    return ArrayGrid(columns, [names], index_columns=sum(name in index for _, name in flat))


def _arrow_cells(column: Any) -> Cells:
    if hasattr(column.type, "value_type"):  # categories, whose gaps would not survive as numpy
        column = column.cast(column.type.value_type)
    return _cells(column.to_numpy())


def _pandas_grid(frame: Any, pandas: Any) -> Grid:
    index = frame.index
    counts_rows = index.name is None and index.equals(pandas.RangeIndex(len(frame)))
    levels = [] if counts_rows else [index.get_level_values(at) for at in range(index.nlevels)]
    level_names = [text_of(level.name) or ("time" if level.dtype.kind == "m" else "") for level in levels]
    names = [
        (*map(text_of, frame.columns.get_level_values(at)), *level_names)
        for at in range(frame.columns.nlevels)
    ]
    columns = [column for _, column in frame.items()] + [pandas.Series(level) for level in levels]
    cells = [_pandas_cells(column, pandas) for column in columns]
    return ArrayGrid(cells, names, index_columns=len(levels), first_row=0)


def _pandas_cells(column: Any, pandas: Any) -> Cells:
    if isinstance(column.dtype, pandas.PeriodDtype):
        column = column.dt.start_time
    if isinstance(column.dtype, pandas.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return _cells(column.to_numpy())
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(column.isna().to_numpy(), np.array(None), column.astype(object).to_numpy())


def _cells(array: np.ndarray) -> Cells:
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array
