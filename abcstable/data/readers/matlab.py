"""A MATLAB file, up to version 7."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from abcstable.data.options import FileOptions
from abcstable.data.readers.npy import variable_grids
from abcstable.data.values.grid import Grid, check_size
from abcstable.errors import InputError


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    variables = dict(_flattened(_variables(content)))
    return variable_grids(variables, options, "Save one; of a MATLAB table, save the columns.")


def _variables(content: bytes) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about variables that it passes over
            check_size(0, sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))))
            return loadmat(io.BytesIO(content), simplify_cells=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # SciPy fails on a damaged file in many ways
        raise InputError(f"the MATLAB file cannot be read ({error}). Save it again with -v7.") from None


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A struct's field is called s.x."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, None if _is_text(value) else value


def _is_text(value: Any) -> bool:
    """MATLAB keeps notes and names as matrices of characters, which are not columns of the table."""
    return isinstance(value, np.ndarray) and value.dtype.kind == "U"
