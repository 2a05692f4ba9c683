"""Headers of several rows, and series that stand side by side with their own dates."""

import io
from datetime import datetime

import pandas as pd
import pytest
from reading import DATES, DAYS, OTHERS, PRICES, RETURNS, SIZE, read, returns, table

from abcstable.errors import InputError

SERIALS = [(day - datetime(1899, 12, 30)).days for day in DAYS]
BLANK = [""] * SIZE
WIDE = pd.DataFrame(
    {
        ("AAA", "Open"): OTHERS,
        ("AAA", "Close"): OTHERS[::-1],
        ("BBB", "Open"): PRICES[::-1],
        ("BBB", "Close"): PRICES,
    },
    index=pd.Index(DAYS, name="Date"),
)


def workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file, engine="openpyxl")
    return file.getvalue()


MERGED = {
    "xlsx": lambda: workbook(WIDE),
    "by field": lambda: workbook(WIDE.swaplevel(axis=1).sort_index(axis=1)),
    "three rows": lambda: workbook(pd.concat({"USD": WIDE}, axis=1)),
    "repeated": lambda: WIDE.to_csv(),
    "saved as text": lambda: [",AAA,,BBB,", *table("Date,Open,Close,Open,Close", DATES, *WIDE.T.values)],
}


@pytest.mark.parametrize("layout", MERGED)
def test_a_merged_cell_names_every_column_under_it(layout):
    content = MERGED[layout]()
    for name in ("BBB Close", "close bbb", "BBB_Close"):
        assert returns(content, column=name).values.tolist() == RETURNS
    with pytest.raises(InputError, match=r"'(BBB Close|Close BBB)'"):
        returns(content, column="BBB")
    with pytest.raises(InputError, match=r"'(AAA Close|Close AAA)'"):
        returns(content, column="Close")


@pytest.mark.parametrize("dates", [DATES, SERIALS], ids=["iso", "serial"])
@pytest.mark.parametrize("spacer", [[BLANK], []], ids=["apart", "together"])
@pytest.mark.parametrize("count", [2, 4])
def test_each_series_is_ordered_by_its_own_dates(dates, spacer, count):
    shorter = [[*dates[:40], *BLANK[40:]], [*OTHERS[:40], *BLANK[40:]], *spacer]
    gap = "," * len(spacer)
    content = [
        "".join(f"S{at} Index,,{gap}" for at in range(1, count)) + "BBB Index,",
        *table(
            f"Date,PX_LAST,{gap}" * (count - 1) + "Date,PX_LAST",
            *shorter * (count - 1),
            dates[::-1],
            PRICES[::-1],
        ),
    ]
    assert returns(content, column="BBB Index").values.tolist() == RETURNS
    assert read(content, column="S1 Index").values.tolist() == OTHERS[:40]
    assert read(content, column="BBB Index", where=[f"Date>={DATES[30]}"]).values.tolist() == PRICES[30:]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (table("Date,close", SERIALS, PRICES), "Date"),
        (table("BBB Index,", range(44_000, 44_000 + 7 * SIZE, 7), PRICES), "BBB Index"),
        (table("close,BBB", PRICES, [86_400 * (day - 25_569) for day in SERIALS], step=-1), "BBB"),
        (table("Date,close", SERIALS, ["n.v."] * SIZE), None),
        (table(None, [f"{day:%Y%m%d}" for day in DAYS]), None),
        (table("year,close", range(1900, 1900 + SIZE), PRICES), 1),
    ],
)
@pytest.mark.parametrize("transform", ["none", "log-returns"])
def test_dates_are_never_fitted(content, column, transform):
    with pytest.raises(InputError, match="holds dates, not data"):
        read(content, column=column, transform=transform)


def test_durations_and_waiting_times_are_data():
    assert read(table("trial,time", range(SIZE), OTHERS), column="time").values.tolist() == OTHERS
    arrivals = [1_600_000_000 + sum(map(round, PRICES[:at])) for at in range(SIZE)]
    waits = read(table("timestamp", arrivals), transform="diff").values
    assert waits.tolist() == [round(price) for price in PRICES[:-1]]
