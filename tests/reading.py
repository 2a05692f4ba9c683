"""A made-up series of prices, and reading it back from a file."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series

SIZE = 60
PRICES = np.round(1000 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.02, SIZE))), 2).tolist()
OTHERS = np.round(40 * np.exp(np.cumsum(np.random.default_rng(2).normal(0, 0.02, SIZE))), 2).tolist()
RETURNS = np.diff(np.log(PRICES)).tolist()
DAYS = [datetime(2023, 12, 5) + timedelta(days=day) for day in range(SIZE)]
DATES = [f"{day:%Y-%m-%d}" for day in DAYS]


def table(header, *columns, step=1, separator=","):
    """Lines of text; `step=-1` writes the rows newest first."""
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    return [header] * (header is not None) + rows[::step]


def read(content, **options):
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_series("data", FileOptions(**options))


def returns(content, **options):
    return read(content, **{"column": "close", "transform": "log-returns"} | options)


def doubts(series):
    return [check.name for check in series.checks]
