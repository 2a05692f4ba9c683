"""Opening a file by what it holds, not by its name."""

import re
from importlib import import_module

from abcstable.data.options import FileOptions
from abcstable.data.readers.archives import NPZ_MARK, ZIP_MARKS, unpacked
from abcstable.data.readers.delimited import split_text
from abcstable.data.readers.encoding import as_utf8
from abcstable.data.readers.json_tables import is_json, json_grids
from abcstable.data.values.grid import Grid
from abcstable.errors import InputError

# A pattern of the first bytes, and the module whose `grids` reads the file. It is imported only then.
_BINARY = {
    NPZ_MARK: "npy",
    b"|".join((*ZIP_MARKS, b"\xd0\xcf\x11\xe0")): "workbooks",
    rb"PAR1[^\0]*\0": "parquet",  # text may begin so too
    rb"\x93NUMPY": "npy",
    rb"MATLAB 5\.0 MAT-file": "matlab",
    # Version 4 has no mark. It begins with a small code, the rows and columns, a flag, and a name's length.
    rb"(?s)(.\0\0\0.{8}[\0\1]\0\0\0.\0\0\0|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0.)[A-Za-z]\w*\0": "matlab",
    rb"(RIF[FX]|RF64)[\0-\xff]{4}WAVE": "wav",
}
_HEAD_BYTES = 4096
_AS_CSV = "Save it as CSV or .xlsx."
_FROM_R = 'In R, load it and run write.csv(x, "data.csv").'
_UNSUPPORTED = {
    rb"%PDF": f"a PDF. {_AS_CSV}",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table[ >]|\?xml)": f"a web page or XML. {_AS_CSV}",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive. Unpack it with zstd -d.",
    rb"ARROW1\0|FEA1[^\0]*\0|\xff{4}..\0\0\x10\0": "an Arrow or Feather file. Export it with pandas: "
    'read_feather(file).to_csv("data.csv").',
    rb"MATLAB 7\.3": "a MATLAB 7.3 file, which is HDF5. In MATLAB, save it again with the option -v7.",
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n": "an HDF5 file. Export it with h5py and numpy.save, or "
    'with pandas: read_hdf(file).to_csv("data.csv").',
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0": "a Stata .dta file. In Stata, run: export delimited "
    "data.csv.",
    rb"RD[ABX][23]\n[ABX]\n": f"an R workspace (.RData). {_FROM_R}",
    rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\n[23]\n\d{6}\n\d{6}\n": f"an R object (.rds). {_FROM_R}",
    rb"\$FL[23]@": f"an SPSS file. {_AS_CSV}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file. Export it as CSV, with proc export.",
    rb"CDF[\x01\x02\x05]": 'a netCDF file. Export it with xarray: to_dataframe().to_csv("data.csv").',
    rb"SQLite format 3\0": "an SQLite database. Export the table with sqlite3 -header -csv.",
    rb"\x80[\x02-\x05][\x95c(\]}]": "a Python pickle, which is unsafe to open. Export it as CSV or Parquet.",
    rb"(\xef\xbb\xbf)?(\s*#[^\n]*\n)*\s*~[Vv][^\n]*\n.{0,400}?VERS ?\.": "a LAS well log. Export it with "
    'lasio: lasio.read(file).df().to_csv("data.csv").',
    rb"fLaC[\0\x80]|OggS\0|ID3[\x02-\x04]\0": "compressed sound. Convert it to WAV.",
}


def read_grid(file: str, options: FileOptions) -> Grid:
    return read_grids(file, options)[0]


def read_grids(file: str, options: FileOptions) -> list[Grid]:
    return grids_in(unpacked(file), options)


def is_delimited(content: bytes) -> bool:
    """Whether it begins as lines of cells, in an encoding that can be cut at any line's end."""
    head, marks = content[:_HEAD_BYTES], (*_UNSUPPORTED, *_BINARY)
    return not (b"\0" in head or is_json(head) or any(re.match(mark, head, re.DOTALL) for mark in marks))


def grids_in(content: bytes, options: FileOptions) -> list[Grid]:
    """One grid, unless a JSON or MATLAB file has several tables."""
    for mark, what in _UNSUPPORTED.items():
        if re.match(mark, content, re.DOTALL):
            raise InputError(f"it is {what}")
    for mark, reader in _BINARY.items():
        if re.match(mark, content):
            return import_module(f"{__package__}.{reader}").grids(content, options)
    content = as_utf8(content, options.encoding)
    return json_grids(content) if is_json(content) else [split_text(content, options)]
