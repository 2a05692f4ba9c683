import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import DATES, DAYS, OTHERS, PRICES, RETURNS, SIZE, doubts, read, returns, table

from abcstable.errors import InputError

KEYS = ["A"] * SIZE + ["B"] * SIZE
BOTH = [*RETURNS, *np.diff(np.log(OTHERS))]
SECONDS = 1_700_000_000 + 10 * np.arange(SIZE)
STACKED = table("kind,date,close", KEYS, DATES * 2, PRICES + OTHERS)


def interleaved(lines):
    return [lines[0], *np.array(lines[1:]).reshape(2, -1).T.ravel()]


MIXED = {
    "stacked": STACKED,
    "interleaved": interleaved(STACKED),
    "one of them newest first": [*STACKED[: SIZE + 1], *STACKED[:SIZE:-1]],
    "a counter with no telling name": table("kind,k,close", KEYS, [*range(SIZE)] * 2, PRICES + OTHERS),
    "times that never coincide": table("kind,ts,close", KEYS, [*SECONDS, *SECONDS + 3], PRICES + OTHERS),
    "times that cannot be read": table(
        "kind,when,close", KEYS, [f"visit {at}" for at in range(SIZE)] * 2, PRICES + OTHERS
    ),
    "keys that are numbers": table(
        "kind,date,close", [0.25] * SIZE + [0.5] * SIZE, DATES * 2, PRICES + OTHERS
    ),
    "merged cells": table("kind,date,close", ["A", *[""] * 59, "B", *[""] * 59], DATES * 2, PRICES + OTHERS),
}


@pytest.mark.parametrize("content", MIXED.values(), ids=MIXED)
def test_several_series_are_refused_until_grouped(content):
    for order in (None, "oldest-first"):
        with pytest.raises(InputError, match=r"2 series.*'kind'.*--where kind=.*--group kind"):
            returns(content, order=order)
    series = returns(content, group="kind")
    assert series.values.tolist() == BOTH
    assert series.source.groups.tolist() == [SIZE - 1] * 2


def test_without_a_transform_they_are_pooled_with_a_warning():
    series = read(STACKED)
    assert (series.values.tolist(), doubts(series)) == (PRICES + OTHERS, ["several-series"])
    assert "2 series" in series.order_doubt


@pytest.mark.parametrize("form", ["%A", "%Y", "%B", "half %m"])
def test_a_label_beside_unique_dates_is_no_series(form):
    labels = [day.strftime(form) for day in DAYS]
    lines = table("kind,date,close", labels, DATES, PRICES)
    for content in (lines, [lines[0], *sorted(lines[1:])]):
        series = returns(content)
        assert (series.values.tolist(), series.checks) == (RETURNS, ())


def test_the_side_and_size_of_ticks_are_no_series():
    rng = np.random.default_rng(0)
    sides, sizes = rng.choice(["buy", "sell"], SIZE), rng.integers(1, 20, SIZE)
    seconds = SECONDS[0] + np.cumsum(rng.random(SIZE) < 0.7)
    series = returns(table("time,side,size,close", seconds, sides, sizes, PRICES))
    assert (series.values.tolist(), series.checks) == (RETURNS, ())


def test_two_prices_a_day_are_only_a_doubt():
    content = table("date,fix,close", np.repeat(DATES[:30], 2), ["AM", "PM"] * 30, PRICES)
    assert (returns(content).values.tolist(), doubts(returns(content))) == (RETURNS, ["several-series"])
    assert not returns(content, order="oldest-first").checks


def test_leaps_between_labels_with_no_times():
    assert doubts(returns(table("kind,close", KEYS, PRICES + OTHERS))) == ["several-series"]
    with pytest.raises(InputError, match="--group ticker"):
        returns(table("ticker,close", KEYS, PRICES + OTHERS))


def test_several_series_with_no_key_are_a_doubt():
    stacked = table("step,close", [*range(SIZE)] * 2, PRICES + OTHERS)
    assert doubts(returns(stacked)) == doubts(returns(interleaved(stacked))) == ["several-series"]
    assert not returns(table("date,close", np.repeat(DATES[:20], 3), PRICES)).checks


def test_two_keys():
    content = table(
        "film,cell,frame,close", KEYS, ([1] * 30 + [2] * 30) * 2, [*range(30)] * 4, PRICES + OTHERS
    )
    with pytest.raises(InputError, match="--group cell"):
        returns(content, group="film")
    assert returns(content, group=["film", "cell"]).source.groups.tolist() == [29] * 4
    assert returns(content, where={"film": "a", "cell": 2.0}).values.tolist() == RETURNS[30:]


def test_where_passes_over_the_faults_of_other_rows():
    assert returns([*STACKED, "B,2025-01-01,oops"], where={"KIND": "A"}).values.tolist() == RETURNS
    with pytest.raises(InputError, match=r"no row has kind = 'C'.*A, B"):
        returns(STACKED, where={"kind": "C"})


def test_rows_with_no_label_join_no_group():
    series = returns([*STACKED, ",2025-01-01,5", ",2025-01-02,6"], group="kind")
    assert series.values.tolist() == BOTH
    assert "2 empty or missing rows" in series.description


@given(st.permutations(STACKED[1:]))
def test_groups_in_any_order(rows):
    series = returns([STACKED[0], *rows], group="kind")
    assert series.values.tolist() == (BOTH if rows[0][0] == "A" else BOTH[SIZE - 1 :] + RETURNS)
    assert series.source.times.tolist() == DAYS[1:] * 2
