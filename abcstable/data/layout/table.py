"""Finding the table in a grid: its header and its body."""

import copy
import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints
from abcstable.data.layout.columns import (
    Column,
    Kind,
    columns_of,
    counts_rows,
    find,
    likeliest_first,
    name_columns,
    set_labels_apart,
)
from abcstable.data.values.date_columns import Readings, date_readings
from abcstable.data.values.dates import ORDERS, is_clock, looks_like_date, microseconds
from abcstable.data.values.grid import Cells, Grid, Row, TextGrid, cell_at, labelled, texts
from abcstable.data.values.names import suggests_date, suggests_row_number, suggests_series, suggests_time
from abcstable.data.values.numbers import (
    UNCALCULATED,
    evident_mark,
    is_missing,
    is_number,
    parse_column,
    refuse_uncalculated,
)
from abcstable.errors import InputError, suggest

_SAMPLE_ROWS = 200
_END_COLUMNS = 100
_MOST_HEADER_ROWS = 200
_TOTAL = re.compile(r"(grand )?total|sum|summe|mean|average|count|min|max|median", re.IGNORECASE)


class Table:
    def __init__(self, grid: Grid, header: bool | None = None, wanted: int | str | None = None) -> None:
        """A first row of numbers is data, unless `header` says otherwise or it has the `wanted` name."""
        if not grid:
            raise InputError("it is empty. Give a file with a column of numbers.")
        self.separator = grid.separator
        self._whole: Table | None = None  # the table that this one is a part of
        self._marks: dict[Column, str | None] = {}
        self._date_orders: dict[Column, set[str]] = {}
        sample = _spread_sample(grid)
        lengths = Counter(map(len, sample)).items()
        common = [length for length, count in lengths if count >= min(len(sample) / 10, 3)]
        width = max(common, default=max(lengths)[0])
        top = [len(row) for row in grid[:_SAMPLE_ROWS]]
        if width < top[0] == max(top[1:], default=0) and all(grid[0]) and not any(map(is_number, grid[0])):
            width = top[0]  # the last columns are named, but mostly empty
        self.columns = columns_of(sample, width)
        if not self.of_kind("number"):  # a short table may be mostly gaps
            sample = [row for row in grid[:_SAMPLE_ROWS] if any(map(is_number, row))] or sample
            self.columns = columns_of(sample, max(width, *map(len, sample)))
        self._numeric = [column.position for column in self.of_kind("number")]
        self._dated = [column.position for column in self.of_kind("date")]
        if not self._numeric:
            refuse_uncalculated(cell for row in grid for cell in row)
            raise InputError(
                "it has no rows of numbers. If it should have, set data.separator and data.decimal."
            )

        start, end = self._body(grid)
        start = 0 if grid.names else self._start_as_told(grid, start, header, wanted)
        if start >= end:
            raise InputError("it has no rows below its header. Give a file with a column of numbers.")
        self.rows = grid[start:end]
        self.header_rows = start
        self.header_number = int(grid.numbers[start - 1]) if start else None
        self.footer_rows = len(grid) - end
        self.decimal_mark = evident_mark(cell_at(row, at) for row in sample for at in self._numeric)
        self._name_columns(grid.names or ([] if header is False else grid[:start]))
        set_labels_apart(self.columns, self.head, grid.index_columns)

    @property
    def numbers(self) -> Ints:
        return self.rows.numbers

    @cached_property
    def head(self) -> list[Row]:
        return list(self.rows[:_SAMPLE_ROWS])

    @property
    def possible_labels(self) -> list[Column]:
        """Where times and keys may be: in a very wide table, not deep among the numbers."""
        ends = {*self.columns[:_END_COLUMNS], *self.columns[-_END_COLUMNS:]}
        return [column for column in self.columns if column in ends or column.kind != "number"]

    def of_kind(self, *kinds: Kind) -> list[Column]:
        return [column for column in self.columns if column.kind in kinds]

    def numeric_times(self) -> list[Column]:
        return self.of_kind("numeric time")

    def array(self, column: Column) -> Cells:
        return self.rows.column(column.position)

    def values(self, column: Column, decimal: str | None = None) -> tuple[Floats, list[str]]:
        """The column's numbers, with NaN where one is missing, and notes on how they were read."""
        return parse_column(
            self.array(column),
            self.numbers,
            given=decimal,
            nearby=self.decimal_mark or (None if decimal else self._mark_in_whole(column)),
            separator=self.separator,
        )

    def dates(self, column: Column, given: str | None) -> Readings:
        """Under each order of day and month that fits. A part takes none that the whole column rules out."""
        readings = date_readings(self.array(column), self.numbers, given)
        if len(readings) == 1 or not self._whole:
            return readings
        if column not in self._date_orders:
            cells = [cell for cell in labelled(self._whole.array(column))[1] if looks_like_date(cell)]
            self._date_orders[column] = {
                name
                for order, name in ORDERS.items()
                if all(microseconds(cell, order) is not None for cell in cells)
            }
        return {
            name: each for name, each in readings.items() if name in self._date_orders[column]
        } or readings

    def _mark_in_whole(self, column: Column) -> str | None:
        if self._whole and column not in self._marks and isinstance(self.rows, TextGrid):
            self._marks[column] = evident_mark(texts(self._whole.array(column)))
        return self._marks.get(column)

    def cells(self, column: Column) -> list[str]:
        return list(texts(self.array(column)))

    def first_cells(self, column: Column) -> list[str]:
        return [cell_at(row, column.position) for row in self.head]

    def only(self, kept: np.ndarray) -> Self:
        """With just the rows that this mask keeps."""
        if kept.all():
            return self
        part = copy.copy(self)
        part.rows, part._whole = self.rows[kept], self._whole or self
        part.head = list(part.rows[:_SAMPLE_ROWS])
        return part

    def drop_rows_without_values(self) -> None:
        part = self.only(np.array([not all(map(is_missing, row)) for row in self.rows]))
        self.rows, self.head = part.rows, part.head

    def choose(self, wanted: int | str | None, besides: Sequence[Column] = ()) -> Column:
        """By name in any letter case, or by position from 1; or the only column of numbers."""
        numeric = [column for column in self.of_kind("number") if column not in besides]
        if wanted is None:
            if len(numeric) != 1:
                labels = ", ".join(column.label for column in numeric[:30])
                found = f"several numeric columns: {labels}" if numeric else "no other numeric column"
                raise InputError(f"it has {found}. Choose one with --column or data.column.")
            return numeric[0]

        column = find(self.columns, str(wanted), numeric, preferred=numeric)
        if column.kind == "date" or (column.kind == "row number" and len(self.rows) >= limits.MIN_VALUES):
            raise InputError(
                f"column '{wanted}' holds {column.kind}s, not data. "
                f"{suggest(str(wanted), [column.label for column in numeric[:30]])}"
            )
        return column

    def _body(self, rows: Grid) -> tuple[int, int]:
        """From the first row that is plainly data to the last, with any doubtful rows next to them."""
        plain = (at for at, row in enumerate(rows) if self._is_data(row))
        start, end = 0 if rows.names else next(plain, 0), len(rows)
        while start and self._may_be_data(rows[start - 1], has_header=start > 1):
            start -= 1
        while end > start + 1 and self._is_footer(rows[end - 1]):
            end -= 1
        first, second = rows[start], rows[min(start + 1, end - 1)]
        unnamed_frame = not first[0] and second[0] and first[1:] == tuple(map(str, range(len(first) - 1)))
        return start + bool(unnamed_frame), end  # pandas numbers the columns that have no name

    def _start_as_told(self, rows: Grid, start: int, header: bool | None, wanted: int | str | None) -> int:
        width = len(self.columns)
        has_header = start > 0 and len(rows[start - 1]) >= (width if width <= 2 else width - 1)
        if header is None and wanted is not None and str(wanted) in rows[start]:
            is_position = str(wanted).isdecimal() and str(wanted)[0] != "0" and int(wanted) <= width
            header = None if is_position or has_header else True
        if header is None:
            return start
        return start + (not has_header) if header else start - (has_header and width > 1)

    def _is_data(self, row: Row) -> bool:
        values = [cell_at(row, at) for at in self._numeric]
        return (
            any(map(is_number, values))
            and all(is_number(cell) or is_missing(cell) for cell in values)
            and all(looks_like_date(cell_at(row, at)) for at in self._dated)
        )

    def _may_be_data(self, row: Row, has_header: bool = False) -> bool:
        """A row with a gap or a typing error, which must not pass for a header."""
        if not any(row):
            return True
        if self._dated:
            return (len(row) > 1 or has_header) and any(
                looks_like_date(cell_at(row, at)) for at in self._dated
            )
        values = [cell_at(row, at) for at in self._numeric]
        pattern = r"(^|\s)[-+]?\d*[.,]\d+\S?$" if has_header else r"^[-+]?\d*[.,]\d\S*$"
        mistyped = [re.search(pattern, cell) for cell in values]
        return (
            (any(values) and all(map(is_missing, values)))
            or any(mistyped)
            or (is_number(values[0]) and row[0] == values[0])
        )

    def _is_footer(self, row: Row) -> bool:
        undated = self._dated and any(row) and not any(cell_at(row, at) for at in self._dated)
        if undated or _TOTAL.fullmatch(row[0].rstrip(":")):
            return True
        has_value = any(is_number(cell) or cell.startswith(UNCALCULATED) for cell in row)
        return not (has_value or self._may_be_data(row, has_header=bool(self._dated)))

    def _name_columns(self, preamble: Sequence[Row]) -> None:
        width = len(self.columns)
        headers = list(preamble[-_MOST_HEADER_ROWS:])
        main = headers[likeliest_first(headers, width)[0]] if headers else ()
        longest = max(main, *headers[-1:], (), key=len)  # a merged cell leaves the row above it short
        if headers and len(longest) == width - 1 and (at := self._unnamed_clock(longest)):
            headers = [(*row[:at], "", *row[at:]) for row in headers]
            longest = (*longest[:at], "", *longest[at:])
        elif headers and len(longest) == width - 1 and self._has_row_names(longest, preamble):
            headers = [longest := ("", *longest)]
        elif self.separator == " " and len(main) > width:  # names with spaces cannot be told apart
            headers, longest = ([(" ".join(main),)] if width == 1 else []), ()
        name_columns(self.columns, headers)
        self._check_widths(len(longest) if len(main) > 1 and len(longest) > 1 else width)

    def _check_widths(self, expected: int) -> None:
        """A stray separator, such as a decimal comma between commas, would shift values between columns."""
        if not isinstance(self.rows, TextGrid) or self.separator not in (",", " "):
            return
        widths = self.rows.widths
        for at in np.flatnonzero(widths > expected if self.separator == "," else widths != expected):
            row = self.rows[at]
            if self.separator == " " or not _ends_in_a_note(row, expected, self._numeric):
                raise InputError(
                    f"row {self.numbers[at]} has {len(row)} cells where {expected} are expected. Quote cells "
                    "that hold the separator and mark gaps with NA, or set data.separator."
                )

    def _unnamed_clock(self, header: Row) -> int:
        """The position of a time of day that shares the name of the date before it, or else 0."""
        for day, clock in pairwise(self.columns):
            is_day = day.kind == "date" or suggests_date(cell_at(header, day.position))
            if is_day and clock.kind == "date" and not suggests_time(cell_at(header, clock.position)):
                first = self.head[0]
                if is_clock(cell_at(first, clock.position)) and not is_clock(cell_at(first, day.position)):
                    return clock.position
        return 0

    def _has_row_names(self, header: Row, preamble: Sequence[Row]) -> bool:
        """Whether a header that is one cell short lacks its first cell, as R's write.table leaves it.

        Otherwise it lacks its last. Where nothing tells which, every name could be one column off.
        """
        first, cells = self.columns[0], self.first_cells(self.columns[0])
        if self.separator == "," and all(cell.isdigit() for cell in self.cells(self.columns[-1]) if cell):
            return False  # The commas may be decimal ones.
        if self.separator == " " or counts_rows(cells):
            return True
        if not (isinstance(self.rows, TextGrid) and isinstance(preamble, TextGrid) and self.separator):
            return False  # Only delimited text can lose a cell's place.
        number = preamble.numbers[list(preamble).index(header)]
        if number in self.rows.open_ended and self.numbers[0] not in self.rows.open_ended:
            return False  # The header alone ends in a separator, so the empty name is its last.
        if first.kind == "date":
            return not suggests_time(header[0])
        if suggests_time(header[0]) or suggests_series(header[0]) or suggests_row_number(header[0]):
            return False
        if all(map(str.isdecimal, cells)):
            return True
        if first.kind == "text":
            return len({*cells}) == len(cells)
        if self.columns[-1].kind == "number" and len(header) > 1:
            raise InputError(
                f"its header (row {number}) has {len(header)} names for {len(self.columns)} "
                "columns, and nothing shows which column has none. Add the missing name."
            )
        return False


def _ends_in_a_note(row: Row, width: int, numeric: list[int]) -> bool:
    """Past an empty cell, or words where a shifted row would have had its last number."""
    return not row[width] or (width - 1 in numeric and row[width][0].isalpha() and not is_missing(row[width]))


def _spread_sample(rows: Grid) -> list[Row]:
    """Rows from all through the file, past where titles and headers are likely."""
    start = 0 if rows.names else min(len(rows) // 2, 50)
    return [rows[at] for at in range(start, len(rows), max(1, (len(rows) - start) // _SAMPLE_ROWS))]
