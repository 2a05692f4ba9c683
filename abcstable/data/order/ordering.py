"""Putting rows in time order, within each group."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Ints
from abcstable.data.values.date_columns import ORDER_REMEDY, Reading, Readings, direction, is_monotone
from abcstable.data.values.dates import DAY
from abcstable.errors import InputError

_SORTED = "sorted by date"
_REPLAYED_TIMES = 5  # this many times gone through again are an overlap, and not late ticks


class Order(NamedTuple):
    indices: Ints  # of the rows: group by group, oldest first
    note: str
    times: np.ndarray | None = None  # of the rows as written
    doubt: str = ""  # why the order is assumed, if it is


def as_written(groups: Ints, *, newest_first: bool = False) -> Ints:
    rows = np.arange(groups.size)[:: -1 if newest_first else 1]
    return rows[np.argsort(groups[rows], kind="stable")] if groups.any() else rows


def time_order(readings: Readings, groups: Ints) -> Order:
    orders = {name: _sorted(reading.stamps, groups) for name, reading in readings.items()}
    # A reading under which the file is in order is far more likely than one that shuffles it.
    plausible = (
        {name: order for name, order in orders.items() if not order.moves.any()}
        or {name: order for name, order in orders.items() if order.is_slight}
        or orders
    )
    name, order = next(iter(plausible.items()))
    if any(not np.array_equal(order.indices, other.indices) for other in plausible.values()):
        raise InputError(
            f"its dates could be {' or '.join(plausible)}. Set data.dates to dmy, mdy or ymd, {ORDER_REMEDY}"
        )
    note = order.note + (f" (dates read {name})" if len(plausible) < len(orders) else "")
    repeats = int(np.sum(_steps(readings[name].stamps, order.indices, groups) == 0))
    doubt = _judge_repeats(repeats, readings[name], order, groups) if repeats else ""
    times = calendar({name: readings[name] for name in plausible}, order.indices, groups)
    return Order(order.indices, note + (f", {repeats:,} repeated dates" if repeats else ""), times, doubt)


def loose_order(stamps: np.ndarray, groups: Ints, label: str, *, may_reverse: bool) -> Order:
    """By a clock or a counter. One that goes round shows only which way the rows run."""
    order = _sorted(stamps, groups)
    steps = _steps(stamps, as_written(groups), groups)
    goes_round = np.any(np.abs(steps[np.sign(steps) != np.sign(direction(steps))]) > np.ptp(stamps) / 2)
    if order.is_slight and not goes_round and (may_reverse or not (order.reversed or order.moves.any())):
        return Order(order.indices, order.note.replace(_SORTED, f"sorted by '{label}'"))
    if direction(steps) > 0.5:
        return Order(as_written(groups), f"'{label}' rises, so in file order")
    if may_reverse and direction(steps) < -0.8:
        return Order(as_written(groups, newest_first=True), f"'{label}' falls, so reversed")
    doubt = f"column '{label}' may give the time, but does not settle the order"
    return Order(as_written(groups), "no dates found, so in file order", doubt=doubt)


def calendar(readings: Readings, indices: Ints, groups: Ints) -> np.ndarray | None:
    """The dates, unless two readings are as likely: the first of each month may be 1 to 12 January."""

    def unevenness(reading: Reading) -> float:
        steps = np.abs(_steps(reading.stamps, indices, groups))
        return steps.max() / np.median(steps[steps > 0]) if steps.any() else 1

    dated = [reading for reading in readings.values() if reading.times is not None]
    if len(dated) < 2:
        return dated[0].times if dated else None
    dated = [r for r in dated if np.all(_steps(r.stamps, indices, groups) >= 0)] or dated
    best, *others = sorted(dated, key=unevenness)
    rivals = [other for other in others if not np.array_equal(other.stamps, best.stamps)]
    return None if rivals and unevenness(rivals[0]) < 2 * unevenness(best) else best.times


class _Sorting(NamedTuple):
    indices: Ints
    moves: Ints  # how far the sort took each row, once newest-first groups were turned round
    reversed: bool

    @property
    def is_slight(self) -> bool:
        return bool(np.abs(self.moves).max() <= max(3, self.moves.size / 20))

    @property
    def note(self) -> str:
        if not self.moves.any():
            return "newest first, so reversed" if self.reversed else "oldest first"
        moved = f"{np.count_nonzero(self.moves):,} rows out of order, so " if self.is_slight else ""
        return ("newest first; " if self.reversed and self.is_slight else "") + moved + _SORTED


def _sorted(stamps: np.ndarray, groups: Ints) -> _Sorting:
    """Stable from the file's older end, so that ticks in one second stay in sequence either way."""
    if not groups.any() and is_monotone(stamps):
        is_reversed = bool(stamps[-1] < stamps[0])
        return _Sorting(
            as_written(groups, newest_first=is_reversed), np.zeros(stamps.size, np.int8), is_reversed
        )
    rows = as_written(groups)
    grouped = groups[rows]
    signs = np.sign(np.diff(stamps[rows])) * (grouped[1:] == grouped[:-1])
    falls = np.bincount(grouped[1:], signs, minlength=grouped[-1] + 1) < 0
    if falls.all():
        rows = as_written(groups, newest_first=True)
    elif falls.any():
        rows = rows[np.lexsort((np.where(falls[grouped], -rows, rows), grouped))]
    places = np.lexsort((stamps[rows], grouped))
    return _Sorting(rows[places], places - np.arange(rows.size), bool(falls.any()))


def _steps(stamps: np.ndarray, indices: Ints, groups: Ints) -> np.ndarray:
    return np.diff(stamps[indices])[np.diff(groups[indices]) == 0]


def _judge_repeats(repeats: int, reading: Reading, order: _Sorting, groups: Ints) -> str:
    """Refuse equal times that leave the order open. What is returned is a lesser doubt."""
    size = order.indices.size
    if order.moves.any() and (not order.is_slight or _replays(reading.stamps, order, groups)):
        raise InputError(
            f"its dates are out of order and {repeats:,} repeat, as if it held several series. "
            f"Keep one with --where, part them with --group, {ORDER_REMEDY}"
        )
    are_days = reading.times is not None and not np.any(reading.times.view(np.int64) % DAY)
    are_coarse = are_days or size - repeats < 10
    if repeats == size - 1 or (order.reversed and are_coarse and repeats > size / 10):
        raise InputError(
            f"{repeats:,} of its dates repeat, so they do not settle the rows' order. "
            f"Add times, {ORDER_REMEDY}"
        )
    if order.reversed and repeats > size / 2:
        return "most rows share their time with another, and those were taken to be newest first too"
    return ""


def _replays(stamps: np.ndarray, order: _Sorting, groups: Ints) -> bool:
    """Whether a stretch of time comes twice, as when downloads overlap or clocks go back."""
    ordered = stamps[order.indices]
    ties = np.flatnonzero((np.diff(ordered) == 0) & (np.diff(groups[order.indices]) == 0))
    is_apart = np.abs(np.diff(order.indices))[ties] >= _REPLAYED_TIMES
    again = np.sort(order.indices[ties[is_apart] + 1])
    span = _REPLAYED_TIMES - 1
    return again.size > span and bool(np.any(again[span:] - again[:-span] == span))
