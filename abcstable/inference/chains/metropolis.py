"""Many Metropolis-Hastings chains advanced as one batch, for ABC and for the exact likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.inference.chains.proposals import Mover, Proposal, ProposalName
from abcstable.inference.chains.rhat import rank_rhat
from abcstable.inference.priors.prior import Prior


class Target(NamedTuple):
    """The posterior is the prior times exp(log_fit(evaluate(θ)))."""

    prior: Prior
    evaluate: Callable[[Floats], Floats]  # the costly part: (rows, parameters) -> (rows, k)
    log_fit: Callable[[Floats], Floats]  # (rows, k) -> (rows,)
    best_log_fit: float = np.inf


class Chains(NamedTuple):
    theta: Floats = np.empty((0, 0))  # (chains, parameters)
    outcome: Floats = np.empty((0, 0))  # (chains, k), kept from arrival: redrawing would bias the chain
    proposal: Proposal = Proposal()
    iteration: int = 0


class Path(NamedTuple):
    theta: Floats = np.empty((0, 0, 0))  # (draws, chains, parameters)
    outcome: Floats = np.empty((0, 0, 0))  # (draws, chains, k)

    def then(self, later: "Path") -> "Path":
        if not len(self.theta):
            return later
        return Path(np.concatenate([self.theta, later.theta]), np.concatenate([self.outcome, later.outcome]))

    def disagrees(self, free: Mask, most_rhat: float) -> bool:
        return any(rank_rhat(draws) > most_rhat for draws in self.theta.T[free])

    @property
    def longest_stall(self) -> int:
        moved = np.abs(np.diff(self.theta, axis=0)).sum(axis=2).T > 0
        return max(int(np.diff(np.flatnonzero(np.r_[True, chain, True])).max()) for chain in moved)

    def flat(self) -> tuple[Floats, Floats]:
        """Both arrays with a row per draw, one whole chain after another."""
        return np.concatenate(self.theta.swapaxes(0, 1)), np.concatenate(self.outcome.swapaxes(0, 1))


def advance(
    chains: Chains, target: Target, name: ProposalName, draws: int, thin: int, rng: np.random.Generator
) -> tuple[Chains, Path, float]:
    """Run draws × thin iterations. Gives the chains at the end, their path, and the acceptance rate."""
    prior, move = target.prior, Mover(name, chains.proposal)
    theta, outcome = chains.theta.copy(), chains.outcome.copy()
    log_prior, log_fit = prior.log_density(theta), target.log_fit(outcome)
    path = Path(np.empty((draws, *theta.shape)), np.empty((draws, *outcome.shape)))
    accepted = 0

    for step in range(draws * thin):
        points, log_reverse = move(theta[:, prior.free], chains.iteration + step, rng)
        proposed = prior.complete(points)
        proposed_log_prior = prior.log_density(proposed)

        # The uniform is drawn first, so a proposal that no outcome could save is never evaluated.
        with np.errstate(invalid="ignore"):
            needed = (
                log_prior + log_fit - proposed_log_prior - log_reverse - rng.standard_exponential(len(theta))
            )
        tried = np.flatnonzero(needed < target.best_log_fit)
        if tried.size:
            new_outcome = target.evaluate(proposed[tried])
            new_log_fit = target.log_fit(new_outcome)
            passed = new_log_fit > needed[tried]
            moved = tried[passed]
            theta[moved], log_prior[moved] = proposed[moved], proposed_log_prior[moved]
            outcome[moved], log_fit[moved] = new_outcome[passed], new_log_fit[passed]
            accepted += moved.size
        if (step + 1) % thin == 0:
            path.theta[step // thin], path.outcome[step // thin] = theta, outcome

    ended = Chains(theta, outcome, chains.proposal, chains.iteration + draws * thin)
    return ended, path, accepted / (draws * thin * len(theta))
