import gzip
import io
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from helpers import QUICK, check, cli, fit, refused
from hypothesis import given
from hypothesis import strategies as st
from reading import read, returns
from yardsticks import reference, scipy_sample, shared

import abcstable
from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series
from abcstable.errors import InputError

PRICES = np.round(1000 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.02, 40))), 2)
RETURNS = np.diff(np.log(PRICES))
DAYS = [date(2023, 12, 5) + timedelta(days=day) for day in range(40)]
MARKET_FILES = [
    "EuStockMarkets.csv", "MASS_SP500.csv", "evir_bmw.csv", "yahoo_FCHI.csv", "yfinance_BTC-USD.csv",
    "fred_DEXCHUS.csv", "investing_SP500_weekly.csv", "ariva_wkn_514000.csv",
]  # fmt: skip


def lines(separator=",", number="{:.2f}".format, day="%Y-%m-%d"):
    rows = [
        [when.strftime(day), number(price + 1), number(price)]
        for when, price in zip(DAYS, PRICES, strict=True)
    ]
    return [separator.join(row) for row in [["Date", "Open", "Close"], *rows]]


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(*titles):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes only"])
    for title in titles:
        sheet = book.create_sheet(title)
        for row in [["Prices"], [], ["Date", "Close"], *list(zip(DAYS, PRICES.tolist(), strict=True))[::-1]]:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


CLEAN = lines()
TEXT = "\n".join(CLEAN)
SAVED_AGAIN = {
    "clean": CLEAN,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "windows code page": TEXT.replace("Open", "Eröffnung").encode("cp1252"),
    "windows line ends": "\r\n".join(CLEAN),
    "old mac line ends": "\r".join(CLEAN),
    **{f"separated by {mark!r}": lines(mark) for mark in ("\t", ";", "|", "   ", " , ")},
    "decimal commas": lines(";", european),
    "decimal commas, quoted": lines(",", lambda value: f'"{european(value)}"'),
    "decimal commas between spaces": lines(" ", european),
    "thousands, quoted": lines(",", lambda value: f'"{value:,.2f}"'),
    "thin spaces": lines(";", lambda value: european(value).replace(".", "\u202f")),
    "currency": lines("\t", "${:,.2f}".format),
    "excel's hint": ["sep=;", *lines(";")],
    "newest first": [CLEAN[0], *CLEAN[:0:-1]],
    "shuffled": [CLEAN[0], *CLEAN[2::2], *CLEAN[1::2]],
    "title": ["Prices, daily", "Year,2024", "", *CLEAN],
    "comments": ["# exported", *CLEAN[:9], "# a remark", *CLEAN[9:]],
    "several header rows": [CLEAN[0], "Ticker,X,X", "Unit,,", *CLEAN[1:]],
    "footer": [*CLEAN, "Total,1,2", "", "Source: somewhere"],
    "unlabelled sum": [*CLEAN, "", ",1,2"],
    "year, month and day": [
        "Day,Month,Year,Close",
        *(f"{d.day},{d.month},{d.year},{x}" for d, x in zip(DAYS[::-1], PRICES[::-1], strict=True)),
    ],
    "empty rows": [*CLEAN[:5], "", ",,", *CLEAN[5:], ""],
    "trailing separators": [line + "," for line in CLEAN],
    "row numbers": [f"{at or ''},{line}" for at, line in enumerate(CLEAN)],
    "r's row names": [" ".join(f'"{name}"' for name in CLEAN[0].split(","))]
    + [f'"{at}" {line}' for at, line in enumerate(lines(" ")[1:], start=1)],
    **{
        f"dates as {day}": [lines(";", day=day)[0], *lines(";", day=day)[:0:-1]]
        for day in (
            "%d.%m.%Y",
            "%m/%d/%Y",
            "%d/%m/%y",
            "%Y%m%d",
            "%b %d, %Y",
            "%d-%b-%y",
            "%A %d %B %Y",
            "%Y-%m-%dT16:00:00Z",
            "%m/%d/%Y 4:00 PM",
        )
    },
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(**{"a/prices.csv": TEXT, "__MACOSX/._prices.csv": "x"}),
    "xlsx": workbook("Daily"),
}


@pytest.mark.parametrize("content", SAVED_AGAIN.values(), ids=SAVED_AGAIN)
def test_a_file_saved_another_way_reads_the_same(content):
    assert returns(content).values.tolist() == RETURNS.tolist()


@pytest.mark.parametrize("name", MARKET_FILES)
def test_market_files(name):
    expected = reference("files")[name]
    options = FileOptions(column=expected["column"], transform=expected["transform"])
    values = read_series(str(shared(f"data/{name}")), options).values
    assert (values.size, np.sum(values == 0)) == (expected["n"], expected["zeros"])
    assert values[[0, -1]] == pytest.approx([expected["first"], expected["last"]], rel=1e-7)


ONE_COLUMN = {
    "no header": [str(price) for price in PRICES],
    "one line": " ".join(map(str, PRICES)),
    "decimal commas": ["x", *(f"{price:.2f}".replace(".", ",") for price in PRICES)],
    "full-width digits": ["x", *(str(price).replace(".", "．").replace("1", "１") for price in PRICES)],
    "numpy's header": ["# x", *map(str, PRICES)],
    "pandas' numbered header": [",0", *(f"{at},{price}" for at, price in enumerate(PRICES))],
    "dates without a header": [f"{day},{price}" for day, price in zip(DAYS, PRICES, strict=True)],
    "npy": npy(PRICES),
    "npy row": npy(PRICES[None]),
}


@pytest.mark.parametrize("content", ONE_COLUMN.values(), ids=ONE_COLUMN)
def test_a_single_column_needs_no_name(content):
    assert read(content).values.tolist() == PRICES.tolist()


def test_the_note_says_what_was_read():
    gaps = [
        f"2023-11-{day:02},1,{mark}" for day, mark in enumerate(["null", ".", "N/A", "#N/A", ""], start=1)
    ]
    series = returns([CLEAN[0], *CLEAN[:0:-1], *gaps[::-1]])
    assert series.values.tolist() == RETURNS.tolist()
    assert series.description == (
        "39 log-returns from column 'Close' of data; 5 empty or missing rows "
        "skipped; newest first, so reversed"
    )


def test_transforms():
    assert read(CLEAN, column=3, transform="returns").values == pytest.approx(PRICES[1:] / PRICES[:-1] - 1)
    assert read(CLEAN, column=3, transform="diff").values == pytest.approx(np.diff(PRICES))


def test_the_decimal_mark_comes_from_the_whole_column():
    cells = [f"7,{600 + at}" for at in range(20)]
    assert read(["n;x", *(f"a;{cell}" for cell in [*cells, "7,5"])]).values[0] == 7.6
    assert read(["n;x", *(f"a;{cell}" for cell in [*cells, "7,500.5"])]).values[0] == 7600
    ambiguous = ["n;x", *(f"a;{cell}" for cell in cells)]
    with pytest.raises(InputError, match=r"row 2: '7,600' could be 7600 or 7\.6.*data\.decimal"):
        read(ambiguous)
    assert read(ambiguous, decimal="comma").values[0] == 7.6


def test_dates_that_could_run_either_way():
    days = [
        "01/02/2024",
        "02/01/2024",
        "03/05/2024",
        "02/08/2024",
        *(f"01/{month}/2025" for month in range(1, 12)),
    ]
    content = ["Date,Close", *(f"{day},{price}" for day, price in zip(days, PRICES, strict=False))]
    with pytest.raises(InputError, match=r"data\.dates"):
        returns(content)
    assert returns(content, dates="dmy").values[0] == pytest.approx(-RETURNS[0])
    assert returns(content, order="oldest-first").values[0] == pytest.approx(RETURNS[0])


def spoiled(row, text):
    return [*CLEAN[: row - 1], text, *CLEAN[row:]]


REFUSALS = {
    "no column chosen": (CLEAN, {"column": None}, "several numeric columns: Open, Close"),
    "misspelt column": (CLEAN, {"column": "Clsoe"}, "no column 'Clsoe'.*Close"),
    "zero price": (spoiled(7, "2023-12-10,1,0"), {}, "row 7: log-returns need prices above zero"),
    "negative price": (spoiled(7, "2023-12-10,1,-37.6"), {}, "row 7.*-37.6"),
    "infinity": (spoiled(7, "2023-12-10,1,inf"), {}, "row 7.*not finite"),
    "text among numbers": (spoiled(7, "2023-12-10,1,1O.5"), {}, "row 7: '1O.5' is not a number"),
    "text in the first row": (spoiled(2, "2023-12-05,1,oops"), {}, "row 2: 'oops' is not a number"),
    "text in the first of one column": (["close", "about 3.5", *map(str, PRICES)], {}, "row 2: 'about 3.5'"),
    "stray comma": (spoiled(7, "2023-12-10,1,1,002.5"), {}, "row 7 has 4 cells where 3"),
    "unquoted decimal commas": (
        lines(",", lambda value: f"{value:.2f}".replace(".", ",")),
        {},
        "5 cells where 3",
    ),
    "open quote": (spoiled(7, '2023-12-10,1,"5'), {}, "row 7 opens a quote"),
    "bad date": (spoiled(7, "2023-13-45,1,5"), {}, "row 7: '2023-13-45' is not a date"),
    "years alone": (
        ["Year,Close", *(f"{d.year},{x}" for d, x in zip(DAYS[::-1], PRICES, strict=True))],
        {},
        "dates repeat",
    ),
    "the date column": (CLEAN, {"column": "Date"}, "holds dates.*Open, Close"),
    "returns already": (["close", *map(str, RETURNS)], {}, "leave the transform out"),
    "two series": ([*CLEAN, *lines(number="1{:.2f}".format)[1:]], {}, "several series"),
    "one number or two": ([f"{at + 10},{at + 50}" for at in range(20)], {}, r"data\.separator"),
    "constant": (["close", *["5"] * 30], {}, r"IQR\) is 0"),
    "one value": (["close", "5"], {"transform": "none"}, "1 value,"),
    "empty": ("", {}, "it is empty"),
    "header alone": (CLEAN[:1], {}, "no rows of numbers"),
    "binary": (bytes(range(256)), {}, "not a text file"),
    "cut gzip": (gzip.compress(TEXT.encode())[:-30], {}, "archive cannot be opened"),
    "two files in a zip": (zipped(a=TEXT, b=TEXT), {}, "holds 2 files"),
    "two sheets": (workbook("A", "B"), {}, r"A, B.*data\.sheet"),
    "old excel": (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "Save it as CSV"),
    "pickled npy": (npy(np.array([{}], dtype=object)), {}, "plain array"),
}


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS.values(), ids=REFUSALS)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(InputError, match=f"^data: .*{message}"):
        returns(content, **options)


def test_choosing_a_sheet():
    assert returns(workbook("A", "B"), sheet="b").values.tolist() == RETURNS.tolist()


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda content: zipped(a=content)], ids=["plain", "gzip", "zip"]
)
def test_size_limit(pack, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="more than"):
        read(pack(b"1\n" * 6000))


def test_prices_without_a_transform_give_a_warning():
    with pytest.warns(UserWarning, match="log-returns"):
        result = fit(100 * np.exp(np.cumsum(scipy_sample(1.8, 0, 0.01, n=200))), algorithm=QUICK["auto"])
    assert check(result, "serial-dependence").status == "fail"
    assert not read(["x", *map(str, scipy_sample(0.8, 1, n=200))]).warning


def test_a_third_of_the_returns_at_zero_fail_a_check():
    quick = {"algorithm.simulations": 1000, "algorithm.pilots": 2}
    result = abcstable.fit(shared("data/fred_DEXCHUS.csv"), None, "log-returns", quick, seed=1, report=False)
    assert check(result, "ties").status == "fail"


def test_missing_values_in_disguise():
    coded = np.append(RETURNS, [-999, -999])
    assert read(["x", *map(str, coded)], missing=-999).values.tolist() == RETURNS.tolist()
    masked = fit(np.ma.masked_equal(coded, -999), algorithm={"name": "auto", "simulations": 1000})
    assert masked.observed.tolist() == RETURNS.tolist()


def test_standard_input():
    result = cli(
        "fit",
        "-",
        "--column",
        "CLOSE",
        "--transform",
        "log-returns",
        "algorithm.simulations=1000",
        "--no-report",
        stdin=TEXT,
    )
    assert result.exit_code == 0
    assert "39 log-returns from column 'Close' of standard input" in result.stderr


def test_a_missing_file():
    refused(cli("fit", "nothing.csv"), "nothing.csv", "No such file")


@given(
    st.lists(
        st.floats(-1e12, 1e12).filter(lambda x: x == 0 or abs(x) > 1e-9),
        min_size=12,
        max_size=30,
        unique=True,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_any_numbers_round_trip(values, marks, encoding, line_end):
    separator, decimal = marks
    start = datetime(2020, 1, 1)
    rows = [
        f"{start + timedelta(at):%d.%m.%Y}{separator}{repr(x).replace('.', decimal)}"
        for at, x in enumerate([0.5, *values])
    ]
    assert read(line_end.join([f"day{separator}x", *rows]).encode(encoding)).values.tolist() == [0.5, *values]


@given(st.integers(0, len(TEXT)), st.integers(0, 60), st.text(',;"\t \n#-.e0123456789²xé\x00', max_size=12))
def test_damage_gives_values_or_a_message(at, cut, inserted):
    try:
        assert np.isfinite(returns(TEXT[:at] + inserted + TEXT[at + cut :]).values).all()
    except InputError as error:
        assert str(error).startswith("data: ")
