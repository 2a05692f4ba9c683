"""Numbers as people write them. The decimal mark is decided from a whole column, never from one cell."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError

_MISSING = frozenset(
    {
        "",
        ".",
        "..",
        "...",
        "-",
        "--",
        "–",
        "—",
        "?",
        "na",
        "n/a",
        "n.a.",
        "<na>",
        "nan",
        "-nan",
        "nat",
        "nd",
        "null",
    }
    | {
        "none",
        "nil",
        "missing",
        "\\n",
        "k.a.",
        "#n/a",
        "#n/a n/a",
        "#na",
        "#nv",
        "#value!",
        "#div/0!",
        "#num!",
        "#ref!",
    }
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}) | {
    code: code - 0xFEE0
    for code in range(0xFF01, 0xFF5F)  # the full-width forms of ASCII
}
_UNITS = re.compile(r"(?:US|[ACR])?[$€£¥₹] ?| ?[€%]|^(?:USD|EUR|GBP|CHF|JPY) ?| ?(?:USD|EUR|GBP|CHF|JPY)$|^'")
_SYNTAX = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group} '_]\d\d)*[{group} '_]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][-+]?\d+)?|[-+]?(?:inf|infinity)",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "d": "e", "D": "e", **dict.fromkeys(f"{group} '_")})
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(_parse(cell, mark) is not None for mark in ".,")


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some of the cells allow only that one and none allows only the other."""
    allowed = ([mark for mark in ".," if _parse(cell, mark) is not None] for cell in cells)
    evident = {marks[0] for marks in allowed if len(marks) == 1}
    return evident.pop() if len(evident) == 1 else None


def parse_column(
    cells: Sequence[str], rows: Sequence[int], *, given: str | None, nearby: str | None, separator: str
) -> tuple[Floats, list[str]]:
    """Values, with NaN where missing, and notes on how they were read.

    `given` is the user's decimal mark, and `nearby` the one that the file's other cells use.
    """
    if (given or nearby) == ".":
        try:
            return np.array(cells, dtype=float), []
        except ValueError:
            pass

    readings = {
        mark: [np.nan if is_missing(cell) else _parse(cell, mark) for cell in cells] for mark in given or ".,"
    }
    complete = {
        mark: np.array(values, dtype=float) for mark, values in readings.items() if None not in values
    }
    if not complete:
        at = min(readings.values(), key=lambda values: values.count(None)).index(None)
        cause = "uses another decimal mark than the rest" if is_number(cells[at]) else "is not a number"
        raise InputError(f"row {rows[at]}: '{cells[at][:40]}' {cause}. Correct it, or leave the cell empty.")

    mark = next(iter(complete))
    notes = []
    if len(complete) == 2 and not np.array_equal(complete["."], complete[","], equal_nan=True):
        at = int(np.argmax((complete["."] != complete[","]) & ~np.isnan(complete["."])))
        if not nearby and ("," in cells[at] or separator == ";"):
            raise InputError(
                f"row {rows[at]}: '{cells[at]}' could be {complete['.'][at]:g} or "
                f"{complete[','][at]:g}, and no "
                "other cell settles it. Set data.decimal to point or comma."
            )
        mark = nearby or "."
        notes.append(f"'{cells[at]}' read as {complete[mark][at]:g}")
    elif mark == ",":
        notes.append("decimal comma")

    percent = np.array(["%" in cell for cell in cells])
    if percent.any():
        notes.append("percentages read as fractions")
    return np.where(percent, complete[mark] / 100, complete[mark]), notes


def _parse(cell: str, mark: str) -> float | None:
    text = cell
    if not _SYNTAX[mark].fullmatch(text):
        text = _UNITS.sub("", cell.translate(_TYPOGRAPHY)).strip()
        if text.startswith("(") and text.endswith(")"):  # as accountants write a loss
            text = "-" + text[1:-1]
        elif text.endswith("-"):
            text = "-" + text[:-1]
        if not _SYNTAX[mark].fullmatch(text):
            return None
    return float(text.translate(_TO_PYTHON[mark]))
