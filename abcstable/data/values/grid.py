"""A file's cells, whatever its format: rows as text for finding the table, and whole columns as arrays."""

import copy
import unicodedata
from abc import abstractmethod
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abcstable import limits
from abcstable.arrays import Ints
from abcstable.checks import Check
from abcstable.errors import InputError

Cells: TypeAlias = np.ndarray

BLOCK = 50_000  # cells that are Python objects at one time

Row: TypeAlias = tuple[str, ...]  # trimmed, without trailing empty cells
Packed: TypeAlias = tuple[bytes, Sequence[int] | Ints]  # rows as in TextGrid, and their numbers

_WIDEST = 64  # bytes; a column with a longer cell is held as Python strings
_SCAN_BYTES = 2**20


# A column's cells are one numpy array: UTF-8 bytes from a text file, or whatever a data frame holds.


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


class Grid(Sequence[Row]):
    numbers: Ints  # of each row, as an editor or spreadsheet shows it
    separator = ""
    names: Sequence[Row] = ()  # the header, if the format keeps it apart from the rows
    index_columns = 0  # this many columns, the last, are a data frame's index
    note: str = ""  # on what the reader left out
    checks: Sequence[Check] = ()  # on any damage that it found in the file

    @staticmethod
    def of(numbered_rows: Iterable[tuple[int, list[str]]], separator: str = "") -> "TextGrid":
        return TextGrid.joined(packed(numbered_rows), separator)

    @property
    def rows(self) -> Self:
        return self

    def __len__(self) -> int:
        return self.numbers.size

    def __getitem__(self, at: Any) -> Any:
        """One row, or a grid of the rows that a slice or an array picks."""
        return self._row(at) if isinstance(at, int | np.integer) else self._part(at)

    @abstractmethod
    def column(self, position: int) -> Cells: ...

    @abstractmethod
    def _row(self, at: int | np.integer) -> Row: ...

    @abstractmethod
    def _part(self, picked: slice | np.ndarray) -> Self: ...


class TextGrid(Grid):
    """One buffer of UTF-8, in which a newline ends each row and a NUL ends its other cells.

    Python strings would take ten times the memory.
    """

    open_ended: Container[int] = ()  # the numbers of those first rows that ended in an empty cell

    def __init__(self, text: bytearray, numbers: Ints, separator: str) -> None:
        self._text, self.numbers, self.separator = text, numbers, separator

    @classmethod
    def joined(cls, blocks: Iterable[Packed], separator: str) -> "TextGrid":
        text, numbers, rows, cells = bytearray(), [np.empty(0, np.int64)], 0, 0
        for block, block_numbers in blocks:
            rows += len(block_numbers)
            cells += len(block_numbers) + block.count(0)
            check_size(rows, cells)
            text += block
            numbers.append(np.asarray(block_numbers, np.int64))
        if rows == 1 and cells >= limits.MIN_VALUES:  # a series written along one line
            check_size(cells, cells)
            text, numbers = text.replace(b"\0", b"\n"), [np.repeat(np.concatenate(numbers), cells)]
        text += b" " * _WIDEST  # so that a window of any width fits at the last cell
        return cls(text, np.concatenate(numbers), separator)

    @cached_property
    def _bytes(self) -> np.ndarray:
        return np.frombuffer(self._text, np.uint8)

    @cached_property
    def _starts(self) -> np.ndarray:
        """Of every cell, and then of the padding. Found at first use, when the file's own bytes are freed."""
        found = [np.zeros(1, np.uint32)]
        for offset in range(0, self._bytes.size, _SCAN_BYTES):
            part = self._bytes[offset : offset + _SCAN_BYTES]
            found.append((np.flatnonzero((part == 0) | (part == ord("\n"))) + offset + 1).astype(np.uint32))
        return np.concatenate(found)

    @cached_property
    def _spans(self) -> np.ndarray:
        """(rows, 2): the index of each row's first cell, and of the one after its last."""
        ends = np.flatnonzero(self._bytes[self._starts[1:] - 1] == ord("\n")) + 1
        return np.column_stack([np.append(0, ends)[:-1], ends]).astype(np.int32)

    @property
    def widths(self) -> Ints:
        return self._spans[:, 1] - self._spans[:, 0]

    def has_cell_starting_with(self, characters: bytes) -> np.ndarray:
        """For each row."""
        wanted = np.isin(np.arange(256), list(characters))
        found = wanted[self._bytes[self._starts[self._spans[:, 0]]]]
        if found.mean() > 0.99:  # then it is quicker to look at the other rows one by one
            for at in np.flatnonzero(~found):
                found[at] = wanted[self._bytes[self._starts[slice(*self._spans[at])]]].any()
            return found
        return np.logical_or.reduceat(wanted[self._bytes[self._starts]], self._spans.ravel())[::2]

    def column(self, position: int) -> Cells:
        cell = np.minimum(self._spans[:, 0] + position, self._spans[:, 1] - 1)
        starts = self._starts[cell]
        lengths = np.where(position < self.widths, self._starts[cell + 1] - starts - 1, 0)
        width = int(lengths.max(initial=1))
        if width > _WIDEST:
            spans = zip(starts.tolist(), lengths.tolist(), strict=True)
            return np.array([self._text[at : at + length].decode() for at, length in spans], dtype=object)
        characters = sliding_window_view(self._bytes, width)[starts]
        for at in range(0, len(self), BLOCK):
            characters[at : at + BLOCK] *= np.arange(width) < lengths[at : at + BLOCK, None]
        return characters.view(f"S{width}")[:, 0]

    def _row(self, at: int | np.integer) -> Row:
        first, after = self._spans[at].tolist()
        return tuple(self._text[self._starts[first] : self._starts[after] - 1].decode().split("\0"))

    def _part(self, picked: slice | np.ndarray) -> Self:
        spans = self._spans[picked]
        part = copy.copy(self)
        part._spans, part.numbers = spans, self.numbers[picked]
        return part


class ArrayGrid(Grid):
    """Columns that are arrays already, so that numbers and dates need not pass through text."""

    def __init__(
        self, columns: list[Cells], names: Sequence[Row] = (), *, index_columns: int = 0, first_row: int = 1
    ) -> None:
        rows = columns[0].size if columns else 0
        check_size(rows, rows * len(columns))
        self._columns, self.names, self.index_columns = columns, names, index_columns
        self.numbers = np.arange(first_row, first_row + rows)

    def column(self, position: int) -> Cells:
        return self._columns[position]

    def _row(self, at: int | np.integer) -> Row:
        return tuple(text_of(column[at]) for column in self._columns)

    def _part(self, picked: slice | np.ndarray) -> Self:
        part = copy.copy(self)
        part._columns, part.numbers = [column[picked] for column in self._columns], self.numbers[picked]
        return part


def cell_at(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def check_size(rows: int, cells: int) -> None:
    if rows > limits.TABLE_ROWS:
        raise InputError(f"it has more than {limits.TABLE_ROWS:,} rows. Keep only the rows you need.")
    if cells > (most := limits.TABLE_CELLS * limits.ROOM.get()):
        raise InputError(f"it has more than {most:,} cells. Keep only the columns you need.")


def packed(numbered_rows: Iterable[tuple[int, list[str]]]) -> Iterator[Packed]:
    """Rows trimmed and packed a block at a time, without the empty ones."""
    lines, numbers, cells = [], [], 0
    for number, row in numbered_rows:
        trimmed = [cell.strip().strip("\u200b").replace("\0", "") for cell in row]
        if line := "\0".join(trimmed).rstrip("\0"):
            lines.append(line.replace("\n", " ") + "\n")
            numbers.append(number)
            cells += len(row)
        if cells > BLOCK:
            yield "".join(lines).encode(errors="replace"), numbers
            lines, numbers, cells = [], [], 0
    yield "".join(lines).encode(errors="replace"), numbers
