"""What goes on each kind of report."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import abcstable.report.plots.plotting  # noqa: F401 - it must be the first to import matplotlib
from abcstable.arrays import Floats
from abcstable.experiment.calibration import Calibration
from abcstable.experiment.config import yaml_text
from abcstable.experiment.groups.results import Gathered, Groups, ModelChoice
from abcstable.experiment.observer import Observer
from abcstable.experiment.run.assessment import Diagnosis
from abcstable.experiment.run.plan import CONFIG
from abcstable.experiment.run.results import DIAGNOSTICS, Run
from abcstable.experiment.run.tables import summary_table
from abcstable.experiment.studies.backtest import Backtest
from abcstable.experiment.studies.choice import Choice
from abcstable.experiment.studies.comparison import Comparison
from abcstable.experiment.studies.expectation import Expectation
from abcstable.experiment.studies.new_rows import NewRows
from abcstable.experiment.studies.prediction import Prediction
from abcstable.experiment.studies.rare_paths import RarePaths
from abcstable.models.capabilities import IsTable
from abcstable.report import group_tables, tables, text
from abcstable.report.page import Page
from abcstable.report.plots import (
    fan_plots,
    fit_plots,
    forecast_plots,
    group_plots,
    joint_plots,
    misfit_plots,
    posterior_plots,
    series_plots,
    study_plots,
)
from abcstable.report.plots.canvas import Plot
from abcstable.report.plots.chain_plots import chain_plots
from abcstable.storage import read_json

Subject = TypeVar("Subject")
_MOST_PLOTS = 6  # of one forecast


def write_reports(result: Any, observer: Observer) -> None:
    """The result's own, and first those of any runs that it made."""
    subject = result.fit if isinstance(result, Backtest) else result
    fits = [subject] if isinstance(subject, Run) else getattr(result, "fits", getattr(result, "runs", []))
    for done, fit in enumerate(fits):
        observer.progress("writing the report", done / len(fits) or math.nan, "")
        page_of(fit).write(fit.path)
    if not isinstance(result, Run) and (fits or not isinstance(result, Comparison)):
        page_of(result).write(result.path)


def page_of(result: Any) -> Page:
    return _PAGES[type(result)](result)


def run_page(run: Run, reference: Mapping[str, Floats] | None = None) -> Page:
    figures = read_json(run.path / DIAGNOSTICS)
    quantiles = figures["predictive_quantiles"]
    shown = [
        summary_table(run),
        *tables.correlation_tables(run),
        *([tables.predictive_table(quantiles, tables.of_residuals(run))] if quantiles else []),
    ]
    if ranking := run.record.get("summaries"):
        shown.append(group_tables.summaries_table(ranking))
    if run.chains:
        shown.append(tables.chains_table(figures))
    lines = [f"{run.record['data']}.", tables.cost(run)]
    return Page(
        run.config.name, lines, shown, _run_plots(run, reference), run.checks, run.config.as_settings()
    )


def chains_page(
    name: str, draws: Mapping[str, Floats], diagnosis: Diagnosis, reference: Mapping[str, Floats] | None
) -> Page:
    chains, length = next(iter(draws.values())).shape
    lines = [text.chain_count(chains, length), *diagnosis.figures.get("notes", ())]
    return Page(
        name, lines, [tables.chains_table(diagnosis.figures)], chain_plots(draws, reference), diagnosis.checks
    )


def comparison_page(comparison: Comparison) -> Page:
    lines = [
        *comparison.warnings,
        *(f"{failure['name']} failed. {failure['stop_reason']}" for failure in comparison.failures),
    ]
    shown = [tables.sweep_table(comparison), *tables.comparison_tables(comparison)]
    return Page("Runs side by side", lines, shown, _lazily(study_plots.forest, comparison))


def calibration_page(calibration: Calibration) -> Page:
    config = calibration.config
    plots = _lazily(study_plots.ranks, calibration)
    return Page(
        config.name,
        [],
        [tables.calibration_table(calibration)],
        plots,
        calibration.checks,
        _saved_settings(calibration.path),
    )


def expectation_page(result: Expectation) -> Page:
    return Page(
        "Monte Carlo methods side by side",
        result.remarks,
        [tables.methods_table(result)],
        _lazily(study_plots.method_errors, result),
    )


def prediction_page(prediction: Prediction) -> Page:
    plots = [partial(forecast_plots.forecast, subject=name) for name in prediction.by_subject][:_MOST_PLOTS]
    return _study_page(prediction, prediction.run.config.name, prediction.run, *plots)


def new_rows_page(result: NewRows) -> Page:
    return _study_page(result, result.run.config.name, result.run, fan_plots.fan)


def backtest_page(backtest: Backtest) -> Page:
    return _study_page(backtest, backtest.run.config.name, backtest.run, forecast_plots.exceedances)


def choice_page(choice: Choice) -> Page:
    return _study_page(choice, "Which model?", choice.runs[0], forecast_plots.rival_tails)


def rare_page(result: RarePaths) -> Page:
    plots = [forecast_plots.conditional_paths] * bool(result.paths.size) + [forecast_plots.lasting]
    return _study_page(result, "Rare paths", result.question.source, *plots)


def gathered_page(result: Gathered) -> Page:
    plots: list[Any] = [group_plots.chances]
    if isinstance(result, Groups):
        plots = [group_plots.forest] * bool(result.own_parameters)
        plots += [group_plots.shrinkage] * bool(result.results.get("alone"))
    lines = [f"{result.record['data']}.", group_tables.cost(result)]
    return Page(
        result.record["name"],
        lines,
        group_tables.tables_of(result),
        (plot(result) for plot in plots),
        result.checks,
        _saved_settings(result.path),
    )


def _saved_settings(folder: Path) -> dict[str, Any]:
    """The folder's config describes all its groups, whereas one in memory is that of a single group."""
    return yaml_text.parse((folder / CONFIG).read_text("utf-8"))[0]


def _study_page(result: Any, title: str, run: Run | None, *plots: Callable[[Any], Plot]) -> Page:
    lines, table = [f"{run.record['data']}."] if run else [], tables.MAIN_TABLES[type(result)](result)
    return Page(title, lines, [table], (plot(result) for plot in plots), result.checks)


def _run_plots(run: Run, reference: Mapping[str, Floats] | None) -> Iterator[Plot]:
    bands = run.predictive.bands if run.predictive and not run.hidden else None
    if run.joint:
        yield from joint_plots.plots(run)
    if run.predictive and run.predictive.conditions and (design := run.config.model.design):
        yield misfit_plots.by_condition(design, run.predictive.conditions)
    elif bands:
        yield series_plots.against_bands(run, bands)
    if run.predictive and run.predictive.misfits:
        yield misfit_plots.worst(run.predictive.misfits)
    if run.hidden:
        yield series_plots.over_time(run)
    yield posterior_plots.marginals(run)
    if run.derived:
        yield posterior_plots.derived(run)
    if len(run.free) > 1:
        yield posterior_plots.pairs(run)
    if run.predictive and run.predictive.has_quantiles:
        yield fit_plots.body(run)
        yield fit_plots.tails(run)
    if isinstance(run.config.model, IsTable):  # Its data are no series, and it has no rounds.
        return
    rows = run.source.rows  # They repeat in a table of frequencies, which has no order.
    ordered = (rows is not None and np.unique(rows).size == rows.size) or not run.config.model.independent
    is_series = not (design := run.config.model.design) or design.is_plain
    if ordered and is_series and run.source.groups is None and not (run.hidden or bands):
        yield series_plots.over_time(run)
    yield posterior_plots.history(run)
    if run.chains:
        yield from chain_plots(run.chains, reference)
    elif run.weights.ess < 0.85 * len(run.theta):
        yield posterior_plots.weights(run)


def _lazily(plot: Callable[[Subject], Plot], subject: Subject) -> Iterator[Plot]:
    yield plot(subject)


_PAGES: dict[type, Callable[[Any], Page]] = {
    Run: run_page,
    Comparison: comparison_page,
    Calibration: calibration_page,
    Prediction: prediction_page,
    NewRows: new_rows_page,
    Backtest: backtest_page,
    Choice: choice_page,
    RarePaths: rare_page,
    Groups: gathered_page,
    ModelChoice: gathered_page,
}
