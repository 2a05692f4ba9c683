"""A MATLAB file, up to version 7. Its vectors and matrices of one length make one table."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.values.grid import ArrayGrid, Grid, check_size
from abcstable.errors import InputError


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    tables: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    variables = _variables(content)
    for name, column in [*_columns(variables, limits.MIN_VALUES)] or _columns(variables, 1):
        tables[column.size][name] = column
    if not tables:
        raise InputError(
            "it holds no vector or matrix of real numbers. Save one; of a "
            "MATLAB table, save the columns, and of complex values, the real part."
        )
    if len(tables) > 1 and options.column is None and options.table is None:
        names = [name for table in tables.values() for name in table]
        raise InputError(f"it has several variables: {', '.join(names[:30])}. Choose one with --column.")
    return [ArrayGrid(list(table.values()), [tuple(table)]) for table in tables.values()]


def _variables(content: bytes) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about variables that it passes over
            check_size(0, sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))))
            return loadmat(io.BytesIO(content), simplify_cells=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # SciPy fails on a damaged file in many ways
        raise InputError(f"the MATLAB file cannot be read ({error}). Save it again with -v7.") from None


def _columns(variables: Mapping[str, Any], least: int, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """A struct's field is called s.x, and a matrix's second series x_2. A series runs the longer way."""
    for name, value in variables.items():
        value = np.array([value]) if isinstance(value, int | float) else value
        if isinstance(value, dict):
            yield from _columns(value, least, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and not name.startswith("__"):
            if value.ndim == 1 and value.size >= least:
                yield prefix + name, value
            elif value.ndim == 2 and max(value.shape) >= least:
                series = value.T if len(value) >= value.shape[1] else value
                yield from ((f"{prefix}{name}_{at}", each) for at, each in enumerate(series, start=1))
