from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import DATES, DAYS, OTHERS, PRICES, RETURNS, SIZE, doubts, read, returns, table

from abcstable.errors import InputError

HOURS = [DAYS[0] + timedelta(hours=7 * at, minutes=at, seconds=at) for at in range(SIZE)]
WEEKS = [datetime(2020, 6, 1) + timedelta(weeks=at) for at in range(SIZE)]
MONTHS = [datetime(2019 + at // 12, at % 12 + 1, 1) for at in range(SIZE)]
QUARTERS = [datetime(1995 + at // 4, at % 4 * 3 + 1, 1) for at in range(SIZE)]
YEARS = [datetime(1950 + at, 1, 1) for at in range(SIZE)]


def spell(moment, form):
    unix = int(moment.replace(tzinfo=UTC).timestamp())
    quarter = (moment.month + 2) // 3
    return moment.strftime(form).format(
        t=moment,
        q=quarter,
        roman=["I", "II", "III", "IV"][quarter - 1],
        unix=unix,
        serial=unix // 86400 + 25569,
        decimal=moment.year + (moment.month - 1) / 12,
        reiwa=moment.year - 2018,
        taiwan=moment.year - 1911,
    )


FORMS = [
    (DAYS, "", "%Y- %m- %d|%Y / %m / %d|%d. %m. %Y|%Y. %m. %d.|%Y_%m_%d|%a %d/%m/%Y|%Y-%m-%d (%a)|%Y%m%d"),
    (DAYS, "", "%Y年{t.month}月{t.day}日|%Y년 {t.month}월 {t.day}일|%Y/%m/%d(月)|令和{reiwa}年%m月%d日"),
    (
        DAYS,
        "",
        "{taiwan}/%m/%d|%d%b%Y|%y-%b-%d|%dth of %B %Y|%G-W%V-%u|%Y-%j|%Y%j|{unix}000|/Date({unix}000)/",
    ),
    (DAYS, "Date", "{serial}|%d%m%Y|%m%d%Y"),
    (DAYS, "tradeDate", "{serial}|%Y%m%d"),
    (HOURS, "", "{unix}|{unix}000|{unix}000000|{unix}000000000|{unix}.0|%Y%m%d%H%M%S|%Y%m%dT%H%M%SZ"),
    (HOURS, "", "%Y%m%d %H%M%S|%Y%m%d-%H:%M:%S.000|%Y-%m-%d_%H-%M-%S|%a %b %d %H:%M:%S UTC %Y"),
    (HOURS, "", "%d/%b/%Y:%H:%M:%S +0000|%d%b%Y:%H:%M:%S|%m/%d/%Y %I:%M:%S %p|%H:%M:%S %d.%m.%Y"),
    (HOURS, "", "%Y年%m月%d日 %H時%M分%S秒|%Y-%m-%d %H:%M:%S UTC|%a %b %d %Y %H:%M:%S GMT+0000 (UTC)"),
    (HOURS, "x", "{unix}|%Y-%m-%dT%H:%M:%S.000Z|%Y.%m.%d %H:%M:%S"),
    (WEEKS, "", "%G-W%V|%GW%V|Week %V %G|KW %V/%G|%G-%V|%Y-%m-%d/2030-01-01"),
    (WEEKS, "week", "%G%V"),
    (MONTHS, "", "%Y%m|%Y-%m|%YM%m|%m/%Y|%b-%y|%B %Y|%Y %b|%Y年{t.month}月|%Y년 %m월|%d/%m/%Y|%m/%d/%Y"),
    (MONTHS, "", "{decimal:.3f}"),
    (MONTHS, "Date", "%Y.%m|%Y.{t.month}|%m.%Y"),
    (QUARTERS, "", "%YQ{q}|%Y-Q{q}|%Y q{q}|Q{q} %Y|Q{q}-%y|Q{q}'%y|{q}Q%y|{q}Q %Y|%yQ{q}|%Y:{q}|%Y-{roman}"),
    (QUARTERS, "", "T{q} %Y|{q}. Quartal %Y|%Y年第{q}季度|%Y년 {q}분기|FY%Y Q{q}|%Y{q}|{decimal}|%Y Qtr {q}"),
    (YEARS, "", "%Y|FY%Y|%Y年"),
]
SPELLINGS = [(moments, name, form) for moments, name, forms in FORMS for form in forms.split("|")]


@pytest.mark.parametrize(("moments", "name", "form"), SPELLINGS, ids=[form for *_, form in SPELLINGS])
def test_newest_first_is_turned_round_and_dated(moments, name, form):
    cells = [spell(moment, form) for moment in moments]
    series = returns(table(f"{name};close", cells, PRICES, step=-1, separator=";"))
    assert (series.values.tolist(), series.checks, series.order_doubt) == (RETURNS, (), "")
    assert series.source.times.tolist() == moments[1:]


def spelled(moments, *forms):
    return [[spell(moment, form) for moment in moments] for form in forms]


SPLIT = {
    "date,time": spelled(HOURS, "%d.%m.%Y", "%H:%M"),
    "time,date": spelled(HOURS, "%I:%M %p", "%Y-%m-%d"),
    "<DATE>,<TIME>": spelled(HOURS, "%Y%m%d", "%H%M%S"),
    "day,clock": spelled(HOURS, "%Y%m%d", "%H:%M:%S"),
    "date,hour": spelled(HOURS, "%Y-%m-%d", "{t.hour}"),
    "Year,Month": spelled(MONTHS, "%Y", "%B"),
    "Year,Period": spelled(MONTHS, "%Y", "M%m"),
    "Jahr,Quartal": spelled(QUARTERS, "%Y", "Q{q}"),
    "yr,mo,dy": spelled(DAYS, "%Y", "%m", "%d"),
    "downloaded,date": [["2025-01-01"] * SIZE, DATES],
    "clock": spelled(HOURS, "%H:%M"),
    "no year": spelled(DAYS, "%b %d"),
    "month": spelled(MONTHS, "%b"),
    "step": [range(SIZE)],
    "t": [np.arange(SIZE) / 8],
    "Time (s)": [np.arange(SIZE) ** 1.5],
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("header", SPLIT)
def test_times_in_parts_and_counters(header, step):
    series = returns(table(f"{header},close", *SPLIT[header], PRICES, step=step))
    assert (series.values.tolist(), series.checks) == (RETURNS, ())


UNREADABLE = {
    "when": [f"visit {at}" for at in range(SIZE)],
    "päivä": [f"{day.day}. kuuta {day.year}" for day in DAYS],
    "label": [f"D+{at}" for at in range(SIZE)],
    "md": spelled(DAYS, "%m/%d")[0],
    "": range(SIZE),
    "trade_id": np.cumsum(np.arange(SIZE) % 3 + 1),
}


@pytest.mark.parametrize("name", UNREADABLE)
def test_a_time_that_cannot_be_read_is_a_doubt(name):
    content = table(f"{name},close", UNREADABLE[name], PRICES, step=-1)
    assert doubts(returns(content)) == ["time-order"]
    settled = returns(content, order="newest-first")
    assert (settled.values.tolist(), settled.checks, settled.order_doubt) == (RETURNS, (), "")
    plain = read(content, column="close")
    assert not plain.checks
    assert "may give the time" in plain.order_doubt


LABELS = {
    "sample": [f"S{at:03}" for at in range(SIZE)],
    "code": [f"X{at * 7919 % 1000}" for at in range(SIZE)],
    "shop": [f"Market {at * 37 % 90 + 10}" for at in range(SIZE)],
    "day": spelled(DAYS, "%A")[0],
    "side": ["buy", "sell", "sell"] * (SIZE // 3),
    "volume": [1_600_000_000 + at * 7919 % 1000 for at in range(SIZE)],
    "open": [round(price + 900) for price in PRICES],
    "days to expiry": ["soon"] * SIZE,
}


@pytest.mark.parametrize("name", LABELS)
def test_plain_labels_raise_no_alarm(name):
    series = returns(table(f"{name},close", LABELS[name], PRICES))
    assert (series.values.tolist(), series.checks, series.order_doubt) == (RETURNS, (), "")
    assert series.source.times is None


@pytest.mark.parametrize("step", [1, -1])
def test_ticks_keep_their_sequence_within_a_second(step):
    seconds = [1_700_000_000 + 2 * at // 3 for at in range(SIZE)]
    written = list(range(SIZE))
    written[20], written[21] = 21, 20
    columns = ([column[at] for at in written] for column in (seconds, PRICES))
    series = returns(table("timestamp,close", *columns, step=step))
    assert (series.values.tolist(), series.checks) == (RETURNS, ())
    assert "2 rows out of order" in series.description


def test_a_stretch_that_comes_twice_is_not_sorted_in():
    minutes = np.datetime64("2023-10-29T00:00") + np.r_[0:300, 290:600]
    with pytest.raises(InputError, match="out of order and 10 repeat"):
        returns(table("time,close", minutes, np.resize(PRICES, minutes.size)))


def test_the_fitted_column_is_not_its_own_time():
    assert read(table("time,size", PRICES, OTHERS), column="time").values.tolist() == PRICES


def test_tables_side_by_side_have_their_own_dates():
    content = table("Date,open,Date.1,close", DATES, OTHERS, DATES[::-1], PRICES[::-1])
    assert returns(content).values.tolist() == RETURNS


def test_rows_and_times_when_the_order_is_set():
    source = returns(table("date,close", DATES, PRICES, step=-1), order="newest-first").source
    assert (source.rows.tolist(), source.times.tolist()) == (list(range(SIZE, 1, -1)), DAYS[1:])


def test_dates_that_cannot_settle_the_order_without_a_transform():
    series = read(table("date,x", [*DATES[:30], *DATES[:30]], PRICES))
    assert (series.values.tolist(), series.checks) == (PRICES, ())
    assert "30 repeat" in series.order_doubt


@given(
    st.lists(st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)), min_size=12, max_size=20, unique=True),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f", "%d %b %Y %H:%M:%S.%f", "%Y/%m/%d %I:%M:%S.%f %p"]),
    st.sampled_from([("", 0), ("Z", 0), ("+05:30", 330), ("-08:00", -480)]),
)
def test_any_moments_are_sorted(moments, form, zone):
    cells = [(moment + timedelta(minutes=zone[1])).strftime(form) + zone[0] for moment in moments]
    series = read(table("at,x", cells, PRICES[: len(cells)]))
    assert series.source.times.tolist() == sorted(moments)
    assert series.values.tolist() == [price for _, price in sorted(zip(moments, PRICES, strict=False))]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "rows",
    [
        [*range(40), *range(25, SIZE)],
        [*range(SIZE), SIZE - 1],
        [*range(SIZE)] * 2,
        sorted([*range(SIZE)] * 3),
    ],
    ids=["an overlap", "the last row", "the whole file", "every row"],
)
def test_rows_that_come_twice_count_once(rows, step):
    series = returns(table("date,close", [DATES[at] for at in rows], [PRICES[at] for at in rows], step=step))
    assert series.values.tolist() == RETURNS
    assert f"{len(rows) - SIZE} rows that came twice" in series.description
    assert series.source.times.astype("datetime64[D]").astype(str).tolist() == DATES[1:]


def test_an_overlap_in_seconds_and_in_milliseconds():
    seconds = [1_609_459_200 + 3600 * hour for hour in range(SIZE)]
    times = [*seconds[:40], *(1000 * second for second in seconds[30:])]
    assert returns(table("unix,close", times, PRICES[:40] + PRICES[30:], step=-1)).values.tolist() == RETURNS


def test_an_overlap_that_disagrees_is_refused():
    with pytest.raises(InputError, match="rows 41 and 51 give one time two values"):
        returns(table("date,close", DATES[:40] + DATES[30:], [*PRICES[:39], 900, *PRICES[30:]]))


def test_trades_that_share_a_second_and_a_price_all_count():
    seconds = np.repeat(np.cumsum(np.random.default_rng(0).integers(1, 30, SIZE)), [2, 1, 1] * 20)
    prices = np.repeat(PRICES, [2, 1, 1] * 20)
    assert returns(table("timestamp,close", 1_609_459_200 + seconds, prices)).values.size == prices.size - 1
