"""Opening a file by what it holds, not by its name: text, xlsx or npy, perhaps in gzip or zip."""

import gzip
import io
import sys
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from abcstable import limits
from abcstable.errors import InputError, suggest
from abcstable.experiment.data.delimited import split_text
from abcstable.experiment.data.grid import Grid
from abcstable.experiment.data.options import FileOptions
from abcstable.experiment.encoding import decode

_MAX_WRAPPINGS = 3
_TOO_LARGE = f"it holds more than {limits.FILE_BYTES // 2**20} MiB. Keep only the rows and columns you need."
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
}


def read_grid(file: str, options: FileOptions) -> Grid:
    content = _file_bytes(file)
    try:
        for _ in range(_MAX_WRAPPINGS):
            if content.startswith(b"\x1f\x8b"):
                content = _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)))
            elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = zipfile.ZipFile(io.BytesIO(content))
                if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                    raise InputError(_TOO_LARGE)
                if "xl/workbook.xml" in archive.namelist():
                    return _spreadsheet(content, options.sheet)
                content = _bounded(archive.open(_only_member(archive)))
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"the archive cannot be opened ({error}). Download or unpack it again.") from None

    for magic, what in _UNSUPPORTED.items():
        if content.startswith(magic):
            raise InputError(f"it is {what}. Save it as CSV or .xlsx.")
    if content.startswith(b"\x93NUMPY"):
        return _array(content)
    return split_text(decode(content, options.encoding), options)


def _file_bytes(file: str) -> bytes:
    if file == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in. Pipe the data in, or name a file.")
        return _bounded(sys.stdin.buffer)
    try:
        path = Path(file).expanduser()
        if path.stat().st_size > limits.FILE_BYTES:
            raise InputError(_TOO_LARGE)
        with path.open("rb") as stream:
            return _bounded(stream)
    except OSError as error:
        raise InputError(
            f"{error.strerror}. Check the path; in a config it is relative to the config."
        ) from None


def _bounded(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    content = stream.read(limits.FILE_BYTES + 1)
    if len(content) > limits.FILE_BYTES:
        raise InputError(_TOO_LARGE)
    return content


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    names = [
        name for name in names if not name.startswith("__MACOSX") and not Path(name).name.startswith(".")
    ]
    if len(names) != 1:
        raise InputError(
            f"the archive holds {len(names)} files ({', '.join(names[:5])}). Unpack the one you want."
        )
    return names[0]


def _array(content: bytes) -> Grid:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # numpy's header parser fails in many ways
        raise InputError(f"the array cannot be read ({error}). Save a plain array of numbers.") from None
    if array.size > limits.TABLE_CELLS // 3 or array.ndim not in (1, 2) or array.dtype.kind not in "fiuV":
        raise InputError(
            f"it holds {array.dtype} values of shape {array.shape}. Save real "
            "numbers in one or two dimensions, "
            f"at most {limits.TABLE_CELLS // 3:,} of them."
        )
    rows = (row if isinstance(row, list | tuple) else [row] for row in array.tolist())
    header = [(0, list(array.dtype.names))] if array.dtype.names else []
    return Grid.of([*header, *enumerate(([str(cell) for cell in row] for row in rows), start=1)])


def _spreadsheet(content: bytes, wanted: int | str | None) -> Grid:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, never about values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = book.worksheets
            if wanted is not None:
                named = [sheet for sheet in sheets if sheet.title.casefold() == str(wanted).casefold()]
                sheets = named or [sheet for at, sheet in enumerate(sheets, start=1) if at == wanted]
                if not sheets:
                    raise InputError(f"it has no sheet '{wanted}'. {suggest(str(wanted), book.sheetnames)}")
            grids = {sheet.title: _sheet_grid(sheet) for sheet in sheets}
    except InputError:
        raise
    except Exception as error:  # as above, for openpyxl
        raise InputError(f"the workbook cannot be read ({error}). Save it again, or as CSV.") from None

    filled = {title: grid for title, grid in grids.items() if len(grid.rows) >= limits.MIN_VALUES}
    if len(filled) > 1:
        raise InputError(f"several sheets hold data: {', '.join(filled)}. Choose one with data.sheet.")
    return max(grids.values(), key=lambda grid: len(grid.rows), default=Grid())


def _sheet_grid(sheet: Any) -> Grid:
    sheet.reset_dimensions()  # some writers record a wrong size
    rows = (["" if cell is None else str(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
    return Grid.of(enumerate(rows, start=1))
