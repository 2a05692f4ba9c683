"""A numpy array, plain or with named fields."""

import io

import numpy as np

from abcstable.data.options import FileOptions
from abcstable.data.values.grid import ArrayGrid, Grid
from abcstable.errors import InputError


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    return [_array_grid(content)]


def _array_grid(content: bytes) -> Grid:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # numpy's header parser fails in many ways
        raise InputError(f"the array cannot be read ({error}). Save a plain array of numbers.") from None
    names = array.dtype.names
    if names and array.ndim == 1 and all(array[name].ndim == 1 for name in names):
        return ArrayGrid([array[name] for name in names], [names])
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiuc":
        raise InputError(
            f"it holds {array.dtype} values of shape {array.shape}. Save numbers in one or two dimensions."
        )
    return ArrayGrid([array.ravel()] if array.ndim == 1 or len(array) <= 1 else list(array.T))
