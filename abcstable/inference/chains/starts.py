"""Starting points for chains on an exact likelihood."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import NoPosterior
from abcstable.inference.chains.metropolis import Chains, Proposal
from abcstable.inference.chains.student import StudentProposal
from abcstable.inference.priors.transform import Transform
from abcstable.inference.problem import Problem
from abcstable.inference.uniforms import open_uniform
from abcstable.inference.weights import Weights, ess_share, tempered
from abcstable.models.base import Estimate

_CANDIDATES_PER_CHAIN = 25
_DRAWS_PER_PARAMETER, _MOST_ROUNDS = 50, 40
NOWHERE = "The data have zero likelihood wherever the prior was tried. Widen the priors."


def starting_chains(
    problem: Problem, count: int, rng: np.random.Generator, draws: Floats | None = None
) -> tuple[Chains, Floats]:
    """The chains, and rough posterior draws if some were given, or the search for a start gave any."""
    if (draws := problem.start if draws is None else draws) is not None:
        theta, points = rng.choice(draws, count), draws[:, problem.prior.free]
        outcome = problem.log_likelihood(theta)[:, None]
        return Chains(theta, outcome, Proposal().learned_from(points)), draws
    if estimate := problem.rough_estimate:
        return _near_estimate(problem, estimate, count, rng), np.empty((0, 0))
    return _annealed(problem, count, rng)


def _near_estimate(problem: Problem, estimate: Estimate, chains: int, rng: np.random.Generator) -> Chains:
    """The best of many draws from the prior, restricted to the neighbourhood of a point estimate."""
    prior, count = problem.prior, _CANDIDATES_PER_CHAIN * chains
    reach = np.geomspace(2, 30, count)[:, None] * estimate.errors
    centre = [m.clip(value) for m, value in zip(prior.marginals, prior.own(estimate.theta), strict=True)]
    levels = open_uniform(rng, (len(centre), count))
    candidates = prior.from_own(prior.quantiles(levels, (centre - reach).T, (centre + reach).T))
    # A stated location can be a poor guide, so try the estimate's working location as well.
    if (at := prior.location) is not None and prior.free[at]:
        located = candidates.copy()
        located[:, at] = estimate.theta[at] + reach[:, at] * (2 * levels[at] - 1)
        candidates = np.where(np.isfinite(prior.log_density(located))[:, None], located, candidates)

    outcome = problem.log_likelihood(candidates)
    log_posterior = outcome + prior.log_density(candidates)
    best = np.argsort(-log_posterior)[: min(chains, np.isfinite(log_posterior).sum())]
    if not best.size:
        raise NoPosterior(NOWHERE)
    best = np.resize(best, chains)
    spread = np.minimum(estimate.errors, candidates.std(axis=0))[prior.free]
    proposal = Proposal(candidates[best].mean(axis=0)[prior.free], np.diag(spread**2))
    return Chains(candidates[best], outcome[best, None], proposal)


def _annealed(problem: Problem, chains: int, rng: np.random.Generator) -> tuple[Chains, Floats]:
    """Importance sampling from the prior inwards: each proposal is fitted to the last, tempered, weights."""
    prior = problem.prior
    transform, size = Transform.for_flat_location(prior), _DRAWS_PER_PARAMETER * (2 + int(prior.free.sum()))
    theta = problem.plausible_draws(size, rng, close=problem.model.costly_likelihood)
    log_ratio: Floats = np.zeros(len(theta))
    volume, stalled = np.inf, 0
    for rounds in range(_MOST_ROUNDS):
        outcome = problem.log_likelihood(theta)
        log_weight = outcome + log_ratio
        if not np.isfinite(log_weight).any():
            raise NoPosterior(NOWHERE)
        weights = tempered(log_weight, 0.15)
        student = StudentProposal.fitted(transform, theta, weights)
        # Several modes stop the narrowing. Going on would lose all but one, and R-hat could not tell.
        narrowed = np.log(np.diag(student.root)).sum()
        volume, stalled = min(volume, narrowed), 0 if narrowed < volume - 0.2 else stalled + 1
        if rounds == _MOST_ROUNDS - 1 or stalled == 3 or (rounds and ess_share(log_weight) > 0.15):
            break
        theta = student.sample(size, rng)
        log_ratio = student.log_prior_ratio(theta)
        theta, log_ratio = theta[np.isfinite(log_ratio)], log_ratio[np.isfinite(log_ratio)]
    order = np.argsort(
        theta[:, prior.free][:, np.diag(student.root).argmax()]
    )  # so that the starts are spread
    starts, points = order[Weights.of(weights.values[order]).resample(chains, rng)], theta[:, prior.free]
    proposal = Proposal(weights.mean(points), weights.covariance(points))
    return Chains(theta[starts], outcome[starts, None], proposal), theta[weights.resample(size // 2, rng)]
