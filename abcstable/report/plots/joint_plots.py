"""Figures of a fit to several columns."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abcstable.arrays import Floats
from abcstable.experiment.run.results import Run
from abcstable.models.multivariate import Multivariate
from abcstable.report.plots.canvas import BLUE, GREY, ORANGE, WIDTH, Margins, Plot, label, panels
from abcstable.summaries.order import median_and_half_iqr

_MOST_PAIRS, _RAY_DRAWS = 6, 300


def plots(run: Run) -> Iterator[Plot]:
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
