"""A file's cells as text, whatever its format."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from abcstable import limits
from abcstable.errors import InputError


@dataclass
class Grid:
    rows: list[tuple[str, ...]] = field(default_factory=list)  # trimmed, without trailing empty cells
    numbers: list[int] = field(default_factory=list)  # of each row, as an editor or spreadsheet shows it
    separator: str = ""

    @classmethod
    def of(cls, numbered_rows: Iterable[tuple[int, list[str]]], separator: str = "") -> "Grid":
        grid, cells = cls(separator=separator), 0
        for number, row in numbered_rows:
            cells += len(row)
            if cells > limits.TABLE_CELLS:
                raise InputError(
                    f"it has more than {limits.TABLE_CELLS:,} cells. Keep only the columns you need."
                )
            row = [cell.strip().strip("\u200b") for cell in row]
            while row and not row[-1]:
                row.pop()
            if row:
                grid.rows.append(tuple(row))
                grid.numbers.append(number)
        if len(grid.rows) == 1 and len(grid.rows[0]) >= limits.MIN_VALUES:  # a series written along one line
            return cls([(cell,) for cell in grid.rows[0]], grid.numbers * len(grid.rows[0]), separator)
        return grid
