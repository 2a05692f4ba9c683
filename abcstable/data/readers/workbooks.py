"""One sheet of a workbook. openpyxl streams xlsx, and calamine reads xls, xlsb and ods."""

import io
import json
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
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

SparseRow: TypeAlias = tuple[int, dict[int, Any]]  # its number, and its cells by column

_STRAY_CELL = "Delete any cells far from the table, or save the sheet as CSV."


# Formulas that a program wrote and no spreadsheet has calculated. They would pass for empty cells.


def uncalculated_in_xlsx(archive: zipfile.ZipFile, title: str) -> Places:
    from openpyxl.utils.cell import coordinate_to_tuple

    book = archive.read("xl/workbook.xml")
    formulas = _XLSX_FORMULA.findall(archive.read(_sheet_path(archive, book, title)))
    # XlsxWriter gives every formula the value 0, and asks for a calculation on opening.
    stand_ins = b"fullCalcOnLoad" in book and all(value in (b"", b"0") for _, value in formulas)
    places: Places = {}
    for attributes, value in formulas:
        address = re.search(rb"""\br=["'](\w+)""", attributes)
        is_text = re.search(rb"""\bt=["']str""", attributes)  # "" is a result like any other
        if address and not is_text and (stand_ins or not value):
            row, column = coordinate_to_tuple(address[1].decode())
            places.setdefault(row, {})[column - 1] = address[1].decode()
    return places


def uncalculated_in_ods(archive: zipfile.ZipFile) -> dict[str, Places]:
    from openpyxl.utils.cell import get_column_letter

    content = archive.read("content.xml")
    if b":formula=" not in content:
        return {}
    sheets: dict[str, Places] = {}
    for sheet in ElementTree.fromstring(content).iter(f"{_ODS_TABLE}table"):
        places = sheets[sheet.get(f"{_ODS_TABLE}name", "")] = {}
        for row, cells in _placed(sheet.iter(f"{_ODS_TABLE}table-row"), "rows"):
            for column, cell in _placed(iter(cells), "columns"):
                if cell.get(f"{_ODS_TABLE}formula") and not cell.get(_ODS_VALUE_TYPE) and not len(cell):
                    places.setdefault(row, {})[column - 1] = f"{get_column_letter(column)}{row}"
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
    return [workbook_grid(content, options.sheet)]


def workbook_grid(content: bytes, wanted: int | str | None) -> Grid:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(ZIP_MARKS) else None
        parts = archive.namelist() if archive else []
        if archive and "xl/workbook.xml" in parts:
            grids = _xlsx_grids(content, archive, wanted)
        else:
            sheets = _calamine_sheets(content)
            formulas = uncalculated_in_ods(archive) if archive and "content.xml" in parts else {}
            grids = {
                title: _grid(sheets[title], formulas.get(title, {}))
                for title in _chosen(list(sheets), wanted)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl fails in many ways
        raise _unreadable(str(error)) from None

    filled = [title for title, grid in grids.items() if len(grid) >= limits.MIN_VALUES]
    if len(filled) > 1:
        raise InputError(f"several sheets hold data: {', '.join(filled)}. Choose one with data.sheet.")
    return max(grids.values(), key=len, default=Grid.of([]))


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


def _grid(rows: Iterable[SparseRow], formulas: Places) -> Grid:
    def with_formulas() -> Iterator[SparseRow]:
        waiting = sorted(formulas, reverse=True)
        for number, cells in rows:
            while waiting and waiting[-1] <= number:
                if (earlier := waiting.pop()) < number:
                    yield earlier, {}
            yield number, cells
        yield from ((number, {}) for number in reversed(waiting))

    def dense(number: int, cells: dict[int, Any]) -> list[str]:
        cells |= {at: UNCALCULATED + address for at, address in formulas.get(number, {}).items()}
        return [text_of(cells.get(at)) for at in range(max(cells) + 1)]

    return Grid.of((number, dense(number, cells)) for number, cells in with_formulas())


def _xlsx_grids(content: bytes, archive: zipfile.ZipFile, wanted: int | str | None) -> dict[str, Grid]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, never about values
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return {
            title: _grid(_xlsx_rows(book[title]), uncalculated_in_xlsx(archive, title))
            for title in _chosen([sheet.title for sheet in book.worksheets], wanted)
        }


def _xlsx_rows(sheet: Any) -> Iterator[SparseRow]:
    sheet.reset_dimensions()  # some writers record a wrong size
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > limits.SHEET_ROWS:
            raise InputError(f"sheet '{sheet.title}' goes on past row {limits.SHEET_ROWS:,}. {_STRAY_CELL}")
        if filled := len(row) - row.count(None):  # a colour alone can make a row 16,384 cells long
            yield (
                number,
                dict(islice(((at, cell) for at, cell in enumerate(row) if cell is not None), filled)),
            )


def _calamine_sheets(content: bytes) -> dict[str, list[SparseRow]]:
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

    sheets: dict[str, list[SparseRow]] = {}
    for line in map(json.loads, done.stdout.splitlines()[:-1]):
        if isinstance(line, str):
            rows = sheets[line] = []
        else:
            rows.append((line[0], dict(line[1])))
    return sheets
