"""Figures of the data over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from abcstable.arrays import Floats
from abcstable.experiment.run.results import Run
from abcstable.report.plots.canvas import BLUE, GREY, WIDTH, Plot

MOST_POINTS = 4000


def over_time(run: Run) -> Plot:
    hidden = run.hidden
    figure = Figure((WIDTH, 4.6 if hidden else 2.6), layout="constrained")
    *above, bottom = figure.subplots(1 + bool(hidden), sharex=True, squeeze=False)[:, 0]
    x = time_axis(bottom, run.source.times, np.arange(1, run.observed.size + 1))
    draw_series(bottom, x, run.observed)
    bottom.set_ylabel("value")
    if not hidden:
        return Plot("series", "The series", "The fitted values, oldest first.", figure)

    shown = slice(None, None, 1 + x.size // MOST_POINTS)
    low, smoothed, high = (hidden.columns[key][shown] for key in ("low", "smoothed", "high"))
    above[0].fill_between(x[shown], low, high, color=BLUE, alpha=0.2, linewidth=0)
    above[0].plot(x[shown], smoothed, color=BLUE, linewidth=1)
    above[0].set(ylabel="scale", ylim=(0, None))
    caption = (
        f"Above: the scale given all the data, with its 95% band, as in {hidden.name}.csv. Below: "
        "the fitted values."
    )
    return Plot("series", "The series and its scale", caption, figure)


def time_axis(axes: Axes, times: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
    """What to plot against: the dates if there are any."""
    if times is None or np.isnat(times).any():
        axes.set_xlabel("position in the series")
        return positions
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return times


def draw_series(axes: Axes, x: np.ndarray, values: Floats) -> None:
    """A long series is thinned to each stretch's least and greatest, so that no spike is lost."""
    stretch = 1 + values.size // MOST_POINTS
    whole = values[: values.size // stretch * stretch].reshape(-1, stretch)
    starts = stretch * np.arange(len(whole))
    shown = np.unique(
        [*(starts + whole.argmin(axis=1)), *(starts + whole.argmax(axis=1)), *range(whole.size, values.size)]
    )
    axes.plot(x[shown], values[shown], color=GREY, linewidth=0.5)
    axes.margins(x=0.01)
