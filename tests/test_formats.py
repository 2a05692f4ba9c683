import bz2
import gzip
import io
import json
import lzma
import struct
import sys
import time
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import DATES, DAYS, OTHERS, PRICES, RETURNS, SIZE, doubts, read, returns, table

import abcstable
from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.readers import delimited
from abcstable.data.readers.frames import frame_grid
from abcstable.data.reading import from_frame
from abcstable.errors import InputError

FAULTS = Path(__file__).parent / "faults"
LINES = table("date,close", DATES, PRICES, step=-1)
TEXT = "\n".join(LINES)
FRAME = pd.DataFrame({"open": OTHERS, "close": PRICES}, index=pd.DatetimeIndex(DAYS, name="date"))[::-1]
RECORDS = [{"date": day, "quote": {"close": price}} for day, price in zip(DATES, PRICES, strict=True)][::-1]


def zipped(method, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        archive.writestr("a.csv", content)
    return buffer.getvalue()


def edited(content, part, old, new):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(buffer, "w") as archive:
        assert old in source.read(part)
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(old, new) if name == part else source.read(name))
    return buffer.getvalue()


def xlsx(coloured=(), **cells):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [["date", "close"], *zip(DAYS, PRICES, strict=True)]:
        book.active.append(row)
    for address, value in cells.items():
        book.active[address] = value
    for address in coloured:
        book.active[address].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    book.save(buffer)
    return buffer.getvalue()


def ods(last_rows):
    end = b"</table:table>"
    return edited((FAULTS / "prices.ods").read_bytes(), "content.xml", end, last_rows.encode() + end)


SAME = {
    **{
        f"pandas' {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
    "json with Unix keys": json.dumps({"close": {86_400_000 * -at: x for at, x in enumerate(PRICES[::-1])}}),
    "json with sorted keys": json.dumps(
        {"close": dict(zip(map(str, range(SIZE)), PRICES, strict=True))}, sort_keys=True
    ),
    "json lines": FRAME.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    "json rows": json.dumps([line.split(",") for line in LINES]),
    "json columns": json.dumps({"name": "x", "t": DATES[::-1], "quote": [{"close": PRICES[::-1]}]}),
    "json in a wrapper": json.dumps(
        {"meta": {"n": 1}, "data": FRAME.reset_index().astype(str).to_dict("records")}
    ),
    "parquet": FRAME.rename_axis(None).to_parquet(),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "bzip2 in a zip": zipped(zipfile.ZIP_BZIP2, TEXT),
    "lzma in a zip": zipped(zipfile.ZIP_LZMA, TEXT),
    "a header in brackets": TEXT.replace("date", "[d]"),
    "notes past a gap": [
        LINES[0],
        LINES[1] + ",,mean,0.5",
        *LINES[2:50],
        LINES[50] + ",,2024-01-01",
        *LINES[51:],
    ],
    "a remark next to a row": [*LINES[:9], LINES[9] + ",checked", *LINES[10:]],
    "notes on the left": [f"{'see me' * (at == 40)},,{line}" for at, line in enumerate(LINES)],
    "facts above": [*(f"{fact},{ord(fact)}" for fact in "abcdefghijklm"), "", *LINES],
    "a summary below": [*LINES, "", "figure,value", "mean,1", "sd,2", "skew,3"],
    "a remark between gaps": [*LINES[:20], "", "market closed", "", *LINES[20:]],
    "a colour in the last column": xlsx(coloured=[f"XFD{row}" for row in range(1, 2000)]),
    "a formula in another column": xlsx(C1="change", C3="=B3-B2"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_other_formats_and_layouts_read_the_same(content):
    series = returns(content)
    assert (series.values.tolist(), series.checks) == (RETURNS, ())


def test_json_that_needs_no_column():
    for content in (
        json.dumps(RECORDS),
        FRAME["close"].to_json(date_format="iso"),
        FRAME["close"].to_json(orient="split", date_format="iso"),
    ):
        assert returns(content, column=None).values.tolist() == RETURNS


@pytest.mark.parametrize(
    ("encoding", "name", "form"),
    [
        ("cp932", "終値", "%Y年%m月%d日"),
        ("euc_jp", "終値", "%Y年%m月%d日"),
        ("gbk", "收盘价", "%Y年%m月%d日"),
        ("big5", "收盤價", "%Y年%m月%d日"),
        ("euc_kr", "종가", "%Y년 %m월 %d일"),
        ("cp1251", "Цена", "%d.%m.%Y"),
        ("utf-16-le", "Close", "%Y-%m-%d"),
    ],
)
def test_code_pages(encoding, name, form):
    content = "\n".join(table(f",{name}", [day.strftime(form) for day in DAYS], PRICES, step=-1))
    assert returns(content.encode(encoding), column=name, encoding=encoding).values.tolist() == RETURNS
    with pytest.raises(InputError, match=r"data\.encoding"):
        returns(content.encode(encoding), column=name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "name", ["Eröffnung", "Clôture", "Último", "Preço €", "Temp °C", "µm", "∆x²", "終値"]
)
def test_a_name_is_read_as_it_was_written(name, encoding):
    content = "\n".join(table(f"Date,{name}", DATES, PRICES)).encode(encoding, errors="replace")
    written = name.encode(encoding, errors="replace").decode(encoding)
    assert f"'{written}'" in returns(content, column=2).description


SECOND = table("date,open,level", DATES, PRICES, OTHERS)
TWO_TABLES = {
    "an empty line": [*LINES, "", *SECOND],
    "a title": [*LINES, "Second table", *SECOND],
    "json": json.dumps({"a": RECORDS, "b": [{"level": value} for value in OTHERS]}),
}


@pytest.mark.parametrize("content", TWO_TABLES.values(), ids=TWO_TABLES)
def test_several_tables(content):
    first = read(content)
    assert first.values.tolist() == PRICES
    assert "table 1 of 2 (data.table" in first.description
    assert read(content, table=2, column="level").values.tolist() == OTHERS
    assert read(content, column="level").values.tolist() == OTHERS


def test_names_that_are_numbers():
    content = table("7203,6758", OTHERS, PRICES)
    assert read(content, column=6758).values.tolist() == PRICES
    assert read(["Tokyo", *content], column=2, header=True).values.tolist() == PRICES
    assert doubts(read(content, column=2)) == ["header"]
    as_data = read(content, column=2, header=False)
    assert (as_data.values.tolist(), as_data.checks) == ([6758, *PRICES], ())


LZMA_ZIP = zipped(zipfile.ZIP_LZMA, TEXT)
SHEET = "xl/worksheets/sheet1.xml"
REFUSALS = {
    "damaged lzma": (LZMA_ZIP[:60] + bytes(30) + LZMA_ZIP[90:], "archive cannot be opened"),
    "a quote as the separator": (['sep="', *LINES], "row 1 names the quote mark"),
    "cut json": (json.dumps(RECORDS)[:-9], "line 1, character .* not valid JSON"),
    "deep json": ("[" * 100_000, "nested too deep"),
    "json with no table": ('{"error": "no such symbol"}', "no table"),
    "cut parquet": (FRAME.to_parquet()[:-20], "Parquet file cannot be read"),
    "cut xls": ((FAULTS / "prices.xls").read_bytes()[:9000], "workbook"),
    "a web page": ("<html><table><tr><td>1</td></tr></table></html>", "web page"),
    "a repeated header": ([*LINES, *LINES], r"row 62 repeats the header.*data\.table"),
    "a formula for a date": (xlsx(A9="=A8+1"), "cell A9 is a formula"),
    "formulas in the last rows": (xlsx(B60="=B59", B61="=B60"), "cell B60 is a formula"),
    "formulas with 0 for a value": (
        edited(xlsx(B9="=B8"), SHEET, b"<v />", b"<v>0</v>"),
        "cell B9 is a formula",
    ),
    "a formula in ods": (
        ods(
            '<table:table-row><table:table-cell office:value-type="date" office:date-value="2020-01-01"/>'
            '<table:table-cell table:formula="of:=[.B2]"/></table:table-row>'
        ),
        "cell B202 is a formula",
    ),
    "a cell in row two billion": (
        edited(xlsx(A777=1), SHEET, b'777"', b'2000000000"'),
        "row number overflow",
    ),
    "a far corner in ods": (
        ods(
            '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
            '<table:table-row><table:table-cell table:number-columns-repeated="16000"/>'
            '<table:table-cell office:value-type="float" office:value="1"/></table:table-row>'
        ),
        "workbook",
    ),
}


@pytest.mark.parametrize(("content", "message"), REFUSALS.values(), ids=REFUSALS)
def test_refusals_name_the_cause(content, message):
    with pytest.raises(InputError, match=f"^data: .*{message}"):
        returns(content)


def test_parquet_without_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install '\.\[parquet\]'"):
        returns(SAME["parquet"])


FRAMES = {
    "pandas frame": lambda: FRAME,
    "pandas series": lambda: FRAME["close"],
    "a column of dates": lambda: FRAME.reset_index(),
    "dates as text": lambda: FRAME.set_axis(DATES[::-1]),
    "a time zone": lambda: FRAME.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "periods": lambda: FRAME.to_period("D"),
    "nullable": lambda: FRAME.reindex([pd.Timestamp("2030-01-01"), *FRAME.index]).astype("Float64"),
    "two rows of names": lambda: pd.concat({"X": FRAME}, axis=1),
    "polars": lambda: pl.DataFrame({"date": [day.date() for day in DAYS], "close": PRICES}).reverse(),
}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
def test_frames_are_ordered_by_their_dates(make):
    series = from_frame(frame_grid(make()), FileOptions(column="close", transform="log-returns"))
    assert (series.values.tolist(), series.source.times.tolist()) == (RETURNS, DAYS[1:])


def test_a_series_with_no_dates_keeps_its_order():
    for data in (pl.Series(PRICES), pd.Series(PRICES, name="time"), pd.Series(PRICES, index=OTHERS)):
        assert from_frame(frame_grid(data), FileOptions()).values.tolist() == PRICES


def test_fitting_a_frame_of_several_series():
    frame = pd.concat({"A": FRAME["close"], "B": FRAME["open"]}, names=["symbol"])
    with pytest.raises(InputError, match="--group symbol"):
        abcstable.fit(frame, transform="log-returns")
    with pytest.raises(InputError, match="an array has none"):
        abcstable.fit(PRICES, group="symbol")
    quick = {"algorithm.simulations": 1000, "algorithm.pilots": 2}
    run = abcstable.fit(frame, None, "log-returns", quick, where={"symbol": "A"}, report=False, workers=1)
    assert (run.observed.tolist(), run.source.times.tolist()) == (RETURNS, DAYS[1:])


def peak_while_refused(content, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(content)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_rows_are_counted_while_they_are_read(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 10_000)
    text = b"1.5\n" * 2_000_000
    assert peak_while_refused(gzip.compress(text, 1), "more than 10,000 rows") < 2 * len(text)


def test_a_bzip2_zip_that_understates_its_size(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**18)
    size = 2**24
    content = zipped(zipfile.ZIP_BZIP2, bytes(size)).replace(struct.pack("<I", size), struct.pack("<I", 99))
    assert peak_while_refused(content, "it holds more than") < size / 3


@pytest.mark.slow
def test_time_is_linear_in_the_columns():
    def seconds(width):
        values = np.random.default_rng(0).normal(size=(20, width)).round(3)
        content = table(",".join(f"x{at}" for at in range(width)), *values.T)
        start = time.process_time()
        assert read(content, column="x7").values.tolist() == values[:, 7].tolist()
        return time.process_time() - start

    assert seconds(5000) < 20 * seconds(500)


CELLS = ["1.5", "-2", "2024-01-01 10:00", "a b", '"x"', '"1,5"']
ODD_CELLS = ["", " 3", "4 ", '""', '"a""b"', 'a"b', '" c"', "é", "# d", "\t", '"e"f']


@given(
    st.lists(
        st.lists(st.sampled_from(CELLS * 8 + ODD_CELLS), min_size=1, max_size=3), min_size=2, max_size=6
    ),
    st.sampled_from([",", ";", "\t", " ", "none"]),
)
def test_rows_split_at_once_are_those_split_one_by_one(rows, separator):
    text = "".join(("," if separator == "none" else separator).join(row) + "\n" for row in rows).encode()
    options = FileOptions(separator=separator)
    filler = b"0\n" * 1000  # the first lines are always split one by one
    expected = list(delimited.split_text(b"0\n" + text, options))[1:]
    assert list(delimited.split_text(filler + text, options)[1000:]) == expected


JSON_VALUES = st.recursive(
    st.sampled_from([None, True, 1.5, -3, 10**400, "a", "\ud800", "2024-01-01", PRICES, DATES, RECORDS]),
    lambda inner: (
        st.lists(inner, max_size=12)
        | st.dictionaries(st.sampled_from(["data", "index", "columns", "1"]), inner)
    ),
)


@given(JSON_VALUES)
def test_any_json_gives_values_or_a_message(document):
    try:
        assert np.isfinite(read(json.dumps(document)).values).all()
    except InputError as error:
        assert str(error).startswith("data: ")


@pytest.mark.slow
@pytest.mark.parametrize("place", ["a record", "the document"])
def test_one_long_json_key_is_not_repeated_for_all_under_it(place):
    key, many = "k" * 100_000, range(2000)
    if place == "a record":
        document = [{"close": price} for price in PRICES]
        document[0][key] = {f"a{at}": "x" for at in many}
    else:
        document = {"close": PRICES, key: {f"a{at}": ["x"] * 10 for at in many}}
    content = json.dumps(document)
    tracemalloc.start()
    try:
        assert read(content, column="close").values.tolist() == PRICES
        assert tracemalloc.get_traced_memory()[1] < len(key) * len(many) / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1", mtime=0), r"R object \(.rds\).*write.csv"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), r"R workspace \(.RData\).*write.csv"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5.*to_csv"),
        (b"\n" * 512 + b"\x89HDF\r\n\x1a\n\0", "HDF5.*to_csv"),
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n\0", "MATLAB 7.3.*-v7"),
        (b"FEA1\0\0\0\0", "Feather.*to_csv"),
    ],
)
def test_other_programs_formats_are_named(content, said):
    with pytest.raises(InputError, match=said):
        read(content)


@pytest.mark.parametrize(
    ("write", "said"),
    [
        (lambda frame: frame.to_stata("other", version=114), "Stata.*export delimited"),
        (lambda frame: frame.to_stata("other", version=118), "Stata.*export delimited"),
        (lambda frame: frame.to_feather("other"), "Feather.*to_csv"),
        (lambda frame: frame.to_pickle("other"), "pickle"),
    ],
)
def test_what_pandas_writes_and_is_not_read_is_named(write, said):
    write(pd.DataFrame({"close": PRICES}))
    with pytest.raises(InputError, match=said):
        read(Path("other").read_bytes())
