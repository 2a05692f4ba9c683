"""The groups of a file: reading each as a series of its own, and keeping them all in a run's folder."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcstable import limits
from abcstable.data.design import PLAIN_COLUMN, Design
from abcstable.data.layout.conditions import conditions_in, meeting
from abcstable.data.layout.keys import Key, key_columns
from abcstable.data.layout.table import Table
from abcstable.data.observations import Observations
from abcstable.data.options import FileOptions
from abcstable.data.reading import from_table, opened
from abcstable.data.transforms import WHAT
from abcstable.data.values.grid import Grid
from abcstable.errors import InputError
from abcstable.experiment.config.schema import Config, Data
from abcstable.experiment.run.plan import OBSERVED, as_measured, expected_by
from abcstable.storage import to_csv, write_text


class Members(NamedTuple):
    series: dict[str, Observations]  # by label, in order of first appearance
    left_out: dict[str, str]  # each with its reason
    description: str


def read(config: Config, values: Grid | None = None) -> Members:
    """`values` stand in for the config's file."""
    if values is not None:
        return _members(config, values, "the data frame")
    with opened(str(config.data.file), config.data) as (grid, source, _):
        return _members(config, grid, source)


def _members(config: Config, grid: Grid, source: str) -> Members:
    data, expected = config.data, expected_by(config.model, config.data)
    table = Table(grid, data.header, data.columns[0])
    table = meeting(table, conditions_in(table, data.where), [], data)
    found: dict[str, Observations] = {}
    left_out: dict[str, str] = {}
    skipped = len(table.rows) * bool(data.by)
    for label, part, options in (
        _by_column(table, data.replace(where=None, by=None, each_column=None))
        if data.each_column
        else _by_label(table, data)
    ):
        if len(found) + len(left_out) == limits.GROUPS:
            raise InputError(
                f"it has more than {limits.GROUPS:,} groups. Check data.by, or keep some with --where."
            )
        skipped -= len(part.rows) * bool(data.by)
        try:
            series = from_table(part, options, source, [], expected)
            # Counts may well be all alike, and measurements never are.
            if series.values.size >= limits.MIN_VALUES and not np.ptp(series.values) and series.values[0] % 1:
                raise InputError(f"all its values are {series.values[0]:g}.")
            found[label] = as_measured(_without_its_name(series) if data.each_column else series, config)
        except InputError as error:
            left_out[label] = str(error)
    if not found:
        raise InputError(next(iter(left_out.values()), f"no row has a {data.by}. Choose another column."))
    sizes = [series.values.size for series in found.values()]
    size = f"{min(sizes):,}" + f" to {max(sizes):,}" * (max(sizes) > min(sizes))
    how = f"by '{data.by}'" if data.by else "one for each column"
    noun = WHAT.get(data.transform, data.transform).removesuffix("s" * (size == "1"))
    what = f"{len(found):,} groups of {size} {noun} from {source}, {how}"
    return Members(found, left_out, what + f"; {skipped:,} rows with no label skipped" * bool(skipped))


def _by_label(table: Table, data: FileOptions) -> Iterator[tuple[str, Table, FileOptions]]:
    (column,) = key_columns(table, [str(data.by)])
    key = Key.of(table, column)
    for code, label in enumerate(key.labels):
        if label.lower() not in ("", "nan") and (rows := key.codes == code).any():
            # As a condition, the column is known not to be the data.
            yield label, table.only(rows), data.replace(by=None, where={column.label: label})


def _by_column(table: Table, data: FileOptions) -> Iterator[tuple[str, Table, FileOptions]]:
    known = key_columns(table, [*(data.inputs or ()), *filter(None, [data.counts])])
    columns = [column for column in table.of_kind("number") if column not in known]
    labels = [column.label for column in columns]
    for column, label in zip(columns, labels, strict=True):
        unique = label if labels.count(label) == 1 else f"{label} ({column.position + 1})"
        yield unique, table, data.replace(column=label if unique == label else column.position + 1)


def _without_its_name(series: Observations) -> Observations:
    """Each column is the same series to the model, and a short one is not taken to end in gaps."""
    if not (design := series.design):
        return series
    end = int(design.cells[0][-1]) + 1
    inputs = {name: x[:end] for name, x in design.inputs.items()}
    return series._replace(
        design=replace(design, columns=(PLAIN_COLUMN,), present=design.present[:end], inputs=inputs)
    )


def label_column(data: Data, series: Observations) -> str:
    """Its name in a folder's copy."""
    design = series.design or Design.plain(1)
    name = data.by or "group"
    return name + "_" * (name in (*design.columns, *design.inputs))


def save(folder: Path, members: Members, data: Data) -> Data:
    """One long table of the values as they are fitted; and the settings that read it."""
    rows: list[dict[str, Any]] = []
    for label, series in members.series.items():
        design = series.design or Design.plain(series.values.size)
        columns = dict(zip(design.columns, design.table(series.values).T, strict=True)) | design.given_inputs
        by = label_column(data, series)
        cells = zip(*(x.tolist() for x in columns.values()), strict=True)
        rows += ({by: label} | dict(zip(columns, row, strict=True)) for row in cells)
    write_text(folder / OBSERVED, to_csv(rows))
    column = design.columns if len(design.columns) > 1 else design.columns[0]
    return Data(
        file=OBSERVED,
        by=by,
        column=column,
        inputs=tuple(design.inputs),
        order="oldest-first",
        **data.measured,
    )
