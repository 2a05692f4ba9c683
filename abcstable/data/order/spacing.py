"""Where rows lie in time: the steps between them, and the places of gaps."""

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check
from abcstable.data.layout.columns import Column
from abcstable.data.layout.table import Table
from abcstable.data.order.arrangement import Arrangement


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
