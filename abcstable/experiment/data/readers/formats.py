"""Opening a file by what it holds, not by its name."""

import re
from importlib import import_module

from abcstable.errors import InputError
from abcstable.experiment.data.options import FileOptions
from abcstable.experiment.data.readers.archives import ZIP_MARKS, unpacked
from abcstable.experiment.data.readers.delimited import split_text
from abcstable.experiment.data.readers.json_tables import is_json, json_grids
from abcstable.experiment.data.values.grid import Grid
from abcstable.experiment.files.encoding import as_utf8

# A pattern of the first bytes, and the module whose `grids` reads the file. It is imported only then.
_BINARY = {
    b"|".join((*ZIP_MARKS, b"\xd0\xcf\x11\xe0")): "workbooks",
    rb"PAR1[^\0]*\0": "parquet",  # text may begin so too
    rb"\x93NUMPY": "npy",
}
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
    for mark, reader in _BINARY.items():
        if re.match(mark, content):
            return import_module(f"{__package__}.{reader}").grids(content, options)
    content = as_utf8(content, options.encoding, options.names)
    return json_grids(content) if is_json(content) else [split_text(content, options)]
