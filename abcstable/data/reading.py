"""From a file, a frame or an array to observations: chosen, in time order, and transformed."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.artefacts import Levels, artefact_checks
from abcstable.data.layout.columns import Column, matches
from abcstable.data.layout.conditions import conditions_in, meeting
from abcstable.data.layout.keys import grouping, key_columns
from abcstable.data.layout.sections import chosen_section
from abcstable.data.layout.table import Table
from abcstable.data.observations import Expected, Observations
from abcstable.data.options import FileOptions
from abcstable.data.order.arrangement import arrange
from abcstable.data.order.timeline import beside
from abcstable.data.readers.formats import read_grids
from abcstable.data.source import Source
from abcstable.data.transforms import transformed, warning_about
from abcstable.data.values.date_codes import are_dates
from abcstable.data.values.grid import Grid, TextGrid
from abcstable.errors import InputError
from abcstable.text import readable

_WHAT = {"none": "values", "diff": "differences"}


_PLAIN = Expected()


def read_series(file: str, options: FileOptions, expected: Expected = _PLAIN) -> Observations:
    source = "standard input" if file == "-" else readable(file)
    if file.endswith((".yaml", ".yml")):
        raise InputError(f"{source} is a config, not data. Use `abcstable run` for it.")
    try:
        grid, note = chosen_section(read_grids(file, options), options)
        return _series(grid, options, source, [note] if note else [], expected)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except MemoryError:
        raise InputError(f"{source}: it does not fit in memory. Keep only the columns you need.") from None


def from_frame(grid: Grid, options: FileOptions, expected: Expected = _PLAIN) -> Observations:
    try:
        return _series(grid, options, "a data frame", [], expected)
    except InputError as error:
        raise InputError(f"The data frame: {error}") from None


def from_array(values: np.ndarray, transform: str, expected: Expected = _PLAIN) -> Observations:
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise InputError(
            f"The data must be real numbers in one dimension, not {values.dtype} of shape {values.shape}."
        )
    present = np.flatnonzero(~(np.isnan(np.asarray(values)) | np.ma.getmaskarray(values)))
    levels = Levels(np.asarray(values, float)[present], present, np.diff(present) > 0)
    try:
        series = transformed(levels.values, transform, present, continuous=expected.continuous)
    except InputError as error:
        raise InputError(f"The array: {error}") from None
    description = f"{series.size:,} {_WHAT.get(transform, transform)} from an array; "
    description += f"{values.size - present.size:,} missing skipped"
    return Observations(
        series,
        description,
        warning_about(series, transform, independent=expected.independent),
        tuple(artefact_checks(levels, transform, continuous=expected.continuous)),
        Source(present[-series.size :]),
    )


def _series(
    grid: Grid, options: FileOptions, source: str, notes: list[str], expected: Expected
) -> Observations:
    whole = Table(grid, options.header, options.column)
    conditions, group_keys = conditions_in(whole, options.where), key_columns(whole, [*(options.group or ())])
    keys = [
        *group_keys,
        *(c for name, sign, _ in conditions if sign == "=" for c in matches(whole.columns, name)),
    ]
    column = whole.choose(options.column, besides=keys)
    table = meeting(whole, conditions, [column, *beside(whole, column)], options)
    values, number_notes = table.values(column, options.decimal)
    checks = _header_checks(table, column, values) if options.header is None and not options.where else ()
    groups = grouping(table, group_keys)
    present = ~np.isnan(values) & (groups >= 0)
    skipped = values.size - int(present.sum())
    if not options.where:  # empty lines are skipped too; in a file of one column, they are its gaps
        skipped += max(int(table.numbers[-1] - table.numbers[0]) + 1 - values.size, 0)
    table, values, groups = table.only(present), values[present], groups[present]
    if values.size < 2:
        transformed(values, options.transform, table.numbers)  # refuses so few

    if options.transform != "diff" and are_dates(values, column.name):  # their differences are waiting times
        others = ", ".join(c.label for c in whole.of_kind("number")[:30] if c is not column)
        remedy = f"Choose from: {others}." if others else "Give a file with a column of numbers beside them."
        raise InputError(f"column '{column.label}' holds dates, not data. {remedy}")

    order, doubts, time_name = arrange(
        table, column, values, groups, options, keys, continuous=expected.continuous
    )
    groups = groups[order.indices]
    times = None if order.times is None else order.times[order.indices]
    levels = Levels(
        values[order.indices], table.numbers[order.indices], np.diff(groups) == 0, times, time_name
    )
    series = transformed(
        levels.values, options.transform, levels.rows, groups, continuous=expected.continuous
    )
    is_mixed = any(check.name == "several-series" for check in doubts)  # which explains any jump
    artefacts = [] if is_mixed else artefact_checks(levels, options.transform, continuous=expected.continuous)
    gives_value = slice(None) if options.transform == "none" else np.append(False, levels.joined)
    kept, sizes = order.indices[gives_value], np.bincount(groups[gives_value])
    sizes = sizes[sizes > 0]

    notes += [f"rows with {condition}" for condition in conditions]
    if options.group:
        notes.append(
            f"pooled from {sizes.size:,} group{'s' * (sizes.size > 1)} by {', '.join(options.group)}"
        )
    notes += [f"{skipped:,} empty or missing rows skipped", order.note, *number_notes]
    notes += _layout_notes(whole, column)
    what = _WHAT.get(options.transform, options.transform)
    return Observations(
        series,
        f"{series.size:,} {what} from column '{column.label}' of {source}; {'; '.join(notes)}",
        warning_about(series, options.transform, independent=expected.independent),
        (*checks, *doubts, *artefacts),
        Source(
            table.numbers[kept],
            None if order.times is None else order.times[kept],
            sizes if sizes.size > 1 else None,
        ),
        order.doubt,
    )


def _layout_notes(table: Table, column: Column) -> list[str]:
    notes = []
    if table.header_rows > 1:
        notes.append(f"{table.header_rows:,} title and header rows")
    if table.footer_rows:
        notes.append(f"footer rows skipped: {table.footer_rows:,}")
    if not column.names and not table.rows.names:
        notes.append("no header")
    return notes


def _header_checks(table: Table, column: Column, values: Floats) -> tuple[Check, ...]:
    """Tickers, years and pandas' 0, 1, 2 are names that pass for a row of data."""
    first, later = table.head[0], values[1:][np.isfinite(values[1:])]
    if not isinstance(table.rows, TextGrid) or column.names or later.size < 3:
        return ()
    if not all(cell.isdecimal() for cell in first if cell) or len(set(first)) < len(first):
        return ()
    is_padded = any(cell.startswith("0") and len(cell) > 1 for cell in first)
    counts = len(first) > 1 and first == tuple(map(str, range(len(first))))
    stands_out = abs(values[0] - later[0]) > 20 * np.quantile(np.abs(np.diff(later)), 0.9)
    if not (stands_out or ((is_padded or counts) and np.mean(later % 1 != 0) > 0.5)):
        return ()
    message = (
        f"Row {table.numbers[0]} ({', '.join(first[:5])}) was read as data, but may name the columns. One "
        "false value can pose as a heavy tail. Set data.header to true or false."
    )
    return (Check("header", "warn", message),)
