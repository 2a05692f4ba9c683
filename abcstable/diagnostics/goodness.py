"""Does a law of independent values fit, and does a wider one fit clearly better?"""

import math
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.maximum_likelihood import Points
from abcstable.models.base import Model
from abcstable.models.wider import QUICK_RUNS, WiderLaw
from abcstable.normal import normal_cdf
from abcstable.summaries.order import median_and_half_iqr

_P_WARN = 0.005
_CLEAR_GAIN = 3.5  # Twice the gain is half a χ² of one degree, so each wider law passes this in 0.4% of runs.
_EDGES = np.sin(np.linspace(0, np.pi / 2, 81)) ** 2  # of cells of probability, finest in the tails
_RUN_LENGTHS = (4, 8, 16, 32, 64)
_TIED = 1e-7  # Values nearer than so many half-IQRs differ by the rounding of a transform alone.
_LEAST_LOG = -50.0  # of a tail's chance: one impossible value is for the check `outliers` to name


class Goodness(NamedTuple):
    statistic: float
    p: float
    cluster: "Cluster"


class Cluster(NamedTuple):
    """The run of neighbouring values that lie closest for the fit. Anderson and Darling barely see one."""

    p: float  # of any run so tight
    size: int
    expected: float
    low: float
    high: float


@np.errstate(all="ignore")
def anderson_darling(model: Model, values: Floats, theta: Floats, steps: Floats) -> Goodness:
    """At the maximum-likelihood `theta`. Each row of `steps` is a small change of one fitted parameter.

    Fitting takes the scores' directions out of the empirical process (Durbin 1973). The statistic is then a
    weighted sum of χ² variables, whose weights are the eigenvalues of what is left.
    """
    (median, unit), n = median_and_half_iqr(values), values.size
    values = np.sort(values)
    grid = median + unit * np.sinh(np.linspace(-4, 4, 300) ** 3 / 4 + np.linspace(-4, 4, 300))
    points = np.append(values, grid)  # The grid gives the fit's quantiles where the data are few.
    tails = np.fmax(model.log_tails(points, theta[None])[:, 0], _LEAST_LOG)
    below, above = tails - np.logaddexp(*tails)  # The statistic multiplies any gap between them by n.
    statistic = -n - (2 * np.arange(n) + 1) @ (below[:n] + above[:n][::-1]) / n

    middles, roots = (_EDGES[1:] + _EDGES[:-1]) / 2, np.sqrt(np.diff(_EDGES))
    odds, order = below - above, np.argsort(below - above)
    x = np.interp(np.log(middles / (1 - middles)), odds[order], points[order])
    at, *moved = model.log_densities(x, np.vstack([theta, theta + steps]))
    scores = np.nan_to_num(np.reshape(moved, (-1, x.size)) - at, posinf=0, neginf=0)
    taken = np.vstack([np.ones(x.size), scores]).T * roots[:, None]
    taken /= np.linalg.norm(taken, axis=0) + 1e-300
    left = np.eye(x.size) - taken @ np.linalg.pinv(taken, 1e-3)
    inner = _EDGES[1:-1]
    weights = np.sqrt(np.diff(middles) / (inner * (1 - inner)))
    process = weights[:, None] * np.cumsum(roots[:, None] * left, axis=0)[:-1]
    p = _chance_above(statistic, np.linalg.svd(process, compute_uv=False) ** 2)
    is_new = np.diff(values, prepend=-np.inf) > _TIED * unit  # Repeats are for the check `ties` to judge.
    return Goodness(float(statistic), p, _tightest(values[is_new], np.exp(below[:n][is_new])))


def _tightest(values: Floats, below: Floats) -> Cluster:
    """By the scan statistic of Wallenstein and Neff (1987), for runs of a few lengths."""
    found, n = [Cluster(1.0, 0, 0.0, 0.0, 0.0)], values.size
    for count in (counts := [count for count in _RUN_LENGTHS if 2 * count <= n]):
        spans = n * (below[count - 1 :] - below[: 1 - count])
        expected = max(float(spans[first := spans.argmin()]), 1e-9)
        poisson = math.exp(count * math.log(expected) - expected - math.lgamma(count + 1))
        p = len(counts) * (count - expected) * n / expected * poisson if expected < count - 1 else 1.0
        found.append(Cluster(p, count, expected, values[first], values[first + count - 1]))
    return min(found)


def _chance_above(value: float, weights: Floats) -> float:
    """For Σ weight · χ²₁, by the saddlepoint (Kuonen 1999), whose error stays relative in the tail."""
    s = -np.expm1(np.linspace(6.01, -8, 280)) / (2 * weights[0])
    rest = 1 - 2 * np.outer(s, weights)
    points, curvatures = (weights / rest).sum(axis=1), 2 * ((weights / rest) ** 2).sum(axis=1)
    w = np.sign(s) * np.sqrt(2 * s * points + np.log(rest).sum(axis=1))
    return float(normal_cdf(-np.interp(value, points, w + np.log(s * np.sqrt(curvatures) / w) / w)))


def goodness_check(goodness: Goodness, to_choose: str) -> Check:
    p, count, expected, low, high = goodness.cluster
    is_clustered = p < _P_WARN
    cluster = f" {count} values lie from {low:.4g} to {high:.4g}, not {expected:.2g} (p = {p:.2g})."
    return judge(
        "goodness",
        f"The Anderson-Darling statistic is {goodness.statistic:.2f}, with p = {goodness.p:.2g} once the "
        f"fitted parameters are allowed for (warns below {_P_WARN}).{cluster * is_clustered}",
        "No law of this kind fits the data. The report's quantile plot shows where. "
        f"Compare other laws: {to_choose}",
        warn=goodness.p < _P_WARN or is_clustered,
    )


def wider_law_check(model: Model, values: Floats, theta: Floats, to_fit: str) -> Check:
    """By the likelihood ratio, from the stable law's maximum `theta`. `to_fit` is a command."""
    points = Points.of(values, QUICK_RUNS)
    own = float(model.log_densities(points.x, theta[None])[0] @ points.weights)
    laws = {name: Model.named(name)(name=name) for name in model.wider_laws()}
    found = {name: law.maximum(values, theta) for name, law in laws.items() if isinstance(law, WiderLaw)}
    name = max(found, key=lambda name: found[name].log_likelihood)
    gain, wider = found[name].log_likelihood - own, found[name].theta
    return judge(
        "wider-law",
        f"Of the wider laws, {name} fits best, and gains {max(gain, 0):.1f} in log likelihood "
        f"(warns above {_CLEAR_GAIN}).",
        f"Under it α is about {wider[0]:.2f}, not {theta[0]:.2f}, with a {laws[name].parameter_names[-1]} of "
        f"{wider[-1]:.3g}. So this fit's α and its far quantiles are not to be trusted. Fit that law: "
        f"{to_fit} --model {name}",
        warn=gain > _CLEAR_GAIN,
    )
