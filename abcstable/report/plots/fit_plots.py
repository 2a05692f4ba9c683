"""Figures of the data against data drawn from the fit."""

import numpy as np
from matplotlib.axes import Axes

from abcstable.arrays import Floats
from abcstable.diagnostics.predictive import Predictive
from abcstable.experiment.run.results import Run
from abcstable.normal import normal_cdf
from abcstable.report.plots.canvas import BLUE, GREY, ORANGE, Margins, Plot, log_scale, panels
from abcstable.report.tables import of_residuals
from abcstable.stable.law import StableLaw
from abcstable.summaries.order import median_and_half_iqr

_CURVE_POINTS = 200


def fitted_law(run: Run) -> StableLaw:
    """Of a run of the stable model, at its posterior medians."""
    medians = (float(run.weights.quantile(column, 0.5)) for column in run.theta.T)
    return StableLaw(**dict(zip(run.parameters, medians, strict=True)), parameterization="S0")


def body(run: Run) -> Plot:
    assert run.predictive
    data = np.sort(run.residuals)
    figure, (left, right) = panels(
        ["density", "stabilised P-P plot"], 3.4, margins=Margins(), width_ratios=[3, 2]
    )
    _density(left, run.predictive, data)
    _stabilised_pp(right, run.predictive, data.size)
    caption = (
        "Left: values drawn from the fit, over the central part of the data. Right: fitted against "
        "observed probabilities, stretched so that the scatter is even; a good fit stays inside the band."
    )
    return Plot("fit", "The fit", caption + of_residuals(run), figure)


def tails(run: Run) -> Plot:
    data = run.residuals
    median = np.median(data)
    figure, grid = panels(["lower tail", "upper tail"], 3.4, margins=Margins(across=0.4), sharey=True)
    for axes, side in zip(grid, (-1, 1), strict=True):
        share, (observed, fitted, *ends) = tail_band(run, side)
        if not share.size:
            continue
        x = np.geomspace(observed.min(), 1.5 * observed.max(), _CURVE_POINTS)
        normal = np.maximum(normal_cdf(side * (data.mean() - median - side * x) / data.std()), 1e-30)
        axes.fill_betweenx(share, *np.maximum(ends, observed.min() / 2), color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(observed, share, ".", color="black", markersize=4, label="data")
        axes.plot(fitted, share, color=BLUE, label="fit")
        axes.plot(x, normal, color=ORANGE, linestyle="--", label="normal, same mean and sd")
        axes.set(xlabel="distance from the median", ylim=(0.3 / data.size, 0.5))
        log_scale(axes, "xy")
    grid[0].set_ylabel("share of values beyond")
    if grid[1].lines:
        grid[1].legend(loc="best")  # No one corner is free for both light and heavy tails.
    caption = (
        "On these log-log axes a power tail is straight. 95% of data sets drawn from the fit lie in the band."
    )
    return Plot("tails", "The tails", caption + of_residuals(run), figure)


def tail_band(run: Run, side: int) -> tuple[Floats, Floats]:
    """Shares of the values, and the distances from the median that they pass: observed, fitted, low, high."""
    assert run.predictive
    levels, n = run.predictive.arrays["levels"], run.residuals.size
    share = ((levels if side < 0 else 1 - levels) * (n - 1) + 0.5) / n
    band = side * (run.predictive.band() - np.median(run.residuals))
    shown = (share < 0.3) & (band[:2] > 0).all(axis=0)
    return share[shown], band[:, shown]


def _density(axes: Axes, predictive: Predictive, data: Floats) -> None:
    least, most = np.quantile(data, [0.02, 0.98])
    median, half = median_and_half_iqr(data)
    # Limits are set by quantiles, or heavy tails would squeeze the body out of sight.
    low, high = max(least - 2 * half, median - 7 * half), min(most + 2 * half, median + 7 * half)
    edges = np.linspace(low, high, int(np.clip(2 * data.size**0.5, 10, 90)) + 1)
    if np.all(data == data.round()):  # counts need whole bins
        edges = np.unique(edges.round()) + 0.5 if high - low > 2 else np.floor(low) + np.arange(4) - 0.5
    heights = np.histogram(data, edges)[0] / data.size / np.diff(edges)
    curve = np.diff(predictive.cdf(edges)) / np.diff(edges)
    axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.45, label="data")
    axes.plot((edges[1:] + edges[:-1]) / 2, curve, color=BLUE, label="fit")
    axes.set_ylim(0, 1.05 * np.clip(curve.max(), heights.max(), 2 * heights.max()))
    axes.legend()


def _stabilised_pp(axes: Axes, predictive: Predictive, n: int) -> None:
    """The arcsine transform of Michael (1983), which gives independent draws the same variance everywhere."""
    levels, (observed, *replicated) = predictive.arrays["levels"], predictive.arrays["quantiles"]

    def stretched(p: Floats) -> Floats:
        return 2 / np.pi * np.arcsin(np.sqrt((p * (n - 1) + 0.5) / n))

    x = stretched(np.interp(observed, observed, levels))  # tied values share one probability
    fitted = stretched(predictive.cdf(observed))
    spread = np.median(np.std([stretched(np.interp(observed, row, levels)) for row in replicated], axis=0))
    band = 3.3 * spread  # about so many sds hold the whole path
    axes.fill_between([0, 1], [-band, 1 - band], [band, 1 + band], color=GREY, alpha=0.25, linewidth=0)
    axes.plot(x, fitted, ".", markersize=3)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="observed", ylabel="fitted")
