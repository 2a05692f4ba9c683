"""What every figure shares. Figures are made without pyplot, so there is no global state and no window."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from abcstable.arrays import Floats
from abcstable.inference.weights import Weights
from abcstable.text import one_line

BLUE, ORANGE, GREEN, PINK, GREY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#777777",
)  # safe for the colour-blind
WIDTH = 9.6  # inches

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PINK, "#e69f00", "#56b4e9", "#000000", GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-4, 6),
    "figure.constrained_layout.wspace": 0.1,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "abcstable",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a name with dollar signs is text
    "text.usetex": False,
}


class Margins(NamedTuple):
    """In inches: around the panels, and between them."""

    left: float = 0.85
    right: float = 0.3
    bottom: float = 0.5
    top: float = 0.32
    across: float = 0.8
    down: float = 0.82


class Plot(NamedTuple):
    name: str  # of its file
    title: str
    caption: str
    figure: Figure


def panels(
    titles: Sequence[str],
    height: float = 2.3,
    columns: int = 4,
    *,
    margins: Margins | None = None,
    width_ratios: Sequence[float] | None = None,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """A titled panel for each title, in as many rows as they need."""
    columns = min(columns, max(len(titles), 2))
    rows = math.ceil(len(titles) / columns)
    figure, cells = laid_out(height * rows, rows, columns, margins)
    cells.set_width_ratios(width_ratios)
    grid = np.ravel(cells.subplots(squeeze=False, **options)).tolist()
    for unused in grid[len(titles) :]:
        unused.remove()
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(label(title, 100 // columns), y=1)  # a height that is given is not searched for
        few_ticks(axes)
    return figure, grid[: len(titles)]


def laid_out(height: float, rows: int, columns: int, margins: Margins | None) -> tuple[Figure, GridSpec]:
    """Without margins the labels are measured to fit, which takes longer than drawing them."""
    if margins is None:
        figure = Figure((WIDTH, height), layout="constrained")
        return figure, figure.add_gridspec(rows, columns)
    figure, (left, right, bottom, top, across, down) = Figure((WIDTH, height)), margins
    wide = (WIDTH - left - right - (columns - 1) * across) / columns
    tall = (height - bottom - top - (rows - 1) * down) / rows
    edges = {
        "left": left / WIDTH,
        "right": 1 - right / WIDTH,
        "bottom": bottom / height,
        "top": 1 - top / height,
    }
    return figure, figure.add_gridspec(rows, columns, wspace=across / wide, hspace=down / tall, **edges)


def few_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def log_scale(axes: Axes, which: str) -> None:
    """Call it after plotting. The labels are plain text, since mathematical text is off."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis: Axis = getattr(axes, f"{name}axis")
        low, high = sorted(axis.get_view_interval())
        if high < 3 * low:
            axis.set_major_locator(MaxNLocator(4))
        else:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,), numticks=6))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())
        axis.set_minor_formatter(NullFormatter())


def label(text: str, limit: int = 40) -> str:
    text = one_line(text)
    return text if len(text) <= limit else f"{text[: limit // 2 - 1]}…{text[-limit // 2 :]}"


def central_range(values: Floats, weights: Weights) -> tuple[float, float]:
    """Limits set by quantiles, so that heavy tails do not squeeze the body out of sight."""
    least, lower, upper, most = weights.quantile(values, [0.0005, 0.25, 0.75, 0.9995])
    reach = 5 * (upper - lower)
    low, high = max(least, lower - reach), min(most, upper + reach)
    if low == high:
        pad = 1e-3 * abs(low) or 1e-3
        return low - pad, high + pad
    return low, high
