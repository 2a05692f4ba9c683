"""The time of each row, from one column or several."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.layout.columns import Column
from abcstable.data.layout.table import Table
from abcstable.data.values import names
from abcstable.data.values.date_columns import (
    Reading,
    Readings,
    code_readings,
    date_readings,
    direction,
    from_fields,
    in_one_unit,
    is_monotone,
    periods,
)
from abcstable.data.values.dates import DAY, is_clock, month_named
from abcstable.data.values.grid import labelled, texts
from abcstable.data.values.numbers import is_number, parse_column
from abcstable.errors import InputError

_HOUR = 3_600_000_000
_MOVES = np.array(sorted(range(-14, 15), key=abs)) * _HOUR  # the smallest first
_ORDERLY = 0.5  # the least share by which the steps in one direction outnumber the others
_AFTER_CLOCK = re.compile(r":\d\d[\d.,]*\s*(?:[ap]\.?m\b\.?)?+\s*\(?([a-z][a-z\s/_]*)", re.IGNORECASE)
_NAMES_ZONES = re.compile(r"(?<![a-z])tz|zone", re.IGNORECASE)

_PER_YEAR = {"quarter": 4, "month": 12, "week": 53, "day": 366}
_RUNS_ONE_WAY = 0.3  # the share by which the steps in one direction outnumber the others
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


# Local times that step back where the name of their zone changes, as from 01:57 EDT to 01:04 EST. Such a name
# does not say its offset: IST alone has three meanings. But if a file is in order everywhere else, the step
# back shows how far the clocks were moved.


def in_one_zone(readings: Readings, table: Table, timed: list[Column], others: list[Column]) -> Readings:
    """With every time on the first row's clock, where that is needed to keep the file's order."""
    if any(is_monotone(reading.stamps) for reading in readings.values()):
        return readings
    zones = _zones(table, timed, others)
    return {name: _aligned(reading, zones) for name, reading in readings.items()} if zones.any() else readings


def _zones(table: Table, timed: list[Column], others: list[Column]) -> Ints:
    """A number for each row's zone, from its time or from a column of its own; 0 for the first row's."""
    numbers: dict[str, int] = {}
    own = next((c for c in others if c.kind == "text" and _NAMES_ZONES.search(c.name)), None)
    if own:
        names = texts(table.array(own))
    elif timed[-1].kind == "date" and any(map(_AFTER_CLOCK.search, table.first_cells(timed[-1]))):
        found = map(_AFTER_CLOCK.search, texts(table.array(timed[-1])))
        names = (" ".join(each[1].lower().split()) if each else "" for each in found)
    else:
        return np.zeros(1, int)
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])


def _aligned(reading: Reading, zones: Ints) -> Reading:
    """Each zone in turn is moved by the fewest hours that leave the fewest steps back at its edges."""
    if reading.times is None:
        return reading
    stamps = reading.times.view(np.int64).copy()
    heading = direction(np.diff(stamps))
    for zone in range(1, zones.max() + 1) if abs(heading) > _ORDERLY else ():
        entering = np.diff((zones == zone).astype(int))
        steps = np.diff(stamps)
        edges = (entering != 0) & (np.maximum(zones[1:], zones[:-1]) == zone) & (abs(steps) <= _MOVES.max())
        backward = np.sign(heading) * (steps[edges] + _MOVES[:, None] * entering[edges]) < 0
        stamps[zones == zone] += _MOVES[backward.sum(axis=1).argmin()]
    is_moved = np.any(stamps != reading.times.view(np.int64))
    return Reading.of(stamps.view(reading.times.dtype)) if is_moved else reading


class Timeline(NamedTuple):
    columns: list[Column]
    readings: Readings
    is_firm: bool = True  # false of clocks and counters, which may go round or not be times at all


def find_timeline(table: Table, fitted: Column, given: str | None) -> Timeline | None:
    """`given` is the user's order of day, month and year."""
    columns = beside(table, fitted)
    backward = [c for c in columns if c.kind not in ("text", "date") and names.counts_backwards(c.name)]
    columns = [column for column in columns if column not in backward]
    clocks = [c for c in columns if c.kind == "date" and is_clock(table.first_cells(c)[0])]
    timeline = _calendar(table, [column for column in columns if column not in clocks], given)
    if timeline:
        timeline = _with_finer(table, timeline, clocks, columns)
        return timeline._replace(readings=in_one_zone(timeline.readings, table, timeline.columns, columns))
    for column in sorted(backward, key=lambda column: -_variety(table, column))[:3]:
        # The price of some days ago is named so too, but does not run one way.
        ages = numbers_or_none(table, column)
        if ages is not None and (names.is_age(column.name) or abs(direction(np.diff(ages))) > 0.8):
            return Timeline([column], {"as ages": Reading(-ages)})
    if clocks:
        clock = _clock_times(table, clocks[0])
        if (
            is_monotone(past_midnight := np.unwrap(clock, period=DAY))
            and np.unique(clock).size > 0.9 * clock.size
        ):
            clock = past_midnight
        return Timeline(clocks[:1], {"as times": Reading(clock)}, is_firm=False)
    counters = [c for c in columns if c.kind in ("number", "row number") and names.suggests_time(c.name)]
    counters += _month_columns(table, columns)
    for column in sorted(counters, key=lambda column: -_variety(table, column))[:3]:
        if (numbers := _counts(table, column)) is not None and abs(
            direction(np.diff(numbers))
        ) > _RUNS_ONE_WAY:
            return Timeline([column], {"as numbers": Reading(numbers)}, is_firm=False)
    return None


def age_timeline(table: Table, fitted: Column, timeline: Timeline | None) -> Timeline | None:
    """An age that runs one way, where nothing else gives the time. It does not say which end is the older."""
    if timeline and (timeline.is_firm or not names.is_age(timeline.columns[0].name)):
        return None
    for column in beside(table, fitted):
        ages = numbers_or_none(table, column) if names.is_age(column.name) else None
        if ages is not None and abs(direction(np.diff(ages))) > _RUNS_ONE_WAY:
            return Timeline([column], {"as numbers": Reading(ages)}, is_firm=False)
    return None


def unread_time(table: Table, fitted: Column, besides: list[Column]) -> Column | None:
    """A column that may give the time, though no order can be drawn from it."""
    for column in table.possible_labels:
        if column is fitted or column in besides:
            continue
        cells = table.first_cells(column)
        if len(set(cells)) < 3 or names.is_weekday_label(column.name, cells):
            continue
        is_named = names.suggests_time(column.name) or (
            names.is_age(column.name) and names.counts_backwards(column.name)
        )
        if is_named or _runs_like_time(cells, leads=column.position == 0):
            return column
    return None


def numbers_or_none(table: Table, column: Column) -> Floats | None:
    try:
        numbers = _numbers(table, column)
    except InputError:
        return None
    return in_one_unit(numbers) if np.isfinite(numbers).all() else None


def _runs_like_time(cells: list[str], *, leads: bool) -> bool:
    """Numbers that count down, or text with a year or a clock in it. Counting up is file order anyway."""
    fields = [tuple(map(int, re.findall(r"\d{1,18}", cell))) for cell in cells if len(cell) < 100]
    if sum(map(bool, fields)) < 0.9 * len(cells):
        return False
    if all(map(is_number, cells)):
        if not (leads or all(re.fullmatch(r"\d+|\d{9,}\.\d+", cell) for cell in cells)):
            return False
        try:
            return direction(np.diff(np.array(cells, dtype=float))) < -0.9
        except ValueError:
            return False
    dated = r"(?<![\d.])(19|20)\d\d(?!\d)|(?<!\d)(19|20)\d\d[01]\d[0-3]\d|\d:\d\d|^\d\d?[/.-]\d\d?\.?$"
    if np.mean([bool(re.search(dated, cell)) for cell in cells]) > 0.9:
        return True
    changes = [np.sign(np.subtract(b, a)).sum() for a, b in pairwise(fields) if len(a) == len(b)]
    return bool(np.count_nonzero(changes) > 5) and direction(np.array(changes)) < -0.9


def beside(table: Table, fitted: Column) -> list[Column]:
    """The other columns. Of tables that stand side by side, each with its dates, just the fitted one's."""
    others = [column for column in table.possible_labels if column is not fitted]
    times = [column for column in others if column.kind in ("date", "numeric time")]
    if any(column.panel == fitted.panel for column in times):
        others = [column for column in others if column.panel == fitted.panel]
    left = [column for column in times if column.position < fitted.position and column in others]
    if len(left) > 1 and left[-1].position - left[-2].position > 1:
        nearest = left[-1]
        twins = [
            c for c in times if c.kind == nearest.kind and names.stem(c.name) == names.stem(nearest.name)
        ]
        return [column for column in others if column is nearest or column not in twins]
    return others


def _calendar(table: Table, columns: list[Column], given: str | None) -> Timeline | None:
    dates = [column for column in columns if column.kind == "date"]
    parts = {names.calendar_part(column.name): column for column in reversed(columns)}
    if dates:
        # An expiry or a day of download may come before the dates that matter.
        most = max(_variety(table, column) for column in dates)
        column = next(column for column in dates if 2 * _variety(table, column) > most)
        readings = table.dates(column, given)
        return Timeline([column], readings, is_firm="without years" not in readings)

    codes = [column for column in columns if column.kind == "numeric time"]
    whole = [column for column in codes if not names.calendar_part(column.name)]
    if (
        "year" in parts
        and parts["year"] in codes
        and not whole
        and (split := _from_parts(table, parts, columns))
    ):
        return split
    for column in (whole or codes)[:1]:
        numbers = _numbers(table, column)
        if (missing := np.isnan(numbers)).any():
            raise InputError(
                f"row {table.numbers[missing.argmax()]}: '{column.label}' is missing. Fill it in, or set "
                "data.order to oldest-first or newest-first."
            )
        readings = code_readings(numbers, table.array(column), column.name, table.numbers, given)
        return Timeline([column], readings)
    return None


def _from_parts(table: Table, parts: dict[str | None, Column], columns: list[Column]) -> Timeline | None:
    """A year and its finer parts, each in a column."""
    if months := _month_columns(table, columns):
        parts.setdefault("month", months[0])
    counts = {part: _counts(table, parts[part]) for part in names.CALENDAR_PARTS if part in parts}
    fields = {part: numbers for part, numbers in counts.items() if numbers is not None}
    if len(fields) < 2 or "year" not in fields:
        return None
    whole = {part: numbers.astype(np.int64) for part, numbers in fields.items()}
    finest = [part for part in _PER_YEAR if part in fields][-1:]
    times = None
    if {"month", "day"} <= fields.keys():
        times = from_fields(whole["year"], whole["month"], whole["day"])
    elif finest and not {"week", "day"} <= fields.keys():
        times = periods(whole["year"], whole[finest[0]], _PER_YEAR[finest[0]]).times
    if times is None or whole["year"].min() < 1000:
        return Timeline([parts[part] for part in fields], {"as numbers": Reading(_ranks(*fields.values()))})
    seconds = sum((fields[part] * length for part, length in _SECONDS.items() if part in fields), np.zeros(1))
    times = times + (seconds * 1e6).astype("timedelta64[us]")
    return Timeline([parts[part] for part in fields], {"as numbers": Reading.of(times)})


def _with_finer(table: Table, timeline: Timeline, clocks: list[Column], columns: list[Column]) -> Timeline:
    """Rows of one day, or one year, may be told apart by another column."""
    first = next(iter(timeline.readings.values())).stamps
    if np.all(np.diff(first) > 0) or np.all(np.diff(first) < 0) or np.unique(first).size == first.size:
        return timeline
    readings = {}
    if clocks:
        finer, clock = clocks[0], _clock_times(table, clocks[0])
        for name, (stamps, times) in timeline.readings.items():
            dated = None if times is None else Reading.of(times + clock.astype("timedelta64[us]"))
            readings[name] = dated or Reading(_ranks(stamps, clock))
        return timeline._replace(columns=[*timeline.columns, finer], readings=readings)

    for finer in columns:
        if finer in timeline.columns or not names.may_divide_a_date(finer.name):
            continue
        counts = _counts(table, finer)
        if counts is not None and abs(direction(np.diff(counts)[np.diff(first) == 0])) > 0.8:
            readings = {
                name: r._replace(stamps=_ranks(r.stamps, counts)) for name, r in timeline.readings.items()
            }
            return timeline._replace(columns=[*timeline.columns, finer], readings=readings)
    return timeline


def _clock_times(table: Table, column: Column) -> np.ndarray:
    (reading, *_) = date_readings(table.array(column), table.numbers, "ymd").values()
    return reading.stamps


def _counts(table: Table, column: Column) -> Floats | None:
    """Numbers, whether written as 3, Q3, M03 or March."""
    if column.kind not in ("text", "date"):
        return numbers_or_none(table, column)
    codes, labels = labelled(table.array(column))
    digits = (re.fullmatch(r"\D*(\d{1,3})\D*", label) for label in labels)
    counts = [int(found[1]) if found else _month(label) for found, label in zip(digits, labels, strict=True)]
    return None if None in counts else np.array(counts, dtype=float)[codes]


def _month_columns(table: Table, columns: list[Column]) -> list[Column]:
    return [c for c in columns if c.kind == "text" and all(map(_month, table.first_cells(c)))]


def _month(cell: str) -> int | None:
    return month_named(cell.rstrip("."))


def _numbers(table: Table, column: Column) -> Floats:
    nearby = table.decimal_mark
    return parse_column(table.array(column), table.numbers, given=None, nearby=nearby, separator="")[0]


def _ranks(*fields: np.ndarray) -> np.ndarray:
    """Equal for equal rows, and rising as the fields do, the first foremost."""
    ranks = np.zeros(fields[0].size, np.int64)
    for field in fields:
        ranks = np.unique(ranks * field.size + np.unique(field, return_inverse=True)[1], return_inverse=True)[
            1
        ]
    return ranks


def _variety(table: Table, column: Column) -> int:
    spread = table.rows[:: max(1, len(table.rows) // 200)]
    return len({*table.first_cells(column), *texts(spread.column(column.position))})
