"""The tables in a JSON document: arrays, records, columns, pandas' orients and JSON lines."""

import json
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from abcstable import limits
from abcstable.data.values.dates import looks_like_date
from abcstable.data.values.grid import ArrayGrid, Cells, Grid, check_size
from abcstable.data.values.numbers import is_number
from abcstable.errors import InputError

# More than a bracket, since a header may begin with a unit, as in "[s],[m]".
_START = re.compile(
    rb'\s*(\{\s*["}]|\[\s*([\[{"\]]|(-?[\d.]+([eE][-+]?\d+)?|null|NaN|-?Infinity)\s*(,|\]\s*$)))'
)
_SPACE = re.compile(r"\s*")
_LONGEST_NAME = 200
_HEADER_KEYS = ("columns", "column_names", "fields", "header", "headers", "names")


def is_json(text: bytes) -> bool:
    return bool(_START.match(text))


def json_grids(text: bytes) -> list[Grid]:
    commas = text.count(b",")
    check_size(text.count(b"{") or (commas if text.count(b"[") == 1 else 0), commas)
    try:
        documents = list(_documents(text.decode()))
        document = documents[0] if len(documents) == 1 else documents
        grids = _grids(document, limits.MIN_VALUES) or _grids(document, 1)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, character {error.colno}: it is not valid JSON ({error.msg}). Correct it."
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("its JSON is nested too deep, or has a vast number. Save it as CSV.") from None
    if not grids:
        raise InputError(
            "its JSON holds no table. Give an array of numbers, a list "
            "of records, or an array for each column."
        )
    return grids


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        document, at = decoder.raw_decode(text, space.end())
        yield document


def _grids(document: Any, least: int) -> list[Grid]:
    """Arrays of one length make one table, wherever they lie: their dates must not be parted from them."""
    grids: list[Grid] = []
    arrays: dict[int, dict[str, list[Any]]] = {}

    def visit(node: Any, path: str) -> None:
        if grid := _table(node, least):
            grids.append(grid)
        elif isinstance(node, list) and len(node) >= least and not any(map(_is_nested, node)):
            arrays.setdefault(len(node), {})[path] = node
        elif _is_nested(node):
            path = _short(path)
            for key, child in node.items() if isinstance(node, dict) else enumerate(node, start=1):
                visit(child, f"{path}\0{key}")

    visit(document, "")
    for columns in arrays.values():
        names = [path.rpartition("\0")[2] for path in columns]
        if len(set(names)) < len(names):
            names = [path[1:].replace("\0", ".") for path in columns]
        grids.append(_grid(names, columns.values()))
    return grids


def _table(node: Any, least: int) -> Grid | None:
    if isinstance(node, list):
        return _rows(node, least)
    if not isinstance(node, dict):
        return None
    rows, index = node.get("data"), node.get("index")
    if isinstance(rows, list) and rows and isinstance(rows[0], list):  # pandas' "split", and its like
        names = next((node[key] for key in _HEADER_KEYS if isinstance(node.get(key), list)), None)
        return _rows(
            rows, least, names, index if isinstance(index, list) and len(index) == len(rows) else None
        )

    if _are_labels(list(node)) and len(node) >= least:
        keys = _in_order(list(node))
        if not any(map(_is_nested, node.values())):
            return _grid(["value"], [[node[key] for key in keys]], keys)
        first = next(iter(node.values()))
        if not (_is_nested(first) and len(first) > len(node)):  # else the numbers name columns
            return _rows([node[key] for key in keys], least, index=keys)
    if node and all(isinstance(child, dict) for child in node.values()):
        keys = _in_order(list({key: None for child in node.values() for key in child}))
        check_size(len(keys), len(keys) * len(node))
        flat = not any(_is_nested(cell) for child in node.values() for cell in child.values())
        if flat and len(keys) >= least and (_are_labels(keys) or len(keys) > len(node)):
            return _grid(list(node), ([child.get(key) for key in keys] for child in node.values()), keys)
        return _rows(list(node.values()), least, index=list(node)) if flat else None
    return None


def _rows(
    rows: list[Any], least: int, names: list[Any] | None = None, index: list[Any] | None = None
) -> Grid | None:
    if len(rows) < least:
        return None
    if all(isinstance(row, dict | None) for row in rows):
        records = [_flattened(row or {}) for row in rows]
        keys = list({key: None for record in records for key in record})
        check_size(len(rows), len(rows) * len(keys))
        return _grid(keys, ([record.get(key) for record in records] for key in keys), index)
    if all(isinstance(row, list) for row in rows):
        width = max(map(len, rows))
        check_size(len(rows), len(rows) * width)
        columns = ([row[at] if at < len(row) else None for row in rows] for at in range(width))
        if names or index:
            return _grid([*(names or []), *[""] * width][:width], columns, index)
        return ArrayGrid(list(map(_cells, columns)))  # its first row may be a header
    return None


def _grid(names: Sequence[Any], columns: Iterable[list[Any]], index: list[Any] | None = None) -> Grid:
    cells, header = list(map(_cells, columns)), tuple(_short(str(name)) for name in names)
    if index is not None:
        return ArrayGrid([*cells, _cells(index)], [(*header, "")], index_columns=1)
    return ArrayGrid(cells, [header])


def _cells(column: list[Any]) -> Cells:
    kinds = set(map(type, column))
    if float in kinds and kinds <= {float, type(None)}:
        return np.array(column, dtype=float)
    return np.fromiter(column, dtype=object)


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= (
            _flattened(value, _short(f"{prefix}{key}.")) if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _short(name: str) -> str:
    """A key is repeated in the name of everything under it, so a long one would fill the memory."""
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[:40]}…{zlib.crc32(name.encode(errors='replace')):08x}…{name[-40:]}"


def _is_nested(node: Any) -> bool:
    return isinstance(node, dict | list)


def _are_labels(keys: list[str]) -> bool:
    """Of rows, and not of columns."""
    return all(is_number(key) or looks_like_date(key) for key in keys[:20])


def _in_order(keys: list[str]) -> list[str]:
    """Writers that sort their keys put row 10 before row 2."""
    if all(key.isdecimal() for key in keys) and keys == sorted(keys):
        return sorted(keys, key=int)
    return keys
