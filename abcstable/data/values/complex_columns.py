"""A column of complex values becomes two: its real and its imaginary part."""

import re

import numpy as np

from abcstable.data.options import FileOptions
from abcstable.data.values.grid import ArrayGrid, Grid, TextGrid, cell_at, texts
from abcstable.data.values.names import folded, suggests_time
from abcstable.data.values.numbers import is_missing, is_number
from abcstable.errors import InputError

_NUMBER = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_COMPLEX = re.compile(
    rf"\(?\s*([-+]?{_NUMBER}\s*\+?[-+]\s*|[-+]?){_NUMBER}\s*(i|j|im)\s*\)?"
)  # numpy, R, MATLAB, Julia
_SAMPLE = 20  # rows, from the end


class TwoColumns(InputError):
    """The one column that was meant is complex. The caller may ask again for its `parts`."""

    def __init__(self, message: str, parts: tuple[str, str] = ("", "")) -> None:
        super().__init__(message)
        self.parts = parts


def without_complex(grid: Grid, options: FileOptions) -> Grid:
    sample = list(grid[-_SAMPLE:])
    width = max(map(len, sample), default=0)
    found = [
        at
        for at in range(width)
        if 2 * sum(bool(_COMPLEX.fullmatch(cell_at(row, at))) for row in sample) > len(sample)
    ]
    if not found:
        return grid
    has_header = isinstance(grid, TextGrid) and not _COMPLEX.fullmatch(cell_at(grid[0], found[0]))
    header, body = (grid[0], grid[1:]) if has_header else (grid.names[0] if grid.names else (), grid)
    columns, asked = {}, [folded(str(name)) for name in options.columns if name is not None]
    others = [
        at
        for at in range(width)
        if is_number(cell_at(sample[-1], at)) and not suggests_time(cell_at(header, at))
    ]
    if not asked and (others or len(found) > 1):
        names = ", ".join(cell_at(header, at) or str(at + 1) for at in found)
        grid.note = "; ".join(
            filter(None, [grid.note, f"complex columns left out: {names} (--column takes one)"])
        )
        return grid
    for at in range(width):
        name = cell_at(header, at) or f"x{at + 1}"
        if at not in found:
            columns[name] = body.column(at)
            continue
        parts = ("real", "imag") if len(found) == 1 else (f"{name}_real", f"{name}_imag")
        remedy = f"--column {parts[0]} --column {parts[1]}"
        if asked in ([folded(name)], [str(at + 1)], []):
            raise TwoColumns(f"its values are complex, and so are two columns. Give {remedy}.", parts)
        values = _parsed(body, at)
        columns |= dict(
            zip(parts, (values.real, np.where(np.isnan(values), np.nan, values.imag)), strict=True)
        )
    result = ArrayGrid([*columns.values()], [tuple(columns)])
    result.numbers, result.note = body.numbers, grid.note
    return result


def _parsed(body: Grid, at: int) -> np.ndarray:
    if (cells := body.column(at)).dtype.kind == "c":
        return cells
    values = np.full(cells.size, np.nan, complex)
    for row, text in enumerate(texts(cells)):
        try:
            values[row] = (
                np.nan
                if is_missing(text)
                else complex(re.sub("im?(?=\\)?$)", "j", text.replace(" ", "").replace("+-", "-")))
            )
        except ValueError:
            raise InputError(
                f"row {body.numbers[row]}: '{text}' is not a complex number. Correct it."
            ) from None
    return values
