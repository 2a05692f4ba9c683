"""Released functions that the readers no longer need."""

from collections.abc import Sequence

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.data.layout.conditions import conditions_in, meeting
from abcstable.data.layout.table import Column, Table
from abcstable.data.options import FileOptions
from abcstable.data.order import ordering
from abcstable.data.values import date_columns


def date_readings(cells: Sequence[str], rows: Sequence[int], given: str | None) -> dict[str, Floats]:
    """The cells as seconds, under each order of day, month and year that fits them all."""
    readings = date_columns.date_readings(np.array(cells, object), np.asarray(rows), given)
    return {name: reading.stamps / 1e6 for name, reading in readings.items()}


def time_order(readings: dict[str, Floats]) -> tuple[Ints, str]:
    """The rows' indices from oldest to newest, and a note on what was done."""
    stamped = {name: date_columns.Reading(seconds) for name, seconds in readings.items()}
    order = ordering.time_order(stamped, np.zeros(len(next(iter(readings.values()))), int))
    return order.indices, order.note


def matching(table: Table, where: dict[str, str]) -> Mask:
    """A mask of the rows that meet every condition."""
    return np.isin(table.numbers, meeting(table, conditions_in(table, where), [], FileOptions()).numbers)


def read_numbers(table: Table, column: Column, options: FileOptions) -> tuple[Floats, list[str]]:
    return table.values(column, options.decimal)
