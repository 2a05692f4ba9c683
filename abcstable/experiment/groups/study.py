"""A config and its groups, made ready: a plan for each group, and the hierarchy over them if there is one."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcstable.algorithms.base import Algorithm
from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.design import Design
from abcstable.data.observations import Observations
from abcstable.errors import InputError
from abcstable.execution.executor import Executor
from abcstable.experiment import folder
from abcstable.experiment.config.document import CONFIG, Document
from abcstable.experiment.config.parameters import Priors
from abcstable.experiment.config.schema import Budget, Config
from abcstable.experiment.groups import members
from abcstable.experiment.run.kept import REUSED, Kept
from abcstable.experiment.run.plan import Plan, Stream, resolve
from abcstable.experiment.run.runner import Runner
from abcstable.inference.groups.hierarchy import Hierarchy, envelope
from abcstable.inference.priors.population import Population
from abcstable.inference.priors.prior import model_priors
from abcstable.inference.problem import Problem
from abcstable.models.user.model import UserModel


class Group(NamedTuple):
    label: str
    plan: Plan  # as if it stood alone
    series: Observations
    by: str  # the column of the folder's copy that has the labels
    sharing_seed: int | None = None  # as for a `Problem`

    @property
    def shape(self) -> tuple[object, ...]:
        """Groups that agree in this can share their simulations. Data with lags or limits never do."""
        design = self.plan.config.model.design or Design.plain(self.plan.observed.size)
        inputs = (x.tobytes() for x in design.given_inputs.values())
        return (
            design.present.shape,
            design.present.tobytes(),
            *inputs,
            self.label if design.measurement else None,
        )

    def problem(self, executor: Executor, tick: Callable[[], None]) -> Problem:
        """With a meter of its own, and no budget."""
        plan = self.plan._replace(config=self.plan.config.replace(budget=Budget()))
        return Runner(plan, executor, tick).problem


class GroupStudy(NamedTuple):
    config: Config  # as the user gave it
    groups: list[Group]
    checks: list[Check]

    @property
    def populations(self) -> dict[str, Population]:
        return {name: spec for name, spec in self.config.priors if isinstance(spec, Population)}

    @property
    def hierarchy(self) -> Hierarchy | None:
        if not self.config.priors.across_groups:
            return None
        return Hierarchy(
            [group.plan.config.prior for group in self.groups],
            self.populations,
            self.config.priors.across_groups,
        )

    @property
    def is_exact(self) -> bool:
        """A hierarchy multiplies the groups' errors, so it takes any exact likelihood."""
        return bool(self.config.priors.across_groups) and self.groups[0].plan.config.model.has_likelihood

    def starting_from(self, kept: Kept) -> "GroupStudy":
        return self._replace(
            groups=[each._replace(plan=each.plan._replace(reused=kept)) for each in self.groups]
        )

    def with_data(self, datasets: list[Floats], seed: int) -> "GroupStudy":
        """For other values in the same designs."""
        groups = [
            group._replace(plan=Plan(group.plan.config.replace(seed=group_seed(seed, at)), values))
            for at, (group, values) in enumerate(zip(self.groups, datasets, strict=False))
        ]
        return GroupStudy(self.config.replace(seed=seed), groups, [])


def study_in(path: Path, *, to_run: bool = True) -> GroupStudy:
    """That of a folder."""
    config, record = Document.read(path / CONFIG).validate(), folder.read_record(path)
    labels, series = record["groups"], members.read(config).series.values()
    if len(series) != len(labels):
        raise InputError(f"{path} no longer has its {len(labels):,} groups. Restore its observed.csv.")
    # The copy is clean, so any doubts about the first file are taken from the record.
    doubted = {
        label: each._replace(checks=tuple(Check(**check) for check in doubts))
        for label, each, doubts in zip(labels, series, record["group_data_checks"], strict=True)
    }
    study = study_of(config, doubted, to_run=to_run)
    return study.starting_from(Kept.load(path / REUSED)) if config.reuse and to_run else study


def study_of(config: Config, series: dict[str, Observations], *, to_run: bool = True) -> GroupStudy:
    """Unless it is `to_run`, no model file is executed to learn whether it has a likelihood."""
    configs = [_without_dropped(config, each).for_series(each) for each in series.values()]
    tied, total = config.priors.across_groups, config.budget.simulations
    budget = Budget() if tied else Budget(simulations=total and max(total // len(series), 1))
    if to_run and not tied:
        known = configs[0].replace(budget=budget).exact_if_known()
        if "algorithm" in known.model_fields_set:
            configs = [each.replace(algorithm=known.algorithm) for each in configs]
    first = configs[0]
    may_ask = to_run or not isinstance(first.model, UserModel)
    is_exact = may_ask and bool(tied) and first.model.has_likelihood
    exact = Algorithm.named("likelihood")(name="likelihood") if is_exact else None
    specs = dict(first.priors)
    for parameter in first.model.parameters:
        if isinstance(spec := specs[parameter.name], Population):
            specs[parameter.name] = envelope(parameter, spec)
    if tied and not is_exact and None in specs.values():  # One estimator needs one prior.
        defaults = model_priors(first.model, np.concatenate([each.values for each in series.values()]), {})
        specs = {name: defaults.get(name) if spec is None else spec for name, spec in specs.items()}
    given = {name: spec for name, spec in specs.items() if name in tied or spec is not None}

    groups = []
    for at, (each, (label, own)) in enumerate(zip(configs, series.items(), strict=True)):
        alone = each.replace(
            seed=group_seed(config.seed, at),
            priors=each.priors.replace(
                **{name: given[name] for name in each.model.parameter_names if name in given}
            ),
            algorithm=exact or each.algorithm,
            budget=budget,
            data=each.data.replace(by=None, each_column=None),
        )
        groups.append(Group(label, resolve(alone, own.values), own, members.label_column(config.data, own)))
    # Where the groups take different defaults, the folder's config leaves the choice to be made again.
    is_common = all(each.algorithm.name == first.algorithm.name for each in configs)
    return GroupStudy(config.replace(algorithm=first.algorithm) if is_common else config, groups, [])


def _without_dropped(config: Config, series: Observations) -> Config:
    dropped = [f"b_{name}" for name in (series.design.dropped if series.design else ())]
    kept = {name: spec for name, spec in config.priors if name not in dropped}
    return config.replace(priors=Priors.model_construct().replace(**kept)) if dropped else config


def group_seed(seed: int | None, group: int) -> int:
    return int(Stream.GROUPS.rng(seed, group).integers(2**62))
