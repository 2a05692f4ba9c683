"""Splitting text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from abcstable.data.options import FileOptions
from abcstable.data.values.dates import looks_like_date
from abcstable.data.values.grid import Packed, TextGrid, check_size, packed
from abcstable.data.values.numbers import is_missing, is_number
from abcstable.errors import InputError

_SAMPLE_LINES = 200
_BLOCK_BYTES = 2**17
_QUOTED_LINES = 10  # the most that one cell may span
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)
_COMMENT = re.compile(
    r"\s*#(?![A-Za-z/0]+[!?]|N/A|NV\b|[,;\t])"
)  # not a spreadsheet's error mark, nor a "#" column
_ORDINARY = bytes(range(ord(" "), 128)).replace(b"#", b"") + b"\n"


def split_text(text: bytes, options: FileOptions) -> TextGrid:
    """`text` is UTF-8 with plain line ends."""
    head_end = _head_end(text)
    lines = text[:head_end].decode().split("\n")
    separator: str | None = options.separator
    if hint := _EXCEL_HINT.match(lines[0]):
        separator, lines[0] = separator or hint[1], ""
    if separator == '"':
        raise InputError("row 1 names the quote mark as the separator. Correct it, or set data.separator.")
    lines = _without_comments(lines)
    separator = separator or _detect([line for line in lines if line.strip()], options)
    fields = _fixed_fields(text, lines) if separator == " " else []
    blocks = packed(_fixed_rows(text, fields)) if fields else _blocks(text, lines, head_end, separator)
    grid = TextGrid.joined(blocks, separator)
    grid.open_ended = {at for at, line in enumerate(lines, 1) if line.rstrip(' "').endswith(separator)}
    return grid


def _fixed_fields(text: bytes, head: list[str]) -> list[slice]:
    """Where each column stands, in a table that is aligned by spaces and leaves some cells blank."""
    header, *body = [line for line in head if line.strip()] or [""]
    names = header.split()
    is_ragged = any(len(line.split()) < len(names) for line in body)
    if not (is_ragged and text.isascii()) or b"\t" in text or any(map(is_number, names)):
        return []
    lines = [line for line in text.split(b"\n") if line.strip()[:1] not in (b"", b"#")][1:]
    if not lines or len(lines) * max(map(len, lines)) > 2 * len(text):  # Aligned lines are about one length.
        return []
    is_inked = (np.array(lines).view(np.uint8).reshape(len(lines), -1) > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(is_inked, prepend=False, append=False)).reshape(-1, 2)
    return [slice(*pair) for pair in edges.tolist()] if len(edges) == len(names) else []


def _fixed_rows(text: bytes, fields: list[slice]) -> Iterator[tuple[int, list[str]]]:
    """The header's names need not stand over their columns, so it is split at its spaces."""
    lines = enumerate(text.decode().split("\n"), 1)
    rows = ((number, line) for number, line in lines if line.strip() and not _COMMENT.match(line))
    number, header = next(rows)
    yield number, header.split()
    yield from ((number, [line[field].strip() or "NA" for field in fields]) for number, line in rows)


def _head_end(text: bytes) -> int:
    """Past the comments that open the file, and enough lines to show the separator."""
    end = seen = 0
    while end < len(text) and seen < 5 * _SAMPLE_LINES:
        seen += seen > 0 or not text.startswith(b"#", end)
        end = text.find(b"\n", end) + 1 or len(text)
    return _after_quote(text, 0, end)


def _after_quote(text: bytes, start: int, end: int) -> int:
    """The end of a block, moved on if that closes a quote."""
    for _ in range(_QUOTED_LINES):
        if text.count(b'"', start, end) % 2:
            end = text.find(b"\n", end) + 1 or len(text)
        else:
            break
    return end


def _blocks(text: bytes, head: list[str], start: int, separator: str) -> Iterator[Packed]:
    yield from packed(_rows(head, separator, 1))
    number = len(head)
    while start < len(text):
        end = _after_quote(text, start, text.find(b"\n", start + _BLOCK_BYTES) + 1 or len(text))
        block = text[start:end]
        count = block.count(b"\n")
        if plain := _plain_block(block, separator):
            yield plain, np.arange(number, number + count)
        else:
            lines = ["" if _COMMENT.match(line) else line for line in block.decode().split("\n")]
            yield from packed(_rows(lines, separator, number))
        start, number = end, number + count


def _plain_block(block: bytes, separator: str) -> bytes | None:
    """The block packed at once, if no cell needs trimming and no row is empty or a comment."""
    mark = b"" if separator == "none" else separator.encode()
    if len(mark) > 1 or block.translate(None, _ORDINARY + mark) or not block.endswith(b"\n"):
        return None
    characters = np.frombuffer(b"\n" + block, np.uint8).copy()
    splits = characters == (mark[0] if mark else 0)
    line_ends = characters == ord("\n")
    if b'"' in block:
        is_quote = characters == ord('"')
        quoted = np.logical_xor.accumulate(is_quote)
        splits &= ~quoted
        quotes, edges = np.flatnonzero(is_quote), splits | line_ends
        if (line_ends & quoted).any() or not (edges[quotes[::2] - 1] & edges[quotes[1::2] + 1]).all():
            return None
        characters, splits, line_ends = characters[~is_quote], splits[~is_quote], line_ends[~is_quote]
    edges, spaces = splits | line_ends, characters == ord(" ")
    untrimmed = (spaces[1:] & edges[:-1]) | (spaces[:-1] & edges[1:])
    if untrimmed.any() or (edges[:-1] & line_ends[1:]).any():
        return None
    characters[splits] = 0
    return characters[1:].tobytes()


def _without_comments(lines: list[str]) -> list[str]:
    """The last comment above a table that has no header stays: numpy writes its header that way."""
    kept = ["" if _COMMENT.match(line) else line for line in lines]
    first = next((at for at, line in enumerate(kept) if line.strip()), 0)
    if first and lines[first - 1].strip() and not re.search(r"[^\W\deE_]", kept[first]):
        kept[first - 1] = lines[first - 1].lstrip("# \t")
    return kept


def _rows(lines: list[str], separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    check_size(0, max(line.count(separator) for line in lines))  # before one vast line is split
    reader = csv.reader(lines, delimiter="\x1f" if separator == "none" else separator, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            continued = reader.line_num - done - 1
            if continued > _QUOTED_LINES or (continued and reader.line_num == len(lines)):
                raise InputError(f"row {first + done} opens a quote that is not closed. Close or remove it.")
            yield first + done, row
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"row {first + done} cannot be split into cells ({error}). Check its quotes."
        ) from None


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
