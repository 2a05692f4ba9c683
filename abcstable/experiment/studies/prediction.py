"""Quantiles and shortfalls of what follows a run's data."""

import contextlib
import math
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats
from abcstable.checks import Check, gravest, judge
from abcstable.data.options import in_words, sum_note
from abcstable.errors import InputError
from abcstable.execution.executor import Executor, stopping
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
    sum_checks,
    verify,
    whole_number,
)
from abcstable.forecast.levels import Level
from abcstable.forecast.quantiles import LEAST_POWER, Part, Quantile, predictive_quantile, simulated_quantiles
from abcstable.models.base import Model
from abcstable.models.multivariate import Multivariate
from abcstable.storage import to_csv, write_json, write_text

_SIMULATED_DRAWS, _PIECES = 200, 20
_MOST_WITHOUT_MEAN = 0.025
_UNITS = {
    "log-returns": "log-returns (-0.01 is a fall of about 1%)",
    "returns": "simple returns (-0.01 is a fall of 1%)",
    "differences": "differences, in the data's own units",
    "values": "the data's own units",
}


@dataclass
class Prediction(Result):
    table_name: ClassVar[str] = "quantiles"

    path: Path
    run: Run
    horizon: int
    seed: int
    results: dict[Level, Quantile]
    checks: list[Check]
    weights: dict[str, float] | None = None  # of the columns, if the results are for their weighted sum
    columns: dict[str, dict[Level, Quantile]] = field(default_factory=dict)  # or else, for each of several
    subjects: dict[str, tuple[Run, str]] = field(default_factory=dict)  # the run and column of each result

    @property
    def quantiles(self) -> dict[str, dict[str, float | None]]:
        return _as_json(self.results)

    @property
    def by_subject(self) -> dict[str, dict[Level, Quantile]]:
        """The results of each column or group; or the only ones, under no name."""
        return self.columns or {"": self.results}

    @property
    def subject(self) -> str:
        return "group" if self.run.group else "column"

    @property
    def units(self) -> str:
        what = "the next value" if self.horizon == 1 else f"the sum of the next {self.horizon:,} values"
        what += f" of {in_words(self.weights)}" if self.weights else ""
        what += f" of each {self.subject}" if self.columns else ""
        return f"The figures are for {what}, in {_UNITS[self.run.quantity]}."

    def as_json(self) -> dict[str, Any]:
        columns = {name: {"quantiles": _as_json(results)} for name, results in self.columns.items()}
        return {
            "run_dir": self.path,
            "source": self.run.path,
            "model": self.run.config.model.name,
            "horizon": self.horizon,
            "seed": self.seed,
            "units": self.units,
            "quantiles": self.quantiles,
            **({"weights": self.weights} if self.weights else {}),
            **({f"{self.subject}s": columns} if columns else {}),
            "checks": self.checks,
        }


def predict(
    fit: Run | Groups,
    levels: list[Level],
    horizon: int,
    seed: int,
    out: Path,
    executor: Executor,
    observer: Observer,
    weights: dict[str, float] | None = None,
) -> Prediction:
    """Everything is computed before a folder is made."""
    horizon = whole_number("horizon", horizon, 1, limits.HORIZON)
    runs, rng = separately(fit), Stream.FORECAST.rng(seed)
    check_outside(out, first := runs[0])
    found: dict[str, dict[Level, Quantile]] = {}
    subjects: dict[str, tuple[Run, str]] = {}
    checks = [inherited_check(first, "posterior", "The fit")]
    for run in runs:
        with forecasting(run):
            by_column, shortfall = _of_one(run, levels, horizon, rng, executor, observer, weights)
        found |= {subject_name(run, column): results for column, results in by_column.items()}
        subjects |= {subject_name(run, column): (run, column) for column in by_column}
        checks += (check.about(run.group) for check in (shortfall, _reach_check(run, levels)))
    if weights and (note := sum_note(weights)):
        observer.note(f"Note: {note}.")
    checks = [*gravest(checks), *sum_checks(first, horizon)]

    with new_folder(out, "forecast", first.config.name, first) as path:
        prediction = Prediction(
            path, first, horizon, seed, found.pop("", {}), checks, weights, found, subjects
        )
        rows = [
            ({prediction.subject: name} if name else {})
            | {"level": level.p, "horizon": horizon}
            | quantile._asdict()
            for name, results in prediction.by_subject.items()
            for level, quantile in results.items()
        ]
        write_text(path / "quantiles.csv", to_csv(rows))
        write_json(path / SUMMARY, prediction.as_json())
    return prediction


def _of_one(
    run: Run,
    levels: list[Level],
    horizon: int,
    rng: np.random.Generator,
    executor: Executor,
    observer: Observer,
    weights: dict[str, float] | None,
) -> tuple[dict[str, dict[Level, Quantile]], Check]:
    """The results of each column, or the only ones under no name; and the check of their shortfalls."""
    model = run.config.model
    forecast = partial(_from_predictives, run.observed, levels, horizon, rng, executor, observer)
    if isinstance(model, Multivariate):
        theta = run.draws(model.forecast_draws(run.observed.size, horizon), rng)
        sums = (
            {"": model.in_order(weights)}
            if weights
            else dict(zip(model.columns, np.eye(len(model.columns)), strict=True))
        )
        found = {
            name: forecast(model.law_of_sums, model.projection(theta, each)) for name, each in sums.items()
        }
    elif weights:
        raise InputError(
            "--weights sums the columns of an elliptical or spectral run, and this one has the model "
            f"{model.name}. Remove it; or give it to `abcstable fit`, for a portfolio as one series."
        )
    elif model.provides("predictives"):
        found = {"": forecast(model, run.draws(model.forecast_draws(run.observed.size, horizon), rng))}
    else:
        found = {"": _by_simulation(run, levels, horizon, rng, observer)}

    is_exact = isinstance(model, Multivariate) or model.provides("predictives")
    shortfall = _mean_check(run) if is_exact else _settling_check(found[""])
    if is_exact and shortfall.status != "pass":
        found = {name: {p: q.without_shortfall() for p, q in each.items()} for name, each in found.items()}
    return found, shortfall


def _as_json(results: dict[Level, Quantile]) -> dict[str, dict[str, float | None]]:
    return {
        level.key: {key: value if math.isfinite(value) else None for key, value in found._asdict().items()}
        for level, found in results.items()
    }


def _by_simulation(
    run: Run, levels: list[Level], horizon: int, rng: np.random.Generator, observer: Observer
) -> dict[Level, Quantile]:
    model = run.config.model
    if (design := model.design) and (design.inputs or len(design.columns) > 1):
        cause = "needs inputs, whose next values are unknown" if design.inputs else "gives several columns"
        raise InputError(
            f"The model {model.name} {cause}, so there is no one next value to forecast. Use "
            f"{'--at' if design.inputs else '--ahead'}."
        )
    verify(run, observer)
    theta = run.draws(_SIMULATED_DRAWS, rng)
    advance = counter(observer, "simulating", len(theta))
    return simulated_quantiles(model, theta, run.observed.size, levels, horizon, rng, advance)


def _from_predictives(
    observed: Floats,
    levels: list[Level],
    horizon: int,
    rng: np.random.Generator,
    executor: Executor,
    observer: Observer,
    model: Model,
    theta: Floats,
) -> dict[Level, Quantile]:
    advance, predictives = counter(observer, "forecasting", 2 * len(theta)), []
    for rows in [theta] if model.costly_likelihood else np.array_split(theta, _PIECES):
        for predictive in model.predictives(observed, rows):
            predictives.append(predictive)
            advance(len(predictive.theta))
    tasks, parts = list(zip(predictives, rng.spawn(len(predictives)), strict=True)), []
    with (
        stopping(executor) as on_step,
        contextlib.closing(
            executor.map(lambda task: Part.of(task[0], levels, horizon, task[1], on_step), tasks)
        ) as finished,
    ):
        for predictive, part in zip(predictives, finished, strict=True):
            parts.append(part)
            advance(len(predictive.theta))
    return {level: predictive_quantile(parts, level) for level in levels}


def _mean_check(run: Run) -> Check:
    share, power = (
        float(run.weights.values @ (run.config.model.tail_index(run.theta) < LEAST_POWER)),
        run.parameters[0],
    )
    return judge(
        "shortfall",
        f"{share:.1%} of the posterior has {power} below {LEAST_POWER} (warns above "
        f"{_MOST_WITHOUT_MEAN:.1%}).",
        "At 1 the expected shortfall is infinite, and near it wild, so none is given. The quantiles stand: "
        "read one farther out instead.",
        warn=share > _MOST_WITHOUT_MEAN,
    )


def _settling_check(results: dict[Level, Quantile]) -> Check:
    if heavy := [level.percent for level, found in results.items() if math.isnan(found.expected_shortfall)]:
        seen = f"At {', '.join(heavy)} the simulated tail is too heavy for its mean to settle."
        return judge("shortfall", seen, "No expected shortfall is given; the quantiles stand.", warn=True)
    return Check("shortfall", "pass", "The simulated tails are light enough for their means to settle.")


def _reach_check(run: Run, levels: list[Level]) -> Check:
    farthest = min(levels, key=lambda level: level.tail)
    expected = farthest.tail * len(run.observed)
    return judge(
        "reach",
        f"{expected:.3g} of the {len(run.observed):,} fitted values are expected beyond the "
        f"{farthest.percent} quantile (warns below 1).",
        "So the figure rests on the model's form of tail, and its band leaves that doubt out. Compare with "
        "another model's.",
        warn=expected < 1,
    )
