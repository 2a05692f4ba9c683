"""What goes on each kind of report."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import abcstable.report.plotting  # noqa: F401 - it must be the first to import matplotlib
from abcstable.arrays import Floats
from abcstable.experiment.config import yaml_text
from abcstable.experiment.files.storage import read_json
from abcstable.experiment.run.assessment import Diagnosis
from abcstable.experiment.run.results import DIAGNOSTICS, Run
from abcstable.experiment.run.tables import summary_table
from abcstable.experiment.studies.calibration import Calibration
from abcstable.experiment.studies.comparison import Comparison
from abcstable.experiment.studies.expectation import Expectation
from abcstable.report import fit_plots, posterior_plots, series_plots, study_plots, tables, text
from abcstable.report.canvas import Plot
from abcstable.report.chain_plots import chain_plots
from abcstable.report.page import Page

Subject = TypeVar("Subject")


def run_page(run: Run, reference: Mapping[str, Floats] | None = None) -> Page:
    figures = read_json(run.path / DIAGNOSTICS)
    shown = [summary_table(run), tables.predictive_table(figures["predictive_quantiles"])]
    if run.chains:
        shown.append(tables.chains_table(figures))
    lines = [f"{run.record['data']}.", tables.cost(run)]
    return Page(
        run.config.name,
        lines,
        shown,
        _run_plots(run, reference),
        run.checks,
        yaml_text.dump(run.config.as_settings()),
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
        yaml_text.dump(config.as_settings()),
    )


def expectation_page(result: Expectation) -> Page:
    return Page(
        "Monte Carlo methods side by side",
        result.remarks,
        [tables.methods_table(result)],
        _lazily(study_plots.method_errors, result),
    )


def _run_plots(run: Run, reference: Mapping[str, Floats] | None) -> Iterator[Plot]:
    yield posterior_plots.marginals(run)
    if len(run.free) > 1:
        yield posterior_plots.pairs(run)
    yield posterior_plots.boxes(run)
    if run.predictive and run.predictive.usable:
        yield fit_plots.body(run)
        yield fit_plots.tails(run)
    if run.source.groups is None and (run.source.rows is not None or not run.config.model.independent):
        yield series_plots.over_time(run)
    yield posterior_plots.history(run)
    if run.chains:
        yield from chain_plots(run.chains, reference)
    elif run.weights.ess < 0.85 * len(run.theta):
        yield posterior_plots.weights(run)


def _lazily(plot: Callable[[Subject], Plot], subject: Subject) -> Iterator[Plot]:
    yield plot(subject)
