"""How well a method did over the replicates of a simulation study (Morris, White and Crowther 2019).

Each figure comes with its Monte Carlo error. Arrays have a value for each replicate, and NaN where it failed.
"""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from abcstable.arrays import Floats

Scores: TypeAlias = dict[str, float | None]  # None stands for a figure that does not apply.

_AGAINST_A_TRUTH = ("truth", "bias", "bias_error", "rmse", "rmse_error", "coverage_95", "coverage_95_error")


def scores(columns: Mapping[str, Floats], truth: float | None) -> Scores:
    """From the columns mean, low and high; and from shift, sd_ratio and wasserstein, if they are there."""
    means, low, high = (columns[key][np.isfinite(columns["mean"])] for key in ("mean", "low", "high"))
    spread = float(means.std(ddof=1)) if means.size > 1 else math.nan
    found: Scores = {"mean": float(means.mean()), "spread": spread}
    found["width"], found["width_error"] = mean_and_error(high - low)
    if truth is None:
        return found | dict.fromkeys(_AGAINST_A_TRUTH) | _against_exact(columns)
    found["truth"] = truth
    found["bias"], found["bias_error"] = mean_and_error(means - truth)
    found["rmse"], found["rmse_error"] = mean_and_error(_linearised_rmse(means - truth))
    coverage = float(np.mean((low <= truth) & (truth <= high)))
    # If every interval covers, the observed share would claim no error at all.
    share = coverage if 0 < coverage < 1 else 0.95
    found |= {"coverage_95": coverage, "coverage_95_error": math.sqrt(share * (1 - share) / means.size)}
    return found | _against_exact(columns)


def excess_rmse(errors: Floats, best: Floats) -> tuple[float, float]:
    """Over the replicates that both have. The same data sway both alike, which the pairing cancels."""
    both = np.isfinite(errors + best)
    return mean_and_error(_linearised_rmse(errors[both]) - _linearised_rmse(best[both]))


def mean_and_error(values: Floats) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    error = values.std(ddof=1) / math.sqrt(values.size) if values.size > 1 else math.nan
    return float(values.mean()) if values.size else math.nan, float(error)


def _linearised_rmse(errors: Floats) -> Floats:
    """Values whose mean is the RMSE, and whose error is the one that the delta method gives it."""
    rmse = math.sqrt(errors @ errors / max(errors.size, 1))
    return (rmse + errors**2 / rmse) / 2 if rmse else errors


def _against_exact(columns: Mapping[str, Floats]) -> Scores:
    if "wasserstein" not in columns:
        return {}
    distance, error = mean_and_error(columns["wasserstein"])
    shift, ratio = (mean_and_error(np.abs(columns[key]))[0] for key in ("shift", "sd_ratio"))
    return {"wasserstein": distance, "wasserstein_error": error, "shift": shift, "sd_ratio": ratio}
