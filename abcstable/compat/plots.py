"""A figure that is now part of another."""

from abcstable.experiment.run.results import Run
from abcstable.report.plots.canvas import Plot
from abcstable.report.plots.posterior_plots import marginals


def boxes(run: Run) -> Plot:
    return marginals(run)._replace(name="boxes", title="Box plots")
