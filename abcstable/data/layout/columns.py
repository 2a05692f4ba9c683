"""The columns of a table: what each holds, and its name, from one header row or several."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Literal, TypeAlias

from abcstable import limits
from abcstable.data.values import names
from abcstable.data.values.date_columns import holds_dates
from abcstable.data.values.dates import looks_like_date
from abcstable.data.values.grid import Row, cell_at
from abcstable.data.values.names import is_plainly_time
from abcstable.data.values.numbers import is_missing, is_number
from abcstable.errors import InputError, suggest

Kind: TypeAlias = Literal["number", "date", "numeric time", "row number", "text"]


@dataclass(eq=False)
class Column:
    position: int  # from 0
    kind: Kind
    panel: int = 0  # an empty column parts one panel from the next
    names: list[str] = field(default_factory=list)  # from every header row, the likeliest first
    full_name: str = ""  # set if other columns share the likeliest: the names that tell it from them

    @property
    def name(self) -> str:
        return self.names[0] if self.names else ""

    @property
    def label(self) -> str:
        return self.full_name or self.name or str(self.position + 1)


def columns_of(sample: Sequence[Row], width: int) -> list[Column]:
    cells = [[cell_at(row, at) for row in sample] for at in range(width)]
    filled = [len(sample) - column.count("") for column in cells]
    runs = [list(run) for _, run in groupby(range(width), key=lambda at: filled[at] > 0)]
    few = min(limits.MIN_VALUES, max(filled, default=0) / 2)
    columns = []
    for panel, run in enumerate(runs):
        are_notes = max(filled[at] for at in run) < few
        columns += [Column(at, "text" if are_notes else _kind(cells[at]), panel) for at in run]
    return columns


def find(columns: list[Column], name: str, choices: list[Column], preferred: Sequence[Column] = ()) -> Column:
    """By name in any letter case, or by position from 1. Of several with that name, a `preferred` one."""
    found = matches(columns, name)
    found = [column for column in found if column in preferred] or found
    if not found:
        labels = [column.label for column in choices[:30]]
        is_garbled = not name.isascii() and not all(label.isascii() for label in labels)
        raise InputError(
            f"it has no column '{name}'. {suggest(name, labels)}"
            + (" If these are garbled, set data.encoding." if is_garbled else "")
        )
    if len(found) > 1:
        positions = ", ".join(str(column.position + 1) for column in found)
        labels = [*dict.fromkeys(f"'{column.label}'" for column in found)]
        remedy = (
            f"Choose {' or '.join(labels)}." if len(labels) == len(found) else "Choose one by its number."
        )
        raise InputError(f"columns {positions} are all called '{name}'. {remedy}")
    return found[0]


def matches(columns: list[Column], name: str) -> list[Column]:
    return named(columns, name) or [column for column in columns if name == str(column.position + 1)]


def named(columns: list[Column], name: str) -> list[Column]:
    """By one header row's name; failing that, by those of several rows together, in any order."""
    return (
        [column for column in columns if name in column.names]
        or [column for column in columns if names.folded(name) in map(names.folded, column.names)]
        or [column for column in columns if names.is_made_of(name, column.names)]
    )


def set_labels_apart(columns: list[Column], head: Sequence[Row], index_columns: int) -> None:
    """Row numbers, and dates written as numbers, are not candidates for the data."""
    first_index = len(columns) - index_columns
    numeric = [column for column in columns if column.kind == "number"]
    has_year = any(names.calendar_part(column.name) == "year" for column in columns)
    has_names, left = any(column.names for column in columns), len(numeric)
    for column in sorted(numeric, key=lambda column: column.position < first_index):
        if left == 1:
            return
        cells = [cell_at(row, column.position) for row in head]
        is_index = column.position >= first_index
        leads = is_index or column.position == 0
        numbers_rows = has_names and names.suggests_row_number(column.name) and all(map(str.isdigit, cells))
        if (has_year and names.calendar_part(column.name)) or holds_dates(cells, column.name, leads=leads):
            column.kind = "numeric time"
        elif is_index or (leads and (counts_rows(cells) or numbers_rows)):
            column.kind = "row number"
        left -= column.kind != "number"


def counts_rows(cells: Sequence[str]) -> bool:
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return {int(later) - int(earlier) for earlier, later in pairwise(cells)} in ({1}, {-1})


def _kind(cells: list[str]) -> Kind:
    filled = [cell for cell in cells if not is_missing(cell)]
    if 2 * sum(map(is_number, filled)) > len(filled):
        return "number"
    return "date" if 2 * sum(map(looks_like_date, filled)) > len(filled) else "text"


def likeliest_first(headers: Sequence[Row], width: int) -> list[int]:
    """The rows' indices: the one with the most different names comes first; then the lowest."""
    return sorted(range(len(headers)), key=lambda at: len({*headers[at][:width]} - {""}))[::-1]


def name_columns(columns: list[Column], headers: Sequence[Row]) -> None:
    stacks = _stacks(columns, headers)
    order, namesakes = likeliest_first(headers, len(columns)), defaultdict(list)
    for column, stack in zip(columns, stacks, strict=True):
        lowest = next(filter(None, reversed(stack)), "")
        own = [stack[at] for at in order if stack[at]]
        column.names = [lowest, *own] if own and own[0] != lowest and is_plainly_time(lowest) else own
        namesakes[column.name].append((column, stack))
    for group in namesakes.values():
        telling = [len({stack[at] for _, stack in group}) > 1 for at in range(len(headers))]
        for column, stack in group if any(telling) else ():
            parts = (name for name, tells in zip(stack, telling, strict=True) if tells or name == column.name)
            column.full_name = " ".join(filter(None, parts))


def _stacks(columns: list[Column], headers: Sequence[Row]) -> list[list[str]]:
    """Each column's cells from the top down.

    A merged cell is saved as one name and then blanks. So a blank takes the name to its left, if the two
    columns stand together and are named again further down.
    """
    stacks = [[cell_at(row, column.position) for row in headers] for column in columns]
    for (left, left_stack), (right, stack) in pairwise(zip(columns, stacks, strict=True)):
        for at, name in enumerate(left_stack if left.panel == right.panel else ()):
            if name and not (stack[at] or is_plainly_time(name)) and any(left_stack[at + 1 :]):
                stack[at] = name if any(stack[at + 1 :]) else ""
    return stacks
