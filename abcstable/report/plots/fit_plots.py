"""Figures of the data beside data drawn from the fit, in one column or several."""

import textwrap
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.diagnostics.misfit import WARN, Conditions, Misfits
from abcstable.diagnostics.predictive import Predictive
from abcstable.experiment.run.results import Run
from abcstable.inference.weights import Weights
from abcstable.models.multivariate import Multivariate
from abcstable.normal import normal_cdf
from abcstable.report.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    WIDTH,
    Margins,
    Plot,
    central_range,
    label,
    log_scale,
    panels,
)
from abcstable.report.tables import of_residuals
from abcstable.stable.law import StableLaw
from abcstable.summaries.order import median_and_half_iqr

# Figures of the data against data drawn from the fit.


_CURVE_POINTS = 200


def fitted_law(run: Run) -> StableLaw:
    """Of a run of the stable model, at its posterior medians."""
    medians = (float(run.weights.quantile(column, 0.5)) for column in run.theta.T)
    return StableLaw(**dict(zip(run.parameters, medians, strict=True)), parameterization="S0")


def body(run: Run) -> Plot:
    assert run.predictive
    data = np.sort(run.residuals)
    figure, (left, right) = panels(
        ["density", "stabilised P-P plot"], 3.4, margins=Margins(), width_ratios=[3, 2]
    )
    _density(left, run.predictive, data)
    left.set_xlabel(label(run.axis_name, 60))
    _stabilised_pp(right, run.predictive, data.size)
    caption = (
        "Left: values drawn from the fit, over the central part of the data. Right: fitted against "
        "observed probabilities, stretched so that the scatter is even; a good fit stays inside the band."
    )
    return Plot("fit", "The fit", caption + of_residuals(run), figure)


def quantiles(run: Run) -> Plot:
    assert run.predictive
    median, unit = median_and_half_iqr(run.residuals)
    observed, fitted, low, high = np.arcsinh((run.predictive.band() - median) / unit)
    figure, (axes,) = panels([""], 4.2, margins=Margins(left=0.9, bottom=0.7))
    axes.fill_between(fitted, low, high, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(fitted, fitted, color=BLUE, linewidth=0.8)
    axes.plot(fitted, observed, ".", color="black", markersize=4)
    for axis, shown in ((axes.xaxis, fitted), (axes.yaxis, observed)):
        ticks = [float(f"{x:.2g}") for x in unit * np.sinh(np.linspace(shown[0], shown[-1], 7))]
        axis.set_ticks(np.arcsinh(np.divide(ticks, unit)), [f"{x:g}" for x in ticks])
    name = label(run.axis_name, 30)
    axes.set(xlabel="fitted quantile, less the median", ylabel=f"{name}, less the median")
    caption = (
        "Each observed quantile against the fit's. Both axes are linear near the median and logarithmic in "
        "the tails. At each level, 95% of data sets drawn from the fit lie in the band."
    )
    return Plot("quantiles", "The quantiles", caption + of_residuals(run), figure)


def tails(run: Run) -> Plot:
    data = run.residuals
    median = np.median(data)
    figure, grid = panels(["lower tail", "upper tail"], 3.4, margins=Margins(across=0.4), sharey=True)
    for axes, side in zip(grid, (-1, 1), strict=True):
        share, (observed, fitted, *ends) = tail_band(run, side)
        if not share.size:
            continue
        x = np.geomspace(observed.min(), 1.5 * observed.max(), _CURVE_POINTS)
        normal = np.maximum(normal_cdf(side * (data.mean() - median - side * x) / data.std()), 1e-30)
        axes.fill_betweenx(share, *np.maximum(ends, observed.min() / 2), color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(observed, share, ".", color="black", markersize=4, label="data")
        axes.plot(fitted, share, color=BLUE, label="fit")
        axes.plot(x, normal, color=ORANGE, linestyle="--", label="normal, same mean and sd")
        axes.set(xlabel=f"{label(run.axis_name)}: distance from the median", ylim=(0.3 / data.size, 0.5))
        log_scale(axes, "xy")
    grid[0].set_ylabel("share of values beyond")
    if grid[1].lines:
        grid[1].legend(loc="best")  # No one corner is free for both light and heavy tails.
    caption = (
        "On these log-log axes a power tail is straight. 95% of data sets drawn from the fit lie in the band."
    )
    return Plot("tails", "The tails", caption + of_residuals(run), figure)


def tail_band(run: Run, side: int) -> tuple[Floats, Floats]:
    """Shares of the values, and the distances from the median that they pass: observed, fitted, low, high."""
    assert run.predictive
    levels, n = run.predictive.arrays["levels"], run.residuals.size
    share = ((levels if side < 0 else 1 - levels) * (n - 1) + 0.5) / n
    band = side * (run.predictive.band() - np.median(run.residuals))
    shown = (share < 0.3) & (band[:2] > 0).all(axis=0)
    return share[shown], band[:, shown]


def _density(axes: Axes, predictive: Predictive, data: Floats) -> None:
    least, most = np.quantile(data, [0.02, 0.98])
    median, half = median_and_half_iqr(data)
    # Limits are set by quantiles, or heavy tails would squeeze the body out of sight.
    low, high = max(least - 2 * half, median - 7 * half), min(most + 2 * half, median + 7 * half)
    edges = np.linspace(low, high, int(np.clip(2 * data.size**0.5, 10, 90)) + 1)
    if np.all(data == data.round()):  # counts need whole bins
        edges = np.unique(edges.round()) + 0.5 if high - low > 2 else np.floor(low) + np.arange(4) - 0.5
    heights = np.histogram(data, edges)[0] / data.size / np.diff(edges)
    curve = np.diff(predictive.cdf(edges)) / np.diff(edges)
    axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.45, label="data")
    axes.plot((edges[1:] + edges[:-1]) / 2, curve, color=BLUE, label="fit")
    axes.set_ylim(0, 1.05 * np.clip(curve.max(), heights.max(), 2 * heights.max()))
    axes.legend()


def _stabilised_pp(axes: Axes, predictive: Predictive, n: int) -> None:
    """The arcsine transform of Michael (1983), which gives independent draws the same variance everywhere."""
    levels, (observed, *replicated) = predictive.arrays["levels"], predictive.arrays["quantiles"]

    def stretched(p: Floats) -> Floats:
        return 2 / np.pi * np.arcsin(np.sqrt((p * (n - 1) + 0.5) / n))

    x = stretched(np.interp(observed, observed, levels))  # tied values share one probability
    fitted = stretched(predictive.cdf(observed))
    spread = np.median(np.std([stretched(np.interp(observed, row, levels)) for row in replicated], axis=0))
    band = 3.3 * spread  # about so many sds hold the whole path
    axes.fill_between([0, 1], [-band, 1 - band], [band, 1 + band], color=GREY, alpha=0.25, linewidth=0)
    axes.plot(x, fitted, ".", markersize=3)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="observed", ylabel="fitted")


# Figures of a fit to several columns.


_MOST_PAIRS, _RAY_DRAWS = 6, 300


def joint_plots(run: Run) -> Iterator[Plot]:
    yield scatter(run)
    if isinstance(run.config.model, Multivariate) and run.config.model.provides("shares_and_angles"):
        yield masses(run, run.config.model)


def scatter(run: Run) -> Plot:
    assert run.joint
    names, drawn = [*run.joint.columns], run.joint.drawn
    every = list(combinations(range(len(names)), 2))
    pairs = sorted(every, key=lambda pair: pair[1] - pair[0])[:_MOST_PAIRS]  # neighbours show every column
    origin, units = np.array([median_and_half_iqr(column) for column in run.observed.T]).T
    shown = run.observed[np.linspace(0, len(run.observed) - 1, len(drawn)).astype(int)]
    titles = ["data", "drawn from the fit"] * len(pairs)
    figure, grid = panels(
        titles, 4.2 if len(pairs) == 1 else 2.6, margins=Margins(left=0.4, bottom=0.3, across=0.4, down=0.6)
    )
    points = [(each - origin) / units for each in (shown, drawn)]
    reach = 1.05 * np.arcsinh(max(100, 1.42 * np.abs(points[0]).max(), 1.42 * np.abs(points[1]).max()))
    for at, axes in enumerate(grid):
        pair = list(pairs[at // 2])
        _tamed(axes, points[at % 2][:, pair], ("black", BLUE)[at % 2])
        axes.set(xlabel=label(names[pair[0]], 24), ylabel=label(names[pair[1]], 24), aspect="equal")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    caption = (
        "Each column is less its median and over its half-IQR. A row at distance r from the centre is "
        "drawn at asinh r in the same direction, so that rays stay straight; the rings are at 1, 10 and 100."
    )
    caption += f" {len(pairs)} of the {len(every)} pairs are shown." if len(pairs) < len(every) else ""
    return Plot("scatter", "The data, and data drawn from the fit", caption, figure)


def masses(run: Run, model: Multivariate) -> Plot:
    assert run.joint
    figure = Figure((WIDTH, 4.4), layout="constrained")
    axes, theta = figure.add_subplot(projection="polar"), run.draws(_RAY_DRAWS, np.random.default_rng(0))
    shares, angles = model.shares_and_angles(theta)
    axes.plot(angles.ravel(), shares.ravel(), ".", color=BLUE, alpha=0.3, markersize=3, rasterized=True)
    for at, (angle, share) in enumerate(
        zip(np.median(angles, axis=0), np.median(shares, axis=0), strict=True)
    ):
        axes.plot([angle, angle], [0, share], color=ORANGE)
        axes.annotate(str(at + 1), (angle, share), xytext=(6, 6), textcoords="offset points")
    first, second = (label(name, 20) for name in run.joint.columns)
    axes.set_xticks(
        np.arange(4) * np.pi / 2, [f"0: +{first}", f"π/2: +{second}", f"π: −{first}", f"3π/2: −{second}"]
    )
    axes.tick_params(axis="x", pad=16)
    around = np.sort(np.median(angles, axis=0) % (2 * np.pi))
    gaps = np.diff(around, append=around[0] + 2 * np.pi)
    axes.set_rlabel_position(np.degrees((around + gaps / 2)[gaps.argmax()]))  # type: ignore[attr-defined]
    axes.set_ylim(0, 1.1 * shares.max())
    caption = (
        "Each ray at its angle, as long as its share of the spectral mass γ^α. The dots are posterior draws."
    )
    return Plot("masses", "The masses on the circle", caption, figure)


def _tamed(axes: Axes, points: Floats, colour: str) -> None:
    radii, turn = np.hypot(*points.T) + 1e-12, np.linspace(0, 2 * np.pi, 60)
    axes.plot(
        *points.T * np.arcsinh(radii) / radii, ".", color=colour, markersize=2, alpha=0.6, rasterized=True
    )
    for ring in np.arcsinh([1, 10, 100]):
        axes.plot(ring * np.cos(turn), ring * np.sin(turn), color=GREY, linewidth=0.5)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)


# Figures of where the data differ from data drawn from the fit.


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
