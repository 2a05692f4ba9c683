"""Which figures a run's report has."""

from collections.abc import Iterator, Mapping

import numpy as np

from abcstable.arrays import Floats
from abcstable.experiment.run.results import Run
from abcstable.models.user.table import TableModel
from abcstable.models.vectors import LONG_VECTOR, argument_of, vectors_in
from abcstable.report.plots import fit_plots, posterior_plots, series_plots
from abcstable.report.plots.canvas import Plot
from abcstable.report.plots.posterior_plots import chain_plots


def main_fit(run: Run) -> Plot | None:
    """The one figure that best shows the data beside the fit."""
    if run.joint or not run.predictive:
        return fit_plots.scatter(run) if run.joint else None
    if run.predictive.conditions and (design := run.config.model.design):
        return fit_plots.by_condition(design, run.predictive.conditions)
    if run.predictive.bands:
        return series_plots.against_bands(run, run.predictive.bands)
    return fit_plots.body(run) if run.predictive.has_quantiles else None


def plots(run: Run, reference: Mapping[str, Floats] | None) -> Iterator[Plot]:
    bands = run.predictive.bands if run.predictive and not run.hidden else None
    if run.joint:
        yield from fit_plots.joint_plots(run)
    if run.predictive and run.predictive.conditions and (design := run.config.model.design):
        yield fit_plots.by_condition(design, run.predictive.conditions)
    elif bands:
        yield series_plots.against_bands(run, bands)
    if run.predictive and run.predictive.misfits:
        yield fit_plots.worst(run.predictive.misfits)
    if run.hidden:
        yield series_plots.over_time(run)
    vectors = vectors_in([*run.parameters, *run.derived], LONG_VECTOR)
    if free := [name for name in run.free if argument_of(name) not in vectors]:
        yield posterior_plots.marginals(run, free)
    if vectors:
        yield posterior_plots.along_index(run, vectors)
    if derived := [name for name in run.derived if argument_of(name) not in vectors]:
        yield posterior_plots.derived(run, derived)
    if len(run.free) > 1:
        yield posterior_plots.pairs(run)
    if run.predictive and run.predictive.has_quantiles:
        yield fit_plots.body(run)
        yield fit_plots.quantiles(run)
        yield fit_plots.tails(run)
    if isinstance(run.config.model, TableModel):  # Its data are no series, and it has no rounds.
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
