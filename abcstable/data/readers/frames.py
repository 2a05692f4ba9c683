"""Tables whose columns have types: pandas and polars objects."""

import sys
from typing import Any

import numpy as np

from abcstable.data.values.cells import Cells, text_of
from abcstable.data.values.grid import ArrayGrid, Grid


def frame_grid(data: Any) -> Grid | None:
    """None unless the data are a Series or a DataFrame. Whoever has one has imported its library."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(data, pandas.Series | pandas.DataFrame):
        return _pandas_grid(data.to_frame(data.name) if data.ndim == 1 else data, pandas)
    if polars and isinstance(data, polars.Series | polars.DataFrame | polars.LazyFrame):
        frame = data.to_frame() if isinstance(data, polars.Series) else data.lazy().collect()
        columns = [column for column in frame.get_columns() if not column.dtype.is_nested()]
        names = tuple(column.name for column in columns)
        return ArrayGrid([_polars_cells(column) for column in columns], [names], first_row=0)
    return None


def _polars_cells(column: Any) -> Cells:
    is_vast = str(column.dtype).endswith("Int128")  # numpy has no such type
    return typed_cells((column.cast(str) if is_vast else column).to_numpy())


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
        return typed_cells(column.to_numpy())
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(column.isna().to_numpy(), np.array(None), column.astype(object).to_numpy())


def typed_cells(array: np.ndarray) -> Cells:
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array
