"""A file's bytes, unpacked. The size limit is checked as they arrive, since headers can be wrong."""

import bz2
import copy
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO

from abcstable import limits
from abcstable.errors import InputError

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")

NPZ_MARK = rb"(?s)PK\x03\x04.{26}[^\0]{1,200}?\.npy"  # a zip whose first member is an array
_MAX_WRAPPINGS = 3
_READ_BYTES = 2**13  # zipfile unpacks this much LZMA at once, and it can grow 7,000 times
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(file: str) -> bytes:
    """Without its gzip, bzip2, xz or zip wrappings. A workbook or an .npz stays the zip that it is."""
    content = _file_bytes(file)
    try:
        for _ in range(_MAX_WRAPPINGS):
            if content.startswith(b"\x1f\x8b"):
                content = _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)))
            elif re.match(rb"BZh[1-9]1AY&SY", content):
                content = _bounded(bz2.BZ2File(io.BytesIO(content)))
            elif content.startswith(b"\xfd7zXZ"):
                with lzma.open(io.BytesIO(content)) as stream:
                    content = _bounded(stream)
            elif content.startswith(ZIP_MARKS):
                archive = zipfile.ZipFile(io.BytesIO(content))
                check_bytes(sum(member.file_size for member in archive.infolist()))
                if _WORKBOOK_PARTS & set(archive.namelist()) or _holds_arrays(archive):
                    for member in archive.infolist():  # their readers trust the sizes
                        _member_bytes(archive, member)
                    return content
                content = _member_bytes(archive, _only_member(archive))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the archive cannot be opened ({error}). Download or unpack it again.") from None
    if content.startswith(ZIP_MARKS):
        raise InputError("it is an archive within archives. Unpack it first.")
    return content


def _holds_arrays(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return bool(names) and all(name.endswith(".npy") for name in names)


def _file_bytes(file: str) -> bytes:
    if file == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in. Pipe the data in, or name a file.")
        return _bounded(sys.stdin.buffer)
    try:
        # Path.expanduser fails on a name such as ~b.csv, which is nobody's home.
        path = Path(file if os.path.lexists(file) else os.path.expanduser(file))  # noqa: PTH111
        check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            return _bounded(stream)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "no file can have this name here"
        raise InputError(f"{cause}. Check the path; in a config it is relative to the config.") from None


def check_bytes(size: int) -> None:
    if size > (most := limits.FILE_BYTES * limits.ROOM.get()):
        raise InputError(f"it holds more than {most // 2**20} MiB. Keep only the rows and columns you need.")


def _bounded(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    content = io.BytesIO()
    while part := stream.read(_READ_BYTES):
        content.write(part)
        check_bytes(content.tell())
    return content.getvalue()


def _member_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.compress_type != zipfile.ZIP_BZIP2:
        return _bounded(archive.open(member))
    # zipfile puts no bound on what one read of bzip2 unpacks, so take the packed bytes from it.
    raw = copy.copy(member)
    raw.compress_type, raw.file_size = zipfile.ZIP_STORED, member.compress_size
    del raw.CRC
    content = _bounded(bz2.BZ2File(archive.open(raw)))
    if (len(content), zlib.crc32(content)) != (member.file_size, member.CRC):
        raise zipfile.BadZipFile(f"{member.filename} is not as its header says")
    return content


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    names = [
        name for name in names if not name.startswith("__MACOSX") and not Path(name).name.startswith(".")
    ]
    if len(names) != 1:
        raise InputError(
            f"the archive holds {len(names)} files ({', '.join(names[:5])}). Unpack the one you want."
        )
    return archive.getinfo(names[0])
