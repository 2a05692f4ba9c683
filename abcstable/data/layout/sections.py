"""Several tables in one file, one below the other, and which of them to read."""

from itertools import pairwise

import numpy as np

from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.values.dates import looks_like_date
from abcstable.data.values.grid import Grid, Row, TextGrid, cell_at
from abcstable.data.values.names import folded
from abcstable.data.values.numbers import is_missing, is_number
from abcstable.errors import InputError

_MOST_HEADERS = 5_000  # rows to look at; a file with more gaps than this is double-spaced
_TOP_ROWS = 50
_FIRST_COLUMNS = 50


def chosen_section(grids: list[Grid], options: FileOptions) -> tuple[Grid, str]:
    """The table that data.table names, or the first that could be fitted; and a note if there are others."""
    if isinstance(grids[0], TextGrid):
        grids = _sections(grids[0], is_chosen=options.table is not None)
    if options.table and options.table > len(grids):
        raise InputError(
            f"it has {len(grids)} table{'s' if len(grids) > 1 else ''}, so no table {options.table}. "
            "Correct data.table."
        )
    if len(grids) == 1:
        return grids[0], ""
    merit = [
        (len(grid) > limits.MIN_VALUES or bool(grid.names), _has(grid, options.columns[0])) for grid in grids
    ]
    at = options.table - 1 if options.table else merit.index(max(merit))
    return grids[at], f"table {at + 1} of {len(grids):,} (data.table chooses another)"


def _sections(grid: TextGrid, *, is_chosen: bool) -> list[Grid]:
    if len(grid) < limits.MIN_VALUES:
        return [grid]
    numeric = grid.has_cell_starting_with(b"0123456789+-.$(")
    after_gap = np.append(False, np.diff(grid.numbers) > 1)
    may_head = ~numeric | (after_gap if after_gap.sum() < _MOST_HEADERS else False)
    starts = [0]
    for last in np.flatnonzero(may_head[:-2] & numeric[1:-1] & numeric[2:])[:_MOST_HEADERS].tolist():
        first = last
        while first > max(starts[-1], last - _TOP_ROWS) and not numeric[first - 1]:
            first -= 1
        if np.count_nonzero(numeric[starts[-1] : first]) < 2:  # no table above, only titles
            continue
        below = grid[last + 1], grid[last + 2]
        headers = [row for row in grid[first : last + 1] if _heads(row, below)]
        if not headers:
            continue
        is_set_off = after_gap[first : last + 1].any() or len(grid[first]) < len(headers[0])
        if is_set_off or (is_chosen and len(headers[0]) > 1):
            starts.append(first)
        elif first > limits.MIN_VALUES and len(headers[0]) > 1 and headers[0] in grid[: limits.MIN_VALUES]:
            raise InputError(
                f"row {grid.numbers[last]} repeats the header. If the table goes on, remove the row; if "
                "another begins, choose one with data.table."
            )
    sections: list[Grid] = [grid[start:end] for start, end in pairwise([*starts, len(grid)])]
    return [section for section in sections if not _lists_facts(section)] or sections


def _heads(row: Row, below: tuple[Row, Row]) -> bool:
    """Words above values, across the table."""
    width = min(*map(len, below), _FIRST_COLUMNS)
    if len(row) < (width if width <= 2 else width - 1) or any(map(looks_like_date, row[:width])):
        return False
    over_values = [cell_at(row, at) for at in range(width) if all(_is_value(cells[at]) for cells in below)]
    words = [not (_is_value(cell) or is_missing(cell)) for cell in over_values]
    if any(map(is_number, row[:width])):  # names may be numbers, but then the dates have a word
        return any(words) and words[0] and looks_like_date(below[0][0])
    return any(words)


def _lists_facts(section: Grid) -> bool:
    """As "Latitude, 52.5" does above a table, or "Mean, 0.3" below it."""
    if len(section) > _TOP_ROWS:
        return False
    labels = [row[0] for row in section if any(map(is_number, row[:_FIRST_COLUMNS]))]
    are_words = all(label and not any(map(str.isdigit, label)) for label in labels)
    is_small = len(section) <= limits.MIN_VALUES or max(map(len, section)) <= 2
    return are_words and is_small and len(set(labels)) == len(labels)


def _is_value(cell: str) -> bool:
    return is_number(cell) or looks_like_date(cell)


def _has(grid: Grid, column: int | str | None) -> bool:
    top = grid.names or grid[:_TOP_ROWS]
    is_name = column is not None and not str(column).isdecimal()
    return is_name and any(folded(str(column)) in map(folded, row) for row in top)
