"""Every column of a file, by name: for a table of simulations, and for the summaries that go with it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints
from abcstable.data.layout.conditions import conditions_in, meeting
from abcstable.data.layout.sections import chosen_section
from abcstable.data.layout.table import Table
from abcstable.data.options import FileOptions
from abcstable.data.readers.archives import unpacked
from abcstable.data.readers.formats import grids_in, is_delimited
from abcstable.data.values.grid import Cells, Grid, labelled
from abcstable.data.values.names import folded
from abcstable.data.values.numbers import is_missing
from abcstable.errors import InputError
from abcstable.text import readable

_PIECE_BYTES = 2**25  # Text takes several times its size while it is split, so it is read in such pieces.


class Labels(NamedTuple):
    codes: Ints
    names: list[str]  # in order of first appearance


class Columns(NamedTuple):
    numbers: dict[str, Floats]  # with NaN where a cell is empty
    labels: dict[str, Labels]
    counters: set[str]  # the columns of numbers that seem just to count the rows
    rows: Ints  # their numbers in the file
    source: str

    def named(self, name: str) -> str | None:
        """The column that has this name, in any letter case if none has it exactly."""
        every = [*self.numbers, *self.labels]
        return name if name in every else next((each for each in every if folded(each) == folded(name)), None)

    def as_labels(self, name: str) -> Labels:
        return self.labels[name] if name in self.labels else Labels(*labelled(self.numbers[name]))


def read_columns(
    file: str | Grid,
    options: FileOptions,
    as_text: str | None = None,
    show: Callable[[float], None] = lambda _: None,
) -> Columns:
    """The column `as_text` holds labels even if they are numbers. `show` is told the share that is read."""
    source = (
        "the data frame" if isinstance(file, Grid) else "standard input" if file == "-" else readable(file)
    )
    numbers: dict[str, list[Floats]] = {}
    texts: dict[str, list[Cells]] = {}
    counters: set[str] = set()
    rows: list[Ints] = []
    try:
        for table in _pieces(file, options, show):
            if not any(column.name for column in table.columns):
                raise InputError(
                    "its columns have no names. Add a header, or save an array with named fields."
                )
            table = meeting(table, conditions_in(table, options.where), [], options)
            for column in (column for column in table.columns if column.name or column.kind == "number"):
                if not rows and (column.label in numbers or column.label in texts):
                    raise InputError(f"two columns are called '{column.label}'. Rename one.")
                cells = [cell.lower() for cell in table.first_cells(column) if not is_missing(cell)]
                is_text = column.kind in ("text", "date") and not {*cells} <= {"true", "false"}
                is_text |= folded(column.label) == folded(as_text or "")
                if column.label in texts or (is_text and not rows):
                    texts.setdefault(column.label, []).append(table.array(column))
                else:
                    numbers.setdefault(column.label, []).append(table.values(column, options.decimal)[0])
                counters |= {column.label} if column.kind == "row number" or not column.name else set()
            rows.append(table.numbers)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except MemoryError:
        raise InputError(
            f"{source}: it does not fit in memory. Keep only the rows and columns you need."
        ) from None
    return Columns(
        {name: np.concatenate(numbers.pop(name)) for name in [*numbers]},
        {name: Labels(*labelled(np.concatenate(parts))) for name, parts in texts.items()},
        counters,
        np.concatenate(rows),
        source,
    )


def _pieces(file: str | Grid, options: FileOptions, show: Callable[[float], None]) -> Iterator[Table]:
    if isinstance(file, Grid):
        yield Table(file, options.header)
        return
    with _room():
        content, grids = unpacked(file), []
        if len(content) <= _PIECE_BYTES or not is_delimited(content):
            grids, content = grids_in(content, options), b""
    if grids:
        yield Table(chosen_section(grids, options)[0], options.header)
    header, start, lines_before = b"", 0, 0
    while start < len(content):
        end = content.find(b"\n", start + _PIECE_BYTES) + 1
        end = end if 0 < end < len(content) - _PIECE_BYTES // 8 else len(content)  # No piece is tiny.
        (grid,) = grids_in(header + content[start:end], options)
        grid.numbers = grid.numbers + lines_before - header.count(b"\n")
        yield (table := Table(grid, options.header))
        header = header or b"".join(content[:end].splitlines(keepends=True)[: table.numbers[0] - 1])
        start, lines_before = end, lines_before + content.count(b"\n", start, end)
        show(start / len(content))


@contextlib.contextmanager
def _room() -> Iterator[None]:
    before = limits.ROOM.set(limits.ROOM_FOR_SIMULATIONS)
    try:
        yield
    finally:
        limits.ROOM.reset(before)
