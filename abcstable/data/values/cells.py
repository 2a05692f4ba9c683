"""A column's cells are one numpy array: UTF-8 bytes from a text file, or whatever a data frame holds."""

import unicodedata
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from abcstable.arrays import Ints

Cells: TypeAlias = np.ndarray

BLOCK = 50_000  # cells that are Python objects at one time


def text_of(cell: Any) -> str:
    """The cell as a text file would have it."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, float | np.floating):
        return "" if cell != cell else repr(float(cell)).removesuffix(".0")
    if cell is None or (isinstance(cell, np.datetime64) and np.isnat(cell)):
        return ""
    return str(cell).strip()


def blocks(cells: Cells) -> Iterator[Cells]:
    return (cells[start : start + BLOCK] for start in range(0, cells.size, BLOCK))


def texts(cells: Cells) -> Iterator[str]:
    for block in blocks(cells):
        yield from map(text_of, block if block.dtype.kind == "M" else block.tolist())


def labelled(cells: Cells) -> tuple[Ints, list[str]]:
    """Each cell's index among the distinct labels, and those labels in order of first appearance."""
    if cells.dtype.kind == "O":
        cells = np.array(list(texts(cells)), dtype=object)
    starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))  # labels often come in long runs
    index: dict[str, int] = {}
    codes = np.fromiter((index.setdefault(text, len(index)) for text in texts(cells[starts])), np.int64)
    labels: dict[str, int] = {}
    merged = np.array([labels.setdefault(_as_label(text), len(labels)) for text in index], np.int64)
    return np.repeat(merged[codes], np.diff(starts, append=cells.size)), list(labels)


def _as_label(text: str) -> str:
    """In one Unicode form, and without the apostrophe that keeps a spreadsheet from running -ve or =x."""
    return unicodedata.normalize("NFC", text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text)
