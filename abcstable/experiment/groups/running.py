"""A run of many groups in its folder, and the calibration of one."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.checks import Check
from abcstable.data.design import PLAIN_COLUMN
from abcstable.data.values.grid import Grid
from abcstable.diagnostics.groups import over_groups
from abcstable.errors import InputError, ModelError, NoPosterior
from abcstable.execution.budget import BudgetMeter, BudgetSpent, Spent
from abcstable.execution.executor import Executor
from abcstable.execution.worker import supervised
from abcstable.experiment import folder, reuse
from abcstable.experiment.calibration import Calibrating, Replicate
from abcstable.experiment.config.document import write_config
from abcstable.experiment.config.schema import Config
from abcstable.experiment.groups import members as reading
from abcstable.experiment.groups.alone import Fitted
from abcstable.experiment.groups.calibrating import replicate
from abcstable.experiment.groups.fitting import Found, hierarchically, independently, sharing
from abcstable.experiment.groups.members import Members
from abcstable.experiment.groups.results import Groups, described, name_in, statuses, with_nans
from abcstable.experiment.groups.study import Group, Study, study_in, study_of
from abcstable.experiment.groups.together import simulations_for
from abcstable.experiment.job import BudgetKeys, Change, Draft, Saved
from abcstable.experiment.observer import Observer
from abcstable.experiment.run.allowance import refuse_too_small
from abcstable.experiment.run.kept import REUSED
from abcstable.experiment.run.plan import Plan, quantity_of
from abcstable.experiment.run.rehearsal import order_checks, rehearsal
from abcstable.experiment.run.single import PlannedJob
from abcstable.inference.weights import Weights
from abcstable.models.capabilities import IsUsersCode
from abcstable.storage import to_json

_MOST_NAMED = 5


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
    if isinstance(model := found.model, IsUsersCode):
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


def _reusing(study: Study) -> tuple[Study, int]:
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


def _describable(members: Members, study: Study) -> Members:
    """Without the groups that a model file's features fail on, since one would spoil a shared training."""
    faults: dict[str, str] = {}
    for label, plan, *_ in (
        study.groups if isinstance(study.config.model, IsUsersCode) and not study.is_exact else ()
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


def _set_up(path: Path, study: Study, members: Members, fields: dict[str, Any]) -> None:
    config, first = study.config, study.groups[0].plan
    first.save_model(path)
    if first.reused:
        first.reused.save(path / REUSED)
    data = reading.save(path, members, config.data)
    settings = config.replace(data=data, reuse=config.reuse and REUSED).as_settings()
    if "algorithm" not in config.model_fields_set:
        del settings["algorithm"]
    if isinstance(config.model, IsUsersCode):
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

    def __init__(self, path: Path, observer: Observer, label: str = "", study: Study | None = None) -> None:
        super().__init__(path, observer, label)
        self._study = study

    @cached_property
    def study(self) -> Study:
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
        return _gathered(self.path, self.study, self._found, self.meter, self._cut_short)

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


def _gathered(path: Path, study: Study, found: Found, meter: BudgetMeter, cut_short: str) -> Groups:
    """If the work was `cut_short`, that gives the reason, and some groups have not been fitted."""
    record, own = folder.read_record(path), {}
    for group in (group for group in study.groups if group.label in found.own):
        if (each := found.own[group.label]).summary or study.hierarchy:
            told = [name for name in each.summary if name not in group.series.untold]
            own[group.label] = each._replace(
                summary={name: each.summary[name] for name in told},
                draws={name: each.draws[name] for name in told},
            )
    left_out = record["left_out"] | {
        label: each.checks[0].message for label, each in found.own.items() if label not in own
    }
    if not own:
        raise NoPosterior(
            f"No group has a posterior. In the first: {found.own[study.groups[0].label].checks[0].message}"
        )
    fullest = sorted(own.values(), key=lambda each: -len(each.summary))
    names = [*dict.fromkeys(name for each in fullest for name in each.summary)]
    places = {
        name_in(label, name): (each, name)
        for name in names
        for label, each in own.items()
        if name in each.summary
    }
    summary = found.common.summary | {key: each.summary[name] for key, (each, name) in places.items()}
    samples = found.common.draws | {key: each.draws[name] for key, (each, name) in places.items()}
    results: dict[str, Any] = {
        "groups": [*own],
        "parameters": names,
        "common": [*found.common.summary],
        "summary": summary,
    }
    untold = {group.label: group.series.untold for group in study.groups if group.series.untold}
    results |= {"untold": untold} if untold else {}
    results |= {
        "left_out": left_out,
        "group_checks": statuses({label: each.checks for label, each in own.items()}),
    }
    if len(own) == 2 and not cut_short:
        first, second = (each.draws for each in own.values())
        gaps = {name: second[name] - first[name] for name in first.keys() & second.keys()}
        results["differences"] = {
            name: _difference(gaps[name]) for name in names if name in gaps and np.ptp(gaps[name])
        }
    checks = [
        *(Check(**check) for check in record["data_checks"]),
        *_completion_checks(cut_short, len(found.own), len(study.groups)),
        *_left_out_checks(left_out),
        *_untold_checks(untold),
        *found.common.checks,
    ]
    checks += over_groups({label: each.checks for label, each in own.items()})
    spent = Spent(*record["overhead"]).simulations + sum(
        each.simulations for each in (found.common, *found.own.values())
    )
    meter.max_simulations = (study.config.budget.simulations or math.inf) - spent
    checks += _constancy_checks(study.groups[0], meter)
    spent += meter.simulations
    record |= {
        "status": "stopped" if cut_short else "complete",
        "stop_reason": cut_short or f"{len(own):,} groups are fitted",
        "can_go_on": bool(cut_short),
        "simulations": spent,
        "seconds": meter.seconds,
    }
    result = Groups(path, record, results | (found.extras or {}), checks)
    result.save_draws(samples)
    result.save()
    return result


def _constancy_checks(first: Group, meter: BudgetMeter) -> list[Check]:
    """The model's probe was taken on the first group's data, and so is repeated on those alone."""
    if isinstance(model := first.plan.config.model, IsUsersCode):
        with suppress(BudgetSpent), supervised(meter.check_time):
            return model.constancy_checks(first.plan.observed, meter.spend)
    return []


def _difference(draws: np.ndarray) -> dict[str, float]:
    return described(draws, Weights.equal(draws.size)) | {"above_zero": float(np.mean(draws > 0))}


def _completion_checks(cut_short: str, done: int, total: int) -> list[Check]:
    seen = f"The run stopped early: {cut_short}. Only {done:,} of the {total:,} groups are fitted."
    advice = "To go on, use `abcstable resume` with a larger budget.seconds."
    return [Check("unfitted", "warn", f"{seen} {advice}")] if cut_short else []


def _left_out_checks(reasons: dict[str, str]) -> list[Check]:
    listed = " ".join(f"In {label}: {reason}" for label, reason in [*reasons.items()][:_MOST_NAMED])
    more = " summary.json has the others." * (len(reasons) > _MOST_NAMED)
    return [Check("left-out", "warn", f"{len(reasons):,} of the groups are left out. {listed}{more}")] * bool(
        reasons
    )


def _untold_checks(untold: dict[str, tuple[str, ...]]) -> list[Check]:
    if not untold:
        return []
    listed = "; ".join(
        f"{label} cannot tell {', '.join(names)}" for label, names in [*untold.items()][:_MOST_NAMED]
    )
    message = (
        f"{len(untold):,} of the groups lack a label, or have an input that is constant or follows from the "
        f"others: {listed}. Those are not reported. To learn them from the other groups, give the slopes "
        "shared or population priors."
    )
    return [Check("inputs", "warn", message)]
