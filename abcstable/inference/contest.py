"""The odds of rival models by simulation, once each has been fitted alone.

Let q be a law a little wider than a model's posterior, and Q(x) the density of data simulated from q. Its
evidence is then Q(x) / E[q / prior], with the mean taken over its posterior. The ratios of the Q's are the
odds of a classifier between those simulations. All of them resemble the data, so that is easy to learn.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design
from abcstable.errors import InputError, NoPosterior
from abcstable.inference.estimators.informativeness import Informativeness
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.statistic import LinearStatistic
from abcstable.inference.features.auxiliary import AuxiliaryModel
from abcstable.inference.features.extended import Binned, Extended, Extension
from abcstable.inference.odds import Difference, Odds, Rival
from abcstable.inference.pooled import settings as pooled
from abcstable.inference.problem import Problem
from abcstable.inference.sampling import NormalMixture, Space
from abcstable.inference.stored.choosing import Classifiers
from abcstable.inference.weights import Weights
from abcstable.models.user.model import UserModel
from abcstable.summaries.features import Features
from abcstable.summaries.tabular import Tabular

# These were tuned on the benchmark `rivals`.
_WIDENING, _COMPONENTS = 0.5, 4  # q has so much more variance than the posterior, and at most so many humps.
_LEARNER_ERROR = 0.04  # in the log evidence, for each parameter, from a posterior's width that is 10% off
_SHARED_ERROR = 14.0  # Over the root of the rows, it is the error that all the classifiers have in common.
_FEWEST = 50  # With fewer finite simulations a model cannot be classified.
_SCREENED_ROWS = 10_000  # So many rows show which features tell the models apart.
_MOST_KEPT, _MOST_TOLD = 12, 8  # So many of the best go to the classifier as they are, and to the report.


class Batch(NamedTuple):
    """One model's simulations from its q, without those that failed."""

    reals: Floats
    features: Floats
    log_factor: float  # its evidence over the classifier's odds
    error: float  # of that


def contest(rivals: Sequence[Rival], count: int, rng: np.random.Generator) -> Odds:
    """By `count` simulations of each. All must have the same observed data."""
    observed, kinds = rivals[0].problem.observed, _common_features([each.problem for each in rivals])
    batches = [*map(partial(_simulated, count=count, rng=rng), rivals, kinds)]
    labels = np.repeat(np.arange(len(rivals)), [len(each.reals) for each in batches])
    order = rng.permutation(labels.size)
    features, labels = np.vstack([each.features for each in batches])[order], labels[order]
    with np.errstate(all="ignore"):
        named = kinds[0].named(observed[None])
    own = np.column_stack([*named.values()]).astype(np.float32)
    bits = Informativeness.of(features[:_SCREENED_ROWS], np.eye(len(rivals))[labels[:_SCREENED_ROWS]]).bits
    best = np.argsort(-bits, kind="stable")

    condensed = _condensed(batches, np.vstack([own, features]), labels, best[:_MOST_KEPT])
    classifiers = Classifiers(condensed[1:], labels, rng, rivals[0].problem.tick)
    logs = np.log(classifiers(condensed[:1])[:, 0].astype(float) + 1e-30)  # (networks, models)

    names = [name for name, x in named.items() for _ in range(x.size)]
    differences: dict[str, Difference] = {}
    for at in best[bits[best] > 0]:
        if len(differences) < _MOST_TOLD and names[at] not in differences:
            below = [float(np.mean(np.sign(own[0, at] - each.features[:, at]) + 1) / 2) for each in batches]
            differences[names[at]] = Difference(names[at], float(bits[at]), below)
    # Only differences between models count, so each network's logs are measured from their weighted mean.
    centred = logs - (logs @ np.exp(logs).mean(axis=0))[:, None]
    errors = np.hypot([each.error for each in batches], centred.std(axis=0, ddof=1))
    return Odds(logs.mean(axis=0) + [each.log_factor for each in batches], errors, [*differences.values()])


def _condensed(batches: Sequence[Batch], features: Floats, labels: Ints, kept: Ints) -> Floats:
    """Each model's estimates of its parameters, the linear discriminants, and the few features `kept`.

    Given hundreds of features, a network would learn their noise too. The first row has no label.
    """
    scaling = Scaling.taming(features[1:])
    every: list[Ints] = [np.arange(features.shape[1])]
    scaled, indicators = scaling(features), np.eye(len(batches))[labels, 1:]
    fit = partial(LinearStatistic.fit, groups=every, stepwise=True)
    parts = [fit(scaling(each.features), each.reals, np.ones(len(each.reals)))[0](scaled) for each in batches]
    discriminant, held_out = fit(scaled[1:], indicators, np.ones(labels.size))
    parts.append(np.vstack([discriminant(scaled[:1]), held_out]))
    return np.hstack([*parts, scaled[:, kept]], dtype=np.float32)


def _simulated(rival: Rival, kind: Features, count: int, rng: np.random.Generator) -> Batch:
    problem, space = rival.problem, Space(rival.problem.prior)
    posterior = space(space.reals(rival.theta))
    # The same widening would part q from the posterior more, the more parameters there are.
    widening = (1 + min(_WIDENING, 1 / space.size**0.5)) ** 0.5
    proposal = NormalMixture.fitted(posterior.reals, rival.weights, _COMPONENTS, rng).widened(widening)
    reals, tries = space.draw(proposal, count, rng)
    in_units = _InUnits(kind, problem.median, problem.scale) if problem.model.is_equivariant else kind
    features = problem.summaries(space.theta(reals), in_units)
    if (worked := np.isfinite(features).all(axis=1)).sum() < _FEWEST:
        raise NoPosterior(f"Almost no simulation of {problem.model.name} near its posterior is finite.")
    logs = posterior.log_density(proposal) + np.log(tries) - posterior.log_prior
    usable = np.isfinite(logs)
    weights, peak = Weights.of(rival.weights.values[usable]), logs[usable].max()
    mean, sd = (f(np.exp(logs[usable] - peak)) for f in (weights.mean, weights.sd))
    # The classifier's odds hold the number of a model's rows, and so already its chance of success.
    log_factor = -peak - np.log(mean) - np.log(len(reals))
    error = np.hypot(sd / mean / weights.ess**0.5, 0 if rival.is_exact else _LEARNER_ERROR * space.size**0.5)
    error = np.linalg.norm([error, problem.prior.normalising_error, _SHARED_ERROR / worked.sum() ** 0.5])
    return Batch(reals[worked], features[worked], float(log_factor), float(error))


def _common_features(problems: Sequence[Problem]) -> list[Features]:
    """The same for every model: general ones, unless the data sets can be compared only by `summarise`."""
    observed, models = problems[0].observed, [each.model for each in problems]
    if any(isinstance(model, UserModel) and model.any_length for model in models):
        own = [each.features(invariant=False) for each in problems]
        if not all(np.array_equal(values, own[0][1]) for _, values in own):
            raise InputError(
                "Data of any length are compared by their summaries. Give all the same summarise."
            )
        return [kind for kind, _ in own]
    designs = [model.design for model in models if model.design] or [Design.plain(observed.size)]
    inputs = {name: x for design in designs for name, x in design.inputs.items()}
    labels = {name: x for design in designs for name, x in design.labels.items()}
    design = replace(designs[0], inputs=inputs, labels=labels, measurement=None)
    fixed, extension = Tabular(observed, design), Extension()
    with np.errstate(all="ignore"):
        if design.rows >= pooled.SETTINGS.fewest_rows and len(design.columns) <= pooled.SETTINGS.most_columns:
            extension = Extension(auxiliary=AuxiliaryModel.fit(design, observed[None], with_estimates=True))
        count = fixed(observed[None]).size
    return [Extended(fixed, count, design, Binned(design, observed), extension)] * len(problems)


class _InUnits(Features):
    """For a model that is simulated on the standardised scale."""

    def __init__(self, kind: Features, origin: float, unit: float) -> None:
        self._kind, self._origin, self._unit = kind, origin, unit

    def __call__(self, datasets: Floats) -> Floats:
        return self._kind(self._origin + self._unit * datasets.astype(float))
