"""Arrays, as numpy and MATLAB save them. The vectors and matrices of one length make one table."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.values.grid import ArrayGrid, Grid
from abcstable.data.values.names import folded, suggests_time
from abcstable.errors import InputError

_MOST_NAMED = 30


def variable_grids(variables: Mapping[str, Any], options: FileOptions, remedy: str) -> list[Grid]:
    """Variables too short to be a series, such as a sampling rate, are left out unless they are asked for."""
    found = {name: dict(_columns(name, value)) for name, value in variables.items()}
    asked = {folded(str(name)) for name in (*options.columns, *(options.inputs or ()))}
    for name in (name for name, columns in found.items() if folded(name) in asked and not columns):
        raise InputError(f"its variable {name} is no vector or matrix of numbers. {remedy}")
    columns = {name: x for each in found.values() for name, x in each.items()}
    series = {name: x for name, x in columns.items() if x.size >= limits.MIN_VALUES}
    real = {name: x for name, x in series.items() if not np.iscomplexobj(x)}
    series = series if {"real", "imag"} & asked or all(map(suggests_time, real)) else real
    if series and all(map(suggests_time, series)):
        series |= {name: x for name, x in columns.items() if x.size > 1}  # a time axis alone is not the data
    series = (series | {name: x for name, x in columns.items() if folded(name) in asked}) or columns
    if not series:
        raise InputError(f"it holds no vector or matrix of numbers. {remedy}")

    tables: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    for name, column in series.items():
        tables[column.size][name] = column
    if {"real", "imag"} & asked:  # the parts of a complex variable
        tables = {
            size: each for size, each in tables.items() if any(map(np.iscomplexobj, each.values()))
        } or tables
    if len(tables) > 1 and options.column is None and options.table is None:
        raise InputError(f"it has several variables: {_listed([*series])}. Choose one with --column.")
    result: list[Grid] = []
    for table in tables.values():
        result.append(grid := ArrayGrid(list(table.values()), [tuple(table)]))
        if left_out := [name for name, each in found.items() if not each.keys() & table.keys()]:
            grid.note = f"variables left out: {_listed(left_out)}"
            for name in (name for name in left_out if np.iscomplexobj(variables[name])):
                grid.note += f" ({name} is complex; to fit it, give --column {name})"
    return result


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (", …" if len(names) > _MOST_NAMED else "")


def _columns(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """A matrix's second series is called x_2. A series runs the longer way."""
    value = np.array([value]) if isinstance(value, int | float) else value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiucbUSM" and value.size:
        if value.ndim == 1:
            yield name, value
        elif value.ndim == 2:
            series = value.T if len(value) >= value.shape[1] else value
            yield from ((f"{name}_{at}", each) for at, each in enumerate(series, start=1))


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    if content.startswith(b"\x93NUMPY"):
        return [_array_grid(_loaded(content))]
    archive = zipfile.ZipFile(io.BytesIO(content))
    arrays = {name.removesuffix(".npy"): _loaded(archive.read(name)) for name in archive.namelist()}
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).dtype.names:
        return [_array_grid(only)]
    variables = {name: np.atleast_1d(array) for name, array in arrays.items()}
    return variable_grids(variables, options, "Save an array for each column.")


def _loaded(content: bytes) -> np.ndarray:
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # numpy's header parser fails in many ways
        raise InputError(f"the array cannot be read ({error}). Save a plain array of numbers.") from None


def _array_grid(array: np.ndarray) -> Grid:
    names = array.dtype.names
    if names and array.ndim == 1 and all(array[name].ndim == 1 for name in names):
        return ArrayGrid([array[name] for name in names], [names])
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiuc":
        raise InputError(
            f"it holds {array.dtype} values of shape {array.shape}. Save numbers in one or two dimensions."
        )
    return ArrayGrid([array.ravel()] if array.ndim == 1 or len(array) <= 1 else list(array.T))
