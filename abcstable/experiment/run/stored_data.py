"""A run folder's files of rows: its own copy of the data, and any hidden path, such as volatility.csv."""

import csv
from pathlib import Path

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.design import PLAIN_COLUMN, Design, Formats
from abcstable.data.measured.record import Measurement
from abcstable.data.options import FileOptions
from abcstable.data.values.date_columns import finest_unit
from abcstable.models.base import Hidden
from abcstable.storage import load_record, read_json, reading, save_record, write_columns, write_json

OBSERVED, INPUTS = "observed.csv", "inputs.csv"
_LABELS, _FORMATS, _MEASUREMENT = "labels.json", "formats.json", "measurement.npz"


def save_data(folder: Path, values: Floats, design: Design | None) -> None:
    design = design or Design.plain(values.size)
    names = design.columns if len(design.columns) > 1 else [PLAIN_COLUMN]
    columns = [values] if design.is_plain else design.table(values).T
    write_columns(folder / OBSERVED, dict(zip(names, columns, strict=True)))
    if design.inputs:
        write_columns(folder / INPUTS, design.inputs)
        write_json(folder / _FORMATS, design.formats._asdict())
    if design.labels:
        write_json(folder / _LABELS, design.labels)
    if design.measurement:
        save_record(folder / _MEASUREMENT, design.measurement)
        if (season := design.measurement.season).scales.size:
            order = np.argsort(season.clock)
            write_columns(
                folder / "season.csv", {"hour": season.clock[order] / 3600, "scale": season.scales[order]}
            )


def load_data(folder: Path, options: FileOptions) -> tuple[Floats, Design]:
    """The config has the names, in the order of the files' columns."""
    names = tuple(str(name or PLAIN_COLUMN) for name in options.columns)
    table = _table(folder / OBSERVED, len(names))
    inputs = _table(folder / INPUTS, len(options.inputs)).T if options.inputs else ()
    with reading(folder / INPUTS):
        known = {
            name: x.reshape(len(table)).copy() for name, x in zip(options.inputs or (), inputs, strict=True)
        }
    labels = read_json(folder / _LABELS) if (folder / _LABELS).exists() else {}
    labels = {name: tuple(each) for name, each in labels.items() if name in known}
    is_measured = options.measured or (folder / _MEASUREMENT).exists()
    measurement = load_record(folder / _MEASUREMENT, Measurement) if is_measured else None
    with reading(folder / _FORMATS):
        formats = Formats(**read_json(folder / _FORMATS)) if (folder / _FORMATS).exists() else Formats()
    return table[~np.isnan(table)], Design(names, ~np.isnan(table), known, labels, measurement, formats)


def _table(path: Path, width: int) -> Floats:
    with reading(path), path.open(encoding="utf-8", newline="") as file:
        if len(next(csv.reader([file.readline()]))) != width:
            raise ValueError(f"it should have {width} columns")
        return np.loadtxt(file, delimiter=",", ndmin=2)


def write_hidden(folder: Path, hidden: Hidden, times: np.ndarray | None) -> None:
    columns: dict[str, np.ndarray] = {"t": np.arange(1, hidden.below.size + 1)}
    if times is not None:
        columns["date"] = date_texts(times)
    columns |= {name: np.char.mod("%.6g", values) for name, values in hidden.columns.items()}
    write_columns(folder / f"{hidden.name}.csv", columns)


def date_texts(times: np.ndarray) -> np.ndarray:
    """ISO dates, with the time of day only if some have one."""
    return np.datetime_as_string(times, finest_unit(times))
