"""A table's rows in time order: the steps between them, and the places of gaps."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check
from abcstable.data.layout.columns import Column
from abcstable.data.layout.table import Table
from abcstable.data.options import FileOptions
from abcstable.data.order.mixtures import Rows, SeveralSeries, find_mixture
from abcstable.data.order.ordering import Order, as_written, calendar, loose_order, time_order
from abcstable.data.order.timeline import Timeline, age_timeline, find_timeline, numbers_or_none, unread_time
from abcstable.data.values import names
from abcstable.data.values.grid import labelled
from abcstable.errors import InputError

_ROUNDING, _NEGLIGIBLE = 1e-3, 0.05  # of the value, and of its usual move


# Rows that come twice, as when two downloads overlap. Each would add a return of zero.


def copied_rows(values: Floats, stamps: np.ndarray, groups: Ints, rows: Ints) -> Mask:
    """The rows that repeat an earlier one's time and, but for rounding, its value.

    Trades within one second may share a price too. So the times must otherwise be evenly spaced, and
    nearly all the rows of one time must agree, as those of different times seldom do.
    """
    copied = np.zeros(values.size, bool)
    if np.all(np.diff(stamps) > 0) or np.all(np.diff(stamps) < 0) or not np.isfinite(values).all():
        return copied
    order = np.lexsort((stamps, groups))
    steps, moves = np.diff(stamps[order]), np.abs(np.diff(values[order]))
    within = np.diff(groups[order]) == 0
    tied, apart = within & (steps == 0), within & (steps != 0)
    if not tied.any() or np.count_nonzero(moves[apart]) < 5:
        return copied
    usual_move, usual_step = np.median(moves[apart & (moves > 0)]), np.median(steps[apart])
    agree = moves <= np.minimum(_ROUNDING * np.abs(values[order][1:]), _NEGLIGIBLE * usual_move)
    is_even = np.mean(np.abs(steps[apart] - usual_step) <= 0.15 * usual_step) > 0.6
    if not (is_even and agree[tied].mean() >= 0.8 and agree[apart].mean() < 0.3):
        return copied
    for at in np.flatnonzero(tied & ~agree)[:1]:
        first, second = order[at : at + 2]
        raise InputError(
            f"some rows come twice, but rows {rows[first]} and {rows[second]} give one time two values, "
            f"{values[first]:g} and {values[second]:g}. Remove the wrong one."
        )
    copied[order[1:][tied]] = True
    return copied


class Arrangement(NamedTuple):
    order: Order
    checks: tuple[Check, ...] = ()
    time_name: str = ""  # of the column that gives the time
    timeline: Timeline | None = None


def arrange(
    table: Table,
    fitted: Column,
    values: Floats,
    groups: Ints,
    options: FileOptions,
    keys: Sequence[Column] = (),
    *,
    inputs: Sequence[Column] = (),
    continuous: bool = True,
) -> Arrangement:
    """Without a transform or lags, the order cannot change a fit of independent draws, so nothing is refused.

    `keys` are the columns by which the user has chosen or grouped the series.
    """
    matters = options.transform != "none" or bool(options.lags)
    timeline, fault = None, None
    try:
        timeline = find_timeline(table, fitted, options.dates)
    except InputError as error:
        fault = error
    ages = None if fault else age_timeline(table, fitted, timeline)
    if ages and (matters or ages.columns[0] not in inputs):
        timeline = ages if matters else None
        fault = InputError(
            f"column '{ages.columns[0].label}' may count forwards in time, as a person's age does, or "
            "backwards, as a sample's does. The sign of β depends on it. Set data.order to oldest-first if "
            "the first row is the earliest, or to newest-first."
        )
    if timeline and timeline.is_firm and (matters or continuous):  # counts may well agree by chance
        copied = copied_rows(values, next(iter(timeline.readings.values())).stamps, groups, table.numbers)
        if copied.any():
            kept = np.flatnonzero(~copied)
            unique = arrange(
                table.only(~copied), fitted, values[kept], groups[kept], options, keys, inputs=inputs
            )
            order = unique.order
            times = None if order.times is None else order.times[np.cumsum(~copied) - 1]
            note = f"{order.note}; {copied.sum():,} rows that came twice dropped"
            return unique._replace(order=order._replace(indices=kept[order.indices], note=note, times=times))
    unread = None if timeline else unread_time(table, fitted, [*keys, *inputs])
    if timeline and {*timeline.columns} & {*inputs} and not matters:  # the model is told each row's time
        with contextlib.suppress(InputError):
            return Arrangement(
                _order(groups, timeline, None, None, options)._replace(doubt=""), timeline=timeline
            )
        return Arrangement(Order(as_written(groups), "in file order"), timeline=timeline)
    mixture = _mixture(table, [fitted, *keys, *inputs], values, groups, timeline, unread)
    if mixture and mixture.is_certain and matters:
        raise InputError(
            f"{mixture.finding}. The jumps between them would pose as heavy tails. {mixture.remedy}"
        )

    try:
        order = _order(groups, timeline, unread, fault, options)
    except InputError as error:
        if matters:
            raise
        order = Order(as_written(groups), "dates unclear, so in file order", doubt=str(error).split(". ")[0])

    checks = [_order_check(order.doubt)] if order.doubt and matters else []
    if mixture and (mixture.is_certain or (matters and not options.order)):
        checks.append(_mixture_check(mixture, matters))
    name = timeline.columns[0].label if timeline else ""
    return Arrangement(
        order._replace(doubt=mixture.finding) if mixture else order, tuple(checks), name, timeline
    )


def _order(
    groups: Ints,
    timeline: Timeline | None,
    unread: Column | None,
    fault: InputError | None,
    options: FileOptions,
) -> Order:
    if options.order:
        indices = as_written(groups, newest_first=options.order == "newest-first")
        times = calendar(timeline.readings, indices, groups) if timeline else None
        return Order(indices, f"{options.order.replace('-', ' ')}, as set", times)
    if fault:
        raise fault
    if not timeline:
        doubt = f"column '{unread.label}' may give the time, but cannot be read as that" if unread else ""
        return Order(as_written(groups), "no dates found, so in file order", doubt=doubt)
    if timeline.is_firm:
        return time_order(timeline.readings, groups)
    column, (stamps, _) = timeline.columns[0], next(iter(timeline.readings.values()))
    # A falling t may be a temperature, but then its steps are uneven.
    is_sure = names.stem(column.name) != "t" or _counts_evenly(-stamps) or _counts_evenly(stamps)
    return loose_order(stamps, groups, column.label, may_reverse=is_sure)


def _mixture(
    table: Table,
    besides: list[Column],
    values: Floats,
    groups: Ints,
    timeline: Timeline | None,
    unread: Column | None,
) -> SeveralSeries | None:
    stamps: np.ndarray | None = None
    if timeline:
        times, stamps = timeline.columns, next(iter(timeline.readings.values())).stamps
    elif unread and unread.kind in ("text", "date"):
        times, stamps = [unread], labelled(table.array(unread))[0]
    elif times := _counters(table, besides)[:1]:
        stamps = numbers_or_none(table, times[0])
    if not np.isfinite(values).all():
        return None  # the row is named later
    return find_mixture(
        table, [*besides, *times], Rows(values, groups, stamps, times[0].label if times else "")
    )


def _counters(table: Table, besides: list[Column]) -> list[Column]:
    """Columns that count up in even steps and start again, whatever their names; the longest count first."""
    lengths = {}
    for column in table.possible_labels:
        if column in besides or names.suggests_series(column.name):
            continue
        try:
            numbers = np.array(table.first_cells(column), dtype=float)
        except ValueError:
            continue
        if _counts_evenly(numbers):
            distinct = np.unique(numbers).size
            lengths[column] = (distinct < numbers.size or column.position > 0, distinct)
    return sorted(lengths, key=lengths.__getitem__, reverse=True)


def _counts_evenly(numbers: np.ndarray) -> bool:
    if not np.isfinite(numbers).all():
        return False
    steps = np.diff(numbers)
    steps = steps[steps != 0]
    if steps.size < 3 or (usual := np.median(steps)) <= 0:
        return False
    return bool(np.mean(np.abs(steps - usual) < usual / 20) > 0.6)


def _order_check(doubt: str) -> Check:
    return Check(
        "time-order",
        "warn",
        f"The order of the rows is assumed: {doubt}. The sign of β depends on it. Set data.order "
        "to oldest-first or newest-first, as the file is written.",
    )


def _mixture_check(mixture: SeveralSeries, has_transform: bool) -> Check:
    harm = "Jumps between series" if has_transform else "Series that differ in scale or level"
    return Check(
        "several-series",
        "warn",
        f"The column was read as one series, but {mixture.finding}. {harm} can pose as heavy tails. "
        f"{mixture.remedy}",
    )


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


def clock_of(arranged: Arrangement, rows: int) -> Floats | None:
    """In time order, the times that are numbers and not dates: frames, ages or times of day."""
    timeline, order = arranged.timeline, arranged.order
    if order.times is not None or timeline is None:
        return None
    stamps = next(iter(timeline.readings.values())).stamps
    return stamps[order.indices].astype(float) if stamps.size == rows else None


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
