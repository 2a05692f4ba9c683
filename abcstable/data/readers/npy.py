"""A numpy array, plain or with named fields; or several, as np.savez writes them."""

import io
import zipfile

import numpy as np

from abcstable.data.options import FileOptions
from abcstable.data.readers.variables import variable_grids
from abcstable.data.values.grid import ArrayGrid, Grid
from abcstable.errors import InputError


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
