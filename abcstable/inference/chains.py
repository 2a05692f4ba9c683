"""Adaptive Metropolis-Hastings chains: their starts, proposals, R-hat, and the evidence from their draws."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Mask, Reals
from abcstable.errors import NoPosterior
from abcstable.inference.distance import root
from abcstable.inference.priors.prior import Prior
from abcstable.inference.priors.transform import Transform
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, ess_share, open_uniform, tempered
from abcstable.models.base import Estimate
from abcstable.normal import normal_quantile
from abcstable.summaries.regression import least_squares

# Split R-hat on ranks (Vehtari et al. 2021), for one parameter's draws (chains, draws).


def rank_rhat(draws: Floats) -> float:
    """The larger of those for the draws and for their distances from the median."""
    split = halves(draws - np.median(draws))
    return float(np.fmax(_rhat(normal_scores(split)), _rhat(normal_scores(np.abs(split)))))


def halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def midranks(values: Floats) -> Floats:
    """From ½ to n − ½; equal values share one."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[index].reshape(values.shape)


def normal_scores(draws: Floats) -> Floats:
    return normal_quantile((midranks(draws) + 1 / 8) / (draws.size + 1 / 4))


def _rhat(draws: Floats) -> float:
    within, length = draws.var(axis=1, ddof=1).mean(), draws.shape[1]
    with np.errstate(all="ignore"):
        return float(np.sqrt((length - 1) / length + draws.mean(axis=1).var(ddof=1) / within))


# Student laws that are fitted to draws, in coordinates that straighten a posterior with one wide end.


_LEAST_GAIN, _MOST_LOG_STRETCH = 0.03, 2.0  # in nats for each draw; in logs

_DEGREES = 6


# A change of coordinates for posteriors that are wider at one end.


class Funnel(NamedTuple):
    """One column whose spread about its centre grows exponentially with the others.

    The level of a persistent process is such: the longer its memory, the less the data say of it.
    """

    column: int = 0
    centre: Floats = np.empty(0)
    slopes: Floats = np.empty(0)  # zero in its own column

    @classmethod
    def fitted(cls, reals: Floats, weights: Weights, column: int) -> "Funnel":
        """By Fisher scoring for a normal law. Gives no funnel unless it is clearly better."""
        centre = weights.mean(reals)
        offsets, others = reals - centre, np.arange(centre.size) != column
        funnel = cls(column, centre, np.zeros(centre.size))
        entropies = []
        for _ in range(6):
            squares = (offsets[:, column] * np.exp(-funnel.log_stretch(reals))) ** 2 + 1e-300
            entropies.append(
                np.log(weights.values @ squares) / 2 + weights.values @ funnel.log_stretch(reals)
            )
            scores = np.minimum(squares / (weights.values @ squares), 16)[:, None] / 2
            funnel.slopes[others] += least_squares(offsets[:, others], scores, weights.values).slope[:, 0]
        return funnel if entropies[0] - entropies[-1] > _LEAST_GAIN + centre.size / weights.ess else cls()

    def log_stretch(self, reals: Floats) -> Floats:
        if not self.slopes.size:
            return np.zeros(len(reals))
        return np.clip((reals - self.centre) @ self.slopes, -_MOST_LOG_STRETCH, _MOST_LOG_STRETCH)

    def stretched(self, reals: Floats, power: int) -> Floats:
        """A power of −1 takes the funnel out, and 1 puts it back."""
        if not self.slopes.size:
            return reals
        result, middle = reals.copy(), self.centre[self.column]
        result[:, self.column] = middle + (reals[:, self.column] - middle) * np.exp(
            power * self.log_stretch(reals)
        )
        return result


class StudentProposal(NamedTuple):
    transform: Transform
    centre: Floats
    root: Floats
    funnel: Funnel = Funnel()

    @classmethod
    def fitted(cls, transform: Transform, theta: Floats, weights: Weights) -> "StudentProposal":
        possible = weights.values > 0
        reals = transform.unconstrained(transform.points(theta[possible]))
        return cls.of_reals(transform, reals, Weights.of(weights.values[possible]))

    @classmethod
    def of_reals(cls, transform: Transform, reals: Floats, weights: Weights) -> "StudentProposal":
        funnel = Funnel()
        if transform.scale_column is not None and transform.columns.size > 1:
            funnel = Funnel.fitted(reals, weights, transform.scale_column)
        reals = funnel.stretched(reals, -1)
        return cls(transform, weights.mean(reals), root(weights.covariance(reals)), funnel)

    @classmethod
    def best_for(cls, prior: Prior, theta: Floats) -> "StudentProposal":
        """Fitted to equally weighted draws, in the transform that suits them best."""
        equal = Weights.equal(len(theta))
        transform = min(
            Transform.candidates(prior),
            key=lambda transform: transform.log_volume(transform.points(theta), equal),
        )
        return cls.fitted(transform, theta, equal)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Whole rows. In a transform other than the prior's own, some may lie outside the prior."""
        steps = rng.standard_normal((count, self.centre.size))
        steps *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.transform.theta(
            self.transform.constrained(self.funnel.stretched(self.centre + steps @ self.root.T, 1))
        )

    def log_density(self, reals: Floats) -> Floats:
        size = self.centre.size
        constant = math.lgamma((_DEGREES + size) / 2) - math.lgamma(_DEGREES / 2)
        constant -= size / 2 * math.log(_DEGREES * math.pi) + np.log(np.abs(np.diag(self.root))).sum()
        offsets = self.funnel.stretched(reals, -1) - self.centre
        squares = np.sum((offsets @ np.linalg.inv(self.root).T) ** 2, axis=1)
        return (
            constant - (_DEGREES + size) / 2 * np.log1p(squares / _DEGREES) - self.funnel.log_stretch(reals)
        )

    def log_prior_ratio(self, theta: Floats) -> Floats:
        """log prior − log proposal, both normalised."""
        with np.errstate(all="ignore"):
            reals = self.transform.unconstrained(self.transform.points(theta))
            log_prior = self.transform.log_prior(theta) + self.transform.log_constraining_slopes(reals)
            ratio = log_prior - self.log_density(reals)
        return np.where(np.isfinite(ratio), ratio, -np.inf)


# The marginal likelihood, by importance sampling from a Student law fitted to posterior draws.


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


# Many Metropolis-Hastings chains advanced as one batch, with random-walk or independent proposals.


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


# Starting points for chains on an exact likelihood.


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
