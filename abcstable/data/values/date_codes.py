"""Dates written as numbers: 20230102, 202301, Unix times, spreadsheet serials and decimal years."""

import contextlib
import re

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.values import names
from abcstable.data.values.date_columns import MOMENT, Reading, Readings, date_readings, is_monotone, periods
from abcstable.data.values.dates import DAY
from abcstable.data.values.grid import Cells, text_of, texts
from abcstable.errors import InputError

_YEARS = (1700, 2200)
_UNIX_SECONDS = (1e8, 4.2e9)  # 1973 to 2103
_SERIALS = (10_000, 80_000)  # 1927 to 2119
_SERIAL_OF_1970, _FIRST_LIKELY_SERIAL = 25_569, 20_000
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?")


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
