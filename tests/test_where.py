"""Comparisons in `--where`, against the same choice of rows made in Python."""

import operator
from datetime import datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import DATES, DAYS, OTHERS, PRICES, SIZE, read, table

from abcstable.errors import InputError
from abcstable.experiment.config.document import Document

OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "!=": operator.ne}
SPELLINGS = {
    "iso": DATES,
    "day first": [f"{day:%d/%m/%Y}" for day in DAYS],
    "named": [f"{day:%d-%b-%y}" for day in DAYS],
    "with a clock": [f"{day:%Y-%m-%d} 16:00" for day in DAYS],
    "compact": [f"{day:%Y%m%d}" for day in DAYS],
    "serial": [(day - datetime(1899, 12, 30)).days for day in DAYS],
    "unix": [(day - datetime(1970, 1, 1)) // timedelta(seconds=1) + 3600 for day in DAYS],
}
PLAIN = table("date,close,volume", DATES, PRICES, range(SIZE))


def kept(content, *where, **options):
    return read(content, where=where, **{"column": "close"} | options).values.tolist()


@given(st.sampled_from(list(OPERATORS)), st.integers(15, 45), st.sampled_from(list(SPELLINGS)), st.booleans())
def test_dates_in_any_spelling(sign, at, spelling, as_the_file):
    content = table("date,close", SPELLINGS[spelling], PRICES, step=-1)
    value = SPELLINGS[spelling][at] if as_the_file else DATES[at]
    assert kept(content, f"Date {sign} {value}") == [
        x for i, x in enumerate(PRICES) if OPERATORS[sign](i, at)
    ]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("condition", "rows"),
    [("date<=2023", slice(27)), ("date>2023-12", slice(27, None)), ("date=2024-01", slice(27, 58))],
)
def test_a_year_or_a_month_is_taken_whole(spelling, condition, rows):
    assert kept(table("date,close", SPELLINGS[spelling], PRICES), condition) == PRICES[rows]


def test_numbers_and_several_conditions():
    assert kept(PLAIN, "volume>9.5", "volume<=3e1", "volume!=20") == PRICES[10:20] + PRICES[21:31]
    gaps = table("close;volume", PRICES, ["", "NA", *(f"{v},5" for v in range(2, SIZE))], separator=";")
    assert kept(gaps, "volume<20,5", decimal=None) == kept(gaps, "volume<20.5") == PRICES[2:20]


def test_a_comparison_does_not_choose_the_column():
    assert kept(table("close", PRICES), "close>1000", column=None) == [x for x in PRICES if x > 1000]
    with pytest.raises(InputError, match="several numeric columns"):
        kept(PLAIN, "close>0", column=None)


def test_names_that_hold_an_operator():
    content = table("<TICKER>,<CLOSE>,<VOL>", ["A"] * SIZE, PRICES, range(SIZE))
    assert kept(content, "<TICKER>=A", "<VOL>>=30", column="<CLOSE>") == PRICES[30:]


def test_series_that_a_comparison_leaves_are_still_noticed():
    content = table("symbol,date,close", "A" * SIZE + "B" * SIZE, DATES * 2, PRICES + OTHERS)
    assert kept(content, "symbol!=A") == OTHERS
    with pytest.raises(InputError, match="2 series"):
        kept(content, "symbol!=C", transform="log-returns")


@pytest.mark.parametrize(
    ("condition", "said"),
    [
        ("volume>high", "Compare it with a number"),
        ("date>01/02/2024", "Write it as 2021-06-30"),
        ("date>2024-13-01", "Write it as 2021-06-30"),
        ("date>2030", "no row has date > '2030'"),
        ("volumes>0", "Did you mean 'volume'"),
    ],
)
def test_refusals(condition, said):
    with pytest.raises(InputError, match=said):
        kept(PLAIN, condition)


def test_an_override_joins_a_list():
    document = Document({"data": {"file": "x", "where": ["volume>0", "symbol=A"]}})
    assert document.overridden("data.where.symbol=B").validate().data.where == ("volume>0", "symbol=B")


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_local_midnights_are_days(write):
    frame = pd.DataFrame({"close": PRICES}, pd.DatetimeIndex(DAYS, name="Date", tz="Asia/Tokyo"))
    assert kept(getattr(frame, write)(), "Date>=2024") == PRICES[27:]
