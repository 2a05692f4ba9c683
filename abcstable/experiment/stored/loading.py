"""Reading a table of simulations beside the observed summaries, and deciding what each column is."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check, judge
from abcstable.data.layout.whole import Columns, Labels, read_columns
from abcstable.data.values.grid import Grid
from abcstable.data.values.numbers import is_missing
from abcstable.errors import InputError, suggest
from abcstable.experiment.config.schema import Config
from abcstable.inference.problem import LARGEST
from abcstable.models.user.derived import RESERVED
from abcstable.models.user.table import TableModel

_FEWEST_ROWS, _FEWEST_OF_A_MODEL, _MOST_MODELS = 100, 20, 50
_LATER_DIGITS = 1e-3  # With less variation than this, float32 would keep under four digits of it.
_HARMLESS = 0.01  # the share of the rows that may be unusable without a warning


class Stored(NamedTuple):
    """The table's rows are in random order."""

    parameters: dict[str, Floats]
    models: Labels | None  # for a choice between models, which then has no parameters
    label_column: str | None
    summaries: tuple[str, ...]
    origin: Floats  # It is taken from the summaries, so that float32 keeps their digits.
    features: Floats  # A row that failed has a value that is not finite.
    observed: Floats  # (data sets, summaries), as given
    groups: list[str]  # the names of those data sets
    by: str | None  # the column that had them
    description: str
    checks: list[Check]

    @property
    def succeeded(self) -> Mask:
        return np.asarray(np.isfinite(self.features).all(axis=1))


def load(
    config: Config, values: Grid | None, rng: np.random.Generator, show: Callable[[float], None]
) -> Stored:
    """`values` stand in for the config's data file."""
    model = config.model
    assert isinstance(model, TableModel) and config.data.file
    data = read_columns(values or config.data.file, config.data, config.data.by)
    try:
        table = read_columns(model.table, model.reading(), model.labels, show)
    except InputError as error:  # Reading names the keys of `data`, which do not reach the table.
        raise InputError(
            re.sub(r"\bdata\.(sheet|table|encoding|separator|decimal|header)", r"model.\1", str(error))
        ) from None
    listed = [_column(table, name, "model.parameters") for name in model.parameter_columns or ()]
    stated = [_column(table, name, f"priors.{name}") for name, spec in config.priors if spec is not None]
    by = _column(data, config.data.by, "data.by") if config.data.by else None
    label = _label_column(table, model)
    wanted = model.summary_columns or [str(name) for name in config.data.columns if name is not None]
    summaries = _summaries(table, data, wanted, besides=[*listed, *stated, label], by=by)
    shared = {table.named(name) for name in data.numbers} | table.counters
    others = [name for name in table.numbers if name in stated or name not in {*shared, *summaries}]
    unused = [name for name in data.numbers if not table.named(name) and name not in data.counters]
    is_choice = bool(label and not model.only)
    parameters = [] if is_choice else listed or others

    rows, models = _rows_of_models(table, label, model.only, rng)
    parameters = [
        name for name in parameters if name in listed or not np.isnan(table.numbers[name][rows]).all()
    ]
    _refuse_unfit(table, parameters, is_choice=is_choice)
    usable = np.all([np.isfinite(table.numbers[name][rows]) for name in parameters] or True, axis=0)
    rows, total = rows[np.broadcast_to(usable, rows.shape)], len(table.rows) if is_choice else rows.size
    theta = {name: table.numbers[name][rows] for name in parameters}
    origin, features = _features(table, [*summaries], rows)
    observed = _observed(data, [*summaries.values()])
    stored = Stored(
        theta,
        Labels(models.codes[rows], models.names) if models and is_choice else None,
        label,
        tuple(summaries),
        origin,
        features,
        observed,
        _groups(data, by),
        by,
        "",
        [],
    )
    checks = [
        _rows_check(stored, table.source, total),
        *([_unused_check(unused, data, table)] if unused and not wanted else []),
    ]
    return stored._replace(description=_described(stored, table, data), checks=checks)


def _column(columns: Columns, name: str, key: str) -> str:
    if found := columns.named(name):
        return found
    choices = [*columns.numbers, *columns.labels][:30]
    raise InputError(f"{key}: {columns.source} has no column '{name}'. {suggest(name, choices)}")


def _label_column(table: Columns, model: TableModel) -> str | None:
    """A column of a few words that repeat. One word, or a new one in most rows, names no models."""
    if model.labels:
        return _column(table, model.labels, "model.labels")
    found = [
        name
        for name, labels in table.labels.items()
        if 1 < sum(not is_missing(each) for each in labels.names) <= min(_MOST_MODELS, len(table.rows) / 2)
    ]
    if len(found) > 1 or (model.only and not found):
        raise InputError(
            f"{table.source}: {' and '.join(found) or 'no column'} could name the models. Choose the one "
            "that does with model.labels."
        )
    return next(iter(found), None)


def _summaries(
    table: Columns, data: Columns, wanted: Sequence[str], besides: Sequence[str | None], by: str | None
) -> dict[str, str]:
    """Each one's name in the table, and its name in the data."""
    pairs = {_column(table, name, "summaries"): _column(data, name, "summaries") for name in wanted} or {
        name: own
        for name in table.numbers
        if (own := data.named(name)) and own != by and name not in {*besides, *table.counters}
    }
    for name, own in pairs.items():
        for columns, each in ((table, name), (data, own)):
            if each in columns.labels:
                words = next((word for word in columns.labels[each].names if not is_missing(word)), "")
                raise InputError(
                    f"{columns.source}: the summary '{each}' has '{words[:40]}', not a number. Correct it."
                )
    if not pairs:
        raise InputError(
            f"{data.source} has none of the columns of {table.source} ({', '.join([*table.numbers][:30])}). "
            "Give the data's summaries in one row, under the names that they have in the table."
        )
    return pairs


def _rows_of_models(
    table: Columns, label: str | None, only: str | None, rng: np.random.Generator
) -> tuple[Ints, Labels | None]:
    """The rows that have a label, or the one that is wanted, in random order; and the labels, sorted."""
    order = rng.permutation(len(table.rows))
    if not label:
        return order, None
    codes, found = table.as_labels(label)
    names = sorted(
        name for name in found if name and not (is_missing(name) and name.lower() not in ("null", "none"))
    )
    if only and only not in names:
        raise InputError(f"model.only: no row of {table.source} has '{only}'. {suggest(only, names[:30])}")
    if not only and not 1 < len(names) <= _MOST_MODELS:
        raise InputError(
            f"model.labels: '{label}' names {len(names):,} models. Give from 2 to {_MOST_MODELS}."
        )
    codes = np.array([names.index(name) if name in names else -1 for name in found])[codes]
    return order[codes[order] == names.index(only) if only else codes[order] >= 0], Labels(codes, names)


def _refuse_unfit(table: Columns, parameters: list[str], *, is_choice: bool) -> None:
    if not (is_choice or 0 < len(parameters) <= limits.PARAMETERS):
        raise InputError(
            f"{table.source} has {len(parameters):,} numeric columns that the data lack, and those are its "
            f"parameters. List from 1 to {limits.PARAMETERS} under model.parameters."
        )
    for name in parameters:
        if name in table.labels or name in RESERVED:
            fault = "holds words" if name in table.labels else "has a name that samples.csv needs for itself"
            raise InputError(
                f"{table.source}: the parameter '{name}' {fault}. Change it, or list the others under "
                "model.parameters."
            )


def _features(table: Columns, names: list[str], rows: Ints) -> tuple[Floats, Floats]:
    """Each column is let go once it is copied, since a large table cannot be held twice."""
    origin, features = np.zeros(len(names)), np.empty((rows.size, len(names)), np.float32)
    for at, name in enumerate(names):
        x = table.numbers.pop(name)[rows]
        finite = np.isfinite(x)
        origin[at] = np.quantile(some, 0.5, method="lower") if (some := x[finite][:1000]).size else 0
        # Only a summary that varies in its later digits is shifted. Any other would lose its small values.
        if some.size and np.median(np.abs(some - origin[at])) >= _LATER_DIGITS * abs(origin[at]):
            origin[at] = 0
        features[:, at] = np.where(finite, np.clip(x - origin[at], -LARGEST, LARGEST), np.nan)
    return origin, features


def _observed(data: Columns, names: list[str]) -> Floats:
    observed = np.column_stack([data.numbers[name] for name in names])
    for row, at in np.argwhere(~np.isfinite(observed)):
        raise InputError(
            f"{data.source}, row {data.rows[row]}: the summary '{names[at]}' is empty or infinite. Fill it "
            "in, or list the summaries to use under model.summaries."
        )
    if len(observed) > limits.GROUPS:
        raise InputError(f"{data.source} has more than {limits.GROUPS:,} rows of summaries. Split it.")
    return observed


def _groups(data: Columns, by: str | None) -> list[str]:
    if not by:
        return [str(at + 1) for at in range(len(data.rows))]
    codes, names = data.as_labels(by)
    if len(names) < codes.size or "" in names:
        row = np.argmax((codes != np.arange(codes.size)) | (np.array(names)[codes] == ""))
        raise InputError(
            f"{data.source}, row {data.rows[row]}: its '{by}' is empty or repeated. Give each row its own."
        )
    return names


def _rows_check(stored: Stored, source: str, total: int) -> Check:
    good, failures = stored.succeeded, np.sum(~np.isfinite(stored.features), axis=0)
    worst = f", most often {stored.summaries[failures.argmax()]}" if failures.any() else ""
    seen = (
        f"Of the {total:,} rows of {source}, {total - good.size:,} lack a finite parameter or a label, and "
        f"{np.sum(~good):,} lack a finite summary{worst}"
    )
    counts: Any = (
        np.bincount(stored.models.codes[good], minlength=len(stored.models.names)) if stored.models else []
    )
    if good.sum() < _FEWEST_ROWS:
        raise InputError(f"{seen}. That leaves {good.sum():,}, and {_FEWEST_ROWS} are needed. Simulate more.")
    if stored.models and min(counts) < _FEWEST_OF_A_MODEL:
        raise InputError(
            f"{source} has {min(counts)} usable rows of '{stored.models.names[np.argmin(counts)]}', "
            f"and each model needs {_FEWEST_OF_A_MODEL}. Correct that label, or simulate more."
        )
    advice = (
        "The data are taken not to have come from where the simulator fails. That is wrong if rows failed "
        "for another reason, such as a time limit. Complete them, or leave that summary out with "
        "model.summaries."
    )
    warn = total - good.sum() > _HARMLESS * total
    return judge("invalid-simulations", f"{seen} (warns above {_HARMLESS:.0%}).", advice, warn=warn)


def _unused_check(names: list[str], data: Columns, table: Columns) -> Check:
    return Check(
        "summaries",
        "warn",
        f"{data.source} has columns that {table.source} lacks, and they are not used: "
        f"{', '.join(names[:10])}. If the table has one under another name, it is taken for a parameter "
        "there. Rename it, or list the summaries under model.summaries.",
    )


def _described(stored: Stored, table: Columns, data: Columns) -> str:
    def counted(names: Sequence[str], one: str, many: str) -> str:
        listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
        return f"{len(names):,} {many if len(names) > 1 else one} ({listed})"

    causes = (
        counted(stored.models.names, "", "models")
        if stored.models
        else counted([*stored.parameters], "parameter", "parameters")
    )
    sets = f"{len(stored.groups):,} rows of " if len(stored.groups) > 1 else ""
    summaries = [*stored.summaries]
    if len(stored.groups) == 1:
        summaries = [f"{name} = {x:g}" for name, x in zip(summaries, stored.observed[0], strict=True)]
    failed = len(table.rows) - int(stored.succeeded.sum())
    return (
        f"{sets}{counted(summaries, 'summary', 'summaries')} from {data.source}; "
        f"{stored.succeeded.sum():,} simulations of {causes} from {table.source}"
        + (f"; {failed:,} other rows left out" if failed else "")
    )
