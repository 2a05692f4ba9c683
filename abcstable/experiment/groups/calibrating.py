"""One replicate of the calibration of many groups. It scores the common parameters, and two groups' own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import AbcStableError
from abcstable.execution.executor import Executor
from abcstable.execution.worker import supervised
from abcstable.experiment.calibration import against_truth, data_set
from abcstable.experiment.groups.fitting import posteriors, sharing
from abcstable.experiment.groups.results import name_in
from abcstable.experiment.groups.study import GroupStudy
from abcstable.experiment.groups.together import tied
from abcstable.experiment.run.plan import Stream
from abcstable.experiment.run.runner import Runner
from abcstable.inference.posterior import Posterior
from abcstable.inference.weights import Weights

_REDRAWS = 100


def replicate(study: GroupStudy, tick: Callable[[], None], index: int) -> dict[str, Any]:
    rng = Stream.CALIBRATION.rng(study.config.seed, index)
    with supervised(tick):
        try:
            return {"status": "complete", "parameters": _scores(study, rng, tick)}
        except AbcStableError as error:
            return {"status": "failed", "error": str(error)}


def _scores(study: GroupStudy, rng: np.random.Generator, tick: Callable[[], None]) -> dict[str, Any]:
    hierarchy, priors = study.hierarchy, [group.plan.config.prior.cut_by_model() for group in study.groups]
    for _ in range(_REDRAWS):  # Inference takes a rejected data set for one that was never drawn.
        if hierarchy:
            common, stated = hierarchy.sample(1, rng)
            truths = [prior.from_own(each) for prior, each in zip(priors, stated, strict=True)]
        else:
            truths = [prior.sample(1, rng) for prior in priors]
        if all(
            np.isfinite(prior.log_density(each)).all() for prior, each in zip(priors, truths, strict=True)
        ):
            datasets = [
                data_set(prior.model, theta, group.plan.observed.size, rng)
                for prior, theta, group in zip(priors, truths, study.groups, strict=True)
            ]
            if all(np.isfinite(each).all() for each in datasets):
                break
    else:
        raise AbcStableError("The priors hardly ever give data that are finite in every group. Narrow them.")

    blind, ends, scores = (
        study.with_data(datasets, int(rng.integers(2**62))),
        sorted({0, len(priors) - 1}),
        {},
    )
    if hierarchy:
        draws = tied(blind, Executor(), lambda phase, share: tick())[0].draws
        scores = against_truth(_chains(draws.common), common, hierarchy.common_prior, rng)
        found = {at: _chains(draws.theta[at], priors[at].from_own) for at in ends}
    else:
        together = sharing(blind)
        shared = posteriors(blind, together, Executor(), lambda phase, share: tick())[0] if together else []
        by_label = {group.label: each for group, each in zip(together, shared, strict=True)}
        found = {
            at: by_label.get(blind.groups[at].label)
            or Runner(blind.groups[at].plan, Executor(), tick).run().posterior
            for at in ends
        }
    for at, posterior in found.items():
        own = against_truth(posterior, truths[at], priors[at], rng)
        scores |= {
            name_in(study.groups[at].label, name): row for name, row in own.items() if name not in scores
        }
    return scores


def _chains(draws: Floats, converted: Callable[[Floats], Floats] = np.asarray) -> Posterior:
    theta = converted(draws.reshape(-1, draws.shape[2]))
    return Posterior(theta, Weights.equal(len(theta)), chains=len(draws))
