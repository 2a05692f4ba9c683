"""Figures that set runs side by side, or the members of a simulation study."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abcstable.arrays import Floats
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.comparison import Comparison
from abcstable.experiment.studies.replication import Study
from abcstable.report.plots.canvas import BLUE, ORANGE, Plot, label, log_scale, panels

_MOST_PANELS, _MOST_IN_A_LEGEND = 12, 24
_BOX = {"whislo": 0.025, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.975}
_MARKERS = "osD^"  # With the eight colours, these tell 32 members apart.


def of_comparison(comparison: Comparison) -> Iterator[Plot]:
    runs, labels, names = comparison.runs, comparison.labels, comparison.parameter_names[:_MOST_PANELS]
    figure, grid = panels(names, 0.9 + 0.27 * len(runs), sharey=True)
    for axes, name in zip(grid, names, strict=True):
        having = {at: run for at, run in enumerate(runs) if name in run.summary}
        ends = {at: run.weights.quantile(run.samples[name], [*_BOX.values()]) for at, run in having.items()}
        _boxes(axes, ends, {at: run.summary[name].get("truth") for at, run in having.items()})
    _name_the_rows(grid[0], labels)
    caption = (
        "Each posterior's median, central 50% and central 95%. An orange line is the truth, where known."
    )
    yield Plot("forest", "The posteriors side by side", caption, figure)

    rows = [comparison.parameters(run) for run in runs]
    errors = {name: np.array([_error(each.get(name, {})) for each in rows]) for name in names}
    if len(runs) > 1 and any(np.any(each > 0) for each in errors.values()):
        costs = {key: np.array([run.record[key] for run in runs]) for key in ("simulations", "seconds")}
        meaning = "The error is the posterior's root mean square distance from the truth."
        yield from _against_cost(errors, costs, labels, "error", meaning)
    yield from _generations(dict(zip(labels, runs, strict=True)))


def of_study(study: Study) -> Iterator[Plot]:
    members, names = study.members, study.parameter_names[:_MOST_PANELS]
    labels = [member.name for member in members]
    figure, grid = panels(names, 0.9 + 0.3 * len(members), sharey=True)
    for axes, name in zip(grid, names, strict=True):
        having = {at: member for at, member in enumerate(members) if name in member.columns}
        levels = [0, 0.25, 0.5, 0.75, 1]
        ends = {at: np.nanquantile(member.columns[name]["mean"], levels) for at, member in having.items()}
        _boxes(axes, ends, {at: member.truth(name) for at, member in having.items()})
    _name_the_rows(grid[0], labels)
    caption = (
        "The posterior means over the replicates: their median, middle half and whole range. An orange line "
        "is the truth, where known."
    )
    yield Plot("estimates", "The estimates side by side", caption, figure)

    key, word = ("spread", "spread") if members[0].plan.config.data.file else ("rmse", "RMSE")
    errors = {
        name: np.array([study.scores[name].get(each, {}).get(key) for each in labels], float)
        for name in names
    }
    costs = {
        key: np.array([each.usual(key) for each in members], float) for key in ("simulations", "seconds")
    }
    if len(members) > 1:
        yield from _against_cost(errors, costs, labels, word, "The cost is that of one replicate.")
    yield from _generations(
        {run.config.name: run for run in study.runs}, labels, " It is the first replicate."
    )


def _error(row: Mapping[str, float]) -> float:
    return float(np.hypot(row["error"], row["sd"])) if "error" in row else np.nan


def _boxes(axes: Axes, ends: Mapping[int, Floats], truths: Mapping[int, float | None]) -> None:
    axes.bxp(
        [dict(zip(_BOX, each, strict=True)) for each in ends.values()],
        [*ends],
        widths=0.55,
        orientation="horizontal",
        showfliers=False,
        showcaps=False,
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": BLUE + "40", "edgecolor": BLUE},
        whiskerprops={"color": BLUE},
        medianprops={"color": "black"},
    )
    for at, truth in truths.items():
        if truth is not None:
            axes.vlines(truth, at - 0.5, at + 0.5, color=ORANGE)
    axes.use_sticky_edges = False


def _name_the_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [label(text, 34) for text in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)


def _against_cost(
    errors: Mapping[str, Floats], costs: Mapping[str, Floats], labels: Sequence[str], word: str, meaning: str
) -> Iterator[Plot]:
    names = [name for name, each in errors.items() if np.any(each > 0)]
    for unit, cost in costs.items() if names and len(labels) <= _MOST_IN_A_LEGEND else ():
        figure, grid = panels(names, 2.6)
        axis, size = ("thousands of simulations", 1000) if unit == "simulations" else (unit, 1)
        for axes, name in zip(grid, names, strict=True):
            for at, point in enumerate(zip(cost / size, errors[name], strict=True)):
                axes.plot(*point, linestyle="", **_style(at))
            axes.set_xlabel(axis)
            axes.margins(0.12)
            log_scale(axes, "xy")
        grid[0].set_ylabel(word)
        _legend(figure, grid[0], labels)
        caption = f"Lower and farther left is better. {meaning} "
        caption += "An evaluation of a likelihood counts as a simulation." if size > 1 else ""
        yield Plot(f"error-by-{unit}", f"Error against {unit}", caption, figure)


def _generations(runs: Mapping[str, Run], labels: Sequence[str] = (), remark: str = "") -> Iterator[Plot]:
    """The `labels` of all the members fix each one's colour."""
    shown = {name: run for name, run in runs.items() if run.epsilon is not None and run.history}
    if not 0 < len(shown) <= _MOST_IN_A_LEGEND:
        return
    figure, grid = panels(["ε", "acceptance rate"], 3.0)
    for axes, key in zip(grid, ("epsilon", "acceptance"), strict=True):
        for name, run in shown.items():
            values = np.array([row.get(key, np.nan) for row in run.history])
            steps, style = 1 + np.flatnonzero(values > 0), _style([*(labels or runs)].index(name))
            axes.plot(steps, values[steps - 1], markersize=3, markevery=1 + steps.size // 25, **style)
        axes.set_xlabel("generation, or block of simulations")
        if any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
            log_scale(axes, "y")
    _legend(figure, grid[0], [*shown])
    caption = f"Each statistic has its own distance, so one's ε says nothing of another's.{remark}"
    yield Plot("generations", "ε and acceptance by generation", caption, figure)


def _style(at: int) -> dict[str, Any]:
    return {"color": f"C{at % 8}", "marker": _MARKERS[at // 8 % len(_MARKERS)]}


def _legend(figure: Figure, axes: Axes, labels: Sequence[str]) -> None:
    rows = -(-len(labels) // 4)
    figure.set_figheight(figure.get_figheight() + 0.2 * rows)
    figure.legend(axes.lines, [label(text, 30) for text in labels], loc="outside lower center", ncols=4)
