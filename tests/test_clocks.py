"""Times of day: clocks that go back, clocks that cannot be, and clocks with no name of their own."""

from datetime import datetime, timedelta

import pytest
from helpers import ROOT
from reading import DATES, OTHERS, PRICES, RETURNS, SIZE, read, returns, table

from abcstable.errors import InputError

FAULTS = ROOT / "tests/faults"


def test_a_rising_series_still_rises_when_the_clocks_go_back():
    assert read((FAULTS / "clocks_go_back.csv").read_bytes(), transform="diff").values.min() > 0


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("minutes", [7, 15])
@pytest.mark.parametrize(
    ("header", "form", "zones", "hours"),
    [
        ("time", "%Y-%m-%d %H:%M:%S {}", ("CEST", "CET"), 1),
        ("time", "%m/%d/%Y %I:%M\u202f%p\xa0{}", ("PDT", "PST"), 1),
        ("time", "%a %b %d %H:%M:%S {} %Y", ("BST", "GMT"), 1),
        ("time", "%Y-%m-%d %H:%M ({})", ("EST", "PST"), 3),
        ("date,time", "%Y-%m-%d,%H:%M {}", ("MESZ", "MEZ"), 1),
        ("datetime,tz_cd", "%Y-%m-%d %H:%M,{}", ("EDT", "EST"), 1),
    ],
)
def test_file_order_stands_where_the_zone_explains_a_step_back(header, form, zones, hours, minutes, step):
    moments = [datetime(2023, 10, 28, 20) + timedelta(minutes=minutes * at) for at in range(SIZE)]
    times = [
        (moment - timedelta(hours=hours * (at >= 35))).strftime(form.format(zones[at >= 35]))
        for at, moment in enumerate(moments)
    ]
    assert returns(table(f"{header},close", times, PRICES, step=step)).values.tolist() == RETURNS


def test_rows_out_of_order_are_still_sorted_beside_names_of_zones():
    times = [f"{day} 16:00 {'EST' if at > 30 else 'EDT'}" for at, day in enumerate(DATES)]
    lines = table("time,close", times, PRICES)
    lines[31], lines[32] = lines[32], lines[31]
    assert returns(lines).values.tolist() == RETURNS


@pytest.mark.parametrize("form", ["{} {}", "{}T{} EST", "{},{}"])
@pytest.mark.parametrize("clock", ["99:99", "12:60", "12:00:75"])
def test_an_impossible_clock_is_no_time(form, clock):
    times = [form.format("2024-01-02", f"10:{at:02}") for at in range(SIZE)]
    times[20] = form.format("2024-01-02", clock)
    with pytest.raises(InputError, match=r"row 22: .* is not a date"):
        returns(table("date,time,close" if "," in form else "time,close", times, PRICES))


def test_a_timetable_may_run_past_midnight():
    times = [f"2024-01-02 {23 + at // 20}:{at % 20:02}" for at in range(SIZE)]
    assert returns(table("time,close", times, PRICES, step=-1)).values.tolist() == RETURNS


def test_the_short_header():
    found = read((FAULTS / "short_header.csv").read_bytes(), column="Close", transform="diff")
    assert (found.values.size, found.values[0]) == (299, pytest.approx(3000.58 - 3001.20))


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("symbols", [[], [["AAA"] * SIZE]])
def test_a_date_and_its_clock_under_one_name(separator, symbols):
    header = separator.join(["symbol"] * len(symbols) + ["date", "close", "other"])
    columns = *symbols, ["2024-01-02"] * SIZE, [f"10:{at:02}:00" for at in range(SIZE)], PRICES, OTHERS
    assert returns(table(header, *columns, step=-1, separator=separator)).values.tolist() == RETURNS
