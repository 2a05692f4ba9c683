"""The columns that label rows, and the conditions that keep some of those rows."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.data.layout.columns import Column, find, named
from abcstable.data.layout.table import Table
from abcstable.data.options import FileOptions
from abcstable.data.values import names
from abcstable.data.values.date_columns import MOMENT, Readings, code_readings, is_monotone
from abcstable.data.values.dates import DAY, ORDERS, microseconds
from abcstable.data.values.grid import labelled, text_of, texts
from abcstable.data.values.numbers import is_missing, is_number, parse_column
from abcstable.errors import InputError, suggest

_NO_LABEL = ("", "none", "null", "nan")  # but NA may be a ticker or a country

_OPERATOR = re.compile(r"(?=(<=|>=|!=|==?|<|>))")
_RANGE = re.compile(r"(.+?) ?\.\. ?(.+)")  # with both its ends
_ISO = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d{1,6})?)?)?)?)?)?")


class Key(NamedTuple):
    columns: tuple[Column, ...]
    codes: Ints  # of each row, in order of first appearance
    labels: list[str]  # of the first column

    @classmethod
    def of(cls, table: Table, column: Column) -> "Key":
        codes, labels = labelled(table.array(column))
        if "" in labels[1:]:
            written = np.flatnonzero(codes != labels.index(""))
            if written.size == len(labels) - 1 < codes.size / 2:  # merged cells: one label heads each block
                labels.remove("")
                codes = np.repeat(np.arange(written.size), np.diff(written, append=codes.size))
        return cls((column,), codes, labels)

    def with_(self, other: "Key") -> "Key":
        return Key(self.columns + other.columns, combined(self.codes, other.codes), self.labels)


def combined(first: Ints, second: Ints) -> Ints:
    """A code for each pair of codes, in order of first appearance."""
    _, appears, codes = np.unique(first * (second.max() + 1) + second, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(appears))[codes]


def key_columns(table: Table, wanted: list[str]) -> list[Column]:
    return [find(table.columns, name, table.columns) for name in wanted]


def grouping(table: Table, columns: list[Column]) -> Ints:
    """Each row's group, or −1 where it has no label, as a spot that joined no track has none."""
    groups: Ints = np.zeros(len(table.rows), np.int64)
    has_label = np.ones(len(table.rows), bool)
    for column in columns:
        _, codes, labels = Key.of(table, column)
        groups = combined(groups, codes)
        has_label &= np.array([label.lower() not in _NO_LABEL for label in labels])[codes]
    return np.where(has_label, groups, -1)


class Condition(NamedTuple):
    name: str
    operator: str
    value: str

    def __str__(self) -> str:
        return " ".join(self)


def conditions_in(table: Table, where: Mapping[str, str] | Iterable[str] | None) -> list[Condition]:
    """Those of equality come first, so that the others need read only the chosen series."""
    if isinstance(where, Mapping):
        return [Condition(name, "=", value) for name, value in where.items()]
    return sorted((_parsed(table, text) for text in where or ()), key=lambda each: each.operator != "=")


def meeting(table: Table, conditions: list[Condition], nearby: list[Column], options: FileOptions) -> Table:
    """The rows that meet every condition. A name that several columns share means the `nearby` one."""
    for condition in conditions:
        column = find(table.columns, condition.name, table.columns, preferred=nearby)
        kept = _meets(table, column, condition, options)
        if not kept.any():
            labels = Key.of(table, column).labels
            remedy = suggest(condition.value, labels[:30]) if condition.operator == "=" else "Widen --where."
            raise InputError(f"no row has {column.label} {condition.operator} '{condition.value}'. {remedy}")
        table = table.only(kept)
    return table


def _parsed(table: Table, text: str) -> Condition:
    """A name may hold an operator itself, as <VOL> does: so split where the left side names a column."""
    splits = [
        Condition(text[: at.start()].strip(), at[1].replace("==", "="), text[at.end(1) :].strip())
        for at in _OPERATOR.finditer(text, 1)
    ]
    return next((split for split in splits if named(table.columns, split.name)), splits[0])


def _meets(table: Table, column: Column, condition: Condition, options: FileOptions) -> Mask:
    if condition.operator not in ("=", "!="):
        return _compared(table, column, condition, options)
    same = has_label(table, column, condition.value)
    if not same.any() and column.kind != "text" and (ends := _RANGE.fullmatch(condition.value)):
        same = _compared(table, column, Condition(condition.name, ">=", ends[1]), options)
        same &= _compared(table, column, Condition(condition.name, "<=", ends[2]), options)
    elif not same.any() and column.kind != "text":  # a number or a date may be spelled another way
        with contextlib.suppress(InputError):
            same = _compared(table, column, condition._replace(operator="="), options)
    return same if condition.operator == "=" else ~same


def has_label(table: Table, column: Column, value: str) -> Mask:
    _, codes, labels = Key.of(table, column)
    found = [at for at, label in enumerate(labels) if label == value] or [
        at for at, label in enumerate(labels) if _loosely(label) == _loosely(value)
    ]
    return np.isin(codes, found)


def _loosely(label: str) -> str | float:
    """So that bbb finds BBB, and 7 finds 7.0 and 007."""
    try:
        return float(label) if len(label) < 16 and label[-1:].isdigit() else names.folded(label)
    except ValueError:
        return names.folded(label)


def _compared(table: Table, column: Column, condition: Condition, options: FileOptions) -> Mask:
    """An empty cell meets no comparison."""
    kept = np.fromiter((not is_missing(cell) for cell in texts(table.array(column))), bool)
    if not kept.any():
        return kept
    table, value = table.only(kept), condition.value
    if column.kind == "date":
        readings = table.dates(column, options.dates)
        kept[kept] = _by_date(readings, text_of(table.array(column)[0]), condition)
        return kept

    if not any(map(is_number, table.first_cells(column))):
        raise InputError(f"--where '{condition}': '{column.label}' holds text. Use = or != for it.")
    numbers = table.values(column, options.decimal)[0]
    readings = code_readings(numbers, table.array(column), column.name, table.numbers, options.dates)
    is_dated = column.kind == "numeric time" and any(each.times is not None for each in readings.values())
    if is_dated and _ISO.fullmatch(value):
        kept[kept] = _by_date(readings, "", condition)
    else:
        limit = _number(table, condition, options)
        kept[kept] = _holds(condition.operator, numbers < limit, numbers > limit)
    return kept


def _number(table: Table, condition: Condition, options: FileOptions) -> Floats:
    if not is_number(condition.value):
        raise InputError(f"--where '{condition}': the column holds numbers. Compare it with a number.")
    mark = "." if "," not in condition.value else options.decimal or table.decimal_mark
    return parse_column([condition.value], table.numbers, given=None, nearby=mark, separator="")[0]


def _by_date(readings: Readings, example: str, condition: Condition) -> Mask:
    """Under every likely order of day and month, which must agree."""
    dated = {name: reading for name, reading in readings.items() if reading.times is not None}
    likely = {name: reading for name, reading in dated.items() if is_monotone(reading.stamps)} or dated
    if not likely:
        raise InputError(f"--where '{condition}': those dates have no year. Choose the rows another way.")
    masks = []
    for name, reading in likely.items():
        start, end = _period(condition, example, name)
        masks.append(_holds(condition.operator, reading.times < start, reading.times >= end))
    if any((mask != masks[0]).any() for mask in masks):
        raise InputError(f"its dates could be {' or '.join(likely)}. Set data.dates to dmy, mdy or ymd.")
    return masks[0]


def _period(condition: Condition, example: str, reading: str) -> np.ndarray:
    """The start and the end of the year, month, day or moment. It is in ISO form, or in the file's."""
    value = condition.value
    if _ISO.fullmatch(value):
        with contextlib.suppress(ValueError):
            return (np.datetime64(value) + np.arange(2)).astype(MOMENT)
    order = next((key for key, name in ORDERS.items() if name == reading), "ymd")
    stamp = microseconds(value, order) if _shape(example).startswith(_shape(value)) else None
    if stamp is None:
        raise InputError(f"--where '{condition}': that date cannot be read. Write it as 2021-06-30.")
    return np.array([stamp, stamp + (1 if ":" in value else DAY)]).astype(MOMENT)


def _shape(date: str) -> str:
    return re.sub(r"\d\d?", "0", re.sub(r"[^\W\d]+", "a", date)) + " "


def _holds(operator: str, before: Mask, after: Mask) -> Mask:
    return {"<": before, "<=": ~after, ">": after, ">=": ~before, "=": ~before & ~after}[operator]
