"""One date or time in any usual spelling, as microseconds since 1970; in UTC if it has an offset."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

_MONTHS = (  # an abbreviation belongs to the first language that has it
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber maerz - - - - - - - - -",
    "- - mrz - - - - - - - - -",
    "- - mrt - - - - - - - - -",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "- - - - - - - - setiembre - - -",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari maret april maj juni juli augusti september oktober november desember",
    "- - marts - - - - agustus - - - -",
    "ocak subat mart nisan mayıs haziran temmuz agustos eylul ekim kasım aralık",
    "styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik listopad grudzien",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada grudnia",
    "январь февраль март апрель маи июнь июль август сентябрь октябрь ноябрь декабрь",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
)
WEEKDAY = (
    r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so|"
    r"(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|(?:lun|mar|mercre|jeu|vendre|same)di|dimanche|"
    r"(?:星期|周|週)\w|\w曜日?|\w요일"
)
PERIODS = {  # how many there are in a year
    2: r"h|hy|s|half|sem|semester",
    4: r"q|qtr|quarter|quartal|t|trim|trimestre|k|kv|кв|квартал|季度?|四半期|분기",
    12: r"m|month|月|월",
    53: r"w|wk|week|kw|cw|woche|週|周|주차?",
}

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
NO_YEAR = "dm"  # reads "Jan 12" as a day, and not as January 2012
YEAR_BEFORE_NAME = "ynd"  # reads "23-Jan-02" as a day of 2023
DAY = 86_400_000_000

# Is 2023-04 a month, a quarter or a week? Only its whole column can tell.
YEAR_AND_COUNT = re.compile(
    r"(?P<year>\d{4}) ?[-/] ?(?P<count>\d{1,2})|(?P<count2>\d{1,2}) ?[-/ ] ?(?P<year2>\d{4})|"
    r"(?P<year3>(?:19|20)\d\d)[-/: ] ?(?P<count3>\d{1,3}|(?:19|20)\d\d)"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST = 80
_NO_DAY = "?"  # stands for the day of a cell whose clock is impossible, so that the cell is no date
_USUAL = re.compile(r"(\d+[-/.]\d+[-/.]\d+) (\d\d?):(\d\d)(?::(\d\d))?")  # spared the slower patterns
_HALF_DAY = r"[ap]\.? ?m(?:\b|(?=z\b))\.?|午前|午後|上午|下午|오전|오후"
_ZONE = (
    r"(?: ?(?:z|utc|gmt|uhr|[a-z]{1,3}[tz]|msk|hrs?|h)\b)?"
    r"(?: ?(?P<sign>[-+])(?P<zone>\d{4}|\d\d?(?::\d\d)?)\b)?"
    r"(?: ?\[?[a-z]+/[a-z_]+\]?| [a-z]{1,4}$)?"
)
_CLOCKS = (
    rf"(?:(?P<before>{_HALF_DAY}) ?)?(?:^|(?<![\d:])|(?<=\d{{4}}:))"
    r"(?P<hour>\d\d?) ?[:h時时点시] ?(?P<minute>\d\d?)(?!\d)[分분]?"
    rf"(?:[: ]?(?<!\d)(?<!\d )(?P<second>\d\d?(?:[.,:]\d+)?)[秒초]?)? ?(?P<after>{_HALF_DAY})?{_ZONE}",
    r"(?<=\d\d)[t_ -](?P<hour>\d\d)(?P<mark>[-._]?)(?P<minute>\d\d)"
    rf"(?:(?P=mark)(?P<second>\d\d)\.?(?P<fraction>\d*))?{_ZONE}$",
    rf"(?P<before>{_HALF_DAY})? ?(?<!\d)(?P<hour>\d\d?)[ -]?(?:(?P<after>{_HALF_DAY})|[h時时点시])$",
)
_BETWEEN = r"(?: ?[-/._年년月월] ?| )"
_ALL_DIGITS = rf"(\d{{1,4}}){_BETWEEN}(\d{{1,2}}){_BETWEEN}(\d{{1,4}}) ?(?:[.日일号]|г\.?)?"
_COMPACT = r"((?:18|19|20)\d\d)(\d\d)(\d\d)"
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "民國": 1911, "民国": 1911}
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4", "一": "1", "二": "2", "三": "3", "四": "4"}
_UNIT, _GAP = rf"(?P<unit>{'|'.join(PERIODS.values())})\.?", r"[-/:.,_' ]*"
_YEAR = r"(?:[fc]y ?)?(?P<year>\d{4}|(?<!\d)\d\d)[年년]?"
_COUNT = r"第?(?P<count>\d\d?|iv|i{1,3}|[一二三四])(?:st|nd|rd|th|er|e|º|o|\.)?"
_PERIOD_FORMS = (
    rf"(?=\D*\d{{4}}){_YEAR}{_GAP}{_UNIT} ?{_COUNT}(?:-?(?P<weekday>[1-7]))?",
    rf"(?=\D*\d{{4}}){_YEAR}{_GAP}{_COUNT} ?{_UNIT}",
    rf"{_UNIT} ?{_COUNT}(?:{_GAP}| of )(?<!\d){_YEAR}",
    rf"(?=\d\d\D){_YEAR}{_GAP}(?P<unit>q)(?P<count>\d)",
    rf"{_COUNT} ?{_UNIT}(?:{_GAP}| of ){_YEAR}",
    rf"(?=\d{{4}}){_YEAR}{_GAP}(?P<count>iv|i{{1,3}}|[1-4](?=/4))(?:/4)?",
    rf"(?P<unit>q)(?P<count>\d){_YEAR}",
)


@lru_cache(maxsize=1024)
def month_named(word: str) -> int | None:
    """From 1, for a month's name or its first three or more letters."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", word.lower()))
    for language in _MONTHS if len(plain) >= 3 else ():
        for month, name in enumerate(language.split(), start=1):
            if name.startswith(plain):
                return month
    return None


def looks_like_date(cell: str) -> bool:
    if cell.isdigit() or len(cell) > _LONGEST or not re.search(r"\d", cell):
        return False
    readable = (microseconds(cell, order) is not None for order in (*ORDERS, NO_YEAR))
    return bool(YEAR_AND_COUNT.fullmatch(cell)) or any(readable)


def is_clock(cell: str) -> bool:
    """A time of day with no date."""
    day, clock = _day_and_clock(cell)
    return not day and clock is not None


def microseconds(cell: str, order: str) -> int | None:
    """`order` settles which of three numbers is the day, unless the year leads."""
    try:
        if cell[4:5] == "-" and cell[7:8] == "-" and cell[-1].isdigit():
            moment = datetime.fromisoformat(cell)
            return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
    except ValueError:
        pass
    if len(cell) > _LONGEST:
        return None
    if cell.startswith("/") and (
        stamp := re.fullmatch(r"/Date\((-?\d{1,14})([-+]\d{4})?\)/", cell)
    ):  # from .NET
        return 1000 * int(stamp[1])
    day, clock = _day_and_clock(cell)
    if not day:
        return clock
    midnight = _midnight(day, order)
    return None if midnight is None else midnight + (clock or 0)


@lru_cache(maxsize=4)  # a cell is tried in each order
def _day_and_clock(cell: str) -> tuple[str, int | None]:
    if usual := _USUAL.fullmatch(cell):
        hours, minutes, seconds = int(usual[2]), int(usual[3]), int(usual[4] or 0)
        if not _is_time(hours, minutes, seconds, is_dated=True):
            return _NO_DAY, None
        return usual[1], 1_000_000 * (3600 * hours + 60 * minutes + seconds)
    text = cell.lower()
    if not text.isascii():
        text = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", text))
    text = " ".join(re.sub(r"\([^\d)]*\)", " ", text).split()).strip("'\"=[]#")
    for at, pattern in enumerate(_CLOCKS):
        found = re.search(pattern, text)
        # Without its colon, a clock is only a clock after a whole date.
        if found and (at != 1 or re.fullmatch(f"{_COMPACT}|{_ALL_DIGITS}", text[: found.start()])):
            before = re.sub(r"(?<=\d)[td]$|\b(at|um|à)$", "", text[: found.start()].strip(" ,_:@-"))
            day = f"{before} {text[found.end() :]}".strip(" ,")
            clock = _clock(found.groupdict(), is_dated=bool(day))
            return _NO_DAY if clock is None else day, clock
    return text, None


def _is_time(hours: int, minutes: int, seconds: float, *, is_dated: bool) -> bool:
    """A timetable's day runs on past 24:00, a stopwatch's hours have no end, and there are leap seconds."""
    return minutes < 60 and seconds < 61 and (hours < 48 or not is_dated)


def _clock(parts: dict[str, str | None], *, is_dated: bool) -> int | None:
    hours, offset = int(parts["hour"] or 0), 0
    if half := parts.get("before") or parts.get("after"):
        hours = hours % 12 + 12 * (half[0] == "p" or half in ("午後", "下午", "오후"))
    if zone := (parts.get("zone") or "").replace(":", ""):
        minutes = 60 * int(zone) if len(zone) <= 2 else 60 * int(zone[:-2]) + int(zone[-2:])
        offset = -minutes if parts["sign"] == "-" else minutes
    seconds = float(re.sub("[,:]", ".", parts.get("second") or "0")) + float(
        f"0.{parts.get('fraction') or 0}"
    )
    if not _is_time(hours, minute := int(parts.get("minute") or 0), seconds, is_dated=is_dated):
        return None
    return 60_000_000 * (60 * hours + minute - offset) + round(seconds * 1e6)


@lru_cache(maxsize=4096)  # ticks repeat their day
def _midnight(text: str, order: str) -> int | None:
    text = re.sub(rf"^(?:{WEEKDAY})\b[., ]*|[, ]+(?:{WEEKDAY})\.?$", "", text)
    text = re.sub(rf"^({'|'.join(_ERAS)}) ?(\d+|元)", lambda era: _western_year(*era.groups()), text)
    if span := re.fullmatch(r"(.{8,}?)(?:/(?=\d{4}-)| - | to | ?~ ?).{8,}", text):
        text = span[1]
    try:
        return DAY * ((_period(text) or _day(text, order)) - _EPOCH.date()).days
    except (ValueError, OverflowError):
        return None


def _western_year(era: str, year: str) -> str:
    return str(_ERAS[era] + (1 if year == "元" else int(year)))


def _period(text: str) -> date | None:
    """The first day of a year, half, quarter, month or ISO week."""
    if year_alone := re.fullmatch(r"[fc]y ?(\d{4}|\d\d)|(\d{4})(?:年度?|년)", text):
        return date(_full_year(year_alone[1] or year_alone[2]), 1, 1)
    found = next(filter(None, (re.fullmatch(form, text) for form in _PERIOD_FORMS)), None)
    if not found:
        return None
    parts = found.groupdict()
    unit = parts.get("unit") or "q"
    if len(parts["year"]) == 2 and unit not in ("q", "h"):  # "S1-10" and "T2 15" are labels
        return None
    year, count = _full_year(parts["year"]), int(_ROMAN.get(parts["count"], parts["count"]))
    per_year = next(number for number, names in PERIODS.items() if re.fullmatch(names, unit))
    if per_year > 12:
        return date.fromisocalendar(year, 1, int(parts.get("weekday") or 1)) + timedelta(weeks=count - 1)
    return date(year, (count - 1) * 12 // per_year + 1, 1)


def _day(text: str, order: str) -> date:
    """ValueError if the text is not a date."""
    if order in ORDERS and (digits := re.fullmatch(_ALL_DIGITS, text) or re.fullmatch(_COMPACT, text)):
        year_leads = len(digits[1]) > 2 or re.search("[年년]", text)
        fields = dict(zip("ymd" if year_leads else order, digits.groups(), strict=True))
        in_taiwan = len(digits[1]) == 3 and 100 <= int(digits[1]) < 130
        year = _ERAS["民國"] + int(digits[1]) if in_taiwan else _full_year(fields["y"])
        return date(year, int(fields["m"]), int(fields["d"]))
    if monthly := re.fullmatch(r"(\d{4})[-/](\d\d?)|(\d{4})\. ?(\d\d?)\.", text):
        return date(int(monthly[1] or monthly[3]), int(monthly[2] or monthly[4]), 1)
    if order == NO_YEAR and (daily := re.fullmatch(r"(\d\d?)[月월] ?(\d\d?)[日일]", text)):
        return date(2000, int(daily[1]), int(daily[2]))

    words = [word for word in re.findall(r"[^\W\d_]{3,}", text) if word not in ("del", "the", "года")]
    months, numbers = list(filter(None, map(month_named, words))), re.findall(r"\d+", text)
    if not months or len(words) > 2 or len(numbers) not in ((1,) if order == NO_YEAR else (1, 2)):
        raise ValueError(text)
    if order == NO_YEAR:
        return date(2000, months[-1], int(numbers[0]))  # a leap year
    year_digits, *day = numbers if len(numbers[0]) == 4 or order == YEAR_BEFORE_NAME else numbers[::-1]
    return date(_full_year(year_digits), months[-1], int(day[0]) if day else 1)


def _full_year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    if len(digits) == 4:
        return int(digits)
    latest = datetime.now(UTC).year + 10
    return latest - (latest - int(digits)) % 100
