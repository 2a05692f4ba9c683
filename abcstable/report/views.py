"""What is shown of each kind of result. The terminal and the report both render the one view.

A view's plots are drawn only when the report asks for them, so the terminal never waits for matplotlib.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatch
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from abcstable.arrays import Floats
from abcstable.checks import Check, worst
from abcstable.experiment.calibration import Calibration
from abcstable.experiment.config.document import saved_settings
from abcstable.experiment.groups.results import Gathered, Groups, ModelChoice
from abcstable.experiment.result import Result, TextTable
from abcstable.experiment.run.assessment import Diagnosis
from abcstable.experiment.run.plan import CONFIG, OBSERVED
from abcstable.experiment.run.results import DIAGNOSTICS, Run
from abcstable.experiment.run.tables import summary_tables
from abcstable.experiment.studies.backtest import Backtest
from abcstable.experiment.studies.choice import Choice
from abcstable.experiment.studies.comparison import Comparison
from abcstable.experiment.studies.expectation import Expectation
from abcstable.experiment.studies.new_rows import NewRows
from abcstable.experiment.studies.prediction import Prediction
from abcstable.experiment.studies.rare_paths import RarePaths
from abcstable.experiment.studies.replication import Study
from abcstable.models.multivariate import Multivariate
from abcstable.report import forecast_tables, group_tables, study_tables, tables, text
from abcstable.storage import read_json
from abcstable.text import quoted

if TYPE_CHECKING:
    from abcstable.report.plots.canvas import Plot

_MOST_FORECASTS = 6  # that are plotted


class Alarms(NamedTuple):
    subject: str
    checks: Sequence[Check]  # the gravest first
    path: Path | None = None  # of the subject's own run


@dataclass(frozen=True)
class View:
    title: str
    tables: Sequence[TextTable]
    plots: Iterable["Plot"]
    checks: Sequence[Check] = ()  # With none, there is no verdict.
    next_step: str = ""
    preface: Sequence[str] = ()  # for the report; the terminal has said it while the work was under way
    remarks: Sequence[str] = ()
    settings: Mapping[str, Any] | None = None
    parts: Sequence[Any] = ()  # results that have folders and reports of their own
    alarms: Sequence[Alarms] = ()  # of each part that did not pass
    leads_with_a_plot: bool = False  # The report shows the first before the tables.


@singledispatch
def view_of(result: Result, *, whole: bool = False) -> View:
    """The report is given the `whole` of it, and the terminal what fits on a screen."""
    return View(result.path.name, result.tables(), (), getattr(result, "checks", ()))


@view_of.register
def of_run(run: Run, *, whole: bool = False, reference: Mapping[str, Floats] | None = None) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import run_plots

        yield from run_plots.plots(run, reference)

    shown, figures = summary_tables(run, whole=whole), read_json(run.path / DIAGNOSTICS) if whole else {}
    if whole:
        shown += tables.correlation_tables(run)
    if quantiles := figures.get("predictive_quantiles"):
        shown.append(tables.predictive_table(quantiles, tables.of_residuals(run)))
    if ranking := run.record.get("summaries"):
        shown.append(group_tables.summaries_table(ranking, None if whole else group_tables.MOST_SHOWN))
    if whole and run.chains:
        shown.append(tables.chains_table(figures))
    return View(
        run.config.name,
        shown,
        plots(),
        run.checks,
        after_run(run),
        preface=_data_of(run),
        remarks=[tables.cost(run)],
        settings=run.config.as_settings(),
    )


def after_run(run: Run, *, diagnosed: bool = False) -> str:
    here = quoted(run.path)
    larger = [f"budget.{key}={math.ceil(10 * limit)}" for key, limit in run.config.budget if limit]
    if run.record.get("can_go_on") and larger:
        return hint("to go on", f"resume {here} {' '.join(larger)}")
    if worst(run.checks) == "fail":
        return (
            "Next, mend what failed, and fit again.\n"
            if diagnosed
            else hint("for every check", f"diagnose {here}")
        )
    doubts = {check.name for check in run.checks if check.status != "pass"}
    if isinstance(model := run.config.model, Multivariate) and run.config.data.file:
        shares = ",".join(f"{name}={1 / len(model.columns):.2g}" for name in model.columns)
        return hint("for quantiles of a weighted sum", f"predict {here} --weights {quoted(shares)}")
    if model.honours and doubts & {"season", "spacing"}:
        return "Next, run the command that the warning gives, and compare.\n"
    if (
        run.source.groups is None
        and run.observed.ndim == 1
        and not (run.config.data.inputs or run.config.data.measured.keys() - {"durations", "season"})
        and "volatility-clustering" in doubts
    ):
        return hint(
            "to model the calm and wild spells", f"fit {quoted(run.path / OBSERVED)} --model volatility"
        )
    if "leverage" in doubts and (richer := model.with_leverage):
        return hint("to let falls and rises differ", f"fit {quoted(run.path / OBSERVED)} --model {richer}")
    if run.config.data.file and model.honours and not run.config.data.inputs:
        return hint("for quantiles of the next value", f"predict {here}")
    calibrate = f"calibrate {quoted(run.path / CONFIG)} --replicates 50"
    if diagnosed:
        return hint("to check that such intervals cover", calibrate)
    purpose = "to see every check, and to test that such intervals cover"
    return hint(purpose, f"diagnose {here}\n  abcstable {calibrate}")


@view_of.register
def _(result: Gathered, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import study_plots

        if isinstance(result, ModelChoice):
            yield study_plots.chances(result)
        if isinstance(result, Groups) and result.own_parameters:
            yield study_plots.groups_forest(result)
        if isinstance(result, Groups) and result.results.get("alone"):
            yield study_plots.shrinkage(result)

    here, step = quoted(result.path), hint("for every check", f"diagnose {quoted(result.path)}")
    if result.record.get("can_go_on"):
        step = hint("to go on", f"resume {here} budget.seconds={math.ceil(10 * result.record['seconds'])}")
    return View(
        result.record["name"],
        group_tables.tables_of(result, None if whole else group_tables.MOST_SHOWN),
        plots(),
        result.checks,
        step,
        preface=_data_of(result),
        remarks=[group_tables.cost(result)],
        settings=saved_settings(result.path),  # These describe all its groups; a config in memory, one.
    )


def of_chains(
    name: str, draws: Mapping[str, Floats], diagnosis: Diagnosis, reference: Mapping[str, Floats] | None
) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots.posterior_plots import chain_plots

        yield from chain_plots(draws, reference)

    lines = [text.chain_count(*next(iter(draws.values())).shape), *diagnosis.figures.get("notes", ())]
    return View(name, [tables.chains_table(diagnosis.figures)], plots(), diagnosis.checks, preface=lines)


@view_of.register
def _(comparison: Comparison, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import comparison_plots

        if comparison.fits:
            yield from comparison_plots.of_comparison(comparison)

    fits, failures, step = comparison.fits, comparison.failures, ""
    is_sweep = any(fit.path.parent == comparison.path for fit in fits)
    if is_sweep:
        step = hint("for each parameter's errors and each run's cost", f"compare {quoted(comparison.path)}")
    elif fits:
        doubtful = max(fits, key=lambda fit: len(text.concerns(fit.checks)))
        step = hint("for the checks of one run", f"diagnose {quoted(doubtful.path)}")
    alarms = [
        Alarms(label, found, fit.path)
        for label, fit in zip(comparison.fit_labels, fits, strict=True)
        if (found := text.concerns(fit.checks))
    ]
    alarms += [
        Alarms(each["name"], [Check("no posterior", "fail", each["stop_reason"])]) for each in failures
    ]
    shown = [study_tables.sweep_table(comparison), *([study_tables.cost_table(comparison)] if fits else ())]
    return View(
        "Runs side by side",
        [*shown, *(study_tables.parameter_tables(comparison) if whole else ())],
        plots(),
        next_step=step,
        preface=[*study_tables.question(comparison.runs), *comparison.warnings],
        parts=fits if is_sweep else (),
        alarms=alarms,
        leads_with_a_plot=True,
    )


@view_of.register
def _(study: Study, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import comparison_plots

        yield from comparison_plots.of_study(study)

    alarms = [
        Alarms(each.name, text.concerns(each.alarms), each.path) for each in study.members if each.alarms
    ]
    if study.completeness.status != "pass":
        alarms.insert(0, Alarms("The study", [study.completeness]))
    first = study.members[0]
    varied = "its own seed" if first.plan.config.data.file else "new data, which all the members share"
    config = quoted(first.path / CONFIG)
    return View(
        study.name,
        study_tables.study_tables(study),
        plots(),
        next_step=hint(
            "to repeat one replicate, with its seed from replicates.csv", f"run {config} --seed 1"
        ),
        preface=[
            *study_tables.question(study.runs),
            f"Each of {len(first.replicates):,} replicates has {varied}.",
        ],
        settings=saved_settings(study.path),
        parts=study.runs,
        alarms=alarms,
        leads_with_a_plot=True,
    )


@view_of.register
def _(calibration: Calibration, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import study_plots

        yield study_plots.ranks(calibration)

    config = quoted(calibration.path / CONFIG)
    step = hint("to fit the data with these settings", f"run {config}")
    if worst(calibration.checks) == "fail" and calibration.config.algorithm.name != "auto":
        step = hint("to see whether auto does better", f"calibrate {config} algorithm=auto")
    shown, settings = [tables.calibration_table(calibration)], saved_settings(calibration.path)
    return View(calibration.config.name, shown, plots(), calibration.checks, step, settings=settings)


@view_of.register
def _(result: Expectation, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import study_plots

        yield study_plots.method_errors(result)

    step = hint("for a tail probability", "compare importance conditional mc --function tail")
    if "importance" in result.methods:
        step = hint("for an event that takes many steps", "rare --low -3 --high 3 --steps 30 --method all")
    title, shown = "Monte Carlo methods side by side", [tables.methods_table(result)]
    return View(title, shown, plots(), next_step=step, remarks=result.remarks)


@view_of.register
def _(prediction: Prediction, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import forecast_plots

        for subject in [*prediction.by_subject][:_MOST_FORECASTS]:
            yield forecast_plots.forecast(prediction, subject)

    run, levels = prediction.run, ",".join(prediction.quantiles)
    is_plain = run.source.groups is None and not (run.group or run.config.data.inputs or run.config.data.lags)
    step = hint("for the checks of the fit", f"diagnose {quoted(run.path)}")
    if run.config.model.provides("predictives") and is_plain and worst(run.checks) != "fail":
        step = hint(
            "to test one-step quantiles on the past", f"backtest {quoted(run.path)} --levels {levels}"
        )
    shown = [forecast_tables.prediction_table(prediction)]
    return View(run.config.name, shown, plots(), prediction.checks, step, _data_of(run))


@view_of.register
def _(result: NewRows, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import forecast_plots

        yield forecast_plots.fan(result)

    step = f"Next, for every row's figures, open {quoted(result.path / 'predictions.csv')}\n"
    shown = [forecast_tables.new_rows_table(result)]
    return View(result.run.config.name, shown, plots(), result.checks, step, _data_of(result.run))


@view_of.register
def _(backtest: Backtest, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import forecast_plots

        yield forecast_plots.exceedances(backtest)

    run, fit, levels = backtest.run, backtest.fit, ",".join(backtest.levels)
    if worst(fit.checks) == "fail":
        step = hint("for why the fit to the earlier values failed", f"diagnose {quoted(fit.path)}")
    elif worst(backtest.checks) == "fail":
        step = hint("to look for a better model", f"choose {quoted(run.path / OBSERVED)}")
    else:
        step = hint("to forecast from all the data", f"predict {quoted(run.path)} --levels {levels}")
    shown = [forecast_tables.backtest_table(backtest)]
    return View(run.config.name, shown, plots(), backtest.checks, step, _data_of(run), parts=[fit])


@view_of.register
def _(choice: Choice, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import forecast_plots, run_plots

        if all(run.predictive and run.predictive.has_quantiles for run in choice.runs):
            yield forecast_plots.rival_tails(choice)
        for at, (run, found) in enumerate(zip(choice.runs, choice.ranked, strict=True), start=1):
            if not run.config.model.honours and (plot := run_plots.main_fit(run)):
                yield plot._replace(name=f"fit-{at}", title=f"The fit of {found.model}")

    best = choice.runs[0]
    step = hint("to forecast with the best model", f"predict {quoted(best.path)}")
    if worst(best.checks) == "fail":
        step = hint("for why even the best model failed", f"diagnose {quoted(best.path)}")
    elif not best.config.model.honours:
        step = hint("for every check of the best model", f"diagnose {quoted(best.path)}")
    shown, own = (
        forecast_tables.choice_tables(choice),
        [run for run in choice.runs if run.path.parent == choice.path],
    )
    alarms = [
        Alarms(found.model, doubts, run.path)
        for run, found in zip(choice.runs, choice.ranked, strict=True)
        if whole and (doubts := text.concerns(run.checks))
    ]
    return View("Which model?", shown, plots(), choice.checks, step, _data_of(best), parts=own, alarms=alarms)


@view_of.register
def _(result: RarePaths, *, whole: bool = False) -> View:
    def plots() -> Iterator["Plot"]:
        from abcstable.report.plots import forecast_plots

        if result.paths.size:
            yield forecast_plots.conditional_paths(result)
        yield forecast_plots.lasting(result)

    if result.question.impossible_step:
        step = "Next, widen the interval at that step, or change --start.\n"
    elif any(check.name in ("error", "ess", "balance") for check in text.concerns(result.checks)):
        step = "Next, run it again as the check above advises, and compare.\n"
    else:
        step = f"Next, for the paths step by step, open {quoted(result.path / 'steps.csv')}\n"
    shown = [forecast_tables.rare_table(result)]
    return View("Rare paths", shown, plots(), result.checks, step, _data_of(result.question.source))


def hint(purpose: str, command: str) -> str:
    return f"Next, {purpose}:\n  abcstable {command}\n"


def _data_of(fit: Run | Gathered | None) -> list[str]:
    return [f"{fit.record['data']}."] if fit else []
