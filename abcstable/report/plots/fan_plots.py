"""The law of new rows, beside the data."""

import numpy as np
from matplotlib.axes import Axes

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.experiment.studies.new_rows import NewRows
from abcstable.report.plots.canvas import BLUE, Plot, label, panels

_MOST_COLUMNS = 6
_ROWS_BEFORE = (60, 4)  # The data are shown for so many rows, or for so many times as many as follow them.
_MOST_POINTS = 1500


def fan(result: NewRows) -> Plot:
    names = [*result.predictions][:_MOST_COLUMNS]
    shown = slice(
        -max(_ROWS_BEFORE[0], _ROWS_BEFORE[1] * result.count) if result.is_ahead else -_MOST_POINTS, None
    )
    figure, grid = panels(names, 3.0, columns=1 if len(names) < 3 else 2)
    for axes, column in zip(grid, names, strict=False):
        run, place = result.subjects[column]
        design = run.config.model.design or Design.plain(run.observed.size)
        (name, old, new), data = _axis(result, design), design.table(run.values)[:, place]
        if name != "row of the new inputs":
            axes.plot(old[shown], data[shown], ".", color="black", markersize=3)
        levels = result.predictions[column]["quantiles"]
        ends = np.array([levels[key] for key in sorted(levels, key=float)], float)
        _bands(axes, new, ends, is_joined=result.is_ahead and result.count > 1)
        axes.set_xlabel(label(name))
        _without_far_values(axes, data[shown], ends)
    listed = ", ".join(f"{100 * float(key):g}%" for key in sorted(levels, key=float))
    caption = f"The quantiles of each new row ({listed}), darker towards the centre. Black points are data."
    caption += " The farthest of them may be left out."
    return Plot("fan", "The next rows" if result.is_ahead else "New rows", caption, figure)


def _axis(result: NewRows, design: Design) -> tuple[str, Floats, Floats]:
    """Its name, and the places of the old and the new rows along it."""
    if result.is_ahead:
        return "row", 1.0 + np.arange(design.rows), 1.0 + design.rows + np.arange(result.count)
    for name, x in result.inputs.items():
        if name not in design.labels and np.ptp(x):
            return name, design.inputs[name], x
    return "row of the new inputs", np.empty(0), 1.0 + np.arange(result.count)


def _without_far_values(axes: Axes, data: Floats, ends: Floats) -> None:
    """One value from a heavy tail would otherwise flatten the bands to a line."""
    wanted = np.append(np.nanquantile(data, [0.02, 0.98]) if np.isfinite(data).any() else [], ends)
    if np.isfinite(wanted).all() and (room := np.ptp(wanted) / 2):
        axes.set_ylim(*np.clip(axes.get_ylim(), wanted.min() - room, wanted.max() + room))


def _bands(axes: Axes, x: Floats, ends: Floats, *, is_joined: bool) -> None:
    for at in range(len(ends) // 2):
        if is_joined:
            axes.fill_between(x, ends[at], ends[-1 - at], color=BLUE, alpha=0.25, linewidth=0)
        else:
            axes.vlines(x, ends[at], ends[-1 - at], color=BLUE, alpha=0.45, linewidth=2 + 2 * at)
    if len(ends) % 2:
        axes.plot(x, ends[len(ends) // 2], "-" if is_joined else "o", color=BLUE, markersize=5)
