"""One-step predictive residuals: each value's probability given the earlier ones.

Under the right model they are independent and uniform (Rosenblatt 1952).
"""

import math
from itertools import pairwise

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.diagnostics.extremes import OUTLIER_P, outlier_check
from abcstable.diagnostics.series import ljung_box
from abcstable.inference.chains.rhat import normal_scores

_EDGES = (0, 0.01, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 0.99, 1)
_Z_WARN, _Z_FAIL = 3.5, 5.5
_P_WARN, _P_LEVERAGE = 0.001, 0.01
_FADING, _LARGEST_SCORE = 0.85, 2.5  # a filter makes up for a push in about a week of days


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
