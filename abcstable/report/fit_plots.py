"""Figures of the fitted law against the data."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from abcstable.arrays import Floats
from abcstable.experiment.results import Run
from abcstable.report.canvas import BLUE, GREY, ORANGE, Plot, log_scale, panels
from abcstable.stable.density import standard_logpdf, standard_survival
from abcstable.stable.law import StableLaw

_CURVE_POINTS = 200


def fitted_law(run: Run) -> StableLaw:
    """At the posterior medians in S0, which stay meaningful near α = 1."""
    alpha, beta, gamma, delta = (float(run.weights.quantile(column, 0.5)) for column in run.theta.T)
    return StableLaw(alpha, beta, gamma, delta, "S0")


def body(run: Run) -> Plot:
    law, data = fitted_law(run), np.sort(run.observed)
    figure, (left, right) = panels(["density", "stabilised P-P plot"], 3.4, width_ratios=[3, 2])
    _density(left, law, data)
    _stabilised_pp(right, law, data)
    caption = (
        "Left: the law at the posterior medians, over the central part of the data. Right: fitted against "
        "observed probabilities, stretched so that the scatter is even; a good fit stays inside the band."
    )
    return Plot("fit", "The fit", caption, figure)


def tails(run: Run) -> Plot:
    law, data = fitted_law(run), run.observed
    median = np.median(data)
    figure, grid = panels(["lower tail", "upper tail"], 3.4, sharey=True)
    for axes, side in zip(grid, (-1, 1), strict=True):
        beyond = np.sort(side * (data - median))[::-1]
        beyond = beyond[: int(0.3 * data.size)]
        beyond = beyond[beyond > 0]
        if not beyond.size:
            continue
        ranks = np.unique(np.geomspace(1, beyond.size, _CURVE_POINTS).astype(int))
        x = np.geomspace(beyond[-1], 1.5 * beyond[0], _CURVE_POINTS)
        stable = standard_survival(side * law.standardise(median + side * x), law.alpha, side * law.beta)
        normal = ndtr(side * (data.mean() - median - side * x) / data.std())
        axes.plot(
            beyond[ranks - 1], (ranks - 0.5) / data.size, ".", color="black", markersize=4, label="data"
        )
        axes.plot(x, np.maximum(stable, 1e-30), color=BLUE, label="stable fit")
        axes.plot(
            x, np.maximum(normal, 1e-30), color=ORANGE, linestyle="--", label="normal, same mean and sd"
        )
        axes.set(xlabel="distance from the median", ylim=(0.1 / data.size, 0.7))
        log_scale(axes, "xy")
    grid[0].set_ylabel("share of values beyond")
    grid[1].legend(loc="lower left")
    return Plot(
        "tails", "The tails", "On these log-log axes a stable tail is a straight line of slope −α.", figure
    )


def _density(axes: Axes, law: StableLaw, data: Floats) -> None:
    least, lower, upper, most = np.quantile(data, [0.02, 0.25, 0.75, 0.98])
    iqr = upper - lower  # limits are set by quantiles, or heavy tails would squeeze the body out of sight
    low, high = max(least - iqr, lower - 3 * iqr), min(most + iqr, upper + 3 * iqr)
    counts, edges = np.histogram(data, int(np.clip(2 * data.size**0.5, 10, 90)), (low, high))
    heights = counts / data.size / np.diff(edges)
    x = np.linspace(low, high, 3 * _CURVE_POINTS)
    curve = np.exp(standard_logpdf(law.standardise(x), law.alpha, law.beta)) / law.gamma
    axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.45, label="data")
    axes.plot(x, curve, color=BLUE, label="stable fit")
    axes.set_ylim(0, 1.05 * np.clip(curve.max(), heights.max(), 2 * heights.max()))
    axes.legend()


def _stabilised_pp(axes: Axes, law: StableLaw, ordered: Floats) -> None:
    """The arcsine transform of Michael (1983), which gives every point the same variance."""
    n = ordered.size
    ranks = np.unique((np.sin(np.linspace(0, np.pi / 2, _CURVE_POINTS)) ** 2 * (n - 1)).round().astype(int))
    fitted = standard_survival(-law.standardise(ordered[ranks]), law.alpha, -law.beta)
    x, y = (2 / np.pi * np.arcsin(np.sqrt(p)) for p in ((ranks + 0.5) / n, fitted))
    band = 3.3 / (np.pi * np.sqrt(n))  # each point has sd 1/(π√n); about 3.3 of them hold the whole path
    axes.fill_between([0, 1], [-band, 1 - band], [band, 1 + band], color=GREY, alpha=0.25, linewidth=0)
    axes.plot(x, y, ".", markersize=3)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="observed", ylabel="fitted")
