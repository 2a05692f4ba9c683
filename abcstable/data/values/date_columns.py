"""A whole column of dates, written as text or as numbers, and the ways in which it can be read."""

import contextlib
import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.values import names
from abcstable.data.values.dates import DAY, NO_YEAR, ORDERS, YEAR_AND_COUNT, YEAR_BEFORE_NAME, microseconds
from abcstable.data.values.grid import Cells, blocks, text_of, texts
from abcstable.data.values.numbers import refuse_uncalculated
from abcstable.errors import InputError

ORDER_REMEDY = "or set data.order to oldest-first or newest-first."
MOMENT = "datetime64[us]"

_LOCAL_MIDNIGHT = re.compile(r"\d{4}-\d\d-\d\d[T ]00:00(:00(\.0+)?)?[-+]\d\d:?\d\d", re.ASCII)
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_ISO_SHAPE = re.compile(rb"(0000-00-00(?:[T ]00:00(?::00(?:\.0{1,9})?)?)?)(?:(?<=[:.0]00)(?:Z|([-+])00:00))?")

_YEARS = (1700, 2200)
_UNIX_SECONDS = (1e8, 4.2e9)  # 1973 to 2103
_SERIALS = (10_000, 80_000)  # 1927 to 2119
_SERIAL_OF_1970, _FIRST_LIKELY_SERIAL = 25_569, 20_000
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?")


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


def holds_dates(cells: list[str], name: str, *, leads: bool) -> bool:
    """Whether a column's first cells are dates. The less its name says, the more its values must show.

    `leads` is true of the first column, and of an index.
    """
    if names.is_plainly_time(name) or (all(map(_COMPACT.fullmatch, cells)) and len(cells[0]) != 10):
        return True
    try:
        numbers = np.array([cell for cell in cells if cell], dtype=float)
    except ValueError:
        return False
    if _steps_by_the_calendar(numbers):
        return True
    if not (leads or not name or names.suggests_time(name)) or "" in cells:
        return False
    if numbers.size < 3 or (times := calendar_times(numbers, name)) is None:
        return False
    if names.suggests_date(name) or names.calendar_part(name) == "year":
        return True
    steps = np.diff(numbers)
    if numbers.max() < _YEARS[1]:  # prices can lie where years do, but do not move in even steps
        steps = steps[steps != 0]
        usual = np.median(steps) if steps.size else 0
        is_even = usual and np.mean(np.isclose(steps, usual, rtol=0.15)) > 0.7
        return bool(is_even and (not name or names.suggests_time(name) or usual in (1, -1)))
    if name and not names.suggests_time(name):  # so can volumes and populations lie where Unix times do
        is_recent = np.datetime64("2000") < times.min() and times.max() < np.datetime64("2040")
        return is_monotone(numbers) and bool(steps.any() and (is_recent or numbers.max() < 1e6))
    return abs(direction(steps)) >= 0.8


def are_dates(numbers: Floats, name: str) -> bool:
    """Beyond doubt, so that they are not fitted even on request. A column called time may hold durations."""
    if numbers.size < 3 or abs(direction(np.diff(numbers))) < 0.8:
        return False
    is_named = names.suggests_date(name) or names.is_plainly_time(name)
    return _steps_by_the_calendar(numbers) or (is_named and calendar_times(numbers, name) is not None)


def _steps_by_the_calendar(numbers: Floats) -> bool:
    """Serials, compact dates or Unix times that go on by days, weeks or months, as no price does."""
    if numbers.size < 10 or not (np.isfinite(numbers).all() and _are_whole(numbers) and is_monotone(numbers)):
        return False
    if numbers.min() < _FIRST_LIKELY_SERIAL or (times := calendar_times(numbers, "date")) is None:
        return False
    days = np.abs(np.diff(times)) / np.timedelta64(1, "D")
    return any(np.isin(days, usual).mean() > 0.9 for usual in ((1, 3, 4), (7,), range(27, 35)))


def direction(steps: np.ndarray) -> float:
    """1 if every step that moves is a rise, and −1 if every one is a fall."""
    return float(np.sign(steps).sum() / max(np.count_nonzero(steps), 1))


def code_readings(numbers: Floats, cells: Cells, name: str, rows: Ints, given: str | None) -> Readings:
    numbers = in_one_unit(numbers)
    readings = {"as numbers": Reading(numbers, calendar_times(numbers, name))}
    if not np.isfinite(numbers).all():
        return readings
    # Some spellings do not sort as numbers: 2023.9 before 2023.10, 12.2022 before 01.2023, 31012023.
    if all(re.fullmatch(r"\d{4}\.(0?[1-9]|1[0-2])|(0?[1-9]|1[0-2])\.\d{4}", cell) for cell in texts(cells)):
        pairs = np.array([sorted(map(int, cell.split("."))) for cell in texts(cells)])
        if numbers.max() < 13 or {"1", "10"} <= {cell.partition(".")[2] for cell in texts(cells)}:
            return {"year and month": periods(pairs[:, 1], pairs[:, 0])}
    undated = readings["as numbers"].times is None
    if undated and names.suggests_date(name) and _are_whole(numbers) and _within(numbers, 1e4, 1e8):
        width = 8 if numbers.max() >= 1e6 else 6
        padded = (text_of(number).zfill(width) for number in numbers)
        spelled = np.array([f"{code[:2]}/{code[2:4]}/{code[4:]}" for code in padded])
        with contextlib.suppress(InputError):
            return date_readings(spelled, rows, given) | (readings if width == 6 else {})
    return readings


def in_one_unit(numbers: Floats) -> Floats:
    """Downloads that were joined may give Unix times in seconds here, and in milliseconds there."""
    with np.errstate(all="ignore"):
        units = 1000.0 ** np.floor(np.log10(numbers / _UNIX_SECONDS[0]) / 3)
        is_mixed = 1 <= units.min() < units.max() <= 1e9 and _within(numbers / units, *_UNIX_SECONDS)
    return numbers / units if is_mixed else numbers


def calendar_times(numbers: Floats, name: str) -> np.ndarray | None:
    if not np.isfinite(numbers).all():
        return None
    if _within(numbers, *_YEARS):
        is_named = not names.suggests_time(name) or names.suggests_date(name) or names.is_calendar_label(name)
        return _decimal_years(numbers) if is_named or not _are_whole(numbers) else None
    if _are_whole(numbers) and (compact := _compact_times(numbers, name)) is not None:
        return compact
    if names.suggests_date(name) and _within(numbers, *_SERIALS):
        return np.round((numbers - _SERIAL_OF_1970) * (DAY / 1000)).astype("datetime64[ms]").astype(MOMENT)
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = numbers / per_second
        are_midnights = np.all(seconds % 86_400 == 0) and np.abs(seconds).max() < _UNIX_SECONDS[1]
        if (are_midnights and seconds.any()) or _within(seconds, *_UNIX_SECONDS):
            return np.round(seconds * 1e6).astype(np.int64).view(MOMENT)
    return None


def from_fields(year: Ints, month: Ints, day: Ints) -> np.ndarray | None:
    if not (_within(year, 1, 1e4) and _within(month, 1, 13) and _within(day, 1, 32)):
        return None
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + day - 1
    return days.astype(MOMENT) if np.all(days.astype(months.dtype) == months) else None


def _compact_times(numbers: Floats, name: str) -> np.ndarray | None:
    """A year and then, two digits each, as many as there are of month, day, hour, minute and second."""
    extra = len(str(int(abs(numbers[0])))) - 4
    if not 0 < extra <= 10 or not _within(numbers / 10**extra, *_YEARS):
        return None
    year, rest = np.divmod(numbers.astype(np.int64), 10**extra)
    if extra == 1:
        return periods(year, rest, 4).times
    if extra <= 3:
        return periods(year, rest, 12 if extra == 2 and not names.suggests_time(name) else None).times
    if extra % 2:
        return None
    rest *= 10 ** (10 - extra)
    month, day, hour, minute, second = (rest // 10**place % 100 for place in (8, 6, 4, 2, 0))
    days = from_fields(year, month, day)
    if days is None or hour.max() > 24 or max(minute.max(), second.max()) > 59:
        return None
    return days + (3600 * hour + 60 * minute + second).astype("timedelta64[s]")


def _decimal_years(numbers: Floats) -> np.ndarray | None:
    years, fractions = numbers.astype(np.int64), numbers % 1
    for scale, per_year in ((100, 12), (10, 4)):  # 2023.01 to 2023.12, and 2023.1 to 2023.4
        counts = np.round(scale * fractions).astype(np.int64)
        if np.allclose(counts, scale * fractions) and _within(counts, 1, per_year + 1):
            return periods(years, counts, per_year).times
    if np.allclose(12 * fractions, np.round(12 * fractions), atol=0.05) and fractions.max() < 0.95:
        return periods(years, np.round(12 * fractions).astype(np.int64) + 1, 12).times
    start, end = ((years + later - 1970).astype("datetime64[Y]").astype(MOMENT) for later in (0, 1))
    return start + (end - start) * fractions


def _within(numbers: np.ndarray, low: float, high: float) -> bool:
    return bool(low <= numbers.min() and numbers.max() < high)


def _are_whole(numbers: Floats) -> bool:
    return bool(np.all(numbers % 1 == 0))
