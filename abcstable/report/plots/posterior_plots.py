"""Figures of a posterior, and of the chains or the steps that led to it."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from abcstable.arrays import Floats
from abcstable.diagnostics.convergence import (
    autocorrelation,
    cusum,
    distance_course,
    geweke_course,
    psrf_course,
    running_mean,
)
from abcstable.experiment.run.results import Run
from abcstable.inference.priors.prior import Marginal
from abcstable.inference.weights import Weights
from abcstable.report.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Margins,
    Plot,
    central_range,
    few_ticks,
    label,
    laid_out,
    log_scale,
    panels,
)

_SCATTER_POINTS, _CONTOUR_BINS = 700, 48
_MOST_PAIRED, _MOST_FOLLOWED, _MOST_MARGINALS = 6, 12, 32
_WIDTHS_SHOWN = 6  # Early intervals are cut off so many of the last one's widths away.

_MAX_CHAINS, _MAX_PARAMETERS, _MAX_POINTS = 4, 12, 500

_Curves = list[tuple[np.ndarray, Floats]]


def marginals(run: Run, names: list[str]) -> Plot:
    shown = names[:_MOST_MARGINALS]
    free = [marginal for marginal in run.config.prior.marginals if marginal.name in shown]
    figure, grid = panels(shown, 2.5, margins=Margins(left=0.3, bottom=0.45, top=0.6, across=0.55, down=0.7))
    for axes, marginal in zip(grid, free, strict=True):
        values = run.samples[marginal.name]
        bins = int(np.clip(run.weights.ess**0.5, 8, 90 if marginal.name in run.modes else 36))
        edges = np.linspace(*central_range(values, run.weights), bins)
        if marginal.is_whole:
            width = np.ceil((edges[-1] - edges[0] + 1) / 60)
            edges = np.arange(edges[0].round() - 0.5, edges[-1].round() + 0.5 + width, width)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        mass, _ = np.histogram(values, edges, weights=run.weights.values)
        axes.stairs(mass / np.diff(edges), edges, fill=True, color=BLUE, alpha=0.75, label="posterior")
        inside = edges + 1e-6 * marginal.is_whole * (edges.mean() - edges)
        axes.plot(edges, _prior_density(run, marginal, inside), color="black", linestyle="--", label="prior")
        _mark_truth(axes, run, marginal.name)
        _box(axes, run.weights.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975]))
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="upper right", ncols=3)
    caption = (
        "Each parameter's posterior against its prior; a wide prior lies almost on the axis. The box plot "
        "above it has the median, the central 50% and the central 95%."
    )
    caption += f" The first {len(shown)} of {len(names)} are shown." if shown != names else ""
    return Plot("marginals", "Marginals", caption, figure)


def along_index(run: Run, vectors: Mapping[str, list[str]]) -> Plot:
    shown = [*vectors][:_MOST_FOLLOWED]
    figure, grid = panels(shown, 2.8, columns=1, margins=Margins())
    for axes, vector in zip(grid, shown, strict=True):
        rows, index = [run.summary[name] for name in vectors[vector]], 1 + np.arange(len(vectors[vector]))
        low, mean, high, truth = (
            [row.get(key, np.nan) for row in rows] for key in ("low", "mean", "high", "truth")
        )
        axes.fill_between(index, low, high, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(index, mean, ".-", color=BLUE, markersize=4)
        axes.plot(index, truth, ".", color=ORANGE, markersize=5)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel("index")
    caption = "Each element's posterior mean and 95% interval. An orange dot is the truth, where known."
    return Plot("vectors", "Vectors", caption, figure)


def derived(run: Run, names: list[str]) -> Plot:
    names = names[:_MOST_FOLLOWED]
    figure, grid = panels(names, 2.3, margins=Margins(left=0.3, across=0.55))
    for axes, name in zip(grid, names, strict=True):
        edges = np.linspace(*central_range(run.samples[name], run.weights), 36)
        axes.stairs(
            np.histogram(run.samples[name], edges, weights=run.weights.values)[0],
            edges,
            fill=True,
            color=BLUE,
            alpha=0.75,
        )
        _mark_truth(axes, run, name)
        _box(axes, run.weights.quantile(run.samples[name], [0.025, 0.25, 0.5, 0.75, 0.975]))
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    return Plot(
        "derived", "Derived quantities", "The posterior of each quantity that the model derives.", figure
    )


def pairs(run: Run) -> Plot:
    telling = sorted(run.free, key=lambda name: name not in run.modes)[:_MOST_PAIRED]
    names = [name for name in run.free if name in telling]
    rows = run.weights.resample(_SCATTER_POINTS, np.random.default_rng(0))
    size = len(names) - 1
    margins = Margins(left=1.0, bottom=0.65, top=0.25, across=0.3, down=0.25)
    figure, cells = laid_out(float(np.clip(2.1 * size, 3.5, 8.5)), size, size, margins)
    for row, column in np.transpose(np.tril_indices(size)).tolist():
        axes, x, y = figure.add_subplot(cells[row, column]), names[column], names[row + 1]
        axes.plot(
            run.samples[x][rows],
            run.samples[y][rows],
            ".",
            markersize=4,
            alpha=0.35,
            markeredgewidth=0,
            rasterized=True,
        )
        if not {x, y} & {*run.whole}:
            _contours(axes, run.samples[x], run.samples[y], run.weights)
        if run.config.data.truth:
            axes.plot(
                run.summary[x]["truth"],
                run.summary[y]["truth"],
                "+",
                color=ORANGE,
                markersize=12,
                markeredgewidth=2,
            )
        if run.s0_location and run.parameters.index(y) == run.config.prior.location:
            axes.set_ylim(central_range(run.samples[y], run.weights))
        axes.set(xlabel=label(x, 24) if row == size - 1 else "", ylabel="" if column else label(y, 20))
        few_ticks(axes)
        for axis in (axis for name, axis in ((x, axes.xaxis), (y, axes.yaxis)) if name in run.whole):
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.xaxis.set_visible(row == size - 1)  # the panels of a column or a row have one range
        axes.yaxis.set_visible(not column)
    caption = "Draws from the posterior, two parameters at a time. The contours hold 50% and 90%." + (
        " The cross is the truth." if run.config.data.truth else ""
    )
    caption += f" {len(names)} of the {len(run.free)} are shown." if len(names) < len(run.free) else ""
    return Plot("pairs", "Pairs", caption, figure)


def _contours(axes: Axes, x: Floats, y: Floats, weights: Weights) -> None:
    """Of a histogram that is smoothed by Scott's rule."""
    edges = [np.linspace(*_padded(*central_range(each, weights)), _CONTOUR_BINS + 1) for each in (x, y)]
    mass = np.histogram2d(x, y, edges, weights=weights.values)[0]
    centres, smoothers = [(each[1:] + each[:-1]) / 2 for each in edges], []
    # Along a ridge the width that matters is the one across it.
    correlation = weights.covariance(np.column_stack([x, y]))[0, 1] / (
        weights.sd(x) * weights.sd(y) or np.inf
    )
    for values, places in zip((x, y), centres, strict=True):
        spread = min(weights.sd(values), np.ptp(places) / 8) * max(1 - correlation**2, 0) ** 0.5
        width = max(spread * weights.ess ** (-1 / 6), 0.6 * (places[1] - places[0]))
        smoothers.append(np.exp(-0.5 * ((places[:, None] - places) / width) ** 2))
    density = smoothers[0] @ mass @ smoothers[1]
    levels = np.unique(np.quantile(density, [0.1, 0.5], weights=mass + 1e-300, method="inverted_cdf"))
    limits = axes.get_xlim(), axes.get_ylim()
    axes.contour(*centres, density.T, levels, colors="black", linewidths=0.8)
    axes.set(xlim=limits[0], ylim=limits[1])


def _padded(low: float, high: float) -> tuple[float, float]:
    return low - (high - low) / 20, high + (high - low) / 20


def history(run: Run) -> Plot:
    rounds = [row for row in run.history if np.isfinite(row.get(f"low_{run.free[0]}", np.nan))]
    return _closing_in(run, rounds) if rounds else _figures_by_step(run)


def _closing_in(run: Run, rounds: list[dict[str, float]]) -> Plot:
    names, spent = run.free[:_MOST_FOLLOWED], np.array([row["simulations"] for row in rounds]) / 1000
    figure, grid = panels(names, margins=Margins())
    for axes, name in zip(grid, names, strict=True):
        low, high = np.array([[row[f"{end}_{name}"] for row in rounds] for end in ("low", "high")])
        axes.fill_between(spent, low, high, color=BLUE, alpha=0.2, linewidth=0)
        axes.vlines(spent, low, high, color=BLUE)
        if reach := _WIDTHS_SHOWN * (high[-1] - low[-1]):
            axes.set_ylim(*np.clip(axes.get_ylim(), low[-1] - reach, high[-1] + reach))
        axes.set_xlabel("thousands of simulations")
    caption = (
        "Each parameter's central 95% after each round. The early rounds are rough, and may be wider. The "
        "last two should agree."
    )
    return Plot("history", "The course of the run", caption, figure)


def _figures_by_step(run: Run) -> Plot:
    titles = {"epsilon": "ε", "acceptance": "acceptance rate", "ess": "effective sample size"}
    columns = {key: np.array([row[key] for row in run.history]) for key in ("simulations", *titles)}
    shown = [key for key in titles if np.any(columns[key] > 0)] or ["acceptance"]
    figure, grid = panels([titles[key] for key in shown], margins=Margins())
    for axes, key in zip(grid, shown, strict=True):
        axes.plot(
            columns["simulations"] / 1000,
            columns[key],
            marker="o",
            markersize=3 if len(run.history) < 60 else 1,
        )
        axes.set_xlabel(f"thousands of {'simulations' if run.config.algorithm.simulates else 'evaluations'}")
        if key == "epsilon":
            log_scale(axes, "y")
        else:
            axes.set_ylim(0, 1.1 * np.nanmax(columns[key], initial=1e-9))
    return Plot("history", "The course of the run", "A point for each round, generation or block.", figure)


def weights(run: Run) -> Plot:
    figure, (axes,) = panels(["cumulative weight"], margins=Margins())
    ordered = np.append(0, np.cumsum(np.sort(run.weights.values)[::-1]))
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--")
    axes.plot(np.linspace(0, 1, ordered.size), ordered)
    axes.set_xlabel("share of the draws, heaviest first")
    return Plot("weights", "Weights", "Equal weights follow the diagonal.", figure)


def _prior_density(run: Run, marginal: Marginal, x: Floats) -> Floats:
    prior = run.config.prior
    if marginal.parameter.role == "location":
        x = x + np.median(
            prior.own(run.theta)[:, prior.names.index(marginal.name)] - run.samples[marginal.name]
        )
    return np.exp(marginal.log_density(x))


def _box(axes: Axes, ends: Floats) -> None:
    top = axes.get_ylim()[1]
    for x, width in ((ends[::4], 1), (ends[1::2], 5)):
        axes.plot(x, [1.04 * top] * 2, color=GREY, linewidth=width, solid_capstyle="butt", scalex=False)
    axes.plot(ends[2], 1.04 * top, "|", color="black", markersize=9, scalex=False)
    axes.set_ylim(0, 1.1 * top)


def _mark_truth(axes: Axes, run: Run, name: str) -> None:
    if "truth" in run.summary[name]:
        axes.axvline(run.summary[name]["truth"], color=ORANGE, linewidth=1.8, label="truth")


def chain_plots(draws: Mapping[str, Floats], reference: Mapping[str, Floats] | None = None) -> Iterator[Plot]:
    names = list(draws)[:_MAX_PARAMETERS]
    chains, length = draws[names[0]].shape
    some = f" The first {_MAX_CHAINS} of {chains} chains are shown." if chains > _MAX_CHAINS else ""
    some += (
        f" The first {len(names)} of {len(draws)} parameters are shown." if len(draws) > len(names) else ""
    )
    shown = np.unique(np.linspace(0, length - 1, _MAX_POINTS).astype(int))
    lags = min(50, length // 2)

    def plot(
        name: str,
        title: str,
        caption: str,
        curves: Callable[[str], _Curves],
        guides: tuple[float, ...] = (),
        x: str = "draw",
    ) -> Plot:
        is_trace = name == "traces"  # A trace needs the width to show how a chain moves.
        figure, grid = panels(names, 2.3 if is_trace else 2.1, 2 if is_trace else 4, margins=Margins())
        for axes, parameter in zip(grid, names, strict=True):
            for curve in curves(parameter):
                axes.plot(*curve, linewidth=0.7 if is_trace else 1, alpha=0.8)
            for guide in guides:
                axes.axhline(guide, color=GREY, linestyle="--", linewidth=0.8)
            axes.set_xlabel(x)
        return Plot(name, title, caption, figure)

    def each(curve: Callable[[Floats], tuple[np.ndarray, Floats]]) -> Callable[[str], _Curves]:
        return lambda name: [curve(chain) for chain in draws[name][:_MAX_CHAINS]]

    def distance(name: str) -> _Curves:
        target = (
            reference[name] if reference and name in reference else draws[name][:, -max(length // 4, 1) :]
        )
        return [distance_course(draws[name], target)]

    later = shown[shown >= length // 50]
    yield plot(
        "traces",
        "Traces",
        "Chains should overlap, without trends or flat stretches." + some,
        each(lambda c: (shown, c[shown])),
    )
    yield plot(
        "running-means",
        "Running means",
        "They should meet." + some,
        each(lambda c: (later, running_mean(c)[later])),
    )
    caption = "The faster it falls to zero, the more each draw is worth." + some
    yield plot(
        "autocorrelation",
        "Autocorrelation",
        caption,
        each(lambda c: (np.arange(lags + 1), autocorrelation(c, lags))),
        (0,),
        "lag",
    )
    caption = "Running sums about the mean, in sds. Long smooth arcs mean slow mixing." + some
    yield plot("cusum", "CUSUM paths", caption, each(lambda c: (shown, cusum(c)[shown])), (0,))
    caption = (
        "Geweke's test of start against end, as more is discarded; the first point is the chain's geweke_z. "
        "Healthy chains cross a dashed line one time in twenty." + some
    )
    yield plot(
        "geweke",
        "The course of each chain's z",
        caption,
        each(geweke_course),
        (-1.96, 1.96),
        "draws discarded",
    )
    if chains > 1:
        caption = "Of all chains up to each draw. It should settle below the dashed line."
        yield plot("psrf", "Gelman-Rubin factor", caption, lambda name: [psrf_course(draws[name])], (1.05,))
    against = "the reference run" if reference else "the last quarter of the draws"
    caption = (
        f"Wasserstein distance, in sds, from each window of all chains to {against}. "
        "It should be small and level."
    )
    yield plot("distance", "Distance to the reference law", caption, distance, (0,))
