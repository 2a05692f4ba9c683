"""Opening a file by what it holds, not by its name."""

import io
import re

import numpy as np

from abcstable.errors import InputError
from abcstable.experiment.data.options import FileOptions
from abcstable.experiment.data.readers.archives import ZIP_MARKS, unpacked
from abcstable.experiment.data.readers.delimited import split_text
from abcstable.experiment.data.readers.frames import parquet_grid
from abcstable.experiment.data.readers.json_tables import is_json, json_grids
from abcstable.experiment.data.values.grid import ArrayGrid, Grid
from abcstable.experiment.files.encoding import as_utf8

_XLS_MARK = b"\xd0\xcf\x11\xe0"
_UNSUPPORTED = {
    rb"%PDF": "a PDF",
    rb"ARROW1\0": "an Arrow or Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table[ >]|\?xml)": "a web page or XML",
}


def read_grid(file: str, options: FileOptions) -> Grid:
    return read_grids(file, options)[0]


def read_grids(file: str, options: FileOptions) -> list[Grid]:
    return grids_in(unpacked(file), options)


def grids_in(content: bytes, options: FileOptions) -> list[Grid]:
    """One grid, unless the file is JSON with several tables."""
    for mark, what in _UNSUPPORTED.items():
        if re.match(mark, content):
            raise InputError(f"it is {what}. Save it as CSV or .xlsx.")
    if content.startswith((*ZIP_MARKS, _XLS_MARK)):
        from abcstable.experiment.data.readers.workbooks import workbook_grid  # XML parsers slow the start

        return [workbook_grid(content, options.sheet)]
    if content.startswith(b"PAR1") and b"\0" in content:  # text may begin so too
        return [parquet_grid(content)]
    if content.startswith(b"\x93NUMPY"):
        return [_array_grid(content)]
    content = as_utf8(content, options.encoding, options.names)
    return json_grids(content) if is_json(content) else [split_text(content, options)]


def _array_grid(content: bytes) -> Grid:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # numpy's header parser fails in many ways
        raise InputError(f"the array cannot be read ({error}). Save a plain array of numbers.") from None
    names = array.dtype.names
    if names and array.ndim == 1 and all(array[name].ndim == 1 for name in names):
        return ArrayGrid([array[name] for name in names], [names])
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu":
        raise InputError(
            f"it holds {array.dtype} values of shape {array.shape}. Save real numbers in one or two "
            "dimensions."
        )
    return ArrayGrid([array.ravel()] if array.ndim == 1 or len(array) <= 1 else list(array.T))
