"""Tables whose columns have types: pandas and polars objects."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from abcstable import limits
from abcstable.data.design import unnamed_columns
from abcstable.data.values.grid import ArrayGrid, Cells, Grid, text_of
from abcstable.errors import InputError

_LONGEST_TEXT = 200  # More is no number, date or label.


def frame_grid(data: Any) -> Grid | None:
    """None unless the data are a Series or a DataFrame. Whoever has one has imported its library."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(data, pandas.Series | pandas.DataFrame):
        return pandas_grid(data.to_frame(data.name) if data.ndim == 1 else data, pandas, first_row=0)
    if polars and isinstance(data, polars.Series | polars.DataFrame | polars.LazyFrame):
        frame = data.to_frame() if isinstance(data, polars.Series) else data.lazy().collect()
        columns = [column for column in frame.get_columns() if not column.dtype.is_nested()]
        names = tuple(column.name for column in columns)
        return ArrayGrid([_polars_cells(column) for column in columns], [names], first_row=0)
    return None


def array_table(data: Any, column: Any, inputs: Any) -> tuple[Any, Any, Any] | None:
    """An array (n, d), a mapping of arrays, or an array with inputs: its grid, columns and inputs."""
    known = dict(inputs) if isinstance(inputs, Mapping) else {}
    if isinstance(data, Mapping):
        named = dict(data)
    elif not hasattr(data, "columns") and np.ndim(data) == 1 and np.iscomplexobj(data):
        named = {"real": np.asarray(data).real, "imag": np.asarray(data).imag}
    elif hasattr(data, "columns") or not (known or np.ndim(data) == 2):
        return None
    else:
        arrays = [data] if np.ndim(data) == 1 else list(np.ma.asarray(data).T)
        given = [column] if isinstance(column, str) else column if isinstance(column, list | tuple) else []
        are_names = len(given) == len(arrays) and all(isinstance(name, str) for name in given)
        names = (
            given
            if are_names
            else [name + ("_" if name in known else "") for name in unnamed_columns(len(arrays))]
        )
        named = dict(zip(names, arrays, strict=True))
    indexes = [x.index for x in (data, *named.values(), *known.values()) if hasattr(x, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("The data and the inputs have different indexes. Join them in one DataFrame.")
    cells = {str(name): np.ma.asarray(x) for name, x in (named | known).items()}
    shapes = {x.shape for x in cells.values()}
    if len(shapes) != 1 or len(next(iter(shapes))) != 1 or len(named) > limits.COLUMNS:
        raise InputError(
            f"The data and the inputs must be at most {limits.COLUMNS} columns of one length, each in one "
            f"dimension; there are {len(cells):,}, of shapes {', '.join(map(str, sorted(shapes)))}."
        )
    columns = [
        np.ma.filled(x.astype(float), np.nan) if x.dtype.kind in "fiub" else _typed_cells(x.data)
        for x in cells.values()
    ]
    inputs = [*known] or ([inputs] if isinstance(inputs, str) else inputs)
    column = [name for name in named if name not in (inputs or ())] if column is None else column
    return ArrayGrid(columns, [tuple(cells)], first_row=0), column, inputs


def _polars_cells(column: Any) -> Cells:
    is_vast = str(column.dtype).endswith("Int128")  # numpy has no such type
    return _typed_cells((column.cast(str) if is_vast else column).to_numpy())


def pandas_grid(frame: Any, pandas: Any, *, first_row: int) -> Grid:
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
    return ArrayGrid(cells, names, index_columns=len(levels), first_row=first_row)


def _pandas_cells(column: Any, pandas: Any) -> Cells:
    if isinstance(column.dtype, pandas.PeriodDtype):
        column = column.dt.start_time
    if isinstance(column.dtype, pandas.DatetimeTZDtype):
        local, utc = column.dt.tz_localize(None).to_numpy(), column.dt.tz_convert(None).to_numpy()
        # Local midnights stand for days, which in UTC might be the days before.
        return local if np.all((local == local.astype("datetime64[D]")) | np.isnat(local)) else utc
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return _typed_cells(column.to_numpy())
    if isinstance(
        column.dtype, pandas.CategoricalDtype
    ):  # Each label is held once, however often it repeats.
        labels = (each[:_LONGEST_TEXT] if isinstance(each, str) else each for each in column.cat.categories)
        return np.array([*labels, None], object)[column.cat.codes.to_numpy()]
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(column.isna().to_numpy(), np.array(None), column.astype(object).to_numpy())


def _typed_cells(array: np.ndarray) -> Cells:
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array
