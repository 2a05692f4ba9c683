"""Numbers as people write them. The decimal mark is decided from a whole column, never from one cell."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.values.grid import Cells, blocks, text_of, texts
from abcstable.errors import InputError

UNCALCULATED = "#UNCALCULATED!"  # with its address, stands for a formula that has no value

_MISSING = frozenset(
    "|.|..|...|-|--|–|—|?|na|n/a|n.a.|<na>|nan|-nan|nat|nd|null|none|nil|missing|\\n|k.a.".split("|")  # noqa: SIM905
) | {"#n/a", "#n/a n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}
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

_NINES = [float("9" * digits + end) for digits in range(2, 10) for end in ("", ".9", ".99", ".999", ".25")]
_OTHERS = [888, 8888, 7777, 88888, 32767, 32768, 65535, 2**31 - 1, 2**31, 1e20, 1e30, 1e35, 1e38, 9.96921e36]
_CODES = np.array([-9, -9.9, -9.99, *np.outer([-1, 1], [*_NINES, *_OTHERS]).ravel()])
# An instrument may have kept −99.99 in float32, which has seven digits.
_CODES = np.union1d(_CODES, [np.float32(x) for x in _CODES if float(str(np.float32(x))) == x])
_FENCE = 3  # A value is far out beyond so many interquartile ranges from the quartiles.
_BY_CHANCE = 0.005  # A value is a code only if the data would hit it so often less likely than this.
# A tail that is cut at a limit has, between there and half way back, over 0.4 of the count at the limit.
# That holds for α from 0.5. A code has fewer than this share.
_LEADING_UP = 0.25
_FEWEST_OTHERS = 5


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or cell.startswith(UNCALCULATED)


def refuse_uncalculated(cells: Iterable[str]) -> None:
    if found := [cell.removeprefix(UNCALCULATED) for cell in cells if cell.startswith(UNCALCULATED)]:
        others = f", like {len(found) - 1:,} more" if len(found) > 1 else ""
        raise InputError(
            f"cell {found[0]} is a formula that was never calculated{others}. Open the workbook in a "
            "spreadsheet program and save it."
        )


def is_number(cell: str) -> bool:
    return bool(_SYNTAX["."].fullmatch(cell)) or any(_parse(cell, mark) is not None for mark in ".,")


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some of the cells allow only that one and none allows only the other."""
    distinct = set(cells)
    evident = [mark for mark in ".," if any(_allows_only(cell, mark) for cell in distinct)]
    return evident[0] if len(evident) == 1 else None


def _allows_only(cell: str, mark: str) -> bool:
    other = "," if mark == "." else "."
    if _SYNTAX[other].fullmatch(cell):  # the quick answer for most cells
        return False
    return _parse(cell, mark) is not None and _parse(cell, other) is None


def parse_column(
    cells: Cells | list[str], rows: Ints, *, given: str | None, nearby: str | None, separator: str
) -> tuple[Floats, list[str]]:
    """Values, with NaN where missing, and notes on how they were read.

    `given` is the user's decimal mark, and `nearby` the one that the file's other cells use.
    """
    column = cells if isinstance(cells, np.ndarray) else np.array(cells, object)
    if column.dtype.kind in "fiu":
        return column.astype(float), []
    if (plain := _plain_numbers(column, point_is_decimal=(given or nearby) == ".")) is not None:
        return plain, []

    cells = list(texts(column))
    refuse_uncalculated(cells)
    if all(cell.lower() in ("true", "false") or is_missing(cell) for cell in cells):
        return np.array([{"true": 1, "false": 0}.get(cell.lower(), np.nan) for cell in cells], float), []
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
                f"row {rows[at]}: '{cells[at]}' could be {complete['.'][at]:g} or {complete[','][at]:g}, and "
                "no other cell settles it. Set data.decimal to point or comma."
            )
        mark = nearby or "."
        notes.append(f"'{cells[at]}' read as {complete[mark][at]:g}")
    elif mark == ",":
        notes.append("decimal comma")

    percent = np.array(["%" in cell for cell in cells])
    if percent.any():
        notes.append("percentages read as fractions")
    return np.where(percent, complete[mark] / 100, complete[mark]), notes


def _plain_numbers(column: Cells, *, point_is_decimal: bool) -> Floats | None:
    """The values, if every cell is missing or a number as Python writes it."""
    parts = [np.empty(0)]
    for block in blocks(column):
        cells = block.tolist() if block.dtype.kind == "S" else [text.encode() for text in texts(block)]
        if not point_is_decimal and re.search(b"[._]", b"".join(cells)):
            return None
        try:
            parts.append(np.fromiter(map(float, cells), float))
        except ValueError:
            try:
                parts.append(
                    np.array([np.nan if text_of(c).lower() in _MISSING else float(c) for c in cells])
                )
            except ValueError:
                return None
    return np.concatenate(parts)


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


def without_codes(values: Floats, codes: Sequence[float]) -> Floats:
    """With NaN for each, also where it has been through float32."""
    with np.errstate(over="ignore"):
        return (
            np.where(np.isin(values, [*codes, *np.array(codes, np.float32)]), np.nan, values)
            if codes
            else values
        )


def refuse_codes(
    values: Floats, rows: Ints, subject: str, *, continuous: bool, limits: Sequence[float] = ()
) -> None:
    """Among continuous values, any repeated extreme that the rest do not lead up to is a code too."""
    finite = values[np.isfinite(values)]
    if finite.size <= _FEWEST_OTHERS:
        return
    known = np.unique(finite[_CODES[np.searchsorted(_CODES[:-1], finite)] == finite]).tolist()
    ends = [x for x in (finite.min(), finite.max()) if continuous and np.sum(finite == x) > 2]
    if not (suspects := sorted({*known, *ends} - {*limits})):
        return
    others = np.sort(finite[~np.isin(finite, suspects)])
    counts = {x: int(np.sum(finite == x)) for x in suspects}
    codes = [x for x in suspects if _is_code(x, counts[x], others, is_known=x in known)]
    if codes:
        seen = " and ".join(
            f"{_plain(x):.10g} occurs {counts[x]:,} time{'s' if counts[x] > 1 else ''}" for x in codes
        )
        listed = ",".join(f"{_plain(x):.10g}" for x in codes)
        raise InputError(
            f"{subject}: {seen}, first in row {rows[np.isin(values, codes).argmax()]}, where the other "
            f"values run from {others[0]:.4g} to {others[-1]:.4g}. That looks like a code for a missing "
            f"value. To skip those cells, give 'data.missing=[{listed}]'; if they are real, "
            "'data.missing=[]'; if they are an instrument's limit, data.censored."
        )


def is_isolated(value: float, count: int, others: Floats, part: float = 0.25) -> bool:
    """Whether too few of the others lie even this part of the way out to it."""
    median = np.median(others)
    return bool(np.sum((others - median) / ((value - median) or np.inf) > part) < _LEADING_UP * count)


def _is_code(value: float, count: int, others: Floats, *, is_known: bool) -> bool:
    distinct, repeats = np.unique(others, return_counts=True)
    if others.size < _FEWEST_OTHERS or distinct.size < 2:
        return False
    chance = min(np.diff(distinct).min() / np.abs(distinct - value).min(), 1) ** (
        count if is_known else count - 1
    )
    lower, upper = np.quantile(others, [0.25, 0.75])
    is_far_out = not lower - _FENCE * (upper - lower) <= value <= upper + _FENCE * (upper - lower)
    stands_out = is_far_out and is_isolated(value, count, others, 0.5 if is_known else 0.25)
    if is_known and value < 0:  # It may be the only negative value, or a pile among the others.
        stands_out |= others[0] >= 0 or (others[0] < value and count > 5 * repeats.max())
    return bool(chance < _BY_CHANCE and stands_out)


def _plain(value: float) -> float:
    """As it was meant, if it has been through float32."""
    return float(str(np.float32(value))) if value % 1 and value == float(np.float32(value)) else value
