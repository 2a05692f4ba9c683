"""Figures of many groups, and of a choice between models."""

import numpy as np
from matplotlib.axes import Axes

from abcstable.experiment.groups.results import Groups, ModelChoice, name_in
from abcstable.report.plots.canvas import BLUE, Plot, label, panels

_MOST_NAMED = 40  # groups along an axis
_MOST_PANELS = 12


def forest(result: Groups) -> Plot:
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
