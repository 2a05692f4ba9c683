"""The law of new rows: at new inputs, or those that follow the data."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, gravest, judge
from abcstable.data.design import PLAIN_COLUMN, Design, Formats
from abcstable.data.inputs import new_inputs
from abcstable.data.layout.sections import chosen_section
from abcstable.data.layout.table import Table
from abcstable.data.options import FileOptions
from abcstable.data.readers.formats import read_grids
from abcstable.data.values.dates import DAY
from abcstable.data.values.grid import Grid
from abcstable.errors import InputError, ModelError
from abcstable.execution.budget import BudgetMeter
from abcstable.execution.executor import Executor
from abcstable.experiment.groups.results import Groups
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import Result
from abcstable.experiment.run.plan import Stream
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.study import (
    SUMMARY,
    check_outside,
    counter,
    forecasting,
    inherited_check,
    new_folder,
    separately,
    subject_name,
    verify,
    whole_number,
)
from abcstable.forecast.later_rows import Past, given_the_past
from abcstable.forecast.levels import Level
from abcstable.forecast.quantiles import tail_power
from abcstable.inference.simulator import Simulator
from abcstable.models.base import Model
from abcstable.models.measured import Measured
from abcstable.models.user.table import TableModel
from abcstable.storage import to_csv, write_json, write_text
from abcstable.text import readable

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

_SIMULATIONS = (2000, 10_000)  # A model that may be slow gets as many as its fit had, within these limits.
_CHEAP_VALUES, _MOST_DRAWS = 20_000_000, 1_000_000  # For any other: over all the new rows, and of each.
_FEWEST_BEYOND = 10  # draws beyond a quantile
_COMPARED, _PARTS, _CHANGED_SDS = 400, 8, 5.0  # to see whether a longer data set begins as a shorter one does
_FAR_PAST = 0.25  # of the range of the simulated ones
# `predict` takes no keys of a config, so a remedy that names one gives way to this.
_KEYS = re.compile(r"(?<=\. )(?:(?!\. ).)*\bdata\.[a-z]+.*$")
_PLAINLY = "Save it as one table in a CSV file, with decimal points, and dates such as 2023-03-01."
_HAS_A_MEAN = 1.1  # the power of a tail


@dataclass
class NewRows(Result):
    table_name: ClassVar[str] = "predictions"

    path: Path
    run: Run
    seed: int
    is_ahead: bool
    inputs: dict[str, np.ndarray]  # of each new row, as the user wrote them
    predictions: dict[str, dict[str, Any]]  # for each column, lists of the `mean`, `sd` and `quantiles`
    checks: list[Check]
    subjects: dict[str, tuple[Run, int]]  # the run and column of each of `predictions`

    @property
    def count(self) -> int:
        return len(next(iter(self.predictions.values()))["mean"])

    def as_json(self) -> dict[str, Any]:
        head = {"run_dir": self.path, "source": self.run.path, "model": self.run.config.model.name}
        question = {"seed": self.seed, "ahead": self.count if self.is_ahead else None, "inputs": self.inputs}
        return head | question | {"predictions": self.predictions, "checks": self.checks}


class _Question(NamedTuple):
    design: Design  # of the fitted data
    inputs: dict[str, Floats]
    size: int
    is_ahead: bool


def predict(
    fit: Run | Groups,
    at: str | Grid | None,
    ahead: int | None,
    levels: list[Level],
    seed: int,
    out: Path,
    executor: Executor,
    observer: Observer,
) -> NewRows:
    """Everything is computed before a folder is made."""
    runs, rng = separately(fit), Stream.FORECAST.rng(seed)
    check_outside(out, first := runs[0])
    predictions, subjects, checks = {}, {}, [inherited_check(first, "posterior", "The fit")]
    for run in runs:
        with forecasting(run):
            question = _question(run, at, ahead)
            if run.config.model.independent:
                values, doubts = _drawn_directly(run, question, rng), list[Check]()
            else:
                values, doubts = _simulated(run, question, seed, executor, observer)
        columns = _column_names(run, question.design)
        for place, column in enumerate(columns):
            name = subject_name(run, "" if run.group and len(columns) == 1 else column)
            predictions[name], subjects[name] = _described(values[:, :, place], levels), (run, place)
        doubts += [*_range_checks(question), _reach_check(levels, len(values))]
        checks += (check.about(run.group) for check in doubts)
    labels = question.design.labels
    inputs = {
        name: np.array(labels[name])[x.astype(int)] if name in labels else x
        for name, x in question.inputs.items()
    }
    with new_folder(out, "forecast", first.config.name, first) as path:
        result = NewRows(path, first, seed, question.is_ahead, inputs, predictions, gravest(checks), subjects)
        write_text(path / "predictions.csv", to_csv(_as_rows(result)))
        write_json(path / SUMMARY, result.as_json())
    return result


def _question(run: Run, at: str | Grid | None, ahead: int | None) -> _Question:
    model = run.config.model
    if isinstance(model, TableModel) or getattr(model, "any_length", None):
        kind = "is a table" if isinstance(model, TableModel) else "gives data sets of any length"
        raise InputError(
            f"{model.name} {kind}, so it has no new rows. Run your simulator on the rows of samples.csv."
        )
    design = model.design or Design.plain(run.observed.size)
    count = None if ahead is None else whole_number("ahead", ahead, 1, limits.NEW_ROWS)
    if at is None:
        if design.inputs:
            raise InputError(
                f"--ahead: the next rows need their {', '.join(design.inputs)}. Give them with --at."
            )
        return _Question(design, {}, count or 1, True)
    if not design.inputs:
        raise InputError("--at: this run has no inputs. For the rows that follow its data, use --ahead.")
    source = "the data frame" if isinstance(at, Grid) else readable(at)
    options = FileOptions.model_validate({"decimal": design.formats.decimal, "inputs": [*design.inputs]})
    try:
        grid = at if isinstance(at, Grid) else chosen_section(read_grids(at, options), options)[0]
        inputs = new_inputs(_with_header(grid), _with_origin(design, run.source.times))
    except InputError as error:
        raise InputError(f"--at: {source}: {_KEYS.sub(_PLAINLY, str(error))}") from None
    size = len(next(iter(inputs.values())))
    if not (count or 1) <= size <= limits.NEW_ROWS:
        raise InputError(
            f"--at: {source} has {size:,} rows. Give from {count or 1:,} to {limits.NEW_ROWS:,}."
        )
    return _Question(design, {name: x[:count] for name, x in inputs.items()}, count or size, bool(count))


def _with_origin(design: Design, times: np.ndarray | None) -> Design:
    """A folder of format 4 has no record of its first date, but has an input that moves with its times."""
    if design.formats.origin or times is None:
        return design
    days = (times - times[0]) / np.timedelta64(1, "D")
    for name, x in design.inputs.items():
        if np.allclose(x - x[0], days):
            origin = times[0] - np.timedelta64(round(x[0] * DAY), "us")
            return replace(design, formats=Formats((name,), str(origin)))
    return design


def _with_header(grid: Grid) -> Table:
    """A table is found by its numbers, and new inputs may all be labels. So such rows are first numbered."""
    try:
        return Table(grid)
    except InputError:
        rows = [*grid.names[:1], *grid]
        numbers = [*[0] * (len(rows) - len(grid)), *grid.numbers.tolist()]
        cells = ([f"{at}.5" if at else "#row", *row] for at, row in enumerate(rows))
        return Table(Grid.of(zip(numbers, cells, strict=True)))


def _drawn_directly(run: Run, question: _Question, rng: np.random.Generator) -> Floats:
    model, size, width = run.config.model, question.size, len(question.design.columns)
    draws = min(_CHEAP_VALUES // (size * width), _MOST_DRAWS)
    if isinstance(model, Measured):
        theta = run.draws(draws, rng)
        return model.new_rows(run.values, theta, question.inputs, size, rng, in_turn=question.is_ahead)[
            ..., None
        ]
    # Every row has the same law, so a few long data sets serve them all.
    theta, n = run.draws(_SIMULATIONS[0], rng), max(_CHEAP_VALUES // _MOST_DRAWS, limits.MIN_VALUES)
    values = model.simulate(theta, n * width, rng).reshape(-1, 1, width)
    return np.broadcast_to(values, (len(values), size, width))


def _simulated(
    run: Run, question: _Question, seed: int, executor: Executor, observer: Observer
) -> tuple[Floats, list[Check]]:
    """The new rows are drawn with the old, since a simulator may centre or code its inputs itself."""
    model, rng, design = run.config.model, Stream.FORECAST.rng(seed), question.design
    verify(run, observer)
    longer, rows = design.with_rows(question.inputs, question.size, in_order=not question.is_ahead)
    places = np.cumsum(longer.present).reshape(longer.present.shape)[rows] - 1
    old, new = places[: design.rows][design.present], places[design.rows :].ravel()
    past = Past(design, old)
    theta = run.draws(int(np.clip(run.record["simulations"], *_SIMULATIONS)), rng)
    meter = BudgetMeter(on_tick=lambda: observer.progress("simulating", meter.simulations / len(theta), ""))

    def simulated(model: Model, n: int, theta: Floats, *parts: Callable[[Floats], Floats]) -> Floats:
        simulator = Simulator(n, executor, meter, model)
        simulator.reseed(Stream.FORECAST.seeds(seed, n))
        return simulator(theta, partial(_side_by_side, parts))

    usual = simulated(
        model, design.size, theta[:_COMPARED], partial(_in_parts, design, np.arange(design.size))
    )
    try:
        found = simulated(
            model.for_design(longer),
            longer.size,
            theta,
            partial(_in_parts, design, old),
            partial(np.take, indices=new, axis=1),
            past,
        )
    except (InputError, ModelError) as error:
        raise type(error)(
            f"To predict, the model is asked for {longer.rows:,} rows, the old and the new. {error}"
        ) from None
    if (finite := np.isfinite(found).all(axis=1)).mean() < 1 / 2:
        raise InputError(
            f"{model.name} gives values that are not finite in {1 - finite.mean():.0%} of the data sets with "
            "the new rows. Check the new inputs, or predict fewer rows."
        )
    begun, values, pasts = np.split(found[finite], np.cumsum([usual.shape[1], new.size]), axis=1)
    values, checks = values.reshape(len(values), question.size, -1), [_same_model_check(usual, begun)]
    if question.is_ahead:
        advance = counter(observer, "conditioning on the data", new.size)
        observed = Past(design, np.arange(design.size))(run.values[None])
        values, _, beyond = given_the_past(theta[finite], pasts, values, observed, past.columns, rng, advance)
        checks.append(_past_check(beyond))
    return values, checks + ([_failures_check(1 - finite.mean())] if finite.mean() < 0.99 else [])


def _side_by_side(parts: tuple[Callable[[Floats], Floats], ...], datasets: Floats) -> Floats:
    return np.hstack([part(datasets) for part in parts])


def _in_parts(design: Design, places: Ints, datasets: Floats) -> Floats:
    """The median and the spread of each of a few stretches of each column."""
    columns = (places[design.cells[1] == at] for at in range(len(design.columns)))
    parts = [datasets[:, part] for each in columns for part in np.array_split(each, min(_PARTS, each.size))]
    return np.column_stack([each(part, axis=1) for part in parts for each in (np.median, np.std)])


def _same_model_check(usual: Floats, begun: Floats) -> Check:
    """By Wilcoxon's test of each stretch."""
    from scipy.stats import mannwhitneyu, norm

    usual = usual[np.isfinite(usual).all(axis=1)]
    p = mannwhitneyu(usual.astype(np.float32), begun.astype(np.float32), method="asymptotic").pvalue
    sds = float(norm.isf(np.nan_to_num(p, nan=1.0).min().clip(1e-300) / 2))
    return judge(
        "more-rows",
        f"With the new rows added, the law of the model's old rows moves by {sds:.1f} of its standard errors "
        f"(fails above {_CHANGED_SDS:g}).",
        "So this is no longer the model that was fitted, as happens when it spreads a trend over n rows or "
        "centres an input by its mean. Use fixed numbers there, and fit again.",
        fail=sds > _CHANGED_SDS,
    )


def _past_check(beyond: float) -> Check:
    return judge(
        "unusual-past",
        f"What the data's last rows predict lies beyond all that simulated ones do by {beyond:.0%} of their "
        f"range (warns above {_FAR_PAST:.0%}).",
        "So the prediction is an extrapolation. Check those rows. "
        "If they are right, the model hardly allows them.",
        warn=beyond > _FAR_PAST,
    )


def _failures_check(share: float) -> Check:
    seen = (
        f"{share:.1%} of the data sets with the new rows were not finite, and are left out (warns above 1%)."
    )
    return Check("invalid-simulations", "warn", f"{seen} The tails may be too short. Mend the model there.")


def _range_checks(question: _Question) -> list[Check]:
    """Ahead, an input that only rises is the time, and to go beyond it is the point."""
    outside = []
    for name, new in question.inputs.items():
        fitted = question.design.inputs[name][question.design.present.any(axis=1)]
        is_time = question.is_ahead and np.all(np.diff(fitted) > 0)
        if not is_time and (count := np.sum((new < fitted.min()) | (new > fitted.max()))):
            outside.append(f"{name} is outside {fitted.min():g} to {fitted.max():g} in {count:,} of them")
    if not outside:
        return (
            [Check("extrapolation", "pass", "The new inputs lie within the fitted ones.")]
            if question.inputs
            else []
        )
    seen = f"The new rows go beyond the range of the fitted inputs: {'; '.join(outside)}."
    advice = "There the prediction rests on the model's form, which no data have tested."
    return [Check("extrapolation", "warn", f"{seen} {advice}")]


def _reach_check(levels: list[Level], draws: int) -> Check:
    farthest = min(levels, key=lambda level: level.tail)
    return judge(
        "reach",
        f"{farthest.tail * draws:,.0f} of the {draws:,} draws lie beyond the {farthest.percent} "
        f"quantile (warns below {_FEWEST_BEYOND}).",
        "So that quantile is rough. Ask for one nearer the centre.",
        warn=farthest.tail * draws < _FEWEST_BEYOND,
    )


def _column_names(run: Run, design: Design) -> tuple[str, ...]:
    """The folder's copy of a single column has lost its name, which its record still has."""
    name = run.record.get("column")
    return (name,) if name and design.columns == (PLAIN_COLUMN,) else design.columns


def _described(values: Floats, levels: list[Level]) -> dict[str, Any]:
    """Of draws (draws, rows). A tail that is too heavy for a mean or an sd gives None."""
    count = values.shape[1]
    ordered = np.sort(values.T if values.strides[1] else values.T[:1], axis=1)
    power = min(tail_power(side, max(len(values) // 200, 50)) for side in (ordered, -ordered[:, ::-1]))

    def listed(figures: Floats, exists: bool = True) -> list[float | None]:
        return [x if exists and math.isfinite(x) else None for x in np.broadcast_to(figures, count).tolist()]

    quantiles = {
        level.key: listed(ordered[:, min(int(level.p * len(values)), len(values) - 1)]) for level in levels
    }
    mean, sd = listed(ordered.mean(axis=1), power > _HAS_A_MEAN), listed(ordered.std(axis=1), power > 2)
    return {"mean": mean, "sd": sd, "quantiles": quantiles}


def _as_rows(result: NewRows) -> list[dict[str, Any]]:
    inputs = {
        f"input_{name}" if name in ("row", "column", "mean", "sd") else name: x
        for name, x in result.inputs.items()
    }
    return [
        {"row": at + 1, "column": column}
        | {name: x[at].item() for name, x in inputs.items()}
        | {"mean": found["mean"][at], "sd": found["sd"][at]}
        | {f"q{level}": x[at] for level, x in found["quantiles"].items()}
        for column, found in result.predictions.items()
        for at in range(result.count)
    ]
