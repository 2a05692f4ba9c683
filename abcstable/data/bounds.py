"""A file with an interval for each step: the columns low and high, and perhaps the step's number."""

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.options import FileOptions
from abcstable.data.readers.archives import unpacked
from abcstable.data.readers.encoding import as_utf8
from abcstable.data.readers.formats import grids_in
from abcstable.data.values.grid import Grid, Row, cell_at
from abcstable.data.values.names import folded
from abcstable.data.values.numbers import evident_mark, is_missing, is_number, parse_column
from abcstable.errors import InputError
from abcstable.text import readable

_NAMES = {
    "low": ("low", "lower", "lo", "min", "minimum", "floor"),
    "high": ("high", "upper", "hi", "max", "maximum", "ceiling"),
    "step": ("step", "steps", "k", "t"),
}
_OPEN = ("", "na", "n/a", "<na>", "nan", "null", "none")
_LAYOUT = "Give it the header low,high and a row for each step; an empty cell or inf leaves an end open."


def read_bounds(file: str) -> tuple[Floats, Floats]:
    try:
        content = unpacked(file)
        return _bounds(grids_in(content, FileOptions())[0], content)
    except InputError as error:
        raise InputError(f"--bounds {readable(file)}: {error}") from None


def _bounds(grid: Grid, content: bytes) -> tuple[Floats, Floats]:
    places, body = _layout(grid)
    if not len(body):
        raise InputError(f"it has no intervals. {_LAYOUT}")
    cells = {name: [cell_at(row, at).replace("∞", "inf") for row in body] for name, at in places.items()}
    for name, column in cells.items():
        for number, cell in zip(body.numbers, column, strict=True):
            if is_missing(cell) and cell.lower() not in _OPEN:  # such as a spreadsheet's error
                raise InputError(f"row {number}: {name} is '{cell[:40]}'. Correct it, or leave it empty.")
    mark = evident_mark(cell for column in cells.values() for cell in column)
    values = {
        name: parse_column(column, body.numbers, given=None, nearby=mark, separator=grid.separator)[0]
        for name, column in cells.items()
    }
    if "step" not in values:
        _refuse_empty_rows(grid.numbers[-len(body) - 1 :], content if grid.separator else b"")
    order = _order(values["step"], body) if "step" in values else slice(None)
    low, high = (values.get(name, np.full(len(body), np.nan))[order] for name in ("low", "high"))
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _layout(grid: Grid) -> tuple[dict[str, int], Grid]:
    """Each column's place, and the rows below the header."""
    for names in grid.names:
        if places := _named(names):
            return places, grid
    first = next((at for at, row in enumerate(grid) if _holds_numbers(row)), len(grid))
    for at in range(first):
        if places := _named(grid[at]):
            width = max(map(len, grid[at + 1 :]), default=0)
            if width > len(grid[at]):
                raise InputError(f"a row has {width} cells, and the header {len(grid[at])}. {_LAYOUT}")
            return places, grid[at + 1 :]
    width = max(map(len, grid[first:]), default=0)
    if first or width not in (2, 3):
        raise InputError(f"its columns are not known. {_LAYOUT}")
    return dict(zip(("step", "low", "high")[-width:], range(width), strict=True)), grid


def _holds_numbers(row: Row) -> bool:
    cells = [cell.replace("∞", "inf") for cell in row]
    return all(is_number(cell) or is_missing(cell) for cell in cells)


def _named(row: Row) -> dict[str, int]:
    words = [folded(cell).removesuffix("bound").strip(" _-") for cell in row]
    places = {
        name: at for at, word in enumerate(words) for name, spellings in _NAMES.items() if word in spellings
    }
    # A column that is not understood may be the other end, under a name of its own.
    complete = {"low", "high"} <= places.keys() or len(places) == sum(map(bool, words))
    return places if complete and places.keys() - {"step"} else {}


def _refuse_empty_rows(numbers: Ints, text: bytes) -> None:
    """A row of empty cells may be a step with no bounds, or only a gap. A blank line is a gap."""
    lines = as_utf8(text).split(b"\n") if text else []
    for number in np.setdiff1d(np.arange(numbers[0], numbers[-1]), numbers):
        if not lines or lines[number - 1].partition(b"#")[0].strip(b" "):
            raise InputError(
                f"row {number} is empty. Remove it, or write -inf,inf for a step with no bounds."
            )


def _order(steps: Floats, body: Grid) -> Ints:
    order = np.argsort(steps, kind="stable")
    expected = np.arange(steps.size) + (steps[order[0]] != 0)
    if (wrong := np.flatnonzero(steps[order] != expected)).size:
        raise InputError(
            f"row {body.numbers[order[wrong[0]]]}: step {expected[wrong[0]]} is expected. Give each step "
            "once."
        )
    return order
