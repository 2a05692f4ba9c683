"""A whole column of dates, under each reading that fits all its cells."""

import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Ints
from abcstable.data.values.dates import DAY, NO_YEAR, ORDERS, YEAR_AND_COUNT, YEAR_BEFORE_NAME, microseconds
from abcstable.data.values.grid import Cells, blocks, text_of, texts
from abcstable.data.values.numbers import refuse_uncalculated
from abcstable.errors import InputError

ORDER_REMEDY = "or set data.order to oldest-first or newest-first."
MOMENT = "datetime64[us]"

_LOCAL_MIDNIGHT = re.compile(r"\d{4}-\d\d-\d\d[T ]00:00(:00(\.0+)?)?[-+]\d\d:?\d\d", re.ASCII)
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_ISO_SHAPE = re.compile(rb"(0000-00-00(?:[T ]00:00(?::00(?:\.0{1,9})?)?)?)(?:(?<=[:.0]00)(?:Z|([-+])00:00))?")


class Reading(NamedTuple):
    stamps: np.ndarray  # (n,) numbers that rise with time
    times: np.ndarray | None = None  # (n,) datetime64, if they are calendar dates

    @classmethod
    def of(cls, times: np.ndarray) -> "Reading":
        times = times.astype(MOMENT, copy=False)
        return cls(times.view(np.int64), times)


Readings: TypeAlias = dict[str, Reading]


def date_readings(cells: Cells, rows: Ints, given: str | None) -> Readings:
    """`given` is the user's order of day, month and year."""
    if cells.dtype.kind == "M" and not np.isnat(cells).any():
        return {"as given": Reading.of(cells)}
    if cells.size and all(map(_LOCAL_MIDNIGHT.fullmatch, texts(cells))):  # in UTC it may be the day before
        cells = np.array([cell[:10] for cell in texts(cells)], "S10")
    if (iso := _iso_times(cells)) is not None:
        return {"year first": Reading.of(iso)}
    if all(map(YEAR_AND_COUNT.fullmatch, texts(cells))):
        return {"year first": _years_and_counts(cells)}

    readings, furthest = {}, 0
    for order in [given] if given else ORDERS:
        stamps = _stamps(cells, order)
        furthest = max(furthest, stamps.size)
        if stamps.size == cells.size:
            readings[ORDERS[order]] = Reading.of(stamps)
            if all(cell[:4].isdigit() for cell in texts(cells)):  # the year leads: the order plays no part
                break
    in_order = any(is_monotone(reading.stamps) for reading in readings.values())
    if (
        not in_order
        and (stamps := _stamps(cells, YEAR_BEFORE_NAME)).size == cells.size
        and is_monotone(stamps)
    ):
        return {"year first": Reading.of(stamps)}
    if not in_order and (stamps := _stamps(cells, NO_YEAR)).size == cells.size:
        unwrapped = np.unwrap(stamps, period=366 * DAY)
        if is_monotone(unwrapped) or not readings:
            return {"without years": Reading(unwrapped)}
    if not readings:
        refuse_uncalculated(texts(cells))
        raise InputError(
            f"row {rows[furthest]}: '{text_of(cells[furthest])[:40]}' is not a date like the "
            f"others. Correct it, {ORDER_REMEDY}"
        )
    return readings


def is_monotone(stamps: np.ndarray) -> bool:
    steps = np.diff(stamps)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def finest_unit(times: np.ndarray) -> Any:
    """The coarsest of numpy's units that shows all these times in full."""
    return next(
        (unit for unit in ("D", "s", "ms") if np.all(times.astype(f"datetime64[{unit}]") == times)), "us"
    )


def periods(years: Ints, counts: Ints, per_year: int | None = None) -> Reading:
    """The starts of quarters, months, weeks or days, counted from 1 in each year."""
    if per_year is None:
        quarterly = counts.max() == 4 and np.ptp(years) > 0
        per_year = 4 if quarterly else next((most for most in (12, 53, 366) if counts.max() <= most), 0)
    if counts.min() < (per_year != 53) or counts.max() > per_year or not 0 < years.min() <= years.max() < 1e4:
        return Reading(years * (counts.max() + 1) + counts)
    starts = (years - 1970).astype("datetime64[Y]")
    if per_year <= 12:
        return Reading.of(starts.astype("datetime64[M]") + (counts - 1) * (12 // per_year))
    days = starts.astype("datetime64[D]")
    if per_year == 366:
        return Reading.of(days + counts - 1)
    first_monday = np.busday_offset(days + 3, 0, roll="backward", weekmask="Mon")
    return Reading(years * 54 + counts, (first_monday + 7 * (counts - 1)).astype(MOMENT))


def _years_and_counts(cells: Cells) -> Reading:
    pairs = [sorted(re.findall(r"\d+", cell), key=len, reverse=True) for cell in texts(cells)]
    years, counts = np.array([[int(year), int(count)] for year, count in pairs]).T
    if np.all(counts % 100 == (years + 1) % 100):  # seasons such as 2019/20
        return periods(years, np.ones_like(years), 1)
    return periods(years, counts)


def _stamps(cells: Cells, order: str) -> Ints:
    """Up to the first cell that cannot be read."""
    stamps = (microseconds(cell, order) for cell in texts(cells))
    return np.fromiter(iter(lambda: next(stamps, None), None), np.int64)


def _iso_times(cells: Cells) -> np.ndarray | None:
    """By numpy, a hundred times faster, if every cell is plain ISO 8601."""
    if cells.dtype.kind != "S":
        return None
    parts = []
    for block in blocks(cells):
        shapes = np.frombuffer(block.tobytes().translate(_DIGITS_AS_ZEROS), block.dtype)
        times, waiting = np.empty(block.size, MOMENT), np.ones(block.size, bool)
        while waiting.any():
            if not (shape := _ISO_SHAPE.fullmatch(shapes[waiting.argmax()])):
                return None
            alike, length = shapes == shape[0], len(shape[1])
            try:
                times[alike] = block[alike].astype(f"S{length}").astype(MOMENT)
            except ValueError:
                return None
            if shape[2]:
                digits = block[alike].view(np.uint8).reshape(-1, block.itemsize)[:, length + 1 : length + 6]
                minutes = (digits - ord("0")) @ np.array([600, 60, 0, 10, 1])
                times[alike] -= int(shape[2] + b"1") * minutes.astype("timedelta64[m]")
            waiting &= ~alike
        parts.append(times)
    return np.concatenate(parts)
