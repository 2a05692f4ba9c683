"""Local times that step back where the name of their zone changes, as from 01:57 EDT to 01:04 EST.

Such a name does not say its offset: IST alone has three meanings. But if a file is in order everywhere else,
the step back shows how far the clocks were moved.
"""

import re

import numpy as np

from abcstable.arrays import Ints
from abcstable.data.layout.columns import Column
from abcstable.data.layout.table import Table
from abcstable.data.values.date_codes import direction
from abcstable.data.values.date_columns import Reading, Readings, is_monotone
from abcstable.data.values.grid import texts

_HOUR = 3_600_000_000
_MOVES = np.array(sorted(range(-14, 15), key=abs)) * _HOUR  # the smallest first
_ORDERLY = 0.5  # the least share by which the steps in one direction outnumber the others
_AFTER_CLOCK = re.compile(r":\d\d[\d.,]*\s*(?:[ap]\.?m\b\.?)?+\s*\(?([a-z][a-z\s/_]*)", re.IGNORECASE)
_NAMES_ZONES = re.compile(r"(?<![a-z])tz|zone", re.IGNORECASE)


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
