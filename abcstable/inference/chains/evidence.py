"""The marginal likelihood, by importance sampling from a Student law fitted to posterior draws."""

from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.chains.student import StudentProposal
from abcstable.inference.priors.prior import Prior
from abcstable.inference.weights import Weights


def log_evidence(
    prior: Prior,
    log_likelihood: Callable[[Floats], Floats],
    draws: Floats,
    count: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """log ∫ prior · likelihood, and its standard error. NaN if no proposal has any weight."""
    proposal = StudentProposal.best_for(prior, draws)
    theta = proposal.sample(count, rng)
    log_weight = proposal.log_prior_ratio(theta)
    possible = np.isfinite(log_weight)
    log_weight[possible] += log_likelihood(theta[possible])
    estimate, error = evidence_from(log_weight)
    return estimate, float(np.hypot(error, prior.normalising_error))


def evidence_from(log_weight: Floats) -> tuple[float, float]:
    if not np.isfinite(log_weight).any():
        return np.nan, np.nan
    weights, count = Weights(log_weight), len(log_weight)
    return weights.log_total - float(np.log(count)), max(1 / weights.ess - 1 / count, 0) ** 0.5
