"""Several series as one: the returns of a portfolio that is rebalanced to its weights at each row."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.artefacts import Levels, artefact_checks
from abcstable.data.design import Design
from abcstable.data.layout.columns import Column, named
from abcstable.data.layout.conditions import has_label, key_columns
from abcstable.data.layout.table import Table
from abcstable.data.observations import Expected, Observations
from abcstable.data.options import FileOptions, in_words, sum_note
from abcstable.data.order.arrangement import Arrangement, arrange
from abcstable.data.order.timeline import find_timeline
from abcstable.data.selection import selection
from abcstable.data.source import Source
from abcstable.data.transforms import WHAT, transformed, warning_about
from abcstable.data.values.grid import Grid
from abcstable.errors import InputError


class _Holding(NamedTuple):
    """One series in time order."""

    name: str
    column: Column
    levels: Levels
    stamps: np.ndarray | None  # its dates, or other times
    arranged: Arrangement


def portfolio(
    grid: Grid, options: FileOptions, source: str, notes: list[str], expected: Expected
) -> Observations:
    assert options.weights
    if options.inputs or len(options.columns) > 1:
        raise InputError(
            "--weights makes one series. Give at most one --column, such as Close, and no --input."
        )
    weights, transform = options.weights, options.transform
    whole = Table(grid, options.header, options.columns[0] or next(iter(weights)))
    key = _key_column(whole, options)
    holdings = [_holding(whole, name, options, key) for name, weight in weights.items() if weight]
    marks = _marks(holdings, is_long=key is not None)
    shared, every = reduce(np.intersect1d, marks), reduce(np.union1d, marks)
    if shared.size < 2:
        raise InputError(
            f"{', '.join(weights)} have {shared.size} dates in common. Choose series that overlap."
        )
    in_order = marks[0][np.isin(marks[0], shared)]
    places = [np.argsort(each)[np.searchsorted(np.sort(each), in_order)] for each in marks]

    first, skip = holdings[0], int(transform != "none")
    rows, times = first.levels.rows[places[0]][skip:], first.levels.times
    total = sum(
        weights[each.name] * _changes(each, at, transform) for each, at in zip(holdings, places, strict=True)
    )
    values = _logs(np.asarray(total), rows) if transform == "log-returns" else np.asarray(total)
    values = transformed(values, "none", rows, continuous=expected.continuous, least=expected.least)

    unit = "rows" if first.stamps is None else "dates"
    notes += [
        f"{every.size - shared.size:,} {unit} dropped that not all have",
        sum_note(weights),
        first.arranged.order.note,
    ]
    return Observations(
        values,
        f"{values.size:,} {WHAT.get(transform, transform)} of the portfolio {in_words(weights)} in {source}; "
        + "; ".join(filter(None, notes)),
        warning_about(values, transform, independent=expected.independent),
        _checks(holdings, transform, expected),
        _source(rows, None if times is None else times[places[0]], skip),
        next((each.arranged.order.doubt for each in holdings if each.arranged.order.doubt), ""),
        Design.plain(values.size) if expected.table else None,
    )


def _source(rows: np.ndarray, times: np.ndarray | None, skip: int) -> Source:
    if times is None:
        return Source(rows)
    return Source(rows, times[skip:], steps=np.diff(times) / np.timedelta64(1, "s") if skip else None)


def _key_column(whole: Table, options: FileOptions) -> Column | None:
    """The column of a long table that holds the names; None if they are the names of columns."""
    names = list(options.weights or ())
    if options.group:
        if len(options.group) > 1:
            raise InputError("with --weights, --group is the one column that holds the names. Give one.")
        return key_columns(whole, [*options.group])[0]
    if any(named(whole.columns, _column_name(name, options)) for name in names):
        return None
    found = {
        column: sum(has_label(whole, column, name).sum() > 1 for name in names)
        for column in whole.possible_labels
    }
    return max(found, key=found.__getitem__) if any(found.values()) else None


def _column_name(name: str, options: FileOptions) -> str:
    """Under two header rows, AAA and Close make one name."""
    return name if options.column is None else f"{name} {options.column}"


def _holding(whole: Table, name: str, options: FileOptions, key: Column | None) -> _Holding:
    options = options.replace(weights=None, group=None)
    if key is None:
        options = options.replace(column=_column_name(name, options))
    elif isinstance(options.where, dict):
        options = options.replace(where=options.where | {str(key.position + 1): name})
    else:
        options = options.replace(where=(*(options.where or ()), f"{key.position + 1}={name}"))
    table, (column,), _, keys, values, groups, *_ = selection(whole, options, Expected(), keeps_gaps=False)
    if not values.size:
        raise InputError(f"'{name}' has no values. Leave it out of --weights.")
    arranged = arrange(table, column, values[:, 0], groups, options, keys)
    order = arranged.order
    stamps = times = None if order.times is None else order.times[order.indices]
    if times is None and arranged.timeline and (timeline := find_timeline(table, column, options.dates)):
        stamps = next(iter(timeline.readings.values())).stamps[order.indices]
    joined = np.ones(order.indices.size - 1, bool)
    levels = Levels(
        values[order.indices, 0],
        table.numbers[order.indices],
        joined,
        times,
        arranged.time_name,
        name=column.label,
    )
    return _Holding(name, column, levels, stamps, arranged)


def _marks(holdings: list[_Holding], *, is_long: bool) -> list[np.ndarray]:
    """What tells which values go together: the row, unless each series has dates of its own."""
    clocks = {each.arranged.timeline and tuple(each.arranged.timeline.columns) for each in holdings}
    if not is_long and len(holdings) > len({each.column for each in holdings}):
        raise InputError("two names in --weights mean the same column. Give each column one weight.")
    if len(holdings) == 1 or (not is_long and len(clocks) == 1):
        return [each.levels.rows for each in holdings]
    marks: list[np.ndarray] = []
    for name, _, levels, stamps, _ in holdings:
        if stamps is None or (marks and stamps.dtype.kind != marks[0].dtype.kind):
            raise InputError(
                f"'{name}' has no clear dates to match the others' by. Add some, or set data.dates."
            )
        for at in np.flatnonzero(stamps[1:] == stamps[:-1])[:1]:
            raise InputError(f"row {levels.rows[at + 1]}: '{name}' has two values for one date. Keep one.")
        marks.append(stamps)
    return marks


def _changes(holding: _Holding, places: np.ndarray, transform: str) -> Floats:
    """Simple returns even for log-returns, since it is those that a portfolio averages."""
    values, rows = holding.levels.values[places], holding.levels.rows[places]
    try:
        return transformed(values, transform.removeprefix("log-"), rows, continuous=False, least=1)
    except InputError as error:
        raise InputError(f"'{holding.name}', {error}") from None


def _logs(returns: Floats, rows: np.ndarray) -> Floats:
    for at in np.flatnonzero(returns <= -1)[:1]:
        raise InputError(
            f"row {rows[at]}: the portfolio loses {-returns[at]:.0%}, which has no log. Give weights as "
            "shares, such as 0.6, or use the transform returns."
        )
    return np.log1p(returns)


def _checks(holdings: list[_Holding], transform: str, expected: Expected) -> tuple[Check, ...]:
    """Of each series alone, where a split or a stale price shows best. Cash never moves, and is sound."""
    found: dict[str, Check] = {}
    for each in (each for each in holdings if np.ptp(each.levels.values)):
        artefacts = artefact_checks(each.levels, transform, continuous=expected.continuous)
        for check in (*each.arranged.checks, *artefacts):
            found.setdefault(check.message, check.about(f"'{each.name}'"))
    return tuple(found.values())
