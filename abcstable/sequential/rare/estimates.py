"""From independent replicates to a probability with its error, and to the law of the paths."""

import math
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.sequential.rare.methods import Replicates
from abcstable.stable.intervals import ERROR, ERROR_PER_LOG

LEVELS = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}


class Estimate(NamedTuple):
    log_lasting: Floats  # (steps,)
    sampling_error: float  # relative; NaN if no replicate lasted
    shares: Floats  # (replicates,): of the total, summing to 1 or to 0
    table_error: float = 0.0

    @classmethod
    def of(cls, replicates: Replicates, *, tabulated: bool) -> "Estimate":
        """Each replicate is unbiased, so it is their probabilities that are averaged, not their logs."""
        logs, (count, steps) = replicates.log_probabilities, replicates.log_probabilities.shape
        totals = np.logaddexp.reduce(logs, axis=0)
        log_lasting = np.minimum(totals - math.log(count), 0)
        if totals[-1] == -np.inf:
            return cls(log_lasting, math.nan, np.zeros(count))
        shares = np.exp(logs[:, -1] - totals[-1])
        error = shares.std(ddof=1) * count**0.5
        if (leaving := -np.expm1(logs)).mean(axis=0)[-1] < 0.5:  # Then it is these that have the digits.
            log_lasting = np.minimum(np.log1p(-leaving.mean(axis=0)), 0)
            error = leaving[:, -1].std(ddof=1) / count**0.5 / math.exp(log_lasting[-1])
        table_error = ERROR * steps * -math.expm1(log_lasting[-1]) - ERROR_PER_LOG * log_lasting[-1]
        return cls(log_lasting, error, shares, tabulated * table_error)

    @property
    def relative_error(self) -> float:
        return math.hypot(self.sampling_error, self.table_error)

    @property
    def probability(self) -> float:
        return math.exp(self.log_lasting[-1])

    @property
    def complement(self) -> float:
        """The chance of leaving, with its digits kept."""
        return 0.0 - math.expm1(self.log_lasting[-1])

    @property
    def log10_probability(self) -> float:
        return float(self.log_lasting[-1]) / math.log(10)

    @property
    def standard_error(self) -> float:
        return self.probability * self.relative_error if self.probability else 0.0


def weighted_paths(replicates: Replicates, estimate: Estimate) -> tuple[Floats, Floats]:
    """(paths, steps), and weights that sum to 1. A replicate counts by its probability."""
    lasted, (_, count, steps) = estimate.shares > 0, replicates.paths.shape
    return replicates.paths[lasted].reshape(-1, steps), np.repeat(estimate.shares[lasted] / count, count)


def conditional_law(replicates: Replicates, estimate: Estimate) -> dict[str, Floats]:
    """Columns (steps,) for X given the whole event: its mean, that mean's error, and quantiles."""
    paths, weights = weighted_paths(replicates, estimate)
    if not len(paths):
        return dict.fromkeys(("mean", "mean_error", *LEVELS), np.full(paths.shape[1], np.nan))
    lasted = estimate.shares > 0
    shares, means = estimate.shares[lasted], replicates.paths[lasted].mean(axis=1)
    error = np.sqrt(shares**2 @ (means - shares @ means) ** 2) if shares.size > 1 else means[0] * np.nan
    quantiles = np.quantile(paths, list(LEVELS.values()), axis=0, weights=weights, method="inverted_cdf")
    return {"mean": shares @ means, "mean_error": error} | dict(zip(LEVELS, quantiles, strict=True))
