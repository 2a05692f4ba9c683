"""Figures of forecasts, new rows, backtests, choices of models and rare paths."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.experiment.studies.backtest import Backtest
from abcstable.experiment.studies.choice import Choice
from abcstable.experiment.studies.new_rows import NewRows
from abcstable.experiment.studies.prediction import Prediction
from abcstable.experiment.studies.rare_paths import RarePaths
from abcstable.inference.weights import Weights
from abcstable.models.multivariate import Multivariate
from abcstable.report.plots.canvas import BLUE, GREY, ORANGE, WIDTH, Plot, label, log_scale, panels
from abcstable.report.plots.fit_plots import tail_band
from abcstable.report.plots.series_plots import MOST_POINTS, draw_series, time_axis

_RECENT, _PATHS = 250, 12

_MOST_COLUMNS = 6
_ROWS_BEFORE = (60, 4)  # The data are shown for so many rows, or for so many times as many as follow them.
_MOST_POINTS = 1500


def forecast(prediction: Prediction, subject: str = "") -> Plot:
    (run, column), horizon = prediction.subjects[subject], prediction.horizon
    series, model, results = run.observed, run.config.model, prediction.by_subject[subject]
    if isinstance(model, Multivariate):
        series = series @ model.in_order(prediction.weights or {column: 1})
    file = f"forecast-{[*prediction.subjects].index(subject) + 1}" if subject else "forecast"
    figure = Figure((WIDTH, 3.6), layout="constrained")
    past, ahead = figure.subplots(1, 2, sharey=True, width_ratios=[5, 2])
    totals = np.cumsum(np.append(0, series))
    sums = (totals[horizon:] - totals[:-horizon])[-max(_RECENT, 5 * horizon) :]
    shown = slice(series.size - sums.size, None)
    times = None if run.source.times is None or run.source.groups is not None else run.source.times[shown]
    if sums.size > 1:
        draw_series(past, time_axis(past, times, np.arange(1, series.size + 1)[shown]), sums)
    name = label(column or run.axis_name)
    past.set(title="the latest data", ylabel=name if horizon == 1 else f"{name}, sum of {horizon:,}")
    for at, found in enumerate(results.values()):
        past.axhline(found.value, color=BLUE, linewidth=0.6, linestyle=":")
        for offset, colour, kind, (value, *band) in (
            (-0.12, BLUE, "quantile", found[:3]),
            (0.12, ORANGE, "shortfall", found[3:]),
        ):
            ahead.plot([at + offset] * 2, band, color=colour)
            ahead.plot(at + offset, value, "o", color=colour, markersize=4, label=None if at else kind)
    levels = [level.percent for level in results]
    ahead.set_xticks(range(len(levels)), levels, rotation=90 if len(levels) > 5 else 0)
    ahead.set(title="the forecast", xlabel="level", xlim=(-0.6, len(levels) - 0.4))
    ahead.legend()
    title = "The forecast" + (f" for {subject}" if subject else "")
    return Plot(file, title, "Each quantile and expected shortfall, with its 95% band.", figure)


def exceedances(backtest: Backtest) -> Plot:
    figure, first = Figure((WIDTH, 3.8), layout="constrained"), backtest.fit.observed.size
    axes, times = figure.subplots(), backtest.run.source.times
    x = time_axis(
        axes, None if times is None else times[first:], np.arange(first, backtest.run.observed.size) + 1
    )
    draw_series(axes, x, backtest.later)
    shown = slice(None, None, 1 + x.size // MOST_POINTS)
    for level in sorted(backtest.beyond, key=lambda level: -level.tail):  # the farthest on top
        name = f"{level.percent} quantile, passed {backtest.exceedances[level].observed:,} times"
        (line,) = axes.plot(x[shown], backtest.forecasts.quantiles[level][shown], linewidth=1, label=name)
        beyond = np.flatnonzero(backtest.beyond[level])
        axes.plot(
            x[beyond],
            backtest.later[beyond],
            "o",
            color=line.get_color(),
            markersize=3.5,
            rasterized=beyond.size > MOST_POINTS,
        )
    axes.set_ylabel(label(backtest.run.axis_name))
    figure.legend(loc="outside upper center", ncols=3)
    caption = "Each quantile was forecast from the values before it. Dots mark the values beyond it."
    return Plot("backtest", "The exceedances", caption, figure)


def rival_tails(choice: Choice) -> Plot:
    figure, grid = panels(["lower tail", "upper tail"], 3.8, sharey=True)
    for axes, side in zip(grid, (-1, 1), strict=True):
        for at, run in enumerate(choice.runs):
            share, (observed, fitted, *_) = tail_band(run, side)
            if not at:
                axes.plot(observed, share, ".", color="black", markersize=4, label="data", zorder=3)
            axes.plot(
                fitted,
                share,
                color=f"C{at}",
                linewidth=1.1 if at else 2,
                label=label(choice.ranked[at].model),
            )
        axes.set_xlabel(f"{label(choice.runs[0].axis_name)}: distance from the median")
        if axes.has_data() and share.size:
            log_scale(axes, "xy")
    grid[0].set_ylabel("share of values beyond")
    grid[1].legend(loc="lower left")
    caption = "Each line is the median over data sets drawn from a model's fit. The best model's is thick."
    return Plot("tails", "The models' tails", caption, figure)


def conditional_paths(result: RarePaths) -> Plot:
    event, columns = result.question.event, result.by_step
    figure = Figure((WIDTH, 3.8), layout="constrained")
    axes, steps = figure.subplots(), np.arange(event.steps + 1)

    def started(values: Floats) -> Floats:
        return np.append(event.start, values)

    for at, row in enumerate(Weights.of(result.weights).resample(_PATHS, np.random.default_rng(0))):
        axes.plot(steps, started(result.paths[row]), color=GREY, linewidth=0.5, label=None if at else "paths")
    low, high = started(columns["q025"]), started(columns["q975"])
    axes.fill_between(steps, low, high, color=BLUE, alpha=0.15, linewidth=0, label="95% of paths")
    axes.plot(steps, started(columns["median"]), color=BLUE, linewidth=1.8, label="median")
    _draw_bounds(axes, event.low, event.high, low.min(), high.max())
    axes.set(xlabel="step", ylabel="X", xlim=(0, event.steps + 0.5))
    figure.legend(loc="outside upper center", ncols=4)
    return Plot("paths", "Paths that last", "Given that the whole path stays within its bounds.", figure)


def lasting(result: RarePaths) -> Plot:
    figure, (left, right) = panels(["log10 of the chance of lasting so far", "ESS of a replicate"], 3)
    for method, estimate in result.estimates.items():
        alive = np.isfinite(estimate.log_lasting)
        steps, marker = result.by_step["step"][alive], ("." if alive.sum() < 20 else "")
        left.plot(steps, estimate.log_lasting[alive] / np.log(10), marker=marker, label=method)
        right.plot(steps, result.replicates[method].ess.mean(axis=0)[alive], marker=marker, linewidth=0.8)
    left.set_xlabel("step")
    right.set(xlabel="step", ylim=(0, 1.05 * result.question.particles))
    left.legend()
    return Plot("lasting", "Step by step", "A line ends where its method has no path left.", figure)


def _draw_bounds(axes: Axes, low: Floats, high: Floats, least: float, most: float) -> None:
    """The view follows the paths: a far bound, or one wild path, would squeeze them out of sight."""
    reach, edges = 0.3 * (most - least) or 1, np.arange(low.size + 1) + 0.5
    for name, bound in (("bounds", low), (None, high)):
        finite = np.where(np.isfinite(bound), bound, np.nan)
        axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(finite, 2), color=ORANGE, label=name)
    axes.set_ylim(
        min(least, max(least - reach, low.min())) - reach / 5,
        max(most, min(most + reach, high.max())) + reach / 5,
    )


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
