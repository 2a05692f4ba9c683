"""From a study of many groups to its results: which way each group is fitted, and what is said of them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.diagnostics.convergence import mixing
from abcstable.diagnostics.groups import chain_checks, learner_check, population_check
from abcstable.diagnostics.priors import prior_checks
from abcstable.execution.executor import Executor, go_on
from abcstable.experiment.groups import alone
from abcstable.experiment.groups.alone import Fitted
from abcstable.experiment.groups.results import described
from abcstable.experiment.groups.study import Group, GroupStudy, group_seed
from abcstable.experiment.groups.together import Learning, Show, tied
from abcstable.inference.groups.hierarchy import Hierarchy
from abcstable.inference.groups.settings import SETTINGS
from abcstable.inference.local import shared
from abcstable.inference.posterior import Posterior
from abcstable.inference.weights import Weights
from abcstable.models.user.model import UserModel
from abcstable.normal import normal_quantile
from abcstable.summaries.features import FEW

_FEWEST_SHARING = 4  # Fewer groups do better alone, where each gets the whole of `auto`.
_OF_A_POSTERIOR_ALONE = (
    "learning",
    "prior-bound",
    "prior-conflict",
    "ess",
    "largest-weight",
    "distinct-draws",
)


class Found(NamedTuple):
    own: dict[str, Fitted]  # by label
    common: Fitted = Fitted({}, {}, [])
    extras: dict[str, Any] | None = None  # for the JSON


def sharing(study: GroupStudy) -> list[Group]:
    """The groups that train together. Long data with a design of their own go alone, to learn features."""
    model, algorithm = study.config.model, study.config.algorithm
    is_able = isinstance(model, UserModel) and not model.any_length and algorithm.name == "auto"
    if (
        not is_able
        or study.config.reuse
        or study.groups[0].plan.config.prior.switches
        or getattr(algorithm, "features", None) == "learned"
        or len(study.groups) < _FEWEST_SHARING
    ):
        return []
    alike = Counter(group.shape for group in study.groups)
    return [
        each
        for each in study.groups
        if alike[each.shape] >= _FEWEST_SHARING or each.plan.observed.size <= FEW
    ]


def posteriors(
    study: GroupStudy, groups: list[Group], executor: Executor, show: Show
) -> tuple[list[Posterior], int]:
    """Of independent groups, from one training for each design; and the simulations that took."""
    learning = Learning(study, groups, executor, show)
    learning.locate(SETTINGS.pilots[1])
    found = {
        at: answer.posterior(learning.space)
        for members, learned in zip(learning.designs, learning.last(answers=True), strict=True)
        for at, answer in zip(members, learned.answers, strict=True)
    }
    return [found[at] for at in range(len(groups))], learning.simulations


def independently(
    study: GroupStudy,
    done: dict[str, Fitted],
    path: Path,
    executor: Executor,
    show: Show,
    save: Callable[[], None],
) -> None:
    """`done` has the groups that were finished before, and gets the others as they are."""
    if (together := sharing(study)) and not all(group.label in done for group in together):
        found, spent = posteriors(study, together, executor, show)
        results = [
            *_each(partial(_checked, path), [*zip(together, found, strict=True)], executor, show, "checking")
        ]
        results[0] = results[0]._replace(simulations=results[0].simulations + spent)
        # A group on which the learner's own checks have doubts gets a run of its own, if there is no budget.
        doubted = [
            at
            for at, each in enumerate(found)
            if not study.config.budget.simulations and any(check.status != "pass" for check in each.checks)
        ]
        again = _each(
            partial(_alone, path), [together[at] for at in doubted], executor, show, "fitting some alone"
        )
        for at, result in zip(doubted, again, strict=True):
            kept = result if result.summary else results[at]
            results[at] = kept._replace(simulations=results[at].simulations + result.simulations)
        done |= {group.label: result for group, result in zip(together, results, strict=True)}
        save()
    # Groups of one design come in a row, so that a worker still holds the simulations that they share.
    alike = Counter(group.shape for group in study.groups)
    seed = group_seed(study.config.seed, len(study.groups))  # It is the first that no group has.
    rest = [
        group._replace(sharing_seed=seed if alike[group.shape] >= _FEWEST_SHARING else None)
        for group in sorted(study.groups, key=lambda group: group.plan.observed.size)
        if group.label not in done
    ]
    try:
        for group, result in zip(
            rest, _each(partial(_alone, path), rest, executor, show, "fitting"), strict=True
        ):
            done[group.label] = result
            save()
    finally:
        shared.forget()


def hierarchically(study: GroupStudy, path: Path, executor: Executor, show: Show) -> Found:
    (found, spent), hierarchy = tied(study, executor, show), study.hierarchy
    assert hierarchy
    common, theta = found.draws
    count = common[..., 0].size
    kept, equal = np.linspace(0, count - 1, min(SETTINGS.draws, count)).astype(int), Weights.equal(count)

    def row(x: Floats) -> tuple[dict[str, float], dict[str, float], float]:
        """Of one quantity's chains: its row of the table, how they mix, and the learner's error in sds."""
        figures, error = mixing(x), 0.0
        if found.change is not None and x.std():  # To first order, a mean moves by its covariance with that.
            error = abs(float(np.cov(x.ravel(), found.change.ravel())[0, 1])) / x.std()
        mcse = np.hypot(figures["mcse_mean"], error * x.std()) if x.std() else 0.0
        return described(x.ravel(), equal) | {"mcse": float(mcse), "ess": figures["ess_bulk"]}, figures, error

    names = [marginal.name for marginal in hierarchy.common]
    common = np.where(
        [marginal.is_whole for marginal in hierarchy.common], common.round(), unrounded := common
    )
    rows = {name: row(x) for name, x in zip(names, np.moveaxis(common, 2, 0), strict=True)}
    flat, values = theta.reshape(len(theta), count, -1), common.reshape(count, -1)
    working = [prior.from_own(each) for prior, each in zip(hierarchy.priors, flat, strict=True)]
    tasks = [
        (group, Posterior(each[kept], Weights.equal(kept.size)))
        for group, each in zip(study.groups, working, strict=True)
    ]
    own, figures = {}, {name: mixing(unrounded[..., at]) for at, name in enumerate(names)}
    for group, result, each, prior in zip(
        study.groups,
        _each(partial(_checked, path), tasks, executor, show, "checking"),
        working,
        hierarchy.priors,
        strict=True,
    ):
        stated = prior.for_user(each)
        found_rows = {prior.names[at]: row(stated[:, at].reshape(common.shape[:2])) for at in hierarchy.own}
        figures |= {f"{name}[{group.label}]": each[1] for name, each in found_rows.items() if each[0]["sd"]}
        summary = {name: each[0] for name, each in found_rows.items()}
        draws = {name: stated[kept, prior.names.index(name)] for name in summary}
        derived = prior.model.derived(each[kept])[0]
        summary, draws = summary | {name: result.summary[name] for name in derived}, draws | derived
        checks = [check for check in result.checks if check.name not in _OF_A_POSTERIOR_ALONE]
        own[group.label] = Fitted(summary, draws, checks, result.simulations)

    checks = [*chain_checks(figures), *_prior_checks(hierarchy, unrounded.reshape(count, -1))]
    if found.change is not None:
        checks.append(learner_check({name: each[2] for name, each in rows.items()}))
    first = hierarchy.priors[0]
    if hierarchy.drawn:
        levels = {first.names[at]: hierarchy.members(at, values).cdf(flat[..., at]) for at in hierarchy.drawn}
        scores = {name: normal_quantile(each.clip(1e-15, 1 - 1e-15)) for name, each in levels.items()}
        checks.append(population_check(scores, [*own]))
    apart = {first.names[at]: found.alone[:, at].tolist() for at in hierarchy.drawn}
    summary, draws = (
        {name: each[0] for name, each in rows.items()},
        dict(zip(names, values[kept].T, strict=True)),
    )
    return Found(
        own,
        Fitted(summary, draws, checks, spent),
        {"alone": apart, "likelihood": "exact" if study.is_exact else "learned"},
    )


def _prior_checks(hierarchy: Hierarchy, values: Floats) -> list[Check]:
    return prior_checks(values, Weights.equal(len(values)), hierarchy.common_prior)


def _each(
    work: Callable[..., Fitted], tasks: Sequence[Any], executor: Executor, show: Show, phase: str
) -> Iterator[Fitted]:
    workers = executor.in_processes()
    tick = partial(show, phase, np.nan)
    with closing(workers.map(partial(work, go_on if workers.remote else tick), tasks, tick)) as results:
        for done, result in enumerate(results, 1):
            show(phase, done / len(tasks))
            yield result


def _alone(path: Path, tick: Callable[[], None], group: Group) -> Fitted:
    return alone.fitted(group, path, tick)


def _checked(path: Path, tick: Callable[[], None], task: tuple[Group, Posterior]) -> Fitted:
    return alone.checked(*task, path, tick)
