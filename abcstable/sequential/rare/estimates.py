"""From independent replicates to a probability and its error, and whether those can be trusted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.sequential.rare.event import Event
from abcstable.sequential.rare.methods import Replicates
from abcstable.stable.intervals import ERROR, ERROR_PER_LOG, Intervals
from abcstable.stable.law import StableLaw

LEVELS = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}

_ERROR_WARN, _ERROR_FAIL = 0.1, 0.4
_FEW_REPLICATES = 8
_ESS_WARN, _ESS_FAIL = 20, 3
_IMBALANCE, _IMBALANCE_Z = 0.05, 6.0
_BALANCED_REPLICATES, _RESOLVED = 32, 1e12


class ChanceEstimate(NamedTuple):
    log_lasting: Floats  # (steps,)
    sampling_error: float  # relative; NaN if no replicate lasted
    shares: Floats  # (replicates,): of the total, summing to 1 or to 0
    table_error: float = 0.0

    @classmethod
    def of(cls, replicates: Replicates, *, tabulated: bool) -> "ChanceEstimate":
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


def weighted_paths(replicates: Replicates, estimate: ChanceEstimate) -> tuple[Floats, Floats]:
    """(paths, steps), and weights that sum to 1. A replicate counts by its probability."""
    lasted, (_, count, steps) = estimate.shares > 0, replicates.paths.shape
    return replicates.paths[lasted].reshape(-1, steps), np.repeat(estimate.shares[lasted] / count, count)


def conditional_law(replicates: Replicates, estimate: ChanceEstimate) -> dict[str, Floats]:
    """Columns (steps,) for X given the whole event: its mean, that mean's error, and quantiles."""
    paths, weights = weighted_paths(replicates, estimate)
    if not len(paths):
        return dict.fromkeys(("mean", "mean_error", *LEVELS), np.full(paths.shape[1], np.nan))
    lasted = estimate.shares > 0
    shares, means = estimate.shares[lasted], replicates.paths[lasted].mean(axis=1)
    error = np.sqrt(shares**2 @ (means - shares @ means) ** 2) if shares.size > 1 else means[0] * np.nan
    quantiles = np.quantile(paths, list(LEVELS.values()), axis=0, weights=weights, method="inverted_cdf")
    return {"mean": shares @ means, "mean_error": error} | dict(zip(LEVELS, quantiles, strict=True))


# Can the estimate and its error be trusted? Replicates that all miss the same paths agree, and are wrong.


def error_check(estimate: ChanceEstimate, remedy: str) -> Check:
    error, count = estimate.sampling_error, estimate.shares.size
    if not estimate.shares.any():
        step = int(np.argmin(np.isfinite(estimate.log_lasting))) + 1
        seen = f"No path lasted past step {step:,}, so the estimate is 0 although the event is possible."
        return judge("error", seen, remedy, fail=True)
    return judge(
        "error",
        f"The sampling error is {error:.2%}, from {count:,} replicates (warns above {_ERROR_WARN:.0%} or "
        f"with fewer than {_FEW_REPLICATES}, fails above {_ERROR_FAIL:.0%}).",
        f"A few replicates carry the estimate, so its true error may be far larger. {remedy}",
        fail=error > _ERROR_FAIL,
        warn=error > _ERROR_WARN or count < _FEW_REPLICATES,
    )


def leaving_check(estimate: ChanceEstimate, *, is_guided: bool) -> Check:
    """For a likely event. Without a guide, the particles are not steered towards the ways out."""
    error = (
        estimate.sampling_error / estimate.complement
        if estimate.complement > (0 if is_guided else 1e-13)
        else 1.0
    )
    return judge(
        "leaving",
        f"The chance of leaving the bounds, {estimate.complement:.3g}, has a sampling error of {error:.0%} "
        f"(warns above {_ERROR_WARN:.0%}).",
        "The paths that leave are too rare to be sampled, so that chance may be many times larger, beyond "
        "its error. Read the result only as close to 1.",
        warn=error > _ERROR_WARN,
    )


def ess_check(replicates: Replicates, remedy: str) -> Check:
    typical = np.median(replicates.ess, axis=0)
    return judge(
        "ess",
        f"A typical replicate's ESS falls to {typical.min():,.0f}, at step {typical.argmin() + 1:,} (warns "
        f"below {_ESS_WARN}, fails below {_ESS_FAIL}).",
        f"So few paths meet that step that the estimate is likely too low, beyond its error. {remedy}",
        fail=typical.min() < _ESS_FAIL,
        warn=typical.min() < _ESS_WARN,
    )


def balance_check(
    event: Event, laws: Sequence[StableLaw], replicates: Replicates, estimate: ChanceEstimate
) -> Check:
    """Particles do not see later bounds coming, so they can miss paths that jump towards them early.

    Exchanging φ ε_k with ε_{k+1} moves X_k alone, and keeps volume. Under the right law, Metropolis would
    take as many exchanges that bring the larger of the two forward as that put it back.
    """
    flows = np.array(
        [
            _flows(event, laws[at], replicates.paths[at])
            for at in np.flatnonzero(estimate.shares)[:_BALANCED_REPLICATES]
        ]
    )
    if len(flows) < 2:
        return Check("balance", "warn", "Fewer than two replicates lasted, so their paths cannot be checked.")
    mean, count = flows.mean(axis=0), flows.shape[0] * replicates.paths.shape[1]
    error = np.maximum(flows.std(axis=0, ddof=1) / len(flows) ** 0.5, count**-0.5)
    excess = np.where(np.abs(mean) > _IMBALANCE_Z * error, np.abs(mean), 0)
    return judge(
        "balance",
        f"Jumps come too late in {excess.max():.0%} of the paths, at step {excess.argmax() + 2:,} (fails "
        f"above {_IMBALANCE:.0%})."
        if excess.any()
        else "The paths' jumps are spread over time as the law requires.",
        "Paths that move towards that step's interval earlier were missed, so the probability is too low, "
        "perhaps many times. Raise --particles until it settles.",
        fail=excess.max() > _IMBALANCE,
    )


def _flows(event: Event, law: StableLaw, paths: Floats) -> Floats:
    """(steps − 1,): the mean chance of an exchange, signed by which of the two was the larger."""
    noise, table = event.noise(paths), Intervals([law])
    earlier, later = noise[:, :-1], noise[:, 1:]
    # About the location, or a drift would hide the sizes.
    centre = law.location
    first, second = centre + (later - centre) / event.phi, centre + event.phi * (earlier - centre)
    moved = paths[:, :-1] - earlier + first
    logs = table.log_density(noise)
    gain = table.log_density(first) + table.log_density(second) - logs[:, :-1] - logs[:, 1:]
    chance = np.exp(np.minimum(gain, 0)) * (moved > event.low[:-1]) * (moved < event.high[:-1])
    chance *= np.abs(paths[:, :-1]) < _RESOLVED * law.gamma  # beyond, rounding hides the noise
    return np.mean(chance * np.sign(np.abs(later - centre) - np.abs(second - centre)), axis=0)
