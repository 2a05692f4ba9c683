"""A model's hidden path as a file in the run folder, such as volatility.csv."""

from pathlib import Path

import numpy as np

from abcstable.experiment.files.storage import replacing
from abcstable.models.base import Hidden


def write_hidden(folder: Path, hidden: Hidden, times: np.ndarray | None) -> None:
    columns: dict[str, list[str]] = {"t": list(map(str, range(1, hidden.below.size + 1)))}
    if times is not None:
        columns["date"] = date_texts(times)
    columns |= {
        name: [f"{value:.6g}" for value in values.tolist()] for name, values in hidden.columns.items()
    }
    lines = (",".join(row) + "\n" for row in (columns, *zip(*columns.values(), strict=True)))
    with replacing(folder / f"{hidden.name}.csv") as file:
        file.write("".join(lines).encode())


def date_texts(times: np.ndarray) -> list[str]:
    """ISO dates, with the time of day only if some have one."""
    unit = next(
        (unit for unit in ("D", "s", "ms") if np.all(times.astype(f"datetime64[{unit}]") == times)), "us"
    )
    return times.astype(f"datetime64[{unit}]").astype(str).tolist()
