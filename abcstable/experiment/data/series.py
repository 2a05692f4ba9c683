"""One column of a file, in time order, transformed, and fit to be fitted."""

import re
from typing import NamedTuple

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints
from abcstable.checks import Check
from abcstable.errors import InputError
from abcstable.experiment.data.dates import date_readings, time_order
from abcstable.experiment.data.formats import read_grid
from abcstable.experiment.data.numbers import parse_column
from abcstable.experiment.data.options import FileOptions
from abcstable.experiment.data.source import Source
from abcstable.experiment.data.table import Column, Table

_MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, 9999, 99999)
_CLOCK_ONLY = re.compile(r"\d{1,2}:\d\d")


class Series(NamedTuple):
    values: Floats
    description: str  # one line on what was read
    warning: str = ""
    checks: tuple[Check, ...] = ()  # doubts that arose in reading; they join the run's checks
    source: Source = Source()


def read_series(file: str, options: FileOptions) -> Series:
    source = "standard input" if file == "-" else file
    if file.endswith((".yaml", ".yml")):
        raise InputError(f"{file} is a config, not data. Use `abcstable run` for it.")
    try:
        table = Table(read_grid(file, options))
        column = table.choose(options.column)
        values, notes = read_numbers(table, column, options)
        present = np.flatnonzero(~np.isnan(values))
        order, order_note = _order(table, present, options)
        rows = np.array(table.numbers)[present[order]]
        series = transformed(values[present[order]], options.transform, rows)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

    # Empty lines inside the table are skipped too; in a file of one column, they are its gaps.
    skipped = max(table.numbers[-1] - table.numbers[0] + 1, values.size) - present.size
    notes = [f"{skipped:,} empty or missing rows skipped", order_note, *notes]
    if table.header_rows > 1:
        notes.append(f"{table.header_rows:,} title and header rows")
    if table.footer_rows:
        notes.append(f"footer rows skipped: {table.footer_rows:,}")
    if not column.names:
        notes.append("no header")
    what = (
        "values"
        if options.transform == "none"
        else {"diff": "differences"}.get(options.transform, options.transform)
    )
    description = f"{series.size:,} {what} from column '{column.label}' of {source}; {'; '.join(notes)}"
    return Series(
        series, description, _warning(series, options.transform), source=Source(rows[-series.size :])
    )


def from_array(values: np.ndarray, transform: str) -> Series:
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise InputError(
            f"The data must be real numbers in one dimension, not {values.dtype} of shape {values.shape}."
        )
    present = np.flatnonzero(~(np.isnan(np.asarray(values)) | np.ma.getmaskarray(values)))
    try:
        series = transformed(np.asarray(values, float)[present], transform, present)
    except InputError as error:
        raise InputError(f"The array: {error}") from None
    description = f"{series.size:,} values from an array; {values.size - present.size:,} missing skipped"
    return Series(series, description, _warning(series, transform), source=Source(present[-series.size :]))


def read_numbers(table: Table, column: Column, options: FileOptions) -> tuple[Floats, list[str]]:
    return parse_column(
        table.cells(column),
        table.numbers,
        given=options.decimal,
        nearby=table.decimal_mark,
        separator=table.separator,
    )


def transformed(values: Floats, transform: str, rows: Ints) -> Floats:
    """Apply the transform, and refuse what no stable law can be fitted to. `rows` are for messages."""
    if (infinite := np.flatnonzero(~np.isfinite(values))).size:
        at = infinite[0]
        raise InputError(
            f"row {rows[at]}: the value is {values[at]}, which is not finite. Correct or remove it."
        )
    if transform in ("log-returns", "returns") and (values <= 0).any():
        at = np.argmax(values <= 0)
        remedy = "Correct or remove the row, or use the transform diff."
        if np.mean(values < 0) > 0.2:
            remedy = "These values look like returns already: leave the transform out."
        raise InputError(f"row {rows[at]}: {transform} need prices above zero, not {values[at]:g}. {remedy}")
    if transform == "log-returns":
        values = np.diff(np.log(values))
    elif transform != "none":
        values = np.diff(values) / (values[:-1] if transform == "returns" else 1)

    if not limits.MIN_VALUES <= values.size <= limits.MAX_VALUES:
        raise InputError(
            f"it gives {values.size:,} value{'s' * (values.size != 1)}, and a fit needs between "
            f"{limits.MIN_VALUES} and {limits.MAX_VALUES:,}. Check the column, or give another series."
        )
    lower, upper = np.quantile(values, [0.25, 0.75])
    if lower == upper:
        raise InputError(
            f"half or more of the values equal {lower:g}, so their interquartile range (IQR) is 0 and no "
            "stable law fits. Check the column, or remove the period in which it does not move."
        )
    if not 1e-100 < upper - lower < 1e100:
        raise InputError(
            f"its interquartile range is {upper - lower:g}, outside 1e-100 to 1e100. Rescale the values."
        )
    return values


def _warning(values: Floats, transform: str) -> str:
    if transform != "none":
        return ""
    lower, upper = np.quantile(values, [0.25, 0.75])
    for code in _MISSING_CODES:
        if (count := np.sum(values == code)) and not lower - 3 * (upper - lower) < code < upper + 3 * (
            upper - lower
        ):
            return (
                f"{count:,} of the values are {code:g}, which often stands for a missing value. If "
                "it does here, replace it with NA."
            )
    # Prices are positive, and move little from one row to the next beside their range.
    usual_step = np.quantile(np.abs(np.diff(values)), 0.75)
    if values.min() > 0 and usual_step < (0.2 + 2 / values.size**0.5) * (upper - lower):
        return (
            "These values look like prices, not independent draws. To fit their "
            "returns, use --transform log-returns."
        )
    return ""


def _order(table: Table, present: Ints, options: FileOptions) -> tuple[Ints, str]:
    as_written = np.arange(present.size)
    if options.order:
        return as_written[
            :: 1 if options.order == "oldest-first" else -1
        ], f"{options.order.replace('-', ' ')}, as set"
    dates, numeric = table.of_kind("date"), table.numeric_times()
    if not present.size or not (dates or numeric):
        return as_written, "no dates found, so in file order"
    try:
        if not dates:
            parts = [
                read_numbers(table, column, options.replace(decimal=None))[0][present] for column in numeric
            ]
            return time_order(
                {
                    "as numbers": np.unique(np.column_stack(parts), axis=0, return_inverse=True)[1].astype(
                        float
                    )
                }
            )
        rows = [table.numbers[at] for at in present]
        day, *others = ([cells[at] for at in present] for cells in map(table.cells, dates[:2]))
        if others and _CLOCK_ONLY.match(others[0][0]):
            day = [f"{date} {clock}" for date, clock in zip(day, others[0], strict=True)]
        elif _CLOCK_ONLY.match(day[0]) and not others:  # times of day alone wrap at midnight
            return as_written, "no dates found, so in file order"
        return time_order(date_readings(day, rows, options.dates))
    except InputError:
        if options.transform != "none":
            raise
        return as_written, "dates unclear, so in file order"  # the order cannot change this posterior
