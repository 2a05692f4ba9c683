"""The exact posterior of a run by importance sampling on its model's likelihood."""

import numpy as np
from scipy import stats


def exact_moments(run, draws=3000):
    """In S0, from a Student law wider than the run's posterior."""
    free, prior = run.config.prior.free, run.config.prior
    points = run.theta[:, free]
    centre, units = run.weights.mean(points), run.weights.sd(points)
    proposal = stats.multivariate_t(shape=1.5 * run.weights.covariance(points / units), df=6, seed=0)
    steps = proposal.rvs(draws).reshape(draws, -1)
    proposed = centre + units * steps
    theta = prior.complete(proposed)
    logs = prior.log_density(theta) - proposal.logpdf(steps)
    possible = np.isfinite(logs)
    logs[possible] += run.config.model.likelihood(run.observed)(theta[possible])
    weights = np.exp(logs - logs.max())
    mean = np.average(proposed, axis=0, weights=weights)
    return mean, np.sqrt(np.average((proposed - mean) ** 2, axis=0, weights=weights))


def errors_against_exact(run, draws=3000):
    """The free parameters' shifts, in exact sds, and their sd ratios."""
    mean, sd = exact_moments(run, draws)
    points = run.theta[:, run.config.prior.free]
    return (run.weights.mean(points) - mean) / sd, run.weights.sd(points) / sd
