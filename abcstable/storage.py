"""Writing files so that a reader, or a crash, never meets half of one."""

import contextlib
import csv
import dataclasses
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import pydantic_core

from abcstable.errors import InputError, StorageError
from abcstable.text import one_line, readable, seen_from, without_absolute_folders

Record = TypeVar("Record")
_SENTENCES = (
    "data",
    "description",
    "message",
    "stop_reason",
    "error",
)  # the keys whose texts may name a file


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. Earlier results are whole. "
            "Free some space or mend the permissions, then try again."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def remove_drafts(folder: Path) -> None:
    """Delete what killed processes left half written, in this folder and below it."""
    for draft in folder.rglob(".*.tmp"):
        writer = draft.suffixes[-2][1:] if len(draft.suffixes) > 1 else ""
        if writer.isdecimal() and not _is_running(int(writer)):
            with contextlib.suppress(OSError):
                draft.unlink()


def _is_running(pid: int) -> bool:
    """Windows cannot be asked, but it refuses to delete a file that is being written."""
    if os.name != "posix":
        return False
    try:
        os.kill(pid, 0)
    except (OSError, OverflowError) as error:
        return isinstance(error, PermissionError)
    return True


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def write_json(path: Path, value: Any) -> None:
    """A folder may be sent on, so no absolute path goes into it."""
    write_text(path, to_json(_portable(value, path.parent)) + "\n")


def _portable(value: Any, folder: Path, key: str = "") -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value)
    if isinstance(value, Mapping):
        return {name: _portable(item, folder, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_portable(item, folder, key) for item in value]
    if isinstance(value, Path):
        return Path(seen_from(folder, value))
    return without_absolute_folders(value) if isinstance(value, str) and key in _SENTENCES else value


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    with replacing(path) as file:
        file.writelines(piece.encode() for piece in column_text(columns))


def column_text(columns: Mapping[str, np.ndarray]) -> Iterator[str]:
    """CSV in pieces, with every digit needed to read the same numbers back."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(_csv_cell, columns))
    yield header.getvalue()
    for start in range(0, len(next(iter(columns.values()))), 50_000):
        cells = (_cells(column[start : start + 50_000]) for column in columns.values())
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _cells(column: np.ndarray) -> Iterable[str]:
    """pydantic's JSON writer finds a float's shortest exact digits several times as fast as Python does."""
    if column.dtype.kind == "f" and np.isfinite(column).all():
        return pydantic_core.to_json(column.tolist()).decode()[1:-1].split(",")
    return map(str, column.tolist())


def read_columns(path: Path, expected: Iterable[str] = ()) -> dict[str, np.ndarray]:
    """The `expected` names come back as they were given, even if the header had to escape them."""
    unescaped = {_csv_cell(name): name for name in expected}
    with reading(path), path.open(encoding="utf-8-sig", newline="") as file:
        names = [unescaped.get(name, name) for name in next(csv.reader([file.readline()]))]
        return dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """A pickle is refused, so reading runs no code. Call it under `reading`."""
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        return dict(archive)


def as_arrays(record: Any, name: str) -> dict[str, np.ndarray]:
    """A NamedTuple of arrays, numbers and further NamedTuples, under dotted names that begin with `name`."""
    if not hasattr(record, "_fields"):
        return {name: np.asarray(record)}
    parts = (as_arrays(value, f"{name}.{field}") for field, value in record._asdict().items())
    return {key: array for part in parts for key, array in part.items()}


def from_arrays(template: Any, arrays: Mapping[str, np.ndarray], name: str) -> Any:
    """The inverse. The template gives the record's shape, and the value of any field that it has gained."""
    if hasattr(template, "_fields"):
        fields = template._asdict().items()
        return template._make(from_arrays(value, arrays, f"{name}.{field}") for field, value in fields)
    if name not in arrays:
        return template
    return arrays[name] if arrays[name].ndim else arrays[name].item()


def save_record(path: Path, record: Any) -> None:
    """Save a table of simulations, a fitted estimator or any such NamedTuple as an npz file."""
    write_arrays(path, as_arrays(record, type(record).__name__))


def load_record(path: Path, *kinds: type[Record]) -> Record:
    """The record that `save_record` wrote, which must be of one of these kinds. It may have gained fields."""
    with reading(path, "Save it again."):
        arrays = read_arrays(path)
        for kind in (
            kind for kind in kinds if set() < arrays.keys() <= as_arrays(kind(), kind.__name__).keys()
        ):
            return from_arrays(kind(), arrays, kind.__name__)
        raise ValueError(f"it holds no {' or '.join(kind.__name__ for kind in kinds)}")


def read_json(path: Path) -> Any:
    with reading(path):
        return json.loads(path.read_bytes())


@contextlib.contextmanager
def reading(
    path: Path, remedy: str = "Restore it from a copy, or run the folder's config.yaml again."
) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # parsers fail on damaged files in too many ways to list
        raise InputError(f"{path} is missing or damaged ({error}). {remedy}") from None


def to_json(value: Any) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(_keys(rows)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _keys(rows: Iterable[Mapping[str, Any]]) -> dict[str, None]:
    return {key: None for row in rows for key in row}


def _csv_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return _plain(value)
    guard = "'" if value.startswith(("=", "+", "-", "@")) else ""  # or a spreadsheet would run it
    return guard + one_line(value)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value)
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Path):  # bytes that are not UTF-8 stay escaped, or the path would lead nowhere
        return str(value).encode(errors="surrogateescape").decode(errors="surrogateescape")
    return readable(value) if isinstance(value, str) else value
