"""Dates in any usual spelling. They are read only to put the rows in time order."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.errors import InputError

_MONTH_STEMS = (  # English, German, French, Spanish, Italian, Portuguese and Dutch
    "jan|ene|gen", "feb|fev", "mar|mrz|maer|mrt|maart", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?:^|[ ,T]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]\.?m\.?)?"
    r" ?(?:([-+])(\d\d):?(\d\d)|[a-z]{1,4})?$",
    re.IGNORECASE,
)
_ALL_DIGITS = re.compile(r"(\d{1,4})(?:[-/. ]|\. |年|년 ?)(\d{1,2})(?:[-/. ]|\. |月|월 ?)(\d{1,4})[.日일]?")
_YEAR_AND_PERIOD = re.compile(
    r"(\d{4})(?:[-/]|[- ]?[QMW]|年)(\d{1,2})月?|Q?(\d{1,2})[-/ ](\d{4})", re.IGNORECASE
)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_REMEDY = "or set data.order to oldest-first or newest-first."


def looks_like_date(cell: str) -> bool:
    return not cell.isdigit() and any(_seconds(cell, order) is not None for order in _ORDERS)


def date_readings(cells: Sequence[str], rows: Sequence[int], given: str | None) -> dict[str, Floats]:
    """The cells as seconds, under each order of day, month and year that fits them all."""
    readings, furthest = {}, 0
    for order in [given] if given else _ORDERS:
        seconds = []
        for cell in cells:
            if (value := _seconds(cell, order)) is None:
                break
            seconds.append(value)
        furthest = max(furthest, len(seconds))
        if len(seconds) == len(cells):
            readings[_ORDERS[order]] = np.array(seconds)
            if all(cell[:4].isdigit() for cell in cells):  # the year leads, so the order plays no part
                break
    if not readings:
        raise InputError(
            f"row {rows[furthest]}: '{cells[furthest][:40]}' is not a date like the "
            f"others. Correct it, {_REMEDY}"
        )
    return readings


def time_order(readings: dict[str, Floats]) -> tuple[Ints, str]:
    """The rows' indices from oldest to newest, and a note on what was done."""
    orders = {name: _ordering(times) for name, times in readings.items()}
    # A reading under which the file is in order is far more likely than one that shuffles it.
    plausible = {name: order for name, order in orders.items() if order[1] != "sorted by date"} or orders
    name, (indices, note) = next(iter(plausible.items()))
    if any(not np.array_equal(indices, other) for other, _ in plausible.values()):
        raise InputError(
            f"its dates could be {' or '.join(plausible)}. Set data.dates to dmy, mdy or ymd, {_REMEDY}"
        )
    repeats = indices.size - np.unique(readings[name]).size
    if repeats and note == "sorted by date":
        raise InputError(
            f"its dates are out of order and {repeats:,} repeat, as if it held "
            f"several series. Keep one, {_REMEDY}"
        )
    if repeats == indices.size - 1 > 0 or (repeats > indices.size / 10 and note != "oldest first"):
        raise InputError(
            f"{repeats:,} of its dates repeat, so they do not settle the rows' order. Add times, {_REMEDY}"
        )
    if len(plausible) < len(orders):
        note += f" (dates read {name})"
    return indices, note + (f", {repeats:,} repeated dates" if repeats else "")


def _ordering(times: Floats) -> tuple[Ints, str]:
    steps = np.diff(times)
    if np.all(steps >= 0):
        return np.arange(times.size), "oldest first"
    if np.all(steps <= 0):
        return np.arange(times.size)[::-1], "newest first, so reversed"
    return np.argsort(times, kind="stable"), "sorted by date"


def _seconds(cell: str, order: str) -> float | None:
    try:
        if cell[4:5] == "-" and cell[7:8] == "-" and cell[-1].isdigit():
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        pass
    clock = _CLOCK.search(cell) if len(cell) < 60 else None
    day = cell[: clock.start()] if clock else cell
    if not day or len(day) >= 60:
        return _clock_seconds(clock) if clock else None
    if period := _YEAR_AND_PERIOD.fullmatch(day):
        return 366 * 86400 * (int(period[1] or period[4]) + int(period[2] or period[3]) / 54)
    try:
        year, month, day_of_month = _calendar_fields(day, order)
        return datetime(year, month, day_of_month, tzinfo=UTC).timestamp() + (
            _clock_seconds(clock) if clock else 0
        )
    except (ValueError, OverflowError):
        return None


def _clock_seconds(clock: re.Match[str]) -> float:
    hour, minute, second, half, sign, zone_hour, zone_minute = clock.groups()
    hours = int(hour) % 12 + 12 * (half[0] in "pP") if half else int(hour)
    zone = int(f"{sign}1") * (60 * int(zone_hour) + int(zone_minute)) if sign else 0
    return 60 * (60 * hours + int(minute) - zone) + float((second or "0").replace(",", "."))


def _calendar_fields(text: str, order: str) -> tuple[int, int, int]:
    """Year, month and day; ValueError if the text is not a date."""
    if digits := _ALL_DIGITS.fullmatch(text):
        fields = dict(zip("ymd" if len(digits[1]) == 4 else order, digits.groups(), strict=True))
        return _full_year(fields["y"]), int(fields["m"]), int(fields["d"])

    plain = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()
    words, numbers = re.findall("[a-z]{3,}", plain), re.findall(r"\d+", plain)
    months = [at for word in words for at, stems in enumerate(_MONTH_STEMS, start=1) if re.match(stems, word)]
    if not months or len(words) > 2 or len(numbers) not in (1, 2):
        raise ValueError(text)
    year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _full_year(year), months[-1], int(day[0]) if day else 1


def _full_year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    if len(digits) == 4:
        return int(digits)
    latest = datetime.now(UTC).year + 10
    return latest - (latest - int(digits)) % 100
