"""The pilot simulations of classical ABC, and the comparison with the data that is fitted to them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check, judge
from abcstable.errors import InputError, NoPosterior
from abcstable.inference.distance import length, whitening
from abcstable.inference.estimators.fitting import fit_linear, fit_posterior
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.rounds import Rounds, RoundsState
from abcstable.inference.pooled.selection import Validation
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import LARGEST, Discrepancy, Problem
from abcstable.inference.sampling import NormalMixture, Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights
from abcstable.models.base import Estimate, Model
from abcstable.models.parameter import Parameter, from_logs, logs_from_poles
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.order import OrderSummary

_EDGE = 0.04  # of the box's width
_MAX_EDGE_WEIGHT = 0.01

_REACH = 5.0  # in standard errors
_MOST_ROUNDS, _ROUND = 30, 2500

ROUNDS = 12
_KEPT = 200
_MARGIN = 0.2


# A box in parameter space, outside which simulating is a waste.

_STEPS, _FEWEST = 500, 400
_WARN, _FAIL = 0.15, 0.4  # in the log score, beyond its own error; set on the models in tests/simulators

_SCALING_DATASETS = 1000


# What a statistic that is linear in the features overlooks.


class Box(NamedTuple):
    """It may reach past the prior, so draws come near an edge only where the box itself cuts."""

    low: Floats
    high: Floats

    @classmethod
    def everything(cls) -> "Box":
        return cls(np.array([-np.inf]), np.array([np.inf]))

    @classmethod
    def around(cls, theta: Floats, margin: float, parameters: Sequence[Parameter]) -> "Box":
        """The range of the rows, widened on each side by a share of its width; for a scale, in logs."""
        poles = _poles(parameters)
        points = logs_from_poles(theta, poles)
        reach = margin * np.ptp(points, axis=0)
        corners = np.array([points.min(axis=0) - reach, points.max(axis=0) + reach])
        return cls(*np.sort(from_logs(corners, poles, theta[0] < poles), axis=0))

    def widths(self, parameters: Sequence[Parameter]) -> Floats:
        return np.diff(logs_from_poles(np.array(self), _poles(parameters)), axis=0)[0]

    def edge_check(
        self, theta: Floats, weights: Weights, columns: Mask, advice: str, parameters: Sequence[Parameter]
    ) -> Check:
        poles = _poles(parameters)
        with np.errstate(all="ignore"):
            position = (logs_from_poles(theta, poles) - logs_from_poles(self.low, poles)) / self.widths(
                parameters
            )
        touching = weights.values @ (np.abs(position - 0.5) > 0.5 - _EDGE) * columns
        return judge(
            "search-box",
            f"{touching.max():.1%} of the weight lies at the edge of the region searched for "
            f"{parameters[int(touching.argmax())].name} (limit {_MAX_EDGE_WEIGHT:.0%}).",
            f"The region may cut off part of the posterior. {advice}",
            fail=bool(touching.max() > _MAX_EDGE_WEIGHT),
        )


def _poles(parameters: Sequence[Parameter]) -> Floats:
    return np.array([parameter.pole for parameter in parameters], float)


# Parameters near the data, where classical ABC trains and scales its statistic.


class Neighbourhood(NamedTuple):
    centre: Floats
    sample: Callable[[int, np.random.Generator], Floats]


def neighbourhood(problem: Problem, rng: np.random.Generator) -> Neighbourhood:
    """Around the model's own estimate; or, for a model with none, where the pilots of `auto` lead."""
    if estimate := problem.rough_estimate:
        return Neighbourhood(estimate.theta, partial(_around, problem.model, estimate))
    rounds, state, settled = Rounds(problem), RoundsState(), 0
    while settled < 2 and state.pilots < _MOST_ROUNDS:  # once may only mean that little was learned
        state = rounds.pilot(state, _ROUND, rng)
        settled = settled + 1 if state.proposal.has_settled else 0
    # A draw, unlike a mean, cannot fall between two modes or where the simulator fails.
    space, proposal = rounds.space, state.proposal.mixture
    draws = state.rough.reals[Weights.of(state.rough.weights).resample(200, rng)]
    centre = space.theta(draws[[np.argmax(proposal.log_density(draws))]])[0]
    return Neighbourhood(centre, lambda count, rng: space.theta(space.draw(proposal, count, rng)[0]))


def _around(model: Model, estimate: Estimate, count: int, rng: np.random.Generator) -> Floats:
    centre, reach = estimate.theta, _REACH * estimate.errors
    theta = centre + reach * rng.uniform(-1, 1, (count, centre.size))
    for column, parameter in enumerate(model.parameters):
        if parameter.role == "scale":
            theta[:, column] = centre[column] * np.exp(theta[:, column] / centre[column] - 1)
        elif parameter.role == "shape":
            low, high = centre[column] - reach[column], centre[column] + reach[column]
            theta[:, column] = rng.uniform(max(low, parameter.low), min(high, parameter.high), count)
    return theta


class BestDraws(NamedTuple):
    """The best draws so far, best first. Its size is capped, whatever the number tried."""

    theta: Floats = np.empty((0, 0))
    log_weight: Floats = np.empty(0)
    deviations: Floats = np.empty((0, 0))
    epsilon: Floats = np.empty(0)  # the least ε, no less than the target, at which each is accepted
    tried: int = 0

    def first(self, count: int) -> "BestDraws":
        return BestDraws(
            self.theta[:count],
            self.log_weight[:count],
            self.deviations[:count],
            self.epsilon[:count],
            self.tried,
        )

    def posterior(self) -> Posterior:
        figures = {"epsilon": float(self.epsilon[-1])}
        return Posterior(self.theta, Weights(self.log_weight), self.deviations, figures=figures)


def search(
    problem: Problem, box: Box, nearest: BestDraws, count: int, keep: int, rng: np.random.Generator
) -> BestDraws:
    """Try `count` more draws from the prior within the box."""
    theta, log_weight = problem.prior.sample_between(box.low, box.high, count, rng)
    possible = np.isfinite(log_weight)
    theta, log_weight = theta[possible], log_weight[possible]
    deviations = problem.simulate(theta)
    # Draws within the target tie, and the stable sort then keeps the earliest: a fair sample at that ε.
    epsilon = np.maximum(problem.kernel.passing_epsilon(length(deviations), rng), problem.schedule.target)

    new = theta, log_weight, deviations, epsilon
    pooled = [np.concatenate(pair) for pair in zip(nearest[:4], new, strict=True)] if nearest.tried else new
    best = np.argsort(pooled[3], kind="stable")[: min(keep, np.isfinite(pooled[3]).sum())]
    if not best.size:
        raise NoPosterior(
            f"The statistic was not finite for any of {count:,} draws from the prior. "
            "Choose another statistic, or priors nearer the data."
        )
    return BestDraws(
        pooled[0][best], pooled[1][best], pooled[2][best], pooled[3][best], nearest.tried + count
    )


class Pilot(NamedTuple):
    box: Box = Box.everything()
    nearest: BestDraws = BestDraws()
    rounds: int = 0

    @property
    def finished(self) -> bool:
        return self.rounds >= ROUNDS

    def narrowed(self, problem: Problem, simulations: int, rng: np.random.Generator) -> "Pilot":
        """One of the rounds that share `simulations`. Earlier draws stay in, so ε never rises."""
        count = simulations // ROUNDS
        nearest = search(problem, self.box, self.nearest, count, min(_KEPT, max(count // 10, 30)), rng)
        box = (
            Box.around(nearest.theta, _MARGIN, problem.model.parameters)
            if len(nearest.theta) >= 30
            else self.box
        )
        at_target = self.rounds > 0 and nearest.epsilon[-1] <= problem.schedule.target
        return Pilot(box, nearest, ROUNDS if at_target else self.rounds + 1)


# Setting up the distance of classical ABC: binding the statistics, and scaling them near the data. A
# statistic that is a posterior mean has a blind spot. With two modes, its value lies between them whatever
# the data say of their distance. So two networks learn θ from its training rows, one from such a statistic
# and one from the features too, and held-out rows judge them.


def linearity_checks(problem: Problem, theta: Floats, features: Floats) -> list[Check]:
    rng, (kind, observed) = np.random.default_rng(0), problem.features(invariant=False)
    with np.errstate(all="ignore"):
        reals = (space := Space(problem.prior, kind.coordinates)).reals(theta)
    inside = np.isfinite(reals).all(axis=1) & np.isfinite(problem.prior.log_density(theta))
    if inside.sum() < _FEWEST or features.shape[1] != observed.size:
        return []
    proposal = NormalMixture.fitted(reals[inside], Weights.equal(inside.sum()), 8, rng)
    table = Simulations(reals[inside], features[inside], 0, proposal.times(inside.sum()))
    training = TrainingSet(
        table, space, proposal, rng, near=observed, groups=kind.groups(observed.size), tick=problem.tick
    )
    linear = fit_linear(training)
    seeing = fit_posterior(linear, own_statistic=False)
    blind = seeing._replace(summaries=seeing.summaries[:, : linear.summaries.shape[1]])
    (gain,) = Validation(linear, observed).gains(blind.trained(_STEPS), seeing.trained(_STEPS))
    least = max(gain.value - 1.5 * gain.error, 0)
    seen = (
        f"On held-out simulations, the features tell at least {least:.2f} more in log score than the learned "
        f"statistic (warns above {_WARN}, fails above {_FAIL})."
    )
    advice = "It fills in the space between modes, and widens curved ridges. Use the algorithm auto."
    return [judge("linearity", seen, advice, fail=least > _FAIL, warn=least > _WARN)]


def prepare(problem: Problem, rng: np.random.Generator) -> None:
    """Train the statistics, and learn their covariance at a point estimate from the data."""
    near = neighbourhood(problem, rng)
    train = partial(_train, problem, near, rng)
    summary = _joined([_bound(problem, statistic, train) for statistic in problem.statistics])
    names = ", ".join(statistic.name for statistic in problem.statistics)
    with np.errstate(all="ignore"):
        observed = summary(
            problem.as_simulated[None].astype(np.float32 if problem.model.is_equivariant else float)
        )[0]
    if not np.isfinite(observed).all():
        raise NoPosterior(f"The statistic ({names}) is not finite for the observed data. Choose another.")

    simulated = problem.summaries(np.tile(near.centre, (_SCALING_DATASETS, 1)), summary)
    simulated = simulated[np.isfinite(simulated).all(axis=1)]
    if len(simulated) < 10:
        raise NoPosterior(
            f"The statistic ({names}) is not finite for {_SCALING_DATASETS - len(simulated):,} of "
            f"{_SCALING_DATASETS:,} simulations near the data. Choose another."
        )
    scaling = whitening(problem.distance, simulated)
    problem.comparison = Discrepancy(summary, observed, scaling, length((simulated - observed) @ scaling))


def _bound(
    problem: Problem, statistic: Statistic, train: Callable[[Summary, int], tuple[Floats, Floats]]
) -> Summary:
    """A function of data sets as the simulator gives them."""
    zero = -problem.median / problem.scale
    context = Context(problem.standardised.astype(np.float32), train, problem.training_errors.append, zero)
    if statistic.standardised:
        map_ = (0.0, 1.0) if problem.model.is_equivariant else (problem.median, problem.scale)
        rescale = partial(_on_standardised, *map_)
        trained = context._replace(train=lambda summary, count: train(rescale(summary), count))
        return rescale(statistic.bind(trained))
    invariant = problem.model.is_equivariant
    if not invariant and statistic.name == "learned":
        context = context._replace(train=partial(_checked, problem, train))
    return statistic.bind(
        context._replace(
            observed=problem.as_simulated,
            features=problem.features(invariant=invariant)[0],
            invariant=invariant,
            straighten=partial(logs_from_poles, poles=problem.prior.poles),
        )
    )


def _train(
    problem: Problem, near: Neighbourhood, rng: np.random.Generator, summary: Summary, count: int
) -> tuple[Floats, Floats]:
    theta = problem.for_simulator(near.sample(count, rng))
    summaries = problem.simulator(theta, summary)
    finite = np.isfinite(summaries).all(axis=1)
    if finite.sum() < 10:
        raise NoPosterior("The statistic is not finite for simulations near the data. Choose another.")
    return theta[finite], summaries[finite]


def _checked(
    problem: Problem, train: Callable[[Summary, int], tuple[Floats, Floats]], summary: Summary, count: int
) -> tuple[Floats, Floats]:
    theta, features = train(summary, count)
    problem.training_checks += linearity_checks(problem, theta, features)
    return theta, features


def _on_standardised(origin: float, unit: float, summary: Summary) -> Summary:
    if isinstance(summary, OrderSummary):
        return OrderSummary(summary.ranks, partial(_of_standardised, origin, unit, summary.reduce))
    return partial(_of_standardised, origin, unit, summary)


def _joined(summaries: Sequence[Summary]) -> Summary:
    by_rank = [summary for summary in summaries if isinstance(summary, OrderSummary)]
    if len(by_rank) < len(summaries):
        return partial(_concatenate, summaries)
    ranks = np.unique(np.concatenate([summary.ranks for summary in by_rank]))
    parts = [
        partial(_of_columns, np.searchsorted(ranks, summary.ranks), summary.reduce) for summary in by_rank
    ]
    return OrderSummary(ranks, partial(_concatenate, parts))


def _of_columns(columns: Ints, summary: Summary, values: Floats) -> Floats:
    return summary(values if columns.size == values.shape[1] else values[:, columns])


def _of_standardised(origin: float, unit: float, summary: Summary, datasets: Floats) -> Floats:
    if datasets.dtype != np.float32 or (origin, unit) != (0, 1):
        datasets = np.clip((datasets - origin) / unit, -LARGEST, LARGEST).astype(np.float32)
    return summary(datasets)


def _concatenate(summaries: Sequence[Summary], datasets: Floats) -> Floats:
    parts = [np.asarray(summary(datasets), dtype=float) for summary in summaries]
    for part in parts:
        if part.ndim != 2 or len(part) != len(datasets):
            raise InputError(f"A statistic must return shape ({len(datasets)}, k), not {part.shape}.")
    return np.hstack(parts)
