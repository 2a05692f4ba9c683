"""One sheet of a workbook: xlsx, xls, xlsb or ods, as calamine reads it."""

import io
import json
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from string import ascii_uppercase
from typing import Any, TypeAlias
from xml.etree import ElementTree

from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.readers.archives import ZIP_MARKS
from abcstable.data.values.grid import Grid, text_of
from abcstable.data.values.numbers import UNCALCULATED
from abcstable.errors import InputError, suggest

Places: TypeAlias = dict[int, dict[int, str]]  # row from 1, then column from 0, to an address such as B3

_XLSX_FORMULA = re.compile(
    rb"<(?:\w+:)?c( [^>]*)>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"

Sheet: TypeAlias = dict[int, dict[int, Any]]  # row from 1, then column from 0, to a value

_COLUMN_LETTERS = ["".join(each) for size in (1, 2, 3) for each in product(ascii_uppercase, repeat=size)]
_STRAY_CELL = "Delete any cells far from the table, or save the sheet as CSV."


def _uncalculated_in_xlsx(archive: zipfile.ZipFile, title: str) -> Places:
    book = archive.read("xl/workbook.xml")
    formulas = _XLSX_FORMULA.findall(archive.read(_sheet_path(archive, book, title)))
    # XlsxWriter gives every formula the value 0, and asks for a calculation on opening.
    stand_ins = b"fullCalcOnLoad" in book and all(value in (b"", b"0") for _, value in formulas)
    places: Places = {}
    for attributes, value in formulas:
        address = re.search(rb"""\br=["']([A-Z]+)(\d+)""", attributes)
        is_text = re.search(rb"""\bt=["']str""", attributes)  # "" is a result like any other
        if address and not is_text and (stand_ins or not value):
            row, letters = int(address[2]), address[1].decode()
            places.setdefault(row, {})[_COLUMN_LETTERS.index(letters)] = f"{letters}{row}"
    return places


def _uncalculated_in_ods(archive: zipfile.ZipFile) -> dict[str, Places]:
    content = archive.read("content.xml")
    if b":formula=" not in content:
        return {}
    sheets: dict[str, Places] = {}
    for sheet in ElementTree.fromstring(content).iter(f"{_ODS_TABLE}table"):
        places = sheets[sheet.get(f"{_ODS_TABLE}name", "")] = {}
        for row, cells in _placed(sheet.iter(f"{_ODS_TABLE}table-row"), "rows"):
            for column, cell in _placed(iter(cells), "columns"):
                if cell.get(f"{_ODS_TABLE}formula") and not cell.get(_ODS_VALUE_TYPE) and not len(cell):
                    places.setdefault(row, {})[column - 1] = f"{_COLUMN_LETTERS[column - 1]}{row}"
    return sheets


def _placed(elements: Iterator[ElementTree.Element], axis: str) -> Iterator[tuple[int, ElementTree.Element]]:
    at = 1
    for element in elements:
        yield at, element
        at += int(element.get(f"{_ODS_TABLE}number-{axis}-repeated", 1))


def _sheet_path(archive: zipfile.ZipFile, book: bytes, title: str) -> str:
    sheet = next(s for s in ElementTree.fromstring(book).iterfind(".//{*}sheet") if s.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    sheets = _sheets(content)
    titles = _chosen(list(sheets), options.sheet)
    try:
        formulas = _uncalculated(content, titles)
    except (KeyError, IndexError, StopIteration, ValueError, ElementTree.ParseError) as error:
        raise _unreadable(str(error)) from None
    grids = {title: _grid(sheets[title], formulas.get(title, {})) for title in titles}
    filled = [title for title, grid in grids.items() if len(grid) >= limits.MIN_VALUES]
    if len(filled) > 1:
        raise InputError(f"several sheets hold data: {', '.join(filled)}. Choose one with data.sheet.")
    return [max(grids.values(), key=len, default=Grid.of([]))]


def _uncalculated(content: bytes, titles: list[str]) -> dict[str, Places]:
    """Formulas that a program wrote and no spreadsheet has calculated. They would pass for empty cells."""
    if not content.startswith(ZIP_MARKS):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" in archive.namelist():
        return {title: _uncalculated_in_xlsx(archive, title) for title in titles}
    return _uncalculated_in_ods(archive) if "content.xml" in archive.namelist() else {}


def _unreadable(cause: str) -> InputError:
    return InputError(
        f"the workbook cannot be read ({cause}). Save it as CSV from a spreadsheet program, or "
        "run: soffice --headless --convert-to csv FILE. One with a password needs that removed first."
    )


def _chosen(titles: list[str], wanted: int | str | None) -> list[str]:
    if wanted is None:
        return titles
    named = [title for title in titles if title.casefold() == str(wanted).casefold()]
    if chosen := named or [title for at, title in enumerate(titles, start=1) if at == wanted]:
        return chosen
    raise InputError(f"it has no sheet '{wanted}'. {suggest(str(wanted), titles)}")


def _grid(rows: Sheet, formulas: Places) -> Grid:
    def dense(number: int) -> list[str]:
        cells = rows.get(number, {}) | {
            at: UNCALCULATED + name for at, name in formulas.get(number, {}).items()
        }
        return [text_of(cells.get(at)) for at in range(max(cells) + 1)]

    return Grid.of((number, dense(number)) for number in sorted(rows.keys() | formulas.keys()))


def _sheets(content: bytes) -> dict[str, Sheet]:
    script = Path(__file__).with_name("calamine_process.py")
    command = [sys.executable, "-P", str(script), str(limits.WORKBOOK_MEMORY)]
    done = subprocess.run(command, input=content, capture_output=True, check=False)
    if done.returncode or not done.stdout.rstrip().endswith(b"null"):
        complaint = done.stderr.decode(errors="replace").strip()
        if done.returncode < 0 or not complaint or "memory" in complaint.lower():
            raise InputError(f"the workbook is damaged, or a sheet spans too many cells. {_STRAY_CELL}")
        cause = complaint.rpartition("\n")[2].partition(": ")[2]
        is_xls = not content.startswith(ZIP_MARKS)
        raise _unreadable(f"it is an .xls file that calamine cannot open: {cause}" if is_xls else cause)

    sheets: dict[str, Sheet] = {}
    for line in map(json.loads, done.stdout.splitlines()[:-1]):
        if isinstance(line, str):
            rows = sheets[line] = {}
        else:
            rows[line[0]] = dict(line[1])
    return sheets
