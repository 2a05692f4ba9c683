"""Halts, gaps and splits raise a check; weekends, holidays and crashes do not."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, check
from reading import doubts, returns, table
from test_data_files import MARKET_FILES
from yardsticks import reference, shared

import abcstable
from abcstable.data.options import FileOptions
from abcstable.data.reading import from_array, read_series

N = 400
DAYS = pd.bdate_range("2021-01-04", periods=N)
MOVES = 0.01 * np.random.default_rng(0).standard_t(4, N)


def prices(changes=(), days=DAYS, step=1):
    """A file whose log-returns have these values at these places."""
    moves = np.resize(MOVES, len(days))
    for at, value in changes:
        moves[at] = value
    return table("Date,close", days, 100 * np.exp(moves.cumsum()), step=step)


def remedy(found):
    return [re.search("--where '(Date.*?)'", found.message)[1]]


@pytest.mark.parametrize(
    ("rows", "status"),
    [(slice(381, N), "fail"), (slice(100, 112), "fail"), (slice(1, 30), "fail"), (slice(395, N), "warn")],
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_halt_is_named_and_its_remedy_works(rows, status, step):
    content = prices([(rows, 0)], step=step)
    found = check(returns(content), "stale-values")
    assert found.status == status
    assert all(f"{DAYS[at]:%Y-%m-%d}" in found.message for at in (rows.start, rows.stop - 1))
    assert doubts(returns(content, where=remedy(found))) == []


def test_a_stuck_value_in_an_array():
    values = np.where(np.arange(N) // 15 == 10, 0, MOVES)
    assert "from row 151 to row 164" in check(from_array(values, FileOptions()), "stale-values").message
    assert doubts(from_array(np.round(MOVES / 0.012), FileOptions())) == []


@pytest.mark.parametrize(
    ("freq", "missing"), [("B", 15), ("B", 1000), ("D", 10), ("W", 12), ("MS", 24), ("h", 30), ("s", 600)]
)
def test_a_gap_is_named_and_its_remedy_works(freq, missing):
    days = pd.date_range("1990-01-01", periods=N + missing, freq=freq).delete(slice(200, 200 + missing))
    content = prices(days=days)
    found = check(returns(content), "gaps")
    assert found.status == "warn"
    assert all(f"{days[at]:%Y-%m-%d}" in found.message for at in (199, 200))
    assert returns(content, where=remedy(found)).values.size == 199


@pytest.mark.parametrize(
    ("ratio", "terms"),
    [(2, "2-for-1"), (3, "3-for-1"), (1.5, "3-for-2"), (20, "20-for-1"), (0.1, "1-for-10")],
)
@pytest.mark.parametrize("at", [1, 200, N - 1])
@pytest.mark.parametrize("transform", ["log-returns", "returns", "diff"])
def test_a_split_is_named(ratio, terms, at, transform):
    found = check(returns(prices([(at, 0.008 - np.log(ratio))]), transform=transform), "splits")
    assert all(words in found.message for words in (f"row {at + 2} ({DAYS[at]:%Y-%m-%d})", terms))


def sessions(days, *spans):
    return [
        time
        for day in pd.bdate_range("2021-01-07", periods=days)
        for start, end in spans
        for time in pd.date_range(f"{day:%F} {start}", f"{day:%F} {end}", freq="5min")
    ]


ORDINARY = {
    "a week of holidays": prices(days=DAYS.delete(slice(100, 107))),
    "a week of holidays filled in": prices([(slice(100, 105), 0)]),
    "crashes": prices([(100, np.log(0.78)), (300, np.log(0.7)), (N - 1, np.log(0.6))]),
    "a third lost in a panic": prices([(99, -0.12), (100, np.log(2 / 3)), (101, 0.15)]),
    "nights and a weekend": prices(days=sessions(3, ("09:30", "16:00"))),
    "lunch breaks": prices(days=sessions(20, ("09:30", "11:30"), ("13:00", "15:00"))),
    "trades": prices(
        days=DAYS[0] + pd.to_timedelta(np.random.default_rng(0).exponential(9, N).cumsum(), "s")
    ),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_what_markets_ordinarily_do_raises_nothing(name):
    assert doubts(returns(ORDINARY[name])) == []


@pytest.mark.parametrize("name", sorted({*MARKET_FILES} - {"fred_DEXCHUS.csv"}))
def test_real_markets_raise_nothing(name):
    options = {key: reference("files")[name][key] for key in ("column", "transform")}
    assert doubts(read_series(str(shared(f"data/{name}")), FileOptions(**options))) == []


def test_a_fit_of_the_folders_copy_keeps_the_doubts():
    returns(prices([(200, -np.log(2))]))
    quick = {"overrides": {"algorithm": QUICK["auto"]}, "seed": 0, "report": False, "workers": 1}
    first = abcstable.fit("data", transform="log-returns", **quick)
    again = abcstable.fit(first.path / "observed.csv", model="student-t", **quick)
    assert check(again, "splits") == check(first, "splits")
