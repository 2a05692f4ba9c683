"""The groups of a file: reading each as a series of its own, and keeping them all in a run's folder."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from abcstable import limits
from abcstable.data.collinearity import INTERCEPT, idle_regressors, refuse_idle_inputs, refuse_too_many
from abcstable.data.design import PLAIN_COLUMN, Design
from abcstable.data.inputs import Inputs, gaps_in, mark_labels
from abcstable.data.layout.conditions import Key, conditions_in, key_columns, meeting
from abcstable.data.layout.table import Table
from abcstable.data.measured.timing import usual_step
from abcstable.data.observations import Expected, Observations
from abcstable.data.options import FileOptions, measured_in_words
from abcstable.data.reading import from_table, inputs_of, opened
from abcstable.data.selection import selection
from abcstable.data.source import Source
from abcstable.data.transforms import WHAT
from abcstable.data.values.grid import Grid
from abcstable.errors import InputError, TooLittleData
from abcstable.experiment.config.schema import Config, Data
from abcstable.experiment.run.plan import OBSERVED, as_measured, copied_record, expected_by, with_evidence
from abcstable.storage import to_csv, write_text

_Part: TypeAlias = tuple[str, Table, FileOptions]  # a group's label, its rows, and how to read them


class Members(NamedTuple):
    series: dict[str, Observations]  # by label, in order of first appearance
    left_out: dict[str, str]  # each with its reason
    description: str


def read(config: Config, values: Grid | None = None) -> Members:
    """`values` stand in for the config's file."""
    if values is not None:
        return _measured(_members(config, values, "the data frame"), config)
    file = Path(str(config.data.file))
    if is_copy := bool(copied_record(file)):  # The first file was searched for codes.
        config = config.replace(data=config.data.replace(missing=config.data.missing or ()))
    with opened(str(config.data.file), config.data) as (grid, source, _):
        members = _members(config, grid, source)
        return _measured(_with_sources(members, Source.load(file.parent)) if is_copy else members, config)


def _members(config: Config, grid: Grid, source: str) -> Members:
    """A group with too little in it is left out. Any other fault is the file's, and stops the reading."""
    data, expected = config.data, expected_by(config.model, config.data)
    table = Table(grid, data.header, data.columns[0])
    table = meeting(table, conditions_in(table, data.where), [], data)
    parts, known = (_by_column if data.each_column else _by_label)(table, data.replace(where=None), expected)
    found: dict[str, Observations] = {}
    left_out: dict[str, str] = {}
    labelled = 0
    for label, part, options in parts:
        labelled += len(part.rows)
        try:
            series = from_table(part, options, source, [], expected, known)
            # Counts may well be all alike, and measurements never are.
            if series.values.size >= limits.MIN_VALUES and not np.ptp(series.values) and series.values[0] % 1:
                raise TooLittleData(f"all its values are {series.values[0]:g}.")
            found[label] = _without_its_name(series) if data.each_column else series
        except TooLittleData as error:
            left_out[label] = str(error)
        except InputError as error:
            raise InputError(f"in {label}: {error}") from None
    if not found:
        raise InputError(next(iter(left_out.values()), f"no row has a {data.by}. Choose another column."))
    skipped = len(table.rows) - labelled if data.by else 0
    sizes = [series.values.size for series in found.values()]
    size = f"{min(sizes):,}" + (f" to {max(sizes):,}" if max(sizes) > min(sizes) else "")
    how = f"by '{data.by}'" if data.by else "one for each column"
    noun = WHAT.get(data.transform, data.transform).removesuffix("s" if size == "1" else "")
    what = f"{len(found):,} groups of {size} {noun} from {source}, {how}"
    return Members(found, left_out, what + (f"; {skipped:,} rows with no label skipped" if skipped else ""))


def _by_label(table: Table, data: FileOptions, expected: Expected) -> tuple[Iterator[_Part], Inputs | None]:
    (column,) = key_columns(table, [str(data.by)])
    key = Key.of(table, column)
    labels = {code: label for code, label in enumerate(key.labels) if label.lower() not in ("", "nan")}
    _refuse_too_many(len(labels), "Check data.by, or keep some with --where.")
    if not (is_labelled := np.isin(key.codes, [*labels])).any():
        return iter(()), None
    whole = selection(table.only(is_labelled), data, expected, expected.keeps_gaps(data.transform))
    groups = key.codes[np.searchsorted(table.numbers, whole.table.numbers)]
    # As a condition, the column is known not to be the data. The whole column was searched for codes.
    options = data.replace(by=None, missing=data.missing or ())
    parts = (
        (label, table.only(rows), options.replace(where={column.label: label}))
        for code, label in labels.items()
        if (rows := key.codes == code).any()
    )
    return parts, inputs_of(whole.table, whole.inputs, groups, data)


def _by_column(table: Table, data: FileOptions, expected: Expected) -> tuple[Iterator[_Part], Inputs]:
    inputs, others = (
        key_columns(table, [*names])
        for names in (data.inputs or (), filter(None, [data.counts, *data.limit_columns]))
    )
    columns = [column for column in table.of_kind("number") if column not in inputs + others]
    _refuse_too_many(len(columns), "Save those that you need in a file of their own.")
    labels, options = Counter(column.label for column in columns), data.replace(each_column=None)
    parts = (
        (column.label, table, options.replace(column=column.label))
        if labels[column.label] == 1
        else (f"{column.label} ({column.position + 1})", table, options.replace(column=column.position + 1))
        for column in columns
    )
    has_inputs = np.ones(len(table.rows), bool)
    for column in inputs:
        mark_labels(table, column)
        if expected.regressors:
            has_inputs &= ~gaps_in(table, column, data)
    return parts, inputs_of(table.only(has_inputs), inputs, np.zeros(has_inputs.sum(), int), data)


def _refuse_too_many(count: int, remedy: str) -> None:
    if count > limits.GROUPS:
        raise InputError(f"it has more than {limits.GROUPS:,} groups: there are {count:,}. {remedy}")


def _with_sources(members: Members, source: Source) -> Members:
    """A folder's copy has the values alone. Their first rows and times lie beside it."""
    sizes = [each.design.rows if each.design else each.values.size for each in members.series.values()]
    if source.groups is None or source.groups.tolist() != sizes:
        return members
    series = {
        label: each._replace(source=source.part(slice(end - size, end)))
        for (label, each), size, end in zip(members.series.items(), sizes, np.cumsum(sizes), strict=True)
    }
    return members._replace(series=series)


def _measured(members: Members, config: Config) -> Members:
    """With one usual step for all the groups, so that their scales can be compared."""
    every, found, left_out = [*members.series.values()], {}, dict(members.left_out)
    steps = [each.source.steps for each in every if each.source.steps is not None]
    step = usual_step(np.concatenate(steps)) if steps else None
    for label, series in zip(members.series, with_evidence(every, config), strict=True):
        try:
            found[label] = _with_own_inputs(as_measured(series, config, step), config)
        except TooLittleData as error:
            left_out[label] = str(error)
    if not found:
        raise InputError(next(iter(left_out.values())))
    if config.data.inputs and "inputs" in config.model.honours:
        refuse_idle_inputs(_pooled_design([*found.values()]), config.data.lags or 0)
    ways = Counter(measured_in_words(each.found) for each in found.values() if each.found)
    said = ", or ".join(
        f"{way} in {count:,}" if count < len(found) else way for way, count in ways.most_common(3)
    )
    return Members(found, left_out, members.description + (said and f"; found to be {said}, and fitted so"))


def _pooled_design(series: list[Observations]) -> Design:
    designs = [each.design for each in series if each.design]
    inputs = {name: np.concatenate([each.inputs[name] for each in designs]) for name in designs[0].inputs}
    return replace(
        designs[0], present=np.vstack([each.present for each in designs]), inputs=inputs, dropped=()
    )


def _with_own_inputs(series: Observations, config: Config) -> Observations:
    """A group may lack a label, or keep an input constant. What it cannot tell is then not reported."""
    if not ((design := series.design) and design.inputs):
        return series
    if "inputs" not in config.model.honours:  # A model file gets the labels themselves, and has no reference.
        return series._replace(design=design.with_labels_in_use())
    tied = config.priors.across_groups
    own = {name: x for name, x in design.regressors.items() if f"b_{name}" not in tied}
    idle = idle_regressors(own)
    if "delta" in tied:
        idle = {name: others for name, others in idle.items() if INTERCEPT not in others}
    untold = [
        f"b_{name}" if name else "delta"
        for name in (INTERCEPT, *own)
        if name in idle or any(name in others for others in idle.values())
    ]
    if untold and tied:
        raise TooLittleData(
            f"its own inputs cannot tell {', '.join(untold)}. Give those a shared or a population prior."
        )
    refuse_too_many(design := replace(design, dropped=tuple(idle)), config.data.lags or 0)
    return series._replace(design=design, untold=tuple(untold))


def _without_its_name(series: Observations) -> Observations:
    """Each column is the same series to the model, and a short one is not taken to end in gaps."""
    if not (design := series.design):
        return series
    end = int(design.cells[0][-1]) + 1
    inputs = {name: x[:end] for name, x in design.inputs.items()}
    design = replace(design, columns=(PLAIN_COLUMN,), present=design.present[:end], inputs=inputs)
    return series._replace(design=design, source=series.source.part(slice(end)))


def label_column(data: Data, series: Observations) -> str:
    """Its name in a folder's copy."""
    design = series.design or Design.plain(1)
    name = data.by or "group"
    return name + ("_" if name in (*design.columns, *design.inputs) else "")


def save(folder: Path, members: Members, data: Data) -> Data:
    """One long table of the values as they are fitted; and the settings that read it."""
    rows: list[dict[str, Any]] = []
    for label, series in members.series.items():
        design = series.design or Design.plain(series.values.size)
        columns = dict(zip(design.columns, design.table(series.values).T, strict=True)) | design.given_inputs
        columns |= series.limits
        by = label_column(data, series)
        cells = zip(*(x.tolist() for x in columns.values()), strict=True)
        rows += ({by: label} | dict(zip(columns, row, strict=True)) for row in cells)
    write_text(folder / OBSERVED, to_csv(rows))
    Source.joined([series.source for series in members.series.values()]).save(folder)
    first, *others = (series.found for series in members.series.values())
    common = {key: value for key, value in first.items() if all(each.get(key) == value for each in others)}
    column = design.columns if len(design.columns) > 1 else design.columns[0]
    return Data(
        file=OBSERVED,
        by=by,
        column=column,
        inputs=tuple(design.inputs),
        order="oldest-first",
        **data.as_declared,
        **common,
    )
