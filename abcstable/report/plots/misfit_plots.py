"""Figures of where the data differ from data drawn from the fit."""

import textwrap

import numpy as np

from abcstable.data.design import Design
from abcstable.diagnostics.misfit import WARN, Conditions, Misfits
from abcstable.inference.weights import Weights
from abcstable.report.plots.canvas import BLUE, ORANGE, Margins, Plot, central_range, label, panels

_MOST_COLUMNS = 8


def worst(misfits: Misfits) -> Plot:
    order = np.argsort(-misfits.sds, kind="stable")
    titles = [f"{misfits.checks[at]}: {misfits.sds[at]:.1f} sds off" for at in order]
    figure, grid = panels(titles, height=2.7, margins=Margins(left=0.3, bottom=1.0, across=0.4))
    for axes, at in zip(grid, order, strict=True):
        observed, drawn = misfits.drawn[at, 0], misfits.drawn[at, 1:]
        low, high = central_range(drawn, Weights(np.zeros(drawn.size)))
        axes.hist(drawn, 24, range=(low, high), histtype="stepfilled", color=BLUE, alpha=0.4)
        axes.axvline(observed, color=ORANGE if misfits.sds[at] > WARN else "black")
        axes.set_xlabel(textwrap.fill(label(str(misfits.names[at]).rstrip(","), 110), 34), fontsize=8)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    caption = (
        "For each check, the trait in which the data (the line) stand out most among data drawn from the "
        "fit. The worst of many lies in a tail even if the model is right. The line is orange if that cannot "
        "explain it."
    )
    return Plot("misfits", "The worst misfits", caption, figure)


def by_condition(design: Design, conditions: Conditions) -> Plot:
    names, x = design.columns[:_MOST_COLUMNS], np.arange(len(conditions.settings))
    figure, grid = panels(names, height=3.2, columns=2)
    for axes, (observed, median, low, high) in zip(grid, conditions.profiles.swapaxes(0, 1), strict=False):
        is_choice = (
            np.isin(observed[:, 1:], (0, 1)).mean() > 0.8 and observed.min() >= 0 and observed.max() <= 1
        )
        shown = [0] if is_choice else range(1, observed.shape[1])
        for place, at in enumerate(shown):
            beside = x + 0.1 * (place - (len(shown) - 1) / 2)
            axes.vlines(beside, low[:, at], high[:, at], color=BLUE, alpha=0.3, linewidth=4)
            axes.plot(beside, median[:, at], "_", color=BLUE)
            outside = (observed[:, at] < low[:, at]) | (observed[:, at] > high[:, at])
            axes.scatter(beside, observed[:, at], 12, np.where(outside, ORANGE, "black").tolist(), zorder=3)
        ticks = [_condition(design, row) for row in conditions.settings]
        axes.set_xticks(x, ticks, rotation=60 if sum(map(len, ticks)) > 45 else 0)
        axes.set(xlabel=label(", ".join(design.inputs)), ylabel="share of ones" if is_choice else "quantiles")
    caption = (
        "Each column's 10%, 30%, 50%, 70% and 90% points under each condition, against the median and the "
        "central 95% of data drawn from the fit. About one dot in twenty belongs outside, in orange."
    )
    return Plot("conditions", "The data and the fit, by condition", caption, figure)


def _condition(design: Design, setting: np.ndarray) -> str:
    words = (
        label(design.labels[name][int(value)], 16) if name in design.labels else f"{value:.3g}"
        for name, value in zip(design.inputs, setting, strict=True)
    )
    return ", ".join(words) or "all trials"
