"""Fit the earlier values again, and forecast each later one from those before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Mask
from abcstable.checks import SEVERITY, Check, worst
from abcstable.data.declared import measured, season_of
from abcstable.data.measured.record import places_of
from abcstable.data.measured.timing import usual_step
from abcstable.data.observations import Observations
from abcstable.data.transforms import transformed
from abcstable.errors import InputError
from abcstable.execution.machines import Machines
from abcstable.experiment.config.schema import Data
from abcstable.experiment.job import execute
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import Result
from abcstable.experiment.run import single
from abcstable.experiment.run.plan import OBSERVED, Plan, Stream, resolve
from abcstable.experiment.run.results import Run
from abcstable.experiment.run.stored_data import date_texts
from abcstable.experiment.studies.study import SUMMARY, counter, inherited_check, new_folder, whole_number
from abcstable.forecast.levels import Level
from abcstable.forecast.one_step import Exceedances, OneStep, one_step
from abcstable.inference.priors.prior import model_priors
from abcstable.models.base import Model
from abcstable.models.measured import Measured, measured_model
from abcstable.models.multivariate import Multivariate
from abcstable.models.predictive import OneStepView
from abcstable.storage import write_columns, write_json

_DRAWS, _START_DRAWS = 200, 1000


@dataclass
class Backtest(Result):
    path: Path
    run: Run  # the one that was read
    fit: Run  # of the earlier values
    forecasts: OneStep
    refit: int | None = None  # values between fits
    refits: Sequence[Run] = ()
    unrounded: Floats | None = (
        None  # the later values, with a draw of what each rounded or censored one stands for
    )

    @property
    def later(self) -> Floats:
        return self.run.observed[self.fit.observed.size :]

    @property
    def log_score(self) -> float:
        return float(self.forecasts.log_density.mean())

    @cached_property
    def beyond(self) -> Mapping[Level, Mask]:
        later = self.later if self.unrounded is None else self.unrounded
        return {level: level.side * (later - x) > 0 for level, x in self.forecasts.quantiles.items()}

    @cached_property
    def exceedances(self) -> dict[Level, Exceedances]:
        return {level: Exceedances.of(beyond, level.tail) for level, beyond in self.beyond.items()}

    @property
    def levels(self) -> dict[str, dict[str, float]]:
        return {level.key: found._asdict() for level, found in self.exceedances.items()}

    @property
    def checks(self) -> list[Check]:
        moves = self.run.config.model.provides("hidden")
        tests = [
            check
            for level, found in self.exceedances.items()
            for check in found.checks(level, scale_moves=moves)
        ]
        checks = [*tests, inherited_check(self.fit, "posterior", "The fit to the earlier values")]
        if self.refits:
            run = max(self.refits, key=lambda run: SEVERITY[worst(run.checks)])
            checks.append(inherited_check(run, "refits", "The least sound refit"))
        return checks

    def as_json(self) -> dict[str, Any]:
        return {
            "run_dir": self.path,
            "source": self.run.path,
            "fit_dir": self.fit.path,
            "model": self.run.config.model.name,
            "seed": self.fit.config.seed,
            "last": self.later.size,
            "refit": self.refit,
            "refit_dirs": [run.path for run in self.refits],
            "log_score": self.log_score,
            "levels": self.levels,
            "checks": self.checks,
        }

    def columns(self) -> dict[str, np.ndarray]:
        first, times = self.fit.observed.size, self.run.source.times
        columns: dict[str, np.ndarray] = {"t": np.arange(first, self.run.observed.size) + 1}
        columns |= {} if times is None else {"date": date_texts(times[first:])}
        columns |= {"value": self.later, "log_density": self.forecasts.log_density}
        for level, quantiles in self.forecasts.quantiles.items():
            columns |= {
                f"quantile_{level.key}": quantiles,
                f"beyond_{level.key}": self.beyond[level].astype(int),
            }
        return columns


def backtest(
    run: Run,
    last: int | None,
    levels: list[Level],
    seed: int,
    out: Path,
    machines: Machines,
    observer: Observer,
    refit: int | None = None,
) -> Backtest:
    model = run.config.model
    if isinstance(model, Multivariate):
        raise InputError(
            f"A backtest follows one series, and the model {model.name} has several. Fit one column, or a "
            "portfolio of them with --weights, and backtest that."
        )
    for key in (
        key for key in ("inputs", "lags", "truncated") if model.measurement and getattr(run.config.data, key)
    ):
        raise InputError(
            f"A backtest does not follow data.{key}. Fit the series without it, and backtest that."
        )
    if run.config.data.limit_columns:
        raise InputError(
            "A backtest forecasts each value under one law, and here each row has its own limit. "
            "Backtest a series without them."
        )
    if not (model.law if isinstance(model, Measured) else model).provides("predictives"):
        raise InputError(
            f"The model {model.name} gives no law for a value from the earlier ones, so it cannot be "
            "backtested. Use a built-in model; this run's report checks its fit."
        )
    if run.source.groups is not None:
        raise InputError(
            f"{run.path} pools several series, so its last values are not its latest. Fit one, with --where."
        )
    if (n := run.observed.size) <= limits.MIN_VALUES:
        raise InputError(f"{run.path} has {n} values, which leaves none for --last. Fit a longer series.")
    first = _earlier(run, min(n // 4, n - limits.MIN_VALUES) if last is None else last).values.size
    every = n if refit is None else whole_number("refit", refit, 1, limits.MAX_VALUES)
    fits: list[Run] = []
    spans, unrounded, rng = [], [], Stream.FORECAST.rng(seed)
    with machines.executor() as executor, new_folder(out, "backtest", run.config.name, run) as path:
        for kept in range(first, n, every):
            series, here = _earlier(run, n - kept), path / (f"refit-{kept}" if fits else "fit")
            here.mkdir()
            single.set_up(here, _plan(run, series, seed), series, run.quantity)
            if fits:
                single.start_from(here, fits[-1].draws(_START_DRAWS, rng))
            job = single.Fitting(here, observer, f"refit at {kept:,}: " if fits else "")
            fits.append(fit := execute(job, executor))
            forecasts, values = _forecasts(run, fit, slice(kept, kept + every), levels, rng, observer)
            spans.append(forecasts)
            unrounded.append(values)
        refit = None if refit is None else every
        result = Backtest(
            path, run, fits[0], OneStep.joined(spans), refit, fits[1:], np.concatenate(unrounded)
        )
        write_columns(path / "forecasts.csv", result.columns())
        write_json(path / SUMMARY, result.as_json())
    return result


def _forecasts(
    run: Run, fit: Run, span: slice, levels: list[Level], rng: np.random.Generator, observer: Observer
) -> tuple[OneStep, Floats]:
    """Of the values in this span, from a fit to those before it; and those values, unrounded."""
    model, theta = fit.config.model, fit.draws(_DRAWS, rng)
    if not model.measurement:
        later, predictives = run.observed[span], [*model.predictives(fit.observed, theta)]
        return one_step(predictives, later, levels, counter(observer, "forecasting", later.size)), later
    whole = _measured_by(run, fit)
    view = OneStepView._make(x[span] for x in whole.one_step_view(run.observed, theta.mean(axis=0), rng))
    places = places_of(whole.measurement, run.observed.size)
    places = places[span] - places[span.start - 1] - 1
    steps = np.full(places[-1] + 1, np.nan)
    steps[places] = view.usual
    predictives = [*model.usual_predictives(fit.observed, theta)]
    usual = one_step(predictives, steps, levels, counter(observer, "forecasting", steps.size))
    quantiles = {level: view.offsets + view.factors * x[places] for level, x in usual.quantiles.items()}
    return OneStep(usual.log_density[places] - np.log(view.factors), quantiles), view.values


def _measured_by(run: Run, fit: Run) -> Model:
    """The model of the whole series, with a season that has seen only the values of this earlier fit."""
    model, earlier = run.config.model, fit.config.model.measurement
    assert model.design and model.measurement and earlier
    if not (known := earlier.season.profile).size:
        return model
    is_earlier = np.arange(run.observed.size) < known.size
    season = season_of(run.observed, run.source, model.measurement.durations, is_earlier)
    season = season._replace(profile=season.profile * np.median(known / season.profile[is_earlier]))
    return measured_model(model, replace(model.design, measurement=model.measurement._replace(season=season)))


def _earlier(run: Run, last: int) -> Observations:
    n = run.observed.size
    if not (1 <= last <= n - limits.MIN_VALUES and last == int(last)):
        raise InputError(
            f"--last must be a whole number that leaves at least {limits.MIN_VALUES} of the {n:,} values to "
            f"fit, not {last:,}. Give one from 1 to {n - limits.MIN_VALUES:,}, or fit a longer series."
        )
    kept = n - int(last)
    series = Observations(
        run.observed[:kept],
        f"{kept:,} {run.quantity} from before the last {last:,} of {run.config.name}",
        source=run.source.part(slice(kept)),
    )
    step = None if run.source.steps is None else usual_step(run.source.steps)
    try:
        transformed(series.values, "none", np.arange(1, kept + 1), continuous=run.config.model.continuous)
        if run.config.model.measurement:
            series = measured(series, run.config.data, has_memory=run.config.model.ordered, step=step)
    except InputError as error:
        raise InputError(f"--last {last:,}: before those, {error}") from None
    return series._replace(checks=tuple(Check(**check) for check in run.record.get("data_checks", ())))


def _plan(run: Run, earlier: Observations, seed: int) -> Plan:
    """Default priors are made anew: they follow the data, and the old ones have seen the later values."""
    config = run.config
    defaults = model_priors(config.model, run.observed, config.model.floors(config.algorithm))
    unset = {name: None for name, spec in config.priors if spec == defaults.get(name)}
    data = Data(file=OBSERVED, truth=config.data.truth, **config.data.as_declared)
    model = measured_model(config.model, earlier.design) if earlier.design else config.model
    return resolve(
        config.replace(seed=seed, model=model, data=data, priors=config.priors.replace(**unset)),
        earlier.values,
    )
