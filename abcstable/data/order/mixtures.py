"""Noticing several series in one column. The jumps between them would pose as heavy tails."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.layout.columns import Column
from abcstable.data.layout.conditions import Key, combined
from abcstable.data.layout.table import Table
from abcstable.data.values import names

_SHOWN = 8


class SeveralSeries(NamedTuple):
    """Several series in the fitted column."""

    key: Key
    sign: str  # what shows it
    is_certain: bool

    @property
    def finding(self) -> str:
        if not self.key.columns:
            return f"it may hold several series: {self.sign}"
        labels = ", ".join(label[:30] for label in self.key.labels[:_SHOWN])
        more = ", …" if len(self.key.labels) > _SHOWN else ""
        by = " and ".join(f"'{column.label}'" for column in self.key.columns)
        holds = "holds" if self.is_certain else "may hold"
        count = self.key.codes.max() + 1
        return f"it {holds} {count:,} series, told apart by {by} ({labels}{more}): {self.sign}"

    @property
    def remedy(self) -> str:
        if not self.key.columns:
            return "Add a column that names each row's series, and give it to --group."
        first = self.key.columns[0].label
        groups = " ".join(f"--group {column.label}" for column in self.key.columns)
        return f"Keep one with --where {first}={self.key.labels[0]}, or pool them with {groups}."


class Rows(NamedTuple):
    """What a key is judged against."""

    values: Floats
    groups: Ints
    stamps: np.ndarray | None
    time: str  # the name of the column of stamps


def find_mixture(table: Table, besides: list[Column], rows: Rows) -> SeveralSeries | None:
    moments = None
    if rows.stamps is not None and not (np.all(np.diff(rows.stamps) > 0) or np.all(np.diff(rows.stamps) < 0)):
        moments = np.unique(rows.stamps, return_inverse=True)[1]
    repeats = 0 if moments is None else _repeats(moments, rows.groups)
    keys = list(_keys(table, besides, thorough=repeats > 0))
    pairs = (first.with_(second) for first, second in combinations(keys[:5], 2) if repeats)
    doubtful = None
    for candidates in (keys, pairs):
        for key in candidates:
            if (mixture := _judge(key, rows, moments, repeats)) and mixture.is_certain:
                return mixture
            doubtful = doubtful or mixture
    if not doubtful and moments is not None and repeats > moments.size / 3:
        return _unlabelled(rows, moments)
    return doubtful


def _unlabelled(rows: Rows, moments: Ints) -> SeveralSeries | None:
    """With no key, the first row of each time may be one series, the second another, and so on."""
    times = combined(rows.groups, moments)
    by_time = np.argsort(times, kind="stable")
    turns = np.empty_like(times)
    turns[by_time] = np.arange(times.size) - np.searchsorted(times[by_time], times[by_time])
    key = Key((), turns, [])
    if turns.max() < turns.size / 2 and _leaps(*_moves(rows, combined(rows.groups, turns), moments)):
        return SeveralSeries(key, f"'{rows.time}' repeats, and its rows lie far apart", is_certain=False)
    return None


def _keys(table: Table, besides: list[Column], *, thorough: bool) -> Iterator[Key]:
    """Columns with few enough values to name series, the likeliest first."""
    likely = []
    for column in table.possible_labels:
        cells = table.first_cells(column)
        if column in besides or names.is_calendar_label(column.name) or names.is_weekday_label("", cells):
            continue
        few = len(set(cells)) <= len(cells) / 2 and any(cells)
        named = names.suggests_series(column.name)
        if few or named or (thorough and (column.kind == "text" or all(map(str.isdecimal, cells)))):
            likely.append((not named, column.kind != "text", column.position))
    for *_, position in sorted(likely)[: 12 if thorough else 4]:
        key = Key.of(table, table.columns[position])
        if 1 < len(key.labels) <= key.codes.size / 2:
            yield key


def _judge(key: Key, rows: Rows, moments: Ints | None, repeats: int) -> SeveralSeries | None:
    series = combined(rows.groups, key.codes) if rows.groups.any() else key.codes
    if series.max() + 1 == np.unique(rows.groups).size or series.max() >= series.size / 2:
        return None
    is_named = any(names.suggests_series(column.name) for column in key.columns)
    time = np.arange(series.size) if moments is None else moments
    jumps, steps = _moves(rows, series, time)
    leaps = _leaps(jumps, steps)

    changes = np.flatnonzero((np.diff(series) != 0) & (np.diff(rows.groups) == 0))
    forward = np.sign(np.sign(np.diff(time))[np.diff(series) == 0].sum())
    is_stacked = 0 < changes.size <= 2 * series.max()
    restarts = is_stacked and np.mean(np.sign(np.diff(time))[changes] == -forward) >= 0.5
    explained = repeats - _repeats(time, series) if repeats else 0
    if repeats and explained >= 0.9 * repeats:
        # Ticks in one second differ in many columns by chance. A true key is there at most times.
        parted = np.lexsort((time, series))
        is_panel = np.mean(np.diff(time[parted])[np.diff(series[parted]) == 0] == 1) > 0.5
        is_panel &= explained >= (series.size - np.bincount(series).max()) / 2
        if is_named or restarts or leaps or is_panel:
            # A morning and an evening price lie closer to each other than to those of the day before.
            is_one_path = not (is_named or restarts) and np.mean(jumps) < np.mean(steps)
            return SeveralSeries(key, f"'{rows.time}' repeats across them", not is_one_path)
    if restarts and (is_named or leaps):
        return SeveralSeries(key, f"'{rows.time}' starts again with each", True)
    if leaps:
        return SeveralSeries(
            key, "the values leap from one to the next", is_named or explained > series.size / 10
        )
    if is_named and (rows.stamps is None or not is_stacked):
        return SeveralSeries(key, "nothing shows that one carries on from another", False)
    return None


def _moves(rows: Rows, series: Ints, time: Ints) -> tuple[Floats, Floats]:
    """In time order: the jumps from one series to another, and the steps within each."""
    pooled, parted = (np.lexsort((time, within)) for within in (rows.groups, series))
    crosses = (np.diff(series[pooled]) != 0) & (np.diff(rows.groups[pooled]) == 0)
    stays = np.diff(series[parted]) == 0
    return np.abs(np.diff(rows.values[pooled]))[crosses], np.abs(np.diff(rows.values[parted]))[stays]


def _leaps(jumps: Floats, steps: Floats) -> bool:
    """The fewer the jumps, the larger they must be: one of them may be the heavy tail itself."""
    if not (jumps.size and steps.size):
        return False
    return bool(np.median(jumps) > max(3, 20 / jumps.size) * np.quantile(steps, 0.9) > 0)


def _repeats(moments: Ints, series: Ints) -> int:
    return int(np.sum(np.diff(np.sort(series * (moments.max() + 1) + moments)) == 0))
