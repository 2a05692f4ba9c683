"""Formulas that a program wrote and no spreadsheet has calculated. They would pass for empty cells."""

import re
import zipfile
from collections.abc import Iterator
from typing import TypeAlias
from xml.etree import ElementTree

Places: TypeAlias = dict[int, dict[int, str]]  # row from 1, then column from 0, to an address such as B3

_XLSX_FORMULA = re.compile(
    rb"<(?:\w+:)?c( [^>]*)>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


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
