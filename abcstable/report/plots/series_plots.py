"""Figures of the data over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abcstable.arrays import Floats
from abcstable.data.design import PLAIN_COLUMN, Design
from abcstable.diagnostics.bands import Bands
from abcstable.experiment.run.results import Run
from abcstable.report.plots.canvas import BLUE, GREY, ORANGE, WIDTH, Margins, Plot, label, laid_out

MOST_POINTS = 4000

_MOST_COLUMNS = 8


def over_time(run: Run) -> Plot:
    hidden = run.hidden
    figure, cells = laid_out(4.6 if hidden else 2.6, 1 + bool(hidden), 1, Margins(top=0.2, down=0.2))
    *above, bottom = np.ravel(cells.subplots(sharex=True, squeeze=False))
    x = time_axis(bottom, run.source.times, np.arange(1, run.observed.size + 1))
    draw_series(bottom, x, run.observed)
    bottom.set_ylabel(label(run.axis_name))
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


def against_bands(run: Run, bands: Bands) -> Plot:
    design = run.config.model.design or Design.plain(run.values.size)
    names, (rows, columns) = (
        design.columns[:_MOST_COLUMNS],
        (index[bands.positions] for index in design.cells),
    )
    figure = Figure((WIDTH, 1.2 + 2 * len(names)), layout="constrained")
    grid = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    medians, first = bands.band[0, columns == 0], rows[columns == 0]
    # Against the input along which the fit is smoothest, unless it is smoother from row to row.
    courses = {name: medians[np.argsort(x[first], kind="stable")] for name, x in design.inputs.items()}
    roughness = {name: np.abs(np.diff(course)).sum() for name, course in (courses | {"": medians}).items()}
    if along := min(roughness, key=roughness.__getitem__):
        x = design.inputs[along]
        grid[-1].set_xlabel(label(along))
    else:
        x = time_axis(grid[-1], run.source.times, np.arange(1, design.rows + 1))
    for column, (axes, name) in enumerate(zip(grid, names, strict=True)):
        here = np.flatnonzero(columns == column)
        here = here[np.argsort(x[rows[here]], kind="stable")]
        at, values, (median, low, high) = (
            x[rows[here]],
            run.values[bands.positions[here]],
            bands.band[:, here],
        )
        if (along and len(design.inputs) > 1) or at.size < 5:  # neighbours then differ in more than x
            axes.vlines(at, low, high, color=BLUE, alpha=0.25, linewidth=4)
            axes.plot(at, median, "_", color=BLUE)
        else:
            axes.fill_between(at, low, high, color=BLUE, alpha=0.2, linewidth=0)
            axes.plot(at, median, color=BLUE)
        outside = (values < low) | (values > high)
        for shown, colour in ((~outside, "black"), (outside, ORANGE)):
            axes.plot(at[shown], values[shown], ".", color=colour, markersize=7 if at.size < 150 else 3)
        axes.set_ylabel(label(name if name != PLAIN_COLUMN else run.axis_name))
    caption = (
        "The data, against the median and the central 95% of data drawn from the fit. About one value in "
        "twenty belongs outside, in orange."
    )
    caption += f" The first {len(names)} columns are shown." if len(names) < len(design.columns) else ""
    return Plot("bands", "The data and the fit", caption, figure)


def time_axis(axes: Axes, times: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
    """What to plot against: the dates if there are any."""
    if times is None or np.isnat(times).any():
        axes.set_xlabel("position in the series")
        axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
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
