"""Splitting text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from abcstable.errors import InputError
from abcstable.experiment.data.dates import looks_like_date
from abcstable.experiment.data.grid import Grid
from abcstable.experiment.data.numbers import is_missing, is_number
from abcstable.experiment.data.options import FileOptions

_SAMPLE_LINES = 200
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)
_COMMENT = re.compile(
    r"\s*#(?![A-Za-z/0]+[!?]|N/A|NV\b|[,;\t])"
)  # not a spreadsheet's error mark, nor a "#" column


def split_text(text: str, options: FileOptions) -> Grid:
    lines = text.split("\n")
    separator: str | None = options.separator
    if hint := _EXCEL_HINT.match(lines[0]):
        separator, lines[0] = separator or hint[1], ""
    if "#" in text:
        lines = _without_comments(lines)
    separator = separator or _detect([line for line in lines[: 5 * _SAMPLE_LINES] if line.strip()], options)
    return Grid.of(_rows(lines, separator), separator)


def _without_comments(lines: list[str]) -> list[str]:
    """The last comment above a table that has no header stays: numpy writes its header that way."""
    kept = ["" if _COMMENT.match(line) else line for line in lines]
    first = next((at for at, line in enumerate(kept) if line.strip()), 0)
    if first and lines[first - 1].strip() and not re.search(r"[^\W\deE_]", kept[first]):
        kept[first - 1] = lines[first - 1].lstrip("# \t")
    return kept


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    reader = csv.reader(lines, delimiter="\x1f" if separator == "none" else separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num > start + 10 or (reader.line_num > start and reader.line_num == len(lines)):
                raise InputError(f"row {start} opens a quote that is not closed. Close or remove it.")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {start} cannot be split into cells ({error}). Check its quotes.") from None


def _detect(lines: list[str], options: FileOptions) -> str:
    """The separator that cuts the rows evenly into the most numbers and dates."""
    body = lines[min(len(lines) // 2, 50) : _SAMPLE_LINES]
    splits = {
        separator: [_cells(line, separator) for line in body] for separator in ("\t", ";", "|", ",", " ")
    }
    even = [separator for separator, rows in splits.items() if _is_even(rows)]
    if not even:
        return "none"
    if even[0] in "\t;|":
        return even[0]

    best = max(even, key=lambda separator: _readable_share(splits[separator]))
    whole = [_cells(line, "\x1f") for line in body]
    if _readable_share(whole) < 0.9 or not any(is_number(row[0]) for row in whole):
        return best
    # Each line is one number, such as 1,5, and also two cells. The header settles it, if there is one.
    titles = [line for line in lines[:50] if not _readable_share([_cells(line, "\x1f")])]
    if options.decimal == "," or (titles and len(_cells(titles[-1], best)) == 1):
        return "none"
    if titles and best == ",":
        return best
    if titles or any(cell.startswith("0") and cell[1:2].isdigit() for row in splits[best] for cell in row):
        return "none"
    raise InputError(
        f"'{body[0].strip()}' could be one number or two columns. "
        f"Set data.separator to none for one number, or to {'comma' if best == ',' else 'space'} for two."
    )


def _cells(line: str, separator: str) -> list[str]:
    line = line[:10_000].strip() if separator == " " else line[:10_000]
    return [
        cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ] or [""]


def _is_even(rows: list[list[str]]) -> bool:
    widths = Counter(len(row) > 1 for row in rows)
    return widths[True] > 2 * widths[False]


def _readable_share(rows: list[list[str]]) -> float:
    cells = [cell for row in rows for cell in row[:50]]
    return sum(is_number(cell) or is_missing(cell) or looks_like_date(cell) for cell in cells) / len(cells)
