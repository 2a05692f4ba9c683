"""Figures that set several groups, models, Monte Carlo methods or ranks side by side."""

import numpy as np
from matplotlib.axes import Axes

from abcstable.diagnostics.coverage import ecdf_band
from abcstable.experiment.calibration import Calibration
from abcstable.experiment.groups.results import Groups, ModelChoice, name_in
from abcstable.experiment.studies.expectation import Expectation
from abcstable.report.plots.canvas import BLUE, GREY, ORANGE, Plot, label, log_scale, panels

_MOST_NAMED = 40  # groups along an axis
_MOST_PANELS, _MOST_RANKED = 12, 32


def ranks(calibration: Calibration) -> Plot:
    names = [*calibration.parameters][:_MOST_RANKED]
    figure, grid = panels(names, 2.6, sharey=True)
    count = len(calibration.usable)
    band = ecdf_band(count)
    for axes, name in zip(grid, names, strict=True):
        ordered = np.sort(calibration.results(name)["rank"])
        axes.axhspan(-band, band, color=GREY, alpha=0.2, linewidth=0)
        axes.plot([0, *ordered, 1], [0, *(np.arange(1, count + 1) / count - ordered), 0])
        axes.set_xlabel("rank of the truth")
    grid[0].set_ylabel("ECDF less uniform")
    caption = (
        "A right posterior stays wholly inside the band 99 times in 100. A curve that rises and then dips "
        "means intervals too narrow; one that dips and then rises, too wide; a single hump, bias."
    )
    return Plot("ranks", "Simulation-based calibration", caption, figure)


def method_errors(result: Expectation) -> Plot:
    study = result.study
    figure, (left, right) = panels(["estimates over the replicates", "error against points"], 3.8)
    estimates = [result.replicates[method].estimates for method in study.methods]
    finite = study.integrand.finite_variance
    left.boxplot(
        estimates,
        orientation="horizontal",
        showfliers=finite,
        flierprops={"markersize": 2},
        medianprops={"color": BLUE},
    )
    left.set_yticks(np.arange(len(estimates)) + 1, list(study.methods))
    left.invert_yaxis()
    left.axvline(result.exact, color=ORANGE, linewidth=1)

    sizes, curves = study.error_curves()
    for method, errors in curves.items():
        usable = errors > 0
        if usable.sum() > 1:
            slope, intercept = np.polyfit(np.log(sizes[usable]), np.log(errors[usable]), 1)
            (dots,) = right.plot(
                sizes[usable], errors[usable], "o", markersize=4, label=f"{method}, slope {slope:.2f}"
            )
            right.plot(sizes, np.exp(intercept) * sizes**slope, color=dots.get_color(), linewidth=1)
    if right.lines:
        log_scale(right, "xy")
        right.legend(loc="upper left", bbox_to_anchor=(1, 1))
    right.set(xlabel="points", ylabel="RMSE" if finite else "median absolute error")
    caption = (
        "Left: the upright line is the exact value. Right: with finite variance, "
        "plain Monte Carlo has slope −0.5."
    )
    return Plot("methods", "Errors", caption, figure)


def groups_forest(result: Groups) -> Plot:
    names, positions = result.own_parameters[:_MOST_PANELS], np.arange(len(result.groups))
    figure, grid = panels(names, _height(result.groups), sharey=True)
    for axes, name in zip(grid, names, strict=True):
        rows = [result.summary.get(name_in(group, name), {}) for group in result.groups]
        low, mean, high = ([row.get(key, np.nan) for row in rows] for key in ("low", "mean", "high"))
        axes.hlines(positions, low, high, color=BLUE, linewidth=1)
        axes.plot(mean, positions, "o", color=BLUE, markersize=3)
    _name_the_rows(grid[0], result.groups)
    return Plot("forest", "Forest plot", "Each group's posterior mean and 95% interval.", figure)


def shrinkage(result: Groups) -> Plot:
    apart = result.results["alone"]
    figure, grid = panels([*apart], 3.0)
    for axes, (name, before) in zip(grid, apart.items(), strict=True):
        after = [result.summary[name_in(group, name)]["mean"] for group in result.groups]
        axes.plot([0, 1], [before, after], "o-", color=BLUE, alpha=0.5, markersize=3, linewidth=0.8)
        axes.set_xticks([0, 1], ["alone", "together"])
        axes.set_xlim(-0.2, 1.2)
    caption = "Each group's mean from its own data alone, which is a rough one, and within the hierarchy."
    return Plot("shrinkage", "How far each group is pulled in", caption, figure)


def chances(result: ModelChoice) -> Plot:
    by_row = result.models if result.groups else {"the data": result.models}
    figure, (axes,) = panels(["probability"], 0.5 + _height([*by_row]))
    start = np.zeros(len(by_row))
    bars = []
    for name in result.confusion:
        widths = np.array([row[name] for row in by_row.values()])
        bars.append(axes.barh(np.arange(widths.size), widths, left=start))
        start += widths
    axes.legend(bars, map(label, result.confusion), loc="upper left", bbox_to_anchor=(1, 1))
    _name_the_rows(axes, [*by_row])
    return Plot("models", "The models", "The probability of each model, given the summaries.", figure)


def _height(groups: list[str]) -> float:
    return 0.9 + 0.22 * min(len(groups), _MOST_NAMED)


def _name_the_rows(axes: Axes, groups: list[str]) -> None:
    shown = range(0, len(groups), 1 + (len(groups) - 1) // _MOST_NAMED)
    axes.set_yticks(shown, [label(groups[at], 24) for at in shown])
    axes.set_ylim(len(groups) - 0.5, -0.5)
