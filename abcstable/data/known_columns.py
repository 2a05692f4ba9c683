"""What a model of tables is told besides the values: its inputs, and where the gaps lie."""

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check
from abcstable.data.design import Design
from abcstable.data.layout.columns import Column, find
from abcstable.data.layout.table import Table
from abcstable.data.options import FileOptions
from abcstable.data.order.arrangement import Arrangement
from abcstable.data.order.ordering import as_written, calendar
from abcstable.data.values.cells import labelled
from abcstable.data.values.date_codes import code_readings
from abcstable.data.values.date_columns import date_readings, is_monotone
from abcstable.data.values.dates import DAY, is_clock
from abcstable.data.values.names import calendar_part, suggests_date
from abcstable.errors import InputError, suggest

_NO_LABEL = ("", "na", "n/a", "nan", "null")


def gaps_in(table: Table, column: Column, options: FileOptions) -> Mask:
    if column.kind not in ("text", "date"):
        return np.isnan(table.values(column, options.decimal)[0])
    codes, labels = labelled(table.array(column))
    return np.array([label.lower() in _NO_LABEL for label in labels])[codes]


def labels_of(table: Table, column: Column) -> tuple[str, ...]:
    """In sorted order; none for a column of numbers or dates."""
    return tuple(sorted(labelled(table.array(column))[1])) if column.kind == "text" else ()


def input_values(table: Table, columns: list[Column], needed: Mask, options: FileOptions) -> list[Floats]:
    """For each row. A label becomes its index among `labels_of`.

    Dates become days since the first in any of the columns, so that they can be compared.
    """
    found = [_numbers_or_times(table, column, needed, options) for column in columns]
    first = min((x.min() for x in found if x.dtype.kind == "M"), default=None)
    return [(x - first) / np.timedelta64(1, "D") if x.dtype.kind == "M" else x for x in found]


def _numbers_or_times(table: Table, column: Column, needed: Mask, options: FileOptions) -> np.ndarray:
    one_group = np.zeros(len(table.rows), int)
    if column.kind == "text":
        codes, labels = labelled(table.array(column))
        for at in np.flatnonzero(needed & np.array([not label for label in labels])[codes])[:1]:
            raise InputError(f"row {table.numbers[at]}: the input '{column.label}' has no value. Fill it in.")
        return np.argsort(np.argsort(labels))[codes].astype(float)
    if column.kind == "date":
        readings = date_readings(table.array(column), table.numbers, options.dates)
        if is_clock(table.first_cells(column)[0]):  # days since midnight, going on unless there are dates
            clock = next(iter(readings.values())).stamps / DAY
            onward = np.unwrap(clock, period=1)
            goes_on = len(table.of_kind("date", "numeric time")) == 1 and is_monotone(onward)
            return onward - np.floor(onward.min()) if goes_on else clock
    else:
        values = table.values(column, options.decimal)[0]
        for at in np.flatnonzero(needed & ~np.isfinite(values))[:1]:
            raise InputError(f"row {table.numbers[at]}: the input '{column.label}' has no value. Fill it in.")
        if column.kind != "numeric time" or not suggests_date(column.name) or calendar_part(column.name):
            return values
        readings = code_readings(values, table.array(column), column.name, table.numbers, options.dates)
        if values.min() < 10_000 or all(reading.times is None for reading in readings.values()):
            return values
    times = calendar(readings, as_written(one_group), one_group)
    if times is None:
        raise InputError(f"the input '{column.label}' has unclear dates. Give years, and set data.dates.")
    return times


def places_among_lines(table: Table, numbers: Ints) -> Ints:
    """Each row's place, where an empty line is a gap, as in a file that has no column but the data."""
    step = np.abs(np.diff(numbers)).min(initial=2) if numbers.size > 2 else 1  # 2 if it is double-spaced
    if not step or np.any(np.diff(numbers) % step):
        return np.arange(numbers.size)
    places = np.abs(numbers - numbers[0]) // step
    # Empty lines after the header may be only layout, unless others show that gaps are written so.
    if places[-1] >= numbers.size and table.header_number and numbers[0] < numbers[-1]:
        places += max((numbers[0] - table.header_number) // step - 1, 0)
    return places


def steps_in_time(arranged: Arrangement, rows: int) -> Floats | None:
    """From each row to the next, in time order. Between dates they are in seconds."""
    timeline, order = arranged.timeline, arranged.order
    if order.times is not None:
        return np.diff(order.times[order.indices]) / np.timedelta64(1, "s")
    if timeline is None or (stamps := next(iter(timeline.readings.values())).stamps).size != rows:
        return None
    return np.abs(np.diff(stamps[order.indices].astype(float)))


def spacing_checks(arranged: Arrangement, inputs: list[Column], rows: Ints, groups: Ints) -> list[Check]:
    """A model that is not told the times takes its rows for evenly spaced."""
    timeline, order = arranged.timeline, arranged.order
    if timeline is None or {*timeline.columns} & {*inputs}:
        return []
    stamps = (
        next(iter(timeline.readings.values())).stamps if order.times is None else order.times.view(np.int64)
    )
    if stamps.size != rows.size or order.indices.size < 3:
        return []
    within = np.flatnonzero(np.diff(groups[order.indices]) == 0)
    steps = np.diff(stamps[order.indices])[within]
    uneven = within[np.abs(steps - np.median(steps)) > 0.15 * abs(np.median(steps))] if steps.size else within
    if not uneven.size:
        return []
    name, (before, after) = timeline.columns[0].label, rows[order.indices[uneven[0] : uneven[0] + 2]]
    message = (
        f"'{name}' is unevenly spaced: {uneven.size:,} of its steps differ from the usual one, the "
        "first from "
        f"row {before} to row {after}. The model is not told, and takes the rows for evenly spaced. If time "
        f"matters to it, add '{name}' to data.inputs, or give each missing time a row with empty values."
    )
    return [Check("spacing", "warn", message)]


def new_inputs(table: Table, design: Design, first_time: np.datetime64 | None) -> dict[str, Floats]:
    """The inputs of a fitted design at the rows of another table, coded as the design has them.

    Dates count from the same day as the fitted ones, which is known if those began at `first_time`.
    """
    found, every = {}, np.ones(len(table.rows), bool)
    for name, fitted in design.inputs.items():
        column = find(table.columns, name, table.columns)
        if known := design.labels.get(name):
            codes, labels = labelled(table.array(column))
            for at in (at for at, label in enumerate(labels) if label not in known):
                raise InputError(
                    f"row {table.numbers[np.argmax(codes == at)]}: the fit has never seen '{labels[at]}' as "
                    f"its {name}. {suggest(labels[at], known[:30])}"
                )
            found[name] = np.array([known.index(label) for label in labels], float)[codes]
            continue
        if column.kind == "text":
            column.kind = "number"  # A few rows may not show it, and a word is then refused by its row.
        x = _numbers_or_times(table, column, every, FileOptions())
        if x.dtype.kind == "M" and first_time is None:
            raise InputError(f"the run does not know its first date. Give '{name}' as days since then.")
        found[name] = (x - first_time) / np.timedelta64(1, "D") + fitted[0] if x.dtype.kind == "M" else x
    return found
