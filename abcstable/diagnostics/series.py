"""Checks of dependence in a series, or in its one-step predictive residuals."""

import math
from itertools import pairwise

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.data.measured.grid import grid_width
from abcstable.data.measuring import TIES
from abcstable.diagnostics.convergence import autocorrelation
from abcstable.diagnostics.extremes import OUTLIER_P, outlier_check
from abcstable.inference.chains import midranks, normal_scores
from abcstable.normal import chi_square_tail

_LAGS = 10
_P_WARN = 0.001
SORTED = "The values are listed by size, so their dependence cannot be checked."

_EDGES = (0, 0.01, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 0.99, 1)
_Z_WARN, _Z_FAIL = 3.5, 5.5
_P_LEVERAGE = 0.01
_FADING, _LARGEST_SCORE = 0.85, 2.5  # a filter makes up for a push in about a week of days


def series_checks(
    data: Floats,
    *,
    continuous: bool = True,
    independent: bool = True,
    next_command: str = "",
    groups: Ints | None = None,
    is_sorted: bool = False,
    has_lags: bool = False,
) -> list[Check]:
    """`groups` has the sizes of any that were pooled."""
    checks = [_ties(data)] if continuous else []
    if independent and is_sorted:
        checks += [Check(name, "pass", SORTED) for name in ("serial-dependence", "volatility-clustering")]
    elif independent:
        checks += [_serial_dependence(data, has_lags), _volatility_clustering(data, next_command, groups)]
    return checks


def _ties(data: Floats) -> Check:
    values, counts = np.unique(data, return_counts=True)
    repeats = (np.sort(counts)[::-1] - 1) / data.size
    width = grid_width(data)
    # A grid explains the commonest value only if the cells beside it are not far emptier.
    if (
        not width
        or counts[np.abs(np.abs(values - values[counts.argmax()]) / width - 1) < 0.1].sum()
        < 0.1 * counts.max()
    ):
        width = 0.0
    remedy = (
        f"These values are rounded, and the repeats belong in the fit. Say so with data.rounded={width:g}."
        if width
        else "If the values are rounded, give their width as data.rounded. Remove only rows where nothing "
        "was traded or measured; or use more digits or a longer interval."
    )
    return judge(
        "ties",
        f"Repeats of one value ({values[counts.argmax()]:g}) are {repeats[0]:.1%} of the data (warns above "
        "2%, fails above 15%, or above 25% for the commonest ten together)."
        if repeats[0]
        else "No value is repeated.",
        f"A continuous law does not fit ties: they drag the tail index and the scale down. {remedy}",
        fail=bool(repeats[0] > 0.15 or repeats[:10].sum() > 0.25),
        warn=bool(repeats[0] > TIES and counts.max() > 3),
    )


def _serial_dependence(data: Floats, has_lags: bool) -> Check:
    first, inflation, p = ljung_box(data)
    remedy = (
        "These lags do not cure it. Try more; or the series may be seen through noise, or have long memory. "
        "The examples configs/noisy-autoregression.yaml and configs/long-memory.yaml fit those."
        if has_lags
        else "If they are prices, set data.transform to log-returns; otherwise fit an autoregression "
        "with --lags, or thin the series."
    )
    return judge(
        "serial-dependence",
        f"The rank autocorrelation is {first:z.2f} at lag 1, p = {p:.2g} over {_LAGS} lags "
        f"(warns below {_P_WARN}; fails if it also cuts the information fivefold).",
        f"The values are not independent, so the intervals are too narrow. {remedy}",
        fail=p < _P_WARN and inflation > 5,
        warn=p < _P_WARN,
    )


def _volatility_clustering(data: Floats, next_command: str, groups: Ints | None = None) -> Check:
    first, inflation, p = ljung_box(sizes := np.abs(data - np.median(data)))
    cause, remedy = "Calm and wild spells alternate", "Fit each series alone, as volatility."
    if next_command:
        remedy = f"Model the spells: {next_command}"
    if groups is not None:
        typical = np.repeat([np.median(part) for part in np.split(sizes, np.cumsum(groups)[:-1])], groups)
        if typical.min() > 0 and ljung_box(sizes / typical)[1] - 1 < (inflation - 1) / 2:
            low, high = np.quantile(typical, [0.05, 0.95])
            cause = f"The pooled groups have different scales, from {low:.2g} to {high:.2g}"
            remedy = "That also poses as heavy tails. Fit each group alone, or divide each by its scale."
    return judge(
        "volatility-clustering",
        f"The sizes of the values have rank autocorrelation {first:z.2f} at lag 1, p = {p:.2g} over {_LAGS} "
        f"lags (warns below {_P_WARN}, if positive overall).",
        f"{cause}, so the intervals for the tail index and the scale are too narrow, "
        f"by a factor of {abs(inflation) ** 0.5:.1f} or more. " + remedy,
        warn=p < _P_WARN and inflation > 1.2,
    )


def has_spells(data: Floats) -> bool:
    return _volatility_clustering(data, "").status != "pass"


def ljung_box(data: Floats) -> tuple[float, float, float]:
    """Lag-1 autocorrelation, variance inflation and p. On ranks, since the values may have no variance."""
    n, lags = data.size, min(_LAGS, data.size // 5)
    correlations = autocorrelation(midranks(data), lags)[1:]
    statistic = n * (n + 2) * np.sum(correlations**2 / (n - np.arange(1, lags + 1)))
    return float(correlations[0]), float(1 + 2 * correlations.sum()), float(chi_square_tail(lags, statistic))


# One-step predictive residuals: each value's probability given the earlier ones. Under the right model they
# are independent and uniform (Rosenblatt 1952).


def residual_checks(data: Floats, below: Floats, rows: Ints | None) -> list[Check]:
    beyond = np.minimum(below, 1 - below) * below.size < OUTLIER_P
    return [
        *([outlier_check(data, beyond, rows)] if beyond.any() else []),
        _uniformity(below),
        _independence(
            "residual-dependence",
            "residuals",
            below,
            "Values predict the next ones, which the model ignores. If they are prices, set data.transform "
            "to log-returns; otherwise fit the residuals of an autoregression.",
        ),
        _independence(
            "residual-clustering",
            "sizes of the residuals",
            np.abs(below - 0.5),
            "One autoregression does not catch how the scale moves, so forecasts of it lag or overshoot. "
            "Check the priors on its persistence, or fit a shorter period.",
        ),
    ]


def leverage_check(below: Floats, command: str) -> Check:
    """A score test: with leverage, the last few residuals' normal scores foretell the size of the next."""
    scores = np.clip(normal_scores(below), -_LARGEST_SCORE, _LARGEST_SCORE)
    past = np.convolve(scores, _FADING ** np.arange(-1, 40) * (np.arange(41) > 0))[: below.size]
    sizes = scores**2 - np.mean(scores**2)
    z = float(past @ sizes / (np.sqrt(past @ past * np.mean(sizes**2)) + 1e-300))
    p, moves = math.erfc(abs(z) / math.sqrt(2)), ("falls", "rises") if z < 0 else ("rises", "falls")
    return judge(
        "leverage",
        f"The residuals are larger after {moves[0]} than after {moves[1]} by {abs(z):.1f} sds, p = {p:.2g} "
        f"(warns below {_P_LEVERAGE}).",
        f"This model treats both alike, so its forecasts lag after {moves[0]}. Model it: {command}",
        warn=p < _P_LEVERAGE,
    )


def _uniformity(below: Floats) -> Check:
    counts, shares = np.histogram(np.clip(below, 0, 1), _EDGES)[0], np.diff(_EDGES)
    z = 2 * np.abs(np.sqrt(counts + 3 / 8) - np.sqrt(below.size * shares + 3 / 8)) / np.sqrt(1 - shares)
    at = int(z.argmax())
    low, high = list(pairwise(_EDGES))[at]
    return judge(
        "residual-uniformity",
        f"{counts[at]:,} values fall between the {low:.0%} and {high:.0%} points of their one-step "
        f"forecasts, where {below.size * shares[at]:,.0f} are expected: {z[at]:.1f} sds off (warns above "
        f"{_Z_WARN}, fails above {_Z_FAIL}).",
        "The model's noise has another shape than the data's. Check data.transform and the priors, or try "
        "another model.",
        fail=z[at] > _Z_FAIL,
        warn=z[at] > _Z_WARN,
    )


def _independence(name: str, what: str, values: Floats, advice: str) -> Check:
    first, inflation, p = ljung_box(values)
    seen = (
        f"The {what} have rank autocorrelation {first:z.2f} at lag 1, p = {p:.2g} over the first lags "
        f"(warns below {_P_WARN}; fails if it also cuts the information fivefold)."
    )
    return judge(name, seen, advice, fail=p < _P_WARN and inflation > 5, warn=p < _P_WARN)
