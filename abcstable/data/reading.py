"""From a file, a frame or an array to observations: chosen, in time order, and transformed."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check
from abcstable.data.artefacts import Levels, artefact_checks
from abcstable.data.collinearity import refuse_collinear
from abcstable.data.declared import repeated
from abcstable.data.design import PLAIN_COLUMN, Design
from abcstable.data.inputs import Inputs, read_inputs, refuse_gaps
from abcstable.data.layout.columns import Column
from abcstable.data.layout.sections import chosen_section
from abcstable.data.layout.table import Table
from abcstable.data.measured.grid import tick_widths
from abcstable.data.observations import Expected, Observations
from abcstable.data.options import FileOptions, censoring_values
from abcstable.data.order.arrangement import arrange, clock_of, places_among_lines, spacing_checks
from abcstable.data.portfolio import portfolio
from abcstable.data.readers.formats import read_grids
from abcstable.data.selection import Selection, selection
from abcstable.data.source import Source
from abcstable.data.transforms import WHAT, transformed, warning_about
from abcstable.data.values.complex_columns import TwoColumns, without_complex
from abcstable.data.values.date_columns import are_dates, is_monotone
from abcstable.data.values.grid import Grid, TextGrid
from abcstable.data.values.numbers import refuse_codes, without_codes
from abcstable.errors import InputError
from abcstable.text import readable

_PLAIN = Expected()


def read_series(file: str, options: FileOptions, expected: Expected = _PLAIN) -> Observations:
    with opened(file, options) as (grid, source, notes):
        series = _series(grid, options, source, notes, expected)
        return series._replace(checks=(*grid.checks, *series.checks))


@contextlib.contextmanager
def opened(file: str, options: FileOptions) -> Iterator[tuple[Grid, str, list[str]]]:
    """A file's cells, its name, and notes on it. Any refusal inside the block is given that name."""
    source = "standard input" if file == "-" else readable(file)
    if file.endswith((".yaml", ".yml")):
        raise InputError(f"{source} is a config, not data. Use `abcstable run` for it.")
    try:
        grid, note = chosen_section(read_grids(file, options), options)
        grid = without_complex(grid, options)
        yield grid, source, [*filter(None, [note, grid.note])]
    except TwoColumns as error:
        raise TwoColumns(f"{source}: {error}", error.parts) from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except MemoryError:
        raise InputError(f"{source}: it does not fit in memory. Keep only the columns you need.") from None


def from_frame(grid: Grid, options: FileOptions, expected: Expected = _PLAIN) -> Observations:
    try:
        return _series(grid, options, "a data frame", [], expected)
    except InputError as error:
        raise InputError(f"The data frame: {error}") from None


def from_array(values: np.ndarray, options: FileOptions, expected: Expected = _PLAIN) -> Observations:
    if values.ndim != 1 or values.dtype.kind not in "fiub":
        raise InputError(
            f"The data must be real numbers in one dimension, not {values.dtype} of shape {values.shape}."
        )
    numbers = without_codes(np.ma.filled(values.astype(float), np.nan), options.missing or ())
    transform, is_present = options.transform, ~np.isnan(numbers)
    present = np.flatnonzero(is_present)
    if options.missing is None:
        limits = censoring_values(options.censored or (), {})
        refuse_codes(
            numbers, np.arange(values.size), "The array", continuous=expected.continuous, limits=limits
        )
    levels = Levels(numbers[present], present, np.diff(present) > 0)
    try:
        series = transformed(
            levels.values, transform, present, continuous=expected.continuous, least=expected.least
        )
    except InputError as error:
        raise InputError(f"The array: {error}") from None
    keeps_gaps = expected.keeps_gaps(transform)
    design = Design((PLAIN_COLUMN,), is_present[:, None]) if keeps_gaps else Design.plain(series.size)
    origin = Source(np.arange(values.size) if keeps_gaps else present[-series.size :])
    if transform != "none":
        origin = origin._replace(
            steps=_steps_over_gaps(present), widths=tick_widths(levels.values, transform)
        )
    return Observations(
        series,
        f"{series.size:,} {WHAT.get(transform, transform)} from an array; {values.size - present.size:,} "
        + ("gaps kept in place" if keeps_gaps else "missing skipped"),
        warning_about(series, transform, independent=expected.independent),
        tuple(artefact_checks(levels, transform, continuous=expected.continuous)),
        origin,
        design=design if expected.table else None,
    )


def _series(
    grid: Grid, options: FileOptions, source: str, notes: list[str], expected: Expected
) -> Observations:
    if options.weights:
        return portfolio(grid, options, source, notes, expected)
    return from_table(Table(grid, options.header, options.columns[0]), options, source, notes, expected)


def from_table(
    whole: Table,
    options: FileOptions,
    source: str,
    notes: list[str],
    expected: Expected,
    known: Inputs | None = None,
) -> Observations:
    """One of many groups is given the inputs that are `known` from the whole file."""
    transform = options.transform
    keeps_gaps = expected.keeps_gaps(transform)
    chosen = selection(whole, options, expected, keeps_gaps)
    table, columns, inputs, keys, values, groups, skipped, more_notes, counts, _ = chosen
    checks = [] if options.header is not None or options.where else _header_checks(whole, columns[0], options)
    if counts is not None:
        return _counted(chosen, counts, options, source, expected, known)
    for column, numbers in zip(columns, values.T, strict=True):
        _refuse_unfit(whole, column, numbers[~np.isnan(numbers)], transform, expected)

    arranged = arrange(
        table,
        columns[0],
        values[:, 0],
        groups,
        options,
        [*keys, *columns[1:]],
        inputs=inputs,
        continuous=expected.continuous,
    )
    checks += [
        *arranged.checks,
        *(spacing_checks(arranged, inputs, table.numbers, groups) if keeps_gaps else ()),
    ]
    order, is_mixed = arranged.order, any(check.name == "several-series" for check in checks)
    groups, rows = groups[order.indices], table.numbers[order.indices]
    times = None if order.times is None else order.times[order.indices]
    clock = clock_of(arranged, len(table.rows))
    gives_value = np.ones(rows.size, bool) if transform == "none" else np.append(False, np.diff(groups) == 0)
    kept, warning = order.indices[gives_value], ""
    fitted = values[kept]
    for at, numbers in enumerate(values[order.indices].T):
        here = ~np.isnan(numbers)
        levels = Levels(
            numbers[here],
            rows[here],
            np.diff(groups[here]) == 0,
            None if keeps_gaps else times,
            arranged.time_name,
            None if clock is None else clock[here],
            columns[at].label,
            were_chosen=isinstance(options.where, tuple) and any("!=" in each for each in options.where),
        )
        whose = f"column '{columns[at].label}'" if len(columns) > 1 else ""
        try:
            series = transformed(
                levels.values,
                transform,
                levels.rows,
                groups[here],
                continuous=expected.continuous,
                least=expected.least,
            )
        except InputError as error:
            raise type(error)(f"{whose}: {error}".removeprefix(": ")) from None
        fitted[here[gives_value], at] = series
        warning = warning or warning_about(series, transform, independent=expected.independent)
        found = [] if is_mixed else artefact_checks(levels, transform, continuous=expected.continuous)
        checks += [check.about(whose) for check in found]
    if expected.whole_rows:
        refuse_collinear(fitted, [column.label for column in columns])

    sizes = np.bincount(groups[gives_value])
    sizes = sizes[sizes > 0]
    origin = Source(
        rows[gives_value], None if times is None else times[gives_value], sizes if sizes.size > 1 else None
    )
    origin = origin._replace(clock=None if clock is None else clock[gives_value])
    if transform != "none":
        steps = _steps(times, clock)
        if steps is None and not (options.where or options.group):
            steps = _steps_over_gaps(rows)
        widths = tick_widths(values[order.indices, 0], transform)
        origin = origin._replace(
            steps=None if steps is None else steps[gives_value[1:]],
            widths=None if widths is None else widths[gives_value[1:]],
        )
    if keeps_gaps and len(whole.columns) == len(columns) and not options.where:
        places = places_among_lines(whole, rows)
        fitted, filled = np.full((places[-1] + 1, len(columns)), np.nan), fitted
        fitted[places] = filled
        origin = Source(np.interp(np.arange(len(fitted)), places, rows).round().astype(int))
    design = None
    if expected.table or inputs:
        design = _design(chosen, kept, fitted, options, known)

    if options.group:
        notes.append(
            f"pooled from {sizes.size:,} group{'s' if sizes.size > 1 else ''} by {', '.join(options.group)}"
        )
    notes += [f"with the inputs {', '.join(column.label for column in inputs)}"] if inputs else []
    notes += (
        [f"{len(fitted):,} rows, with {np.isnan(fitted).sum():,} gaps kept in place"] if keeps_gaps else []
    )
    if expected.whole_rows:
        notes.append(f"{len(fitted):,} whole rows, and {skipped:,} with a gap dropped")
    elif skipped or not keeps_gaps:
        notes.append(f"{skipped:,} empty or missing rows skipped")
    if (
        expected.independent
        and times is None
        and clock is None
        and transform == "none"
        and is_monotone(fitted[:, 0])
    ):
        notes.append("listed by size, so their dependence cannot be checked")
    notes += [order.note, *dict.fromkeys(more_notes), *_layout_notes(whole, columns[0])]
    flat, labels = fitted[~np.isnan(fitted)], ", ".join(f"'{column.label}'" for column in columns)
    name, noun = (columns[0].name, "column") if len(columns) == 1 else ("", "columns")
    what = f"{flat.size:,} {WHAT.get(transform, transform)} from {noun} {labels}"
    description = f"{what} of {source}; {'; '.join(notes)}"
    return Observations(
        flat,
        description,
        warning,
        tuple(checks),
        origin,
        order.doubt,
        design,
        limits=chosen.limits_at(kept),
        column=name,
    )


def _steps(times: np.ndarray | None, clock: Floats | None) -> Floats | None:
    """From each row to the next. Between dates they are in seconds."""
    if times is not None:
        return np.diff(times) / np.timedelta64(1, "s")
    return None if clock is None else np.abs(np.diff(clock))


def _steps_over_gaps(rows: Ints) -> Floats | None:
    """With no times, the rows that were skipped still tell how long a change took."""
    steps = np.abs(np.diff(rows))
    return steps.astype(float) if np.ptp(steps) else None


def inputs_of(table: Table, columns: list[Column], groups: Ints, options: FileOptions) -> Inputs:
    named = dict(zip(_names(columns, options.inputs or ()), columns, strict=True))
    return read_inputs(table, named, groups, options)


def _design(
    chosen: Selection, kept: Ints, fitted: Floats, options: FileOptions, known: Inputs | None
) -> Design:
    """`fitted` has the `kept` rows of those that were chosen, transformed."""
    columns, rows = chosen.columns, chosen.table.numbers
    known = known or inputs_of(chosen.table, chosen.inputs, chosen.groups, options)
    inputs, has_value = known.at(rows), ~np.isnan(chosen.values).all(axis=1)
    for (name, x), column in zip(inputs.items(), chosen.inputs, strict=True):
        is_blank = x == 0 if known.labels.get(name, ("?",))[0] == "" else np.isnan(x)
        refuse_gaps(has_value & is_blank, rows, column.label)
    return Design(
        _names(columns, options.columns if options.column else [None] * len(columns)),
        ~np.isnan(fitted),
        {name: x[kept] for name, x in inputs.items()},
        known.labels,
        formats=known.formats,
    )


def _counted(
    chosen: Selection,
    counts: Floats,
    options: FileOptions,
    source: str,
    expected: Expected,
    known: Inputs | None,
) -> Observations:
    """A table of frequencies, with each row repeated."""
    table, columns, inputs, _, values, *_ = chosen
    kept = repeated(counts, table.numbers, str(options.counts))
    fitted, rows = values[kept], table.numbers[kept]
    for numbers in fitted.T:
        here = ~np.isnan(numbers)
        transformed(numbers[here], "none", rows[here], continuous=expected.continuous, least=expected.least)
    flat, labels = fitted[~np.isnan(fitted)], ", ".join(f"'{column.label}'" for column in columns)
    return Observations(
        flat,
        f"{flat.size:,} values from {labels} of {source}; {len(values):,} rows, counted by "
        f"'{options.counts}'",
        source=Source(rows),
        order_doubt="they come from a table of frequencies",
        design=_design(chosen, kept, fitted, options, known) if expected.table or inputs else None,
        limits=chosen.limits_at(kept),
    )


def _names(columns: list[Column], given: Sequence[int | str | None]) -> tuple[str, ...]:
    """As the user spelled them, which is how their code will."""
    return tuple(
        column.name or f"{PLAIN_COLUMN}{at}"
        if name is None or str(name) == str(column.position + 1)
        else str(name)
        for at, (column, name) in enumerate(zip(columns, given, strict=True), start=1)
    )


def _refuse_unfit(table: Table, column: Column, values: Floats, transform: str, expected: Expected) -> None:
    if not values.size or (values.size < 2 and not expected.table):
        transformed(values, "none", np.arange(values.size), least=expected.least)  # refuses so few
    if transform != "diff" and are_dates(values, column.name):  # their differences are waiting times
        others = ", ".join(each.label for each in table.of_kind("number")[:30] if each is not column)
        remedy = f"Choose from: {others}." if others else "Give a file with a column of numbers beside them."
        raise InputError(f"column '{column.label}' holds dates, not data. {remedy}")


def _layout_notes(table: Table, column: Column) -> list[str]:
    notes = []
    if table.header_rows > 1:
        notes.append(f"{table.header_rows:,} title and header rows")
    if table.footer_rows:
        notes.append(f"footer rows skipped: {table.footer_rows:,}")
    if not column.names and not table.rows.names:
        notes.append("no header")
    return notes


def _header_checks(table: Table, column: Column, options: FileOptions) -> list[Check]:
    """Tickers, years and pandas' 0, 1, 2 are names that pass for a row of data."""
    first = table.head[0]
    if not isinstance(table.rows, TextGrid) or column.names:
        return []
    if not all(cell.isdecimal() for cell in first if cell) or len(set(first)) < len(first):
        return []
    values = table.values(column, options.decimal)[0]
    if (later := values[1:][np.isfinite(values[1:])]).size < 3:
        return []
    is_padded = any(cell.startswith("0") and len(cell) > 1 for cell in first)
    counts = len(first) > 1 and first == tuple(map(str, range(len(first))))
    stands_out = abs(values[0] - later[0]) > 20 * np.quantile(np.abs(np.diff(later)), 0.9)
    if not (stands_out or ((is_padded or counts) and np.mean(later % 1 != 0) > 0.5)):
        return []
    message = (
        f"Row {table.numbers[0]} ({', '.join(first[:5])}) was read as data, but may name the columns. One "
        "false value can pose as a heavy tail. Set data.header to true or false."
    )
    return [Check("header", "warn", message)]
