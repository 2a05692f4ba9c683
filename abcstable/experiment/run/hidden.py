"""A model's hidden path as a file in the run folder, such as volatility.csv."""

from pathlib import Path

import numpy as np

from abcstable.data.values.date_columns import finest_unit
from abcstable.models.base import Hidden
from abcstable.storage import write_columns


def write_hidden(folder: Path, hidden: Hidden, times: np.ndarray | None) -> None:
    columns: dict[str, np.ndarray] = {"t": np.arange(1, hidden.below.size + 1)}
    if times is not None:
        columns["date"] = date_texts(times)
    columns |= {name: np.char.mod("%.6g", values) for name, values in hidden.columns.items()}
    write_columns(folder / f"{hidden.name}.csv", columns)


def date_texts(times: np.ndarray) -> np.ndarray:
    """ISO dates, with the time of day only if some have one."""
    return np.datetime_as_string(times, finest_unit(times))
