"""A simulation study: every member of a sweep, fitted to the same series of new data sets.

A replicate is just its member's run under another seed, so `abcstable run` can repeat any one of them.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.data.source import Source
from abcstable.errors import InputError, NoPosterior
from abcstable.execution.executor import Executor, stopping
from abcstable.execution.resources import limit_behind
from abcstable.execution.worker import supervised
from abcstable.experiment import folder
from abcstable.experiment.config.document import Document, saved_settings
from abcstable.experiment.job import BudgetKeys, Change, Saved
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import Result
from abcstable.experiment.run import single
from abcstable.experiment.run.assessment import assess
from abcstable.experiment.run.plan import Plan, Stream, load_series
from abcstable.experiment.run.results import Run, load_run
from abcstable.experiment.run.runner import Outcome, Runner
from abcstable.experiment.studies import sweep
from abcstable.experiment.studies.comparison import against_exact, quantiles_of
from abcstable.experiment.studies.scores import Scores, excess_rmse, mean_and_error, scores
from abcstable.storage import to_csv, write_json, write_text
from abcstable.text import without_absolute_folders

KIND = "study"
_MOST_FAILED_SHARE, _MOST_NAMED = 0.05, 10

# One member on one data set. It has a status; and an error, or else its cost, alarms and parameters.
Replicate: TypeAlias = dict[str, Any]


def replicates_in(document: Document) -> int:
    """0 if it asks for none."""
    if (count := document.values.get("replicates")) is None:
        return 0
    if not (isinstance(count, int | np.integer) and 2 <= count <= limits.REPLICATES):
        raise InputError(
            f"{document.origin(('replicates',))}: replicates: give a whole number from 2 to "
            f"{limits.REPLICATES:,}, not {count!r}."
        )
    return int(count)


def seed_of(first: int | None, replicate: int) -> int:
    """Studies under neighbouring seeds share no data set."""
    return int(Stream.REPLICATES.rng(first, replicate).integers(2**48)) if replicate else int(first or 0)


@dataclass
class Member:
    """One method, over all the replicates."""

    path: Path  # It holds the first replicate as an ordinary run.
    plan: Plan
    replicates: list[Replicate]

    @property
    def name(self) -> str:
        return self.plan.config.name

    @cached_property
    def usable(self) -> list[Replicate]:
        return [each for each in self.replicates if each["status"] != "failed"]

    @property
    def failures(self) -> list[dict[str, Any]]:
        return [
            {"replicate": number, "seed": each["seed"], "error": each["error"]}
            for number, each in enumerate(self.replicates, start=1)
            if each["status"] == "failed"
        ]

    @property
    def losses(self) -> str:
        """Its failures, in words."""
        first, numbers = self.failures[0], [str(each["replicate"]) for each in self.failures]
        named = ", ".join(numbers[:_MOST_NAMED]) + (", …" if numbers[_MOST_NAMED:] else "")
        return (
            f"{self.name} gave no posterior in {len(numbers)} of {len(self.replicates)} replicates "
            f"({named}), first with --seed {first['seed']}: {first['error'].rstrip('.')}"
        )

    @cached_property
    def columns(self) -> dict[str, dict[str, Floats]]:
        """For each parameter, each figure of every replicate; NaN where there is none."""
        found: dict[str, dict[str, Floats]] = {}
        for at, each in enumerate(self.replicates):
            for name, row in each.get("parameters", {}).items():
                for key, value in row.items():
                    if key not in found.setdefault(name, {}):
                        found[name][key] = np.full(len(self.replicates), np.nan)
                    found[name][key][at] = value
        return found

    def truth(self, name: str) -> float | None:
        """With a data file the errors are those of one data set, which say nothing of a method's bias."""
        known = None if self.plan.config.data.file else self.columns[name].get("truth")
        return None if known is None else float(np.nanmax(known))

    def usual(self, key: str) -> float | None:
        """The mean over the replicates."""
        values = [each[key] for each in self.usable if each[key] is not None]
        return mean_and_error(np.array(values, float))[0] if values else None

    @cached_property
    def alarms(self) -> list[Check]:
        """One for each check that was raised. Sound fits fail now and then, so a few failures only warn."""
        raised: dict[str, list[tuple[int, Check]]] = {}
        for each in self.usable:
            for check in each["alarms"]:
                raised.setdefault(check["name"], []).append((each["seed"], Check(**check)))
        found = []
        for name, cases in raised.items():
            failed = [case for case in cases if case[1].status == "fail"]
            seed, example = (failed or cases)[0]
            counts = {"failed": len(failed), "warned": len(cases) - len(failed)}
            seen = " and ".join(f"{verb} in {count}" for verb, count in counts.items() if count)
            advice = f"With --seed {seed}: {example.message}"
            found.append(
                judge(
                    name,
                    f"It {seen} of {len(self.usable)} replicates.",
                    advice,
                    warn=True,
                    fail=2 * len(failed) > len(self.usable),
                )
            )
        return found


@dataclass
class Study(Result):
    table_name: ClassVar[str] = "study"

    path: Path
    name: str
    members: list[Member]

    @cached_property
    def runs(self) -> list[Run]:
        """Each member's first replicate, if that gave a posterior."""
        paths = (each.path for each in self.members)
        return [load_run(path) for path in paths if folder.read_record(path)["status"] in folder.FINISHED]

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for member in self.members for name in member.columns))

    @cached_property
    def scores(self) -> dict[str, dict[str, Scores]]:
        """By parameter, and then by member."""
        return {name: self._scores_of(name) for name in self.parameter_names}

    def _scores_of(self, name: str) -> dict[str, Scores]:
        members = [each for each in self.members if name in each.columns]
        found = {each.name: scores(each.columns[name], each.truth(name)) for each in members}
        errors = {
            each.name: each.columns[name]["mean"] - truth
            for each in members
            if (truth := each.truth(name)) is not None
        }
        best = min(errors, key=lambda member: found[member]["rmse"] or 0, default="")
        for member, own in errors.items():
            found[member]["excess_rmse"], found[member]["excess_rmse_error"] = excess_rmse(own, errors[best])
        return found

    @property
    def completeness(self) -> Check:
        lost = [each for each in self.members if each.failures]
        seen = "; ".join(each.losses for each in lost) or "Every replicate gave a posterior"
        return judge(
            "failed-replicates",
            f"{seen} (warns at one, fails above {_MOST_FAILED_SHARE:.0%}).",
            "The figures leave them out, and so may flatter. replicates.csv has each cause.",
            warn=bool(lost),
            fail=any(len(each.failures) > _MOST_FAILED_SHARE * len(each.replicates) for each in lost),
        )

    @property
    def checks(self) -> list[Check]:
        return [
            self.completeness,
            *(check.about(each.name) for each in self.members for check in each.alarms),
        ]

    def as_json(self) -> dict[str, Any]:
        members = [
            {"name": each.name, "run_dir": each.path, "algorithm": each.plan.config.algorithm.name}
            | {"statistic": each.plan.config.statistic_name, "epsilon_asked": each.plan.config.epsilon_asked}
            | {key: each.usual(key) for key in ("epsilon", "acceptance", "simulations", "seconds")}
            | {"failed": len(each.failures), "failures": each.failures, "alarms": each.alarms}
            | {"parameters": {name: self.scores[name][each.name] for name in each.columns}}
            for each in self.members
        ]
        count = len(self.members[0].replicates)
        return {"run_dir": self.path, "replicates": count, "members": members, "checks": self.checks}

    def save(self) -> None:
        costs = ("algorithm", "statistic", "epsilon_asked", "epsilon", "acceptance", "simulations", "seconds")
        rows = [
            {"member": each["name"], "parameter": name} | row | {key: each[key] for key in (*costs, "failed")}
            for each in self.as_json()["members"]
            for name, row in (each["parameters"] or {"": {}}).items()
        ]
        write_text(self.path / "study.csv", to_csv(rows))
        write_text(self.path / "replicates.csv", to_csv([*self._rows()]))
        write_json(self.path / "study.json", self.as_json())

    def _rows(self) -> Iterator[dict[str, Any]]:
        for member in self.members:
            for number, each in enumerate(member.replicates, start=1):
                plain = {key: value for key, value in each.items() if key not in ("alarms", "parameters")}
                plain["alarms"] = " ".join(check["name"] for check in each.get("alarms", ()))
                for name, row in each.get("parameters", {"": {}}).items():
                    yield {"member": member.name, "replicate": number, "parameter": name} | row | plain


class Task(NamedTuple):
    plan: Plan  # These three are the member's, as its folder has them.
    record: dict[str, Any]
    source: Source
    replicate: int = 0  # counted from 0


class Fitted(NamedTuple):
    replicate: Replicate
    quantiles: dict[str, Floats]  # of each parameter, to set beside the exact posterior's
    outcome: Outcome | str | None  # Only the first replicate's is sent back, to be written as a run.


class Replicating(sweep.ParentJob):
    kinds = (KIND,)

    @cached_property
    def plans(self) -> list[Plan]:
        return [*map(Plan.to_run, self.members)]

    @cached_property
    def fingerprint(self) -> str:
        return " ".join(plan.fingerprint for plan in self.plans)

    def init(self, executor: Executor, saved: Saved | None) -> None:
        self._done: list[list[Replicate]] = saved.notes["replicates"] if saved else []

    def work(self, executor: Executor, save: Callable[[], None]) -> None:
        total, size = replicates_in(Document(saved_settings(self.path))), len(self.plans)
        firsts = [
            Task(plan, folder.read_record(member), Source.load(member))
            for plan, member in zip(self.plans, self.members, strict=True)
        ]
        tasks = [task._replace(replicate=at) for at in range(len(self._done), total) for task in firsts]
        if tasks:
            folder.discard_report(self.path)
        executor, first = executor.in_processes(), len(self._done) * size
        row: list[Fitted] = []  # the members' fits to one data set
        self.show("replicates", first / (total * size))
        with (
            stopping(executor) as tick,
            contextlib.closing(executor.map(partial(_fitted, tick), tasks)) as fits,
        ):
            for done, fit in enumerate(fits, start=first + 1):
                self._record(self.members[len(row)], fit.outcome)
                row.append(fit)
                if len(row) == size:
                    self._done.append(_beside_exact(row, self.plans))
                    row = []
                    save()
                self.show("replicates", done / (total * size), f"{len(self._done)}/{total}")

    def _record(self, member: Path, outcome: Outcome | str | None) -> None:
        if outcome is not None and folder.read_record(member)["status"] not in folder.FINISHED:
            job = single.Fitting(member, Observer())
            job.outcome = outcome
            sweep.attempt(job, Executor())

    def result(self) -> Study:
        by_member = zip(self.members, self.plans, map(list, zip(*self._done, strict=True)), strict=True)
        study = Study(self.path, self.record["name"], [Member(*each) for each in by_member])
        study.save()
        if not any(member.usable for member in study.members):
            raise NoPosterior(f"Every replicate failed. The first: {self._done[0][0]['error']}")
        folder.update_record(
            self.path, status="complete", stop_reason=f"{len(self._done)} replicates are done"
        )
        return study

    def state(self) -> Saved:
        return Saved({"replicates": self._done}, {})

    @property
    def keeps_state(self) -> bool:
        return True

    def changes_to_resume(self, budget: BudgetKeys) -> list[Change]:
        if budget:
            raise InputError("A study's replicates must share one budget. Resume without it, or start anew.")
        return super().changes_to_resume(budget)


def _fitted(tick: Callable[[], None], task: Task) -> Fitted:
    plan, record, source, index = task
    seed = seed_of(plan.config.seed, index)
    try:
        with supervised(tick):
            plan = plan._replace(config=plan.config.replace(seed=seed))
            if index and not plan.config.data.file:
                plan = plan._replace(observed=load_series(plan.config).values)
            runner = Runner(plan, Executor(), tick)
            outcome = runner.examined(runner.run(), has_probe=not index)
            run = single.as_run(Path(), plan, outcome, record, source)
            checks = assess(run, thorough=False).checks
    except Exception as error:  # It is counted and named, unless the machine is the cause.
        if limit_behind(error):
            raise
        cause = without_absolute_folders(str(error) or repr(error))
        return Fitted({"seed": seed, "status": "failed", "error": cause}, {}, None if index else cause)
    names = (*run.free, *run.derived)
    replicate = {"seed": seed, "status": run.status, "epsilon": run.epsilon, "acceptance": run.acceptance}
    replicate |= {key: run.record[key] for key in ("simulations", "seconds")}
    replicate["alarms"] = [vars(check) for check in checks if check.status != "pass"]
    replicate["parameters"] = {
        name: {
            key: x for key, x in run.summary[name].items() if key in ("truth", "mean", "sd", "low", "high")
        }
        for name in names
    }
    return Fitted(
        replicate, {name: quantiles_of(run.samples[name], run) for name in names}, None if index else outcome
    )


def _beside_exact(row: Sequence[Fitted], plans: Sequence[Plan]) -> list[Replicate]:
    """With each member's distance from a `likelihood` member that has its model and its data."""

    def question(plan: Plan) -> tuple[Any, ...]:
        config = plan.config
        return config.model.name, config.parameterization, config.data, plan.observed.tobytes()

    pairs = [*zip(row, plans, strict=True)]
    exact = [(fit, question(plan)) for fit, plan in pairs if plan.config.algorithm.name == "likelihood"]
    for fit, plan in pairs:
        theirs = next((other for other, asked in exact if asked == question(plan)), fit)
        for name in fit.quantiles.keys() & theirs.quantiles.keys() if theirs is not fit else ():
            own, other = (each.replicate["parameters"][name] for each in (fit, theirs))
            own |= against_exact(own, other, fit.quantiles[name] - theirs.quantiles[name])
    return [fit.replicate for fit in row]
