"""Finding the table in a grid: its header, its body, and what each column holds."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, TypeAlias

from abcstable.errors import InputError, suggest
from abcstable.experiment.data.dates import looks_like_date
from abcstable.experiment.data.grid import Grid
from abcstable.experiment.data.numbers import evident_mark, is_missing, is_number

Kind: TypeAlias = Literal["number", "date", "numeric time", "row number", "text"]
Row: TypeAlias = tuple[str, ...]

_SAMPLE_ROWS = 200
_TIME_NAME = re.compile(r"(.*[ _])?(date|datum|fecha|datetime|timestamp|year|epoch|unix)|(open[ _])?time")
_CALENDAR_PARTS = ("quarter", "month", "week", "day", "hour", "minute", "second")  # beside a year
_INDEX_NAME = re.compile(r"|#|rownames?|row|index|idx|id|no\.?|nr\.?|obs|unnamed: 0")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_TOTAL = re.compile(r"(grand )?total|sum|summe|mean|average|count|min|max|median", re.IGNORECASE)


@dataclass
class Column:
    position: int  # from 0
    kind: Kind
    names: list[str] = field(default_factory=list)  # from every header row, the likeliest first

    @property
    def label(self) -> str:
        return self.names[0] if self.names else str(self.position + 1)


class Table:
    def __init__(self, grid: Grid) -> None:
        if not grid.rows:
            raise InputError("it is empty. Give a file with a column of numbers.")
        self.separator = grid.separator
        sample = _spread_sample(grid.rows)
        width = max(
            length for length, count in Counter(map(len, sample)).items() if count >= min(len(sample) / 10, 3)
        )
        self.columns = [Column(at, _kind([_cell(row, at) for row in sample])) for at in range(width)]
        if not self.of_kind("number"):
            raise InputError(
                "it has no rows of numbers. If it should have, set data.separator and data.decimal."
            )

        start, end = self._body(grid.rows)
        self.rows, self.numbers = grid.rows[start:end], grid.numbers[start:end]
        self.header_rows = start
        self.footer_rows = len(grid.rows) - end
        self.decimal_mark = evident_mark(
            _cell(row, c.position) for row in sample for c in self.of_kind("number")
        )
        self._name_columns(grid.rows[:start])
        self._set_labels_apart()

    def of_kind(self, *kinds: Kind) -> list[Column]:
        return [column for column in self.columns if column.kind in kinds]

    def numeric_times(self) -> list[Column]:
        """A year and its finer parts, coarsest first; or else the first column that counts time."""
        named = {_folded(column.label): column for column in self.of_kind("numeric time")}
        if len(named) > 1 and named.keys() <= {"year", *_CALENDAR_PARTS}:
            return [named[name] for name in ("year", *_CALENDAR_PARTS) if name in named]
        return sorted(named.values(), key=lambda column: _folded(column.label) == "year")[:1]

    def cells(self, column: Column) -> list[str]:
        return [_cell(row, column.position) for row in self.rows]

    def drop_rows_without_values(self) -> None:
        kept = [at for at, row in enumerate(self.rows) if not all(map(is_missing, row))]
        self.rows, self.numbers = [self.rows[at] for at in kept], [self.numbers[at] for at in kept]

    def choose(self, wanted: int | str | None) -> Column:
        """By name in any letter case, or by position from 1; or the only column of numbers."""
        numeric = self.of_kind("number")
        if wanted is None:
            if len(numeric) != 1:
                labels = ", ".join(column.label for column in numeric[:30])
                raise InputError(
                    f"it has several numeric columns: {labels}. Choose one with --column or data.column."
                )
            return numeric[0]

        name = str(wanted)
        matches = (
            [column for column in self.columns if name in column.names]
            or [column for column in self.columns if _folded(name) in map(_folded, column.names)]
            or [column for column in self.columns if name == str(column.position + 1)]
        )
        if not matches:
            raise InputError(
                f"it has no column '{name}'. {suggest(name, [column.label for column in numeric[:30]])}"
            )
        if len(matches) > 1:
            positions = ", ".join(str(column.position + 1) for column in matches)
            raise InputError(f"columns {positions} are all called '{name}'. Choose one by its number.")
        if matches[0].kind in ("date", "row number"):
            raise InputError(
                f"column '{name}' holds {matches[0].kind}s, not data. "
                f"{suggest(name, [column.label for column in numeric[:30]])}"
            )
        return matches[0]

    def _body(self, rows: Sequence[Row]) -> tuple[int, int]:
        """From the first row that is plainly data to the last, with any doubtful rows next to them."""
        plain = (at for at, row in enumerate(rows) if self._is_data(row))
        start, end = next(plain, 0), len(rows)
        while start and self._may_be_data(rows[start - 1], has_header=start > 1):
            start -= 1
        while end > start + 1 and self._is_footer(rows[end - 1]):
            end -= 1
        first, second = rows[start], rows[min(start + 1, end - 1)]
        unnamed_frame = not first[0] and second[0] and first[1:] == tuple(map(str, range(len(first) - 1)))
        return start + bool(unnamed_frame), end  # pandas numbers the columns that have no name

    def _is_data(self, row: Row) -> bool:
        values = [_cell(row, column.position) for column in self.of_kind("number")]
        dated = all(looks_like_date(_cell(row, column.position)) for column in self.of_kind("date"))
        return (
            dated
            and any(map(is_number, values))
            and all(is_number(cell) or is_missing(cell) for cell in values)
        )

    def _may_be_data(self, row: Row, has_header: bool = False) -> bool:
        """A row with a gap or a typing error, which must not pass for a header."""
        if dates := self.of_kind("date"):
            return len(row) > 1 and looks_like_date(_cell(row, dates[0].position))
        values = [_cell(row, column.position) for column in self.of_kind("number")]
        pattern = r"(^|\s)[-+]?\d*[.,]\d+\S?$" if has_header else r"^[-+]?\d*[.,]\d\S*$"
        mistyped = [re.search(pattern, cell) for cell in values]
        return (
            (any(values) and all(map(is_missing, values)))
            or any(mistyped)
            or (is_number(values[0]) and row[0] == values[0])
        )

    def _is_footer(self, row: Row) -> bool:
        undated = any(not _cell(row, column.position) for column in self.of_kind("date")[:1])
        if undated or _TOTAL.fullmatch(row[0].rstrip(":")):
            return True
        return not (self._is_data(row) or self._may_be_data(row) or any(map(is_number, row)))

    def _name_columns(self, preamble: Sequence[Row]) -> None:
        width = len(self.columns)
        # Of several header rows, the one with the most different names comes first; then the lowest.
        headers = sorted(preamble, key=lambda row: len({*row[:width]} - {""}))[::-1]
        if headers and len(headers[0]) == width - 1 and self._has_row_names():
            headers = [("", *headers[0])]
        if headers and self.separator == " " and len(headers[0]) > width:
            headers = (
                [(" ".join(headers[0]),)] if width == 1 else []
            )  # names with spaces cannot be told apart
        for column in self.columns:
            column.names = [_cell(row, column.position) for row in headers if _cell(row, column.position)]

        self._check_widths(len(headers[0]) if headers and len(headers[0]) > 1 else width)

    def _check_widths(self, expected: int) -> None:
        """A stray separator, such as a decimal comma between commas, would shift values between columns."""
        for row, number in zip(self.rows, self.numbers, strict=True):
            if (self.separator == "," and len(row) > expected) or (
                self.separator == " " and len(row) != expected
            ):
                raise InputError(
                    f"row {number} has {len(row)} cells where {expected} are expected. Quote cells that hold "
                    "the separator and mark gaps with NA, or set data.separator."
                )

    def _has_row_names(self) -> bool:
        """R's write.table gives the column of row names no header cell."""
        if self.separator == "," and all(cell.isdigit() for cell in self.cells(self.columns[-1]) if cell):
            return False
        return self.separator == " " or _counts_rows(self.cells(self.columns[0]))

    def _set_labels_apart(self) -> None:
        """Row numbers and dates written as numbers are not candidates for the data."""
        for column in self.of_kind("number"):
            if len(self.of_kind("number")) == 1:
                return
            cells = [_cell(row, column.position) for row in self.rows[:_SAMPLE_ROWS]]
            name = _folded(column.names[0]) if column.names else ""
            unnamed_index = any(other.names for other in self.columns) and _INDEX_NAME.fullmatch(name)
            part_of_date = name in _CALENDAR_PARTS and any(_folded(c.label) == "year" for c in self.columns)
            if part_of_date or _TIME_NAME.fullmatch(name) or all(map(_COMPACT_DATE.fullmatch, cells)):
                column.kind = "numeric time"
            elif column.position == 0 and (
                _counts_rows(cells) or (unnamed_index and all(map(str.isdigit, cells)))
            ):
                column.kind = "row number"


def _cell(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def _spread_sample(rows: Sequence[Row]) -> Sequence[Row]:
    """Rows from all through the file, past where titles and headers are likely."""
    body = rows[min(len(rows) // 2, 50) :]
    return body[:: max(1, len(body) // _SAMPLE_ROWS)]


def _kind(cells: list[str]) -> Kind:
    filled = [cell for cell in cells if not is_missing(cell)]
    if 2 * sum(map(is_number, filled)) > len(filled):
        return "number"
    return "date" if 2 * sum(map(looks_like_date, filled)) > len(filled) else "text"


def _counts_rows(cells: Sequence[str]) -> bool:
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return {int(later) - int(earlier) for earlier, later in pairwise(cells)} in ({1}, {-1})


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
