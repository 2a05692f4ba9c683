"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, permutations

from abcstable.data.values.dates import WEEKDAY

_DATE = (
    r"(?!update|candidate|validate|mandate)[a-z]*date|dates|datetime|timestamp|datum|fecha|dato|tarih|"
    r"tanggal|дата|ts|dt|caldt|epoch|unix|unixtime|y+m+d*|yearmonth|\w*(日付|日時|日期|年月日?|날짜|일자|일시)"
)
_TIME = (
    r"when|times?|timestep|timepoint|zeit|uhrzeit|tijd|tid|temps|tiempo|tempo|hora|heure|время|elapsed|"
    r"period|periode|periodo|período|période|frames?|step|tick|iteration|m?jd|doy|secs|seconds|minutes|"
    r"hours|days|millis|\w*(時刻|時間|时间|期間|시간|시각)"
)
_PARTS = {  # coarsest first
    "year": r"years?|yr|yyyy|jahr|année|annee|año|ano|anno|jaar|år|rok|год|年|年度|年份|년|연도|년도",
    "quarter": r"quarter|qtr|quartal|trimestre|季度|四半期|분기",
    "month": r"month|mon|mo|mm|monat|mois|mes|mês|mese|maand|месяц|月|月份|월",
    "week": r"week|wk|woche|kw|semaine|semana|週|周|주",
    "day": r"day|dd|dy|doy|tag|jour|día|dia|giorno|dag|день|日|일",
    "hour": r"hour|hr|hh|stunde|時|时|시",
    "minute": r"minute|分|분",
    "second": r"second|sec|秒|초",
}
_ANY_PART = "|".join(f"(?P<{part}>{pattern})" for part, pattern in _PARTS.items())
_WEEKDAY = r"weekday|dow|dayofweek|wochentag|season|曜日|星期|요일"
_SERIES = (
    r"symbol|sym|ticker|isin|cusip|permno|gvkey|secid|ric|stock|asset|instrument|security|pair|coin|"
    r"company|firm|fund|country|series|track|trackid|trajectory|traj|particle|station|sensor|device|subject|"
    r"animal|銘柄\w*|\w*代码|종목\w*"
)
_COUNTDOWN = {"to", "until", "left", "remaining", "ago", "per", "lag", "duration"}
_AGE = r"ages?|alter|edad|âge"
_GEOLOGICAL = r"ka|kyrs?|ky|ma|myrs?|ga|gyr"  # thousands of years and more
_BEFORE = r"(cal|[km]?y(ea)?r?s?|[km]a)?bp|ago|bce?|before|[km]ya"
_MOST_PARTS = 4

CALENDAR_PARTS = tuple(_PARTS)


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_made_of(name: str, parts: Sequence[str]) -> bool:
    """Whether it joins several of the parts, as "BBB Close" and "Close_BBB" do."""
    wanted, *words = (re.findall(r"[^\W_]+", folded(text)) for text in (name, *parts[:_MOST_PARTS]))
    orders = (order for count in range(2, len(words) + 1) for order in permutations(words, count))
    return bool(wanted) and any([*chain(*order)] == wanted for order in orders)


def is_plainly_time(name: str) -> bool:
    """So plainly that the column gives the order, whatever numbers it holds."""
    pattern = r"(.*[ _])?(date|datum|fecha|datetime|timestamp|year|epoch|unix)|(open[ _])?time|frame"
    return bool(re.fullmatch(pattern, folded(name)))


def suggests_date(name: str) -> bool:
    return _has_word(name, _DATE) or calendar_part(name) == "day"


def suggests_time(name: str) -> bool:
    words = _words(name)
    if _COUNTDOWN.intersection(words):
        return False
    return (
        words[:1] == ["t"]
        or words[-1:] == ["t"]
        or _has_word(name, "|".join([_DATE, _TIME, *_PARTS.values()]))
    )


def is_age(name: str) -> bool:
    """A person's rises with time, and a sample's falls."""
    return _has_word(name, _AGE)


def counts_backwards(name: str) -> bool:
    """As Age_BP, age (yr b2k), Time (ka) and years_ago do. A spread in bp does not."""
    is_before = _has_word(name, _BEFORE) or "b2k" in folded(name)
    if is_age(name):
        return is_before or _has_word(name, _GEOLOGICAL)
    is_time = _has_word(name, "|".join([_DATE, _TIME, *_PARTS.values(), "yrs|months|weeks|cal"]))
    is_span = _has_word(name, r"kyrs?|myrs?|[km]ya|(cal|[km]?y(ea)?r?s?|[km]a)bp")
    if is_before:
        return is_time or is_span or _has_word(name, _GEOLOGICAL)
    return _has_word(name, "[km]ya") or (_has_word(name, "times?") and _has_word(name, "ka|ma|ga"))


def calendar_part(name: str) -> str | None:
    found = re.fullmatch(_ANY_PART, folded(name))
    return found.lastgroup if found else None


def is_calendar_label(name: str) -> bool:
    return _has_word(name, "|".join([_WEEKDAY, *_PARTS.values()]))


def is_weekday_label(name: str, cells: list[str]) -> bool:
    return _has_word(name, _WEEKDAY) or all(re.fullmatch(WEEKDAY, cell.lower()) for cell in cells)


def may_divide_a_date(name: str) -> bool:
    return suggests_time(name) and calendar_part(name) != "year"


def suggests_row_number(name: str) -> bool:
    return bool(re.fullmatch(r"|#|rownames?|row|index|idx|id|no\.?|nr\.?|obs|unnamed: 0", folded(name)))


def stem(name: str) -> str:
    """The same for Date, Date.1 and date_2."""
    return " ".join(_words(name))


def suggests_price(name: str) -> bool:
    return _has_word(name, r"prices?|close|open|high|low|last|bid|ask|nav|px|prc|kurs|\w*kurs|cours|precio")


def suggests_series(name: str) -> bool:
    return folded(name) in ("id", "unique_id") or _has_word(name, _SERIES)


def _has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(name))


@lru_cache(maxsize=64)
def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
