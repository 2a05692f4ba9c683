"""The names of months, weekdays and periods."""

import re
import unicodedata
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


@lru_cache(maxsize=1024)
def month_named(word: str) -> int | None:
    """From 1, for a month's name or its first three or more letters."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", word.lower()))
    for language in _MONTHS if len(plain) >= 3 else ():
        for month, name in enumerate(language.split(), start=1):
            if name.startswith(plain):
                return month
    return None
