"""Known columns as numbers. They are coded once for a file, and alike for its groups and for new rows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.data.design import Design, Formats
from abcstable.data.layout.columns import Column, find
from abcstable.data.layout.table import Table
from abcstable.data.options import FileOptions
from abcstable.data.order.ordering import as_written, calendar
from abcstable.data.values.date_columns import Readings, code_readings, is_monotone
from abcstable.data.values.dates import DAY, ORDERS, is_clock
from abcstable.data.values.grid import labelled
from abcstable.data.values.names import calendar_part, suggests_date, suggests_time
from abcstable.data.values.numbers import is_missing, refuse_codes, without_codes
from abcstable.errors import InputError, suggest

_NO_LABEL = ("", "n/a", "nan", "null")  # but NA may be a region
_ONE_DAY = np.timedelta64(1, "D")
_LARGEST = 1e100


class Inputs(NamedTuple):
    rows: Ints  # their numbers in the file
    values: dict[str, Floats]  # A label is its index, and a date the days since the first.
    labels: dict[str, tuple[str, ...]]  # sorted
    formats: Formats

    def at(self, rows: Ints) -> dict[str, Floats]:
        places = np.searchsorted(self.rows, rows)
        return {name: x[places] for name, x in self.values.items()}


def mark_labels(table: Table, column: Column) -> None:
    """Digits that are padded with zeros, as in 01 and 02, are codes. An hour or a day is still a number."""
    cells = [cell for cell in table.first_cells(column) if not is_missing(cell)]
    if (
        column.kind in ("number", "row number")
        and all(map(str.isdecimal, cells))
        and not suggests_time(column.name)
    ):
        labels = labelled(table.array(column))[1]
        if any(len(label) > 1 and label[0] == "0" and label.isdecimal() for label in labels):
            column.kind = "text"


def gaps_in(table: Table, column: Column, options: FileOptions) -> Mask:
    if column.kind not in ("text", "date"):
        return np.isnan(without_codes(table.values(column, options.decimal)[0], options.missing or ()))
    codes, labels = labelled(table.array(column))
    is_gap = is_missing if column.kind == "date" else lambda label: label.lower() in _NO_LABEL
    return np.array([is_gap(label) for label in labels])[codes]


def read_inputs(table: Table, columns: Mapping[str, Column], groups: Ints, options: FileOptions) -> Inputs:
    """Dates count from the first in any of the columns, so that they can be compared. A gap is NaN."""
    values, labels, dates = {}, {}, {}
    order: str | None = options.dates
    for name, column in columns.items():
        if column.kind == "text":
            codes, found = labelled(table.array(column))
            labels[name] = tuple(sorted(found))
            values[name] = np.argsort(np.argsort(found))[codes].astype(float)
            continue
        values[name], present = np.full(groups.size, np.nan), ~gaps_in(table, column, options)
        if not present.any():
            continue
        x, read_as = _numbers_or_times(table.only(present), column, groups[present], options)
        if x.dtype.kind == "M":
            dates[name], order = (present, x), order or read_as
        else:
            values[name][present] = x
            if options.missing is None and column.kind == "number":
                refuse_codes(values[name], table.numbers, f"the input '{column.label}'", continuous=False)
    origin = min((x.min() for _, x in dates.values()), default=None)
    for name, (present, x) in dates.items():
        values[name][present] = (x - origin) / _ONE_DAY
    decimal = options.decimal or table.decimal_mark
    formats = Formats(tuple(dates), None if origin is None else str(origin), order, decimal, options.missing)
    return Inputs(table.numbers, values, labels, formats)


def new_inputs(table: Table, design: Design) -> dict[str, Floats]:
    """The inputs of a fitted design at the rows of another table, read as the fitted ones were."""
    found, formats, one_group = {}, design.formats, np.zeros(len(table.rows), int)
    table.decimal_mark = table.decimal_mark or formats.decimal
    options = FileOptions.model_validate({"dates": formats.dates, "missing": formats.missing})
    for name in design.inputs:
        column = find(table.columns, name, table.columns)
        if name in design.labels:
            found[name] = _known_labels(table, column, name, design.labels[name])
            continue
        if column.kind == "text":
            column.kind = "number"  # A few rows may not show it, and a word is then refused by its row.
        refuse_gaps(gaps_in(table, column, options), table.numbers, column.label)
        if name in formats.dated and column.kind != "date":
            column.kind = "numeric time"
        x = _numbers_or_times(table, column, one_group, options)[0]
        if x.dtype.kind == "M" and formats.origin is None:
            raise InputError(f"the run does not know its first date. Give '{name}' as days since then.")
        found[name] = (x - np.datetime64(formats.origin)) / _ONE_DAY if x.dtype.kind == "M" else x
    return found


def refuse_gaps(is_gap: Mask, rows: Ints, name: str) -> None:
    if is_gap.any():
        raise InputError(f"row {rows[is_gap.argmax()]}: the input '{name}' has no value. Fill it in.")


def _known_labels(table: Table, column: Column, name: str, known: tuple[str, ...]) -> Floats:
    codes, labels = labelled(table.array(column))
    for at in (at for at, label in enumerate(labels) if label not in known):
        raise InputError(
            f"row {table.numbers[np.argmax(codes == at)]}: the fit has never seen '{labels[at]}' as "
            f"its {name}. {suggest(labels[at], known[:30])}"
        )
    return np.array([known.index(label) for label in labels], float)[codes]


def _numbers_or_times(
    table: Table, column: Column, groups: Ints, options: FileOptions
) -> tuple[np.ndarray, str | None]:
    """Of a column with no gaps; and the order of day and month, if its dates needed one."""
    if column.kind == "date":
        readings = table.dates(column, options.dates)
        if is_clock(table.first_cells(column)[0]):
            has_no_dates = len(table.of_kind("date", "numeric time")) == 1
            return _days_since_midnight(
                next(iter(readings.values())).stamps / DAY, groups, has_no_dates
            ), None
    else:
        values = table.values(column, options.decimal)[0]
        if (is_vast := np.abs(values) > _LARGEST).any():
            raise InputError(
                f"row {table.numbers[is_vast.argmax()]}: the input '{column.label}' is "
                f"{values[is_vast.argmax()]:g}, and the limit is ±{_LARGEST:g}. Correct it."
            )
        if column.kind != "numeric time" or not suggests_date(column.name) or calendar_part(column.name):
            return values, None
        readings = code_readings(values, table.array(column), column.name, table.numbers, options.dates)
        if values.min() < 10_000 or all(reading.times is None for reading in readings.values()):
            return values, None
    times = calendar(readings, as_written(groups), groups)
    if times is None:
        raise InputError(f"the input '{column.label}' has unclear dates. Give years, and set data.dates.")
    return times, _order_of(readings, times, table.first_cells(column)[0])


def _order_of(readings: Readings, times: np.ndarray, example: str) -> str | None:
    if example[:4].isdigit() or any(map(str.isalpha, example.split()[0])):  # The order played no part.
        return None
    fitting = (order for order, name in ORDERS.items() if name in readings and readings[name].times is times)
    return next(fitting, None)


def _days_since_midnight(clock: Floats, groups: Ints, may_go_on: bool) -> Floats:
    """A group's clock that runs one way through midnight goes on into the next day."""
    for rows in np.split(as_written(groups), np.cumsum(np.bincount(groups))[:-1]) if may_go_on else ():
        if rows.size and is_monotone(onward := np.unwrap(clock[rows], period=1)):
            clock[rows] = onward - np.floor(onward.min())
    return clock
