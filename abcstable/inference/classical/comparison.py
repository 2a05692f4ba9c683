"""Setting up the distance of classical ABC: binding the statistics, and scaling them near the data.

A statistic that is a posterior mean has a blind spot. With two modes, its value lies between them whatever
the data say of their distance. So two networks learn θ from its training rows, one from such a statistic and
one from the features too, and held-out rows judge them.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.errors import InputError, NoPosterior
from abcstable.inference.classical.pilot import Neighbourhood, neighbourhood
from abcstable.inference.distance import length, whitening
from abcstable.inference.estimators.fitting import fit_linear, fit_posterior
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.validation import Validation
from abcstable.inference.problem import LARGEST, Discrepancy, Problem
from abcstable.inference.sampling.mixture import NormalMixture
from abcstable.inference.sampling.space import Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights
from abcstable.models.parameter import logs_from_poles
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.order import OrderSummary

_STEPS, _FEWEST = 500, 400
_WARN, _FAIL = 0.15, 0.4  # in the log score, beyond its own error; set on the models in tests/simulators

_SCALING_DATASETS = 1000


# What a statistic that is linear in the features overlooks.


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
    context = Context(problem.standardised.astype(np.float32), train, problem.training_errors.append)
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
