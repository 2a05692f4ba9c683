"""What pandas keeps in a Parquet file's metadata, and files that unpack to far more than their size."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import DAYS, OTHERS, PRICES, RETURNS, SIZE, read, returns

from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.readers.frames import frame_grid
from abcstable.data.reading import from_frame
from abcstable.errors import InputError


def written(columns, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, compression="zstd", store_schema=False, **options)
    return file.getvalue()


@pytest.mark.parametrize("name", ["year", "step"])
def test_a_range_that_runs_backwards(name):
    frame = pd.DataFrame({"close": PRICES}, pd.RangeIndex(1960, 1960 + SIZE, name=name))[::-1]
    assert returns(frame.to_parquet(), column=None).values.tolist() == RETURNS


@pytest.mark.parametrize("as_index", [True, False])
@pytest.mark.parametrize("freq", ["D", "M", "Q", "Q-MAR", "Y", "Y-JUN", "W", "W-FRI", "W-MON", "h", "5min"])
def test_periods_start_where_pandas_says(freq, as_index):
    periods = pd.period_range("2023-01-04", periods=SIZE, freq=freq, name="when")
    frame = pd.DataFrame({"close": PRICES}, periods)[::-1]
    series = returns((frame if as_index else frame.reset_index()).to_parquet(), column=None)
    assert series.values.tolist() == RETURNS
    assert (series.source.times == periods.start_time.to_numpy()[1:]).all()


def test_names_of_several_rows():
    frame = pd.DataFrame({("Close", "AAA"): OTHERS, ("Close", "BBB"): PRICES}, DAYS)[::-1]
    for name in ("BBB", "Close BBB", "('Close', 'BBB')"):
        assert returns(frame.to_parquet(), column=name).values.tolist() == RETURNS


def peak_bytes(content):
    pool, before = pa.proxy_memory_pool(pa.default_memory_pool()), pa.default_memory_pool()
    _POOLS.append(pool)  # it must outlive what it allocated
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        assert read(content, column="close").values.tolist() == PRICES * 50
        return pool.max_memory() + tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(before)


_POOLS = []


def test_an_unused_list_or_repeated_text_is_not_unpacked():
    rows, each = 50 * SIZE, 10_000
    lists = pa.ListArray.from_arrays(np.arange(rows + 1) * each, np.zeros(rows * each, np.int8))
    text = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [" note" * each])
    for unused in (lists, text):
        assert peak_bytes(written({"close": PRICES * 50, "unused": unused})) < rows * each / 3


def test_text_stored_by_its_differences_is_measured_as_it_is_read(monkeypatch):
    columns = {"close": PRICES * 50, "note": ["x" * 1000] * 50 * SIZE}
    content = written(columns, use_dictionary=False, column_encoding={"note": "DELTA_BYTE_ARRAY"})
    assert read(content).values.tolist() == PRICES * 50
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="holds more than 1 MiB"):
        read(content)


def test_whole_numbers_of_128_bits_in_polars():
    frame = pl.DataFrame(
        {"close": PRICES, "hash": pl.Series([2**100 + 7 * at**2 for at in range(SIZE)], dtype=pl.Int128)}
    )
    assert from_frame(frame_grid(frame), FileOptions(column="close")).values.tolist() == PRICES
