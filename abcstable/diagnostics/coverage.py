"""Coverage and simulation-based calibration (Talts et al. 2018)."""

import math
from collections.abc import Mapping

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.inference.weights import Weights

_MAX_RANK_DRAWS = 200
_ESS_PER_RANK_DRAW = 3
_MIN_REPLICATES = 30
_LEVEL = 0.01  # chance of a false alarm from each kind of test, over all parameters


def fractional_rank(
    draws: Floats, weights: Weights, ess: float, truth: float, rng: np.random.Generator
) -> float:
    """The truth's rank among nearly independent draws, spread over (0, 1): uniform if the posterior is right.

    Ranking among more draws than the ESS supports would pile ranks at both ends. Systematic
    resampling follows the weights, and thins chains evenly.
    """
    count = int(np.clip(np.nan_to_num(ess) / _ESS_PER_RANK_DRAW, 1, _MAX_RANK_DRAWS))
    below = np.sum(draws[weights.resample(count, rng)] < truth)
    return float((below + rng.random()) / (count + 1))


def ecdf_band(replicates: int, confidence: float = 0.99) -> float:
    """Half the width of a band that holds the whole ECDF of uniform ranks."""
    from scipy.stats import kstwo

    return float(kstwo.ppf(confidence, replicates))


def score(results: Mapping[str, Floats]) -> dict[str, float]:
    """From one parameter's truth, mean, rank, low, high, low_50 and high_50, each of shape (replicates,)."""
    from scipy.stats import kstest

    truth, error = results["truth"], results["mean"] - results["truth"]
    figures = {}
    for level, low, high in ((50, "low_50", "high_50"), (95, "low", "high")):
        figures[f"coverage_{level}"] = float(np.mean((results[low] <= truth) & (truth <= results[high])))
        figures[f"coverage_{level}_error"] = math.sqrt(level * (100 - level) / truth.size) / 100
    return figures | {
        "rank_p": float(kstest(results["rank"], "uniform").pvalue),
        "bias": float(error.mean()),
        "rmse": float(np.sqrt(np.mean(error**2))),
        "width": float(np.mean(results["high"] - results["low"])),
    }


def calibration_checks(scores: Mapping[str, Mapping[str, float]], replicates: int) -> list[Check]:
    from scipy.stats import binom

    seen = f"{replicates} replicates were scored (warns below {_MIN_REPLICATES})."
    advice = "So few would let even a bad sampler pass. Raise --replicates."
    checks, limit = (
        [judge("replicates", seen, advice, warn=replicates < _MIN_REPLICATES)],
        _LEVEL / len(scores),
    )
    for name, figures in scores.items():
        tails = [(binom(replicates, p / 100), round(figures[f"coverage_{p}"] * replicates)) for p in (50, 95)]
        narrow = min(law.cdf(covered) for law, covered in tails) < limit / 2
        wide = not narrow and min(law.sf(covered - 1) for law, covered in tails) < limit / 2
        seen = (
            f"The 50% and 95% intervals for {name} cover {figures['coverage_50']:.1%} and "
            f"{figures['coverage_95']:.1%} (flagged if binomial p < {limit / 2:.2g})."
        )
        advice = (
            "They are too narrow: results claim more than they know. Use more draws, "
            "drop adjust, or change algorithm."
            if narrow
            else "They are wider than they need be, which is safe but wasteful. Lower epsilon, or use auto."
        )
        checks.append(judge(f"coverage-{name}", seen, advice, fail=narrow, warn=wide))

        uneven = figures["rank_p"] < limit
        seen = f"The ranks of {name} have uniformity p = {figures['rank_p']:.2g} (flagged below {limit:.2g})."
        advice = (
            "Wide intervals do this."
            if wide
            else "The posterior is shifted or too narrow. Use more draws, or change algorithm."
        )
        checks.append(judge(f"ranks-{name}", seen, advice, fail=uneven and not wide, warn=uneven))
    return checks
