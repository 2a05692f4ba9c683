"""A run of many groups in its folder, and the calibration of one."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.design import PLAIN_COLUMN
from abcstable.data.values.grid import Grid
from abcstable.errors import AbcStableError, InputError, ModelError
from abcstable.execution.budget import BudgetMeter, BudgetSpent, Spent
from abcstable.execution.executor import Executor
from abcstable.execution.worker import supervised
from abcstable.experiment import folder, reuse
from abcstable.experiment.calibration import Calibrating, Replicate, against_truth, data_set
from abcstable.experiment.config.document import write_config
from abcstable.experiment.config.schema import Config
from abcstable.experiment.groups import members as reading
from abcstable.experiment.groups.alone import Fitted
from abcstable.experiment.groups.fitting import Found, hierarchically, independently, posteriors, sharing
from abcstable.experiment.groups.gathering import gathered
from abcstable.experiment.groups.members import Members
from abcstable.experiment.groups.results import Groups, name_in, with_nans
from abcstable.experiment.groups.study import GroupStudy, study_in, study_of
from abcstable.experiment.groups.together import simulations_for, tied
from abcstable.experiment.job import BudgetKeys, Change, Draft, Saved
from abcstable.experiment.observer import Observer
from abcstable.experiment.run.allowance import refuse_too_small
from abcstable.experiment.run.kept import REUSED
from abcstable.experiment.run.plan import Plan, Stream, quantity_of
from abcstable.experiment.run.rehearsal import order_checks, rehearsal
from abcstable.experiment.run.runner import Runner
from abcstable.experiment.run.single import PlannedJob
from abcstable.inference.posterior import Posterior
from abcstable.inference.weights import Weights
from abcstable.models.user.model import UserModel
from abcstable.storage import to_json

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


def draft(config: Config, observer: Observer, replicates: int | None, values: Any) -> Draft:
    if not isinstance(values, Grid | None):
        raise InputError("Groups need named columns, and an array has none. Give a file or a DataFrame.")
    members = reading.read(config, values)
    observer.note(f"Data: {members.description}.")
    for warning in [*{each.warning for each in members.series.values()} - {""}][:1]:
        observer.warn(warning)
    series = {
        label: each._replace(checks=(*each.checks, *order_checks(config.model, each)))
        for label, each in members.series.items()
    }
    members = _describable(members._replace(series=series), study_of(config, series))
    study, series = study_of(config, members.series), members.series
    first = study.groups[0].plan
    with supervised(BudgetMeter(max_seconds=config.budget.seconds or math.inf).check_time):
        found = rehearsal(first)
    if isinstance(model := found.model, UserModel):
        if model.any_length and config.priors.across_groups and not found.model.has_likelihood:
            raise InputError(
                "priors: a hierarchy over data sets of any length needs a log_likelihood. Add one."
            )
        config = config.replace(model=model.replace(file=getattr(config.model, "file", "")))
        if found.model.design and found.model.design.columns == (PLAIN_COLUMN,):  # The name plays no part.
            renamed = {
                label: each._replace(design=each.design and replace(each.design, columns=(PLAIN_COLUMN,)))
                for label, each in series.items()
            }
            members = members._replace(series=renamed)
        study = study_of(config, members.series)
    if config.reuse:
        study, calls = _reusing(study)
        found = found._replace(calls=found.calls + calls)
    together = study.groups if study.hierarchy else sharing(study)
    if together and not study.is_exact:
        simulations_for(study, together)  # It refuses a budget that is too small.
    if len(together) < len(study.groups):
        try:
            refuse_too_small(first.config)
        except InputError as error:
            raise InputError(f"{str(error).removesuffix('.')} for each group.") from None
    fields: dict[str, Any] = {
        "left_out": members.left_out,
        "data_checks": found.checks,
        "overhead": Spent(found.calls),
    }
    fields |= {"replicates": replicates} if replicates else {}
    fill = partial(_set_up, study=study, members=members, fields=fields)
    if replicates:
        return Draft(f"{config.name}-calibration", fill, partial(CalibratingGroups, study=study))
    return Draft(config.name, fill, partial(FittingGroups, study=study))


def _reusing(study: GroupStudy) -> tuple[GroupStudy, int]:
    """Every design must be that of the earlier run. Gives the calls that checking the model took."""
    meter = BudgetMeter()
    for group in {group.shape: group for group in study.groups}.values():
        config = group.plan.config.replace(reuse=study.config.reuse)
        try:
            kept = reuse.simulations_for(config, group.plan.observed.size, meter.record, _first_plan)
        except InputError as error:
            raise InputError(f"In {group.label}: {error}") from None
    return study.starting_from(kept), meter.simulations


def _first_plan(path: Path) -> Plan:
    is_grouped = "groups" in folder.read_record(path)
    return study_in(path, to_run=False).groups[0].plan if is_grouped else Plan.load(path)


def _describable(members: Members, study: GroupStudy) -> Members:
    """Without the groups that a model file's features fail on, since one would spoil a shared training."""
    faults: dict[str, str] = {}
    for label, plan, *_ in (
        study.groups if isinstance(study.config.model, UserModel) and not study.is_exact else ()
    ):
        try:
            with np.errstate(all="ignore"):
                features = plan.config.model.features(plan.observed, invariant=False)(plan.observed[None])
            faults |= {} if np.isfinite(features).all() else {label: "its summaries are not finite."}
        except ModelError as error:
            faults[label] = str(error)
    if len(faults) == len(study.groups):  # Then the model is at fault, and the run will say how.
        return members
    series = {label: each for label, each in members.series.items() if label not in faults}
    return members._replace(series=series, left_out=members.left_out | faults)


def _set_up(path: Path, study: GroupStudy, members: Members, fields: dict[str, Any]) -> None:
    config, first = study.config, study.groups[0].plan
    first.save_model(path)
    if first.reused:
        first.reused.save(path / REUSED)
    data = reading.save(path, members, config.data)
    settings = config.replace(data=data, reuse=config.reuse and REUSED).as_settings()
    if "algorithm" not in config.model_fields_set:
        del settings["algorithm"]
    if isinstance(config.model, UserModel):
        settings["model"]["file"] = first.config.model.name
    write_config(path, settings)
    kind = "calibration" if "replicates" in fields else Groups.kind
    known: dict[str, Any] = {
        "model": first.config.model.name,
        "algorithm": config.algorithm.name,
        "seed": config.seed,
    }
    known |= {"data": members.description, "quantity": quantity_of(config.data), "groups": [*members.series]}
    known["group_data_checks"] = [each.checks for each in members.series.values()]
    folder.start_record(path, kind, config.name, **known, **fields)


class _OfGroups(PlannedJob):
    source = "groups"

    def __init__(
        self, path: Path, observer: Observer, label: str = "", study: GroupStudy | None = None
    ) -> None:
        super().__init__(path, observer, label)
        self._study = study

    @cached_property
    def study(self) -> GroupStudy:
        return self._study or study_in(self.path)

    @cached_property
    def plan(self) -> Plan:
        """The first group's, on whose data a model file's probe was taken."""
        return self.study.groups[0].plan


class CalibratingGroups(_OfGroups, Calibrating):
    kinds = ("calibration",)

    @property
    def size(self) -> int:
        return sum(group.plan.observed.size for group in self.study.groups)

    def replicates(self, executor: Executor) -> tuple[Executor, Replicate]:
        return executor.in_processes(), partial(replicate, self.study)


class FittingGroups(_OfGroups):
    kinds = (Groups.kind,)
    larger_budget = "budget.seconds=600"

    def init(self, executor: Executor, saved: Saved | None) -> None:
        self._fingerprints = {group.label: group.plan.fingerprint for group in self.study.groups}
        done, before = (_restored(saved), saved.notes.get("fingerprints", {})) if saved else ({}, {})
        self._done = {
            label: each for label, each in done.items() if before.get(label) == self._fingerprints[label]
        }
        if stale := len(done) - len(self._done):
            self.observer.note(
                f"{stale:,} of the groups were fitted to other data or by an earlier release, so begin again."
            )
        self._cut_short = ""
        self.limit_time(self.study.config.budget.seconds)
        self.meter.restore(Spent(seconds=saved.notes.get("seconds", 0) if saved else 0))

    def work(self, executor: Executor, save: Callable[[], None]) -> None:
        study, done = self.study, self._done
        if study.hierarchy:
            self._found = hierarchically(study, self.path, executor, self.show)
            return
        try:
            independently(study, done, self.path, executor, self.show, save)
        except BudgetSpent as cause:
            if not any(each.summary for each in done.values()):
                raise
            self._cut_short = str(cause)
        self._found = Found({group.label: done[group.label] for group in study.groups if group.label in done})

    def result(self) -> Groups:
        return gathered(self.path, self.study, self._found, self.meter, self._cut_short)

    def state(self) -> Saved | None:
        done = self._done
        notes = {label: [each.summary, [*each.draws], *each[2:]] for label, each in done.items()}
        arrays = {
            f"{at}.{place}": x
            for at, each in enumerate(done.values())
            for place, x in enumerate(each.draws.values())
        }
        known = {"seconds": self.meter.seconds, "fingerprints": self._fingerprints}
        return Saved(known | {"done": json.loads(to_json(notes))}, arrays) if done else None

    @property
    def keeps_state(self) -> bool:
        return bool(self._cut_short)

    def changes_to_resume(self, budget: BudgetKeys) -> list[Change]:
        if budget.keys() - {"budget.seconds"}:
            raise InputError(
                "The groups must share one budget of simulations, or the later ones would be sharper for "
                "that alone. Give only budget.seconds, or start anew."
            )
        return super().changes_to_resume(budget)


def _restored(saved: Saved) -> dict[str, Fitted]:
    return {
        label: Fitted(
            with_nans(summary),
            {name: saved.arrays[f"{at}.{place}"] for place, name in enumerate(names)},
            [Check(**check) for check in checks],
            simulations,
        )
        for at, (label, (summary, names, checks, simulations)) in enumerate(saved.notes["done"].items())
    }
