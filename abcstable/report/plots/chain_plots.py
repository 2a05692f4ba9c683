"""Figures of MCMC chains, given each parameter's draws (chains, draws)."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from abcstable.arrays import Floats
from abcstable.diagnostics.convergence import (
    autocorrelation,
    cusum,
    distance_course,
    geweke_course,
    psrf_course,
    running_mean,
)
from abcstable.report.plots.canvas import GREY, Margins, Plot, panels

_MAX_CHAINS, _MAX_PARAMETERS, _MAX_POINTS = 4, 12, 500

_Curves = list[tuple[np.ndarray, Floats]]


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
        figure, grid = panels(names, 2.1, margins=Margins())
        for axes, parameter in zip(grid, names, strict=True):
            for curve in curves(parameter):
                axes.plot(*curve, linewidth=0.5 if name == "traces" else 1, alpha=0.8)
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
