"""Many Metropolis-Hastings chains advanced as one batch, with random-walk or independent proposals."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Mask, Reals
from abcstable.inference.chains.rhat import rank_rhat
from abcstable.inference.chains.student import StudentProposal
from abcstable.inference.distance import root
from abcstable.inference.priors.prior import Prior

ProposalName: TypeAlias = Literal["gaussian", "uniform", "independent", "gibbs", "mixed"]

_WALK_SCALE = 2.38  # optimal for a normal target (Gelman, Roberts and Gilks 1996)
_INDEPENDENT_SHARE = 0.6  # of a mixed proposal; the rest is a Gaussian walk, which frees a stuck chain
_STUDENT_DEGREES = 5  # an independent proposal needs heavier tails than its target


class Proposal(NamedTuple):
    """Over the free parameters."""

    centre: Floats = np.empty(0)
    covariance: Floats = np.empty((0, 0))
    stride: float = 1.0  # multiplies a random walk's steps

    def learned_from(self, points: Floats) -> "Proposal":
        """Part of the old covariance stays, so chains that did not move cannot make it singular."""
        covariance = np.atleast_2d(np.cov(points - points[0], rowvar=False))
        if self.covariance.size:
            covariance = 0.8 * covariance + 0.2 * self.covariance
        return Proposal(points.mean(axis=0), covariance, self.stride)


class Mover:
    """Makes the proposals of one kind, for many chains at once."""

    def __init__(self, name: ProposalName, proposal: Proposal) -> None:
        self.name, self.centre, self.stride = name, proposal.centre, proposal.stride
        self.root = root(proposal.covariance)
        self.inverse_root = np.linalg.inv(self.root)

    def __call__(self, points: Floats, iteration: int, rng: np.random.Generator) -> tuple[Floats, Reals]:
        """Proposed points (chains, free), and log q(old | new) − log q(new | old)."""
        chains, size = points.shape
        if self.name == "independent" or (self.name == "mixed" and rng.random() < _INDEPENDENT_SHARE):
            spread = np.sqrt(_STUDENT_DEGREES / rng.chisquare(_STUDENT_DEGREES, (chains, 1)))
            proposed: Floats = self.centre + spread * rng.standard_normal(points.shape) @ self.root.T
            return proposed, self._log_student(points) - self._log_student(proposed)
        if self.name == "gibbs":
            column = iteration % size
            conditional_sd = 1 / np.linalg.norm(self.inverse_root[:, column])
            proposed = points.copy()
            proposed[:, column] += self.stride * _WALK_SCALE * conditional_sd * rng.standard_normal(chains)
            return proposed, 0.0
        if self.name == "uniform":
            steps = rng.uniform(-np.sqrt(3), np.sqrt(3), points.shape)
        else:
            steps = rng.standard_normal(points.shape)
        return points + self.stride * _WALK_SCALE / np.sqrt(size) * steps @ self.root.T, 0.0

    def _log_student(self, points: Floats) -> Floats:
        squares = np.sum(((points - self.centre) @ self.inverse_root.T) ** 2, axis=1)
        return -(_STUDENT_DEGREES + points.shape[1]) / 2 * np.log1p(squares / _STUDENT_DEGREES)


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


# Independence Metropolis-Hastings, whose proposals can all be evaluated at once, before the chains move.


def independence_moves(
    chains: Chains,
    target: Target,
    student: StudentProposal,
    walk_every: int,
    iterations: int,
    rng: np.random.Generator,
) -> tuple[Chains, Path, float]:
    """Every `walk_every`th move is a random walk, which frees a chain stuck in the proposal's tail.

    Gives the chains at the end, their path, and the share of independent proposals accepted.
    """
    count, start = len(chains.theta), chains.iteration
    walks = (start + 1 + np.arange(iterations)) % walk_every == 0
    independent = int(np.sum(~walks))
    proposed = student.sample(independent * count, rng)
    log_weight = student.log_prior_ratio(proposed)
    outcome = np.zeros((len(proposed), chains.outcome.shape[1]))
    possible = np.isfinite(log_weight)
    outcome[possible] = target.evaluate(proposed[possible])
    log_weight[possible] += target.log_fit(outcome[possible])
    bars = log_weight + rng.standard_exponential(len(proposed))

    def weight_of(chains: Chains) -> Floats:
        # A point that the proposal cannot reach is left only by walking.
        ratio = student.log_prior_ratio(chains.theta)
        return np.where(np.isfinite(ratio), ratio + target.log_fit(chains.outcome), np.inf)

    chains = chains._replace(theta=chains.theta.copy(), outcome=chains.outcome.copy())
    path = Path(np.empty((iterations, *chains.theta.shape)), np.empty((iterations, *chains.outcome.shape)))
    current, rows, accepted = weight_of(chains), np.arange(count), 0
    for step, walk in enumerate(walks):
        if walk:
            chains, _, _ = advance(chains, target, "gaussian", 1, 1, rng)
            current = weight_of(chains)
        else:
            moved = bars[rows] > current
            taken = rows[moved]
            chains.theta[moved], chains.outcome[moved] = proposed[taken], outcome[taken]
            current[moved] = log_weight[taken]
            rows, accepted = rows + count, accepted + taken.size
        path.theta[step], path.outcome[step] = chains.theta, chains.outcome
    return chains._replace(iteration=start + iterations), path, accepted / max(len(proposed), 1)
