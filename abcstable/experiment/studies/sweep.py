"""Every combination of some settings, each a run of its own inside one parent folder."""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from abcstable import limits
from abcstable.data.observations import Observations
from abcstable.errors import ClusterError, InputError, StorageError
from abcstable.execution.budget import Spent
from abcstable.execution.executor import Executor
from abcstable.experiment import folder
from abcstable.experiment.config.document import Document, write_config
from abcstable.experiment.config.schema import Config
from abcstable.experiment.groups.results import open_fit
from abcstable.experiment.job import BudgetKeys, Change, Draft, Job, execute, job_in, saved_state
from abcstable.experiment.run import single
from abcstable.experiment.run.kept import Kept
from abcstable.experiment.run.plan import Plan, quantity_of, resolve
from abcstable.experiment.run.runner import Outcome, Runner, Snapshot
from abcstable.experiment.run.stored_data import save_data
from abcstable.experiment.studies.comparison import Comparison


class Member(NamedTuple):
    config: Config
    series: Observations
    overhead: Spent = Spent()
    reused: Kept | None = None

    @property
    def plan(self) -> Plan:
        return resolve(self.config, self.series.values)._replace(overhead=self.overhead, reused=self.reused)

    @property
    def draft(self) -> Draft:
        quantity = quantity_of(self.config.data)
        fill = partial(single.set_up, plan=self.plan, series=self.series, quantity=quantity)
        return Draft(self.config.name, fill, single.Fitting)


def combinations(document: Document) -> list[Document]:
    axes, origin = document.values["sweep"], document.origin(("sweep",))
    if not (isinstance(axes, dict) and all(isinstance(values, list) and values for values in axes.values())):
        raise InputError(f"{origin}: sweep: give each key a list of values, such as {{statistic: [S1, S4]}}.")
    size = math.prod(map(len, axes.values()))
    if size > limits.SWEEP_MEMBERS:
        raise InputError(
            f"{origin}: sweep: {size:,} combinations is more than {limits.SWEEP_MEMBERS:,}. Split the sweep."
        )

    base, members = document.with_value("sweep", None, origin), []
    for values in itertools.product(*axes.values()):
        member = base.with_value("name", " ".join(map(_label, axes, values))[:200], origin)
        # `algorithm` must be set before `algorithm.particles`, whichever was written first.
        for key, value in sorted(zip(axes, values, strict=True), key=lambda item: item[0].count(".")):
            member = member.with_value(key, value, document.origin(("sweep", key)))
        members.append(member)
    return members


def set_up_members(path: Path, drafts: Iterable[Draft], count: int) -> list[str]:
    """A folder for each. Gives their names."""
    names = []
    for at, each in enumerate(drafts, start=1):
        names.append(f"{at:0{len(str(count))}}_{folder.safe_name(each.name)}")
        (path / names[-1]).mkdir()
        each.fill(path / names[-1])
    return names


def draft(document: Document, drafts: Iterable[Draft], count: int, members: Sequence[Member] = ()) -> Draft:
    """If the drafts are of single series, the folder has a copy of what those `members` share."""

    def fill(path: Path) -> None:
        names, settings = set_up_members(path, drafts, count), dict(document.values)
        write_config(path, settings | (_shared(path, members, "model" in settings) if members else {}))
        folder.start_record(path, "sweep", str(settings["name"]), members=names)

    return Draft(str(document.values["name"]), fill, Sweeping)


def _shared(path: Path, members: Sequence[Member], names_a_model: bool) -> dict[str, Any]:
    """The settings that lead to the folder's own copies."""
    first, plan, settings = members[0], members[0].plan, {}
    if first.config.data.file and all(member.config.data == first.config.data for member in members):
        save_data(path, first.series.values, first.config.model.design)
        settings["data"] = plan.config.as_settings()["data"]
    if names_a_model and all(dict(member.config.model) == dict(first.config.model) for member in members):
        plan.save_model(path)
        settings["model"] = plan.config.as_settings().get("model", first.config.model.name)
    return settings


class ParentJob(Job):
    """One that executes the jobs in its members' folders. One that fails is recorded, and the rest go on."""

    @cached_property
    def members(self) -> list[Path]:
        return [self.path / name for name in self.record["members"]]

    def work(self, executor: Executor, save: Callable[[], None]) -> None:
        pending = [
            member
            for member in self.members
            if folder.read_record(member)["status"] in ("running", "interrupted")
        ]
        if pending:
            folder.discard_report(self.path)
        jobs: Iterable[Job] = (
            job_in(member, self.observer, f"{self.members.index(member) + 1}/{len(self.members)} ")
            for member in pending
        )
        if executor.remote:
            jobs = [*jobs]
            self._on_workers([job for job in jobs if isinstance(job, single.Fitting)], executor)
            jobs = [job for job in jobs if not isinstance(job, single.Fitting)]
        for job in jobs:
            _attempt(job, executor)

    def ended(self, budget: BudgetKeys) -> None:
        """Never: its result is made again from its members."""
        return None

    def changes_to_resume(self, budget: BudgetKeys) -> list[Change]:
        jobs = (job_in(member, self.observer) for member in self.members)
        return [change for job in jobs if job.can_go_on for change in job.changes_to_resume(budget)]

    def _on_workers(self, jobs: list[single.Fitting], executor: Executor) -> None:
        """Workers get whole runs and touch no disk; their outcomes are written here."""
        for job in jobs:
            job.init(Executor(), saved_state(job))
        self.show("fitting", 0.0)
        tasks = [(job.plan, job.runner.snapshot) for job in jobs]
        with contextlib.closing(executor.map(_run_whole, tasks)) as outcomes:
            for done, (job, outcome) in enumerate(zip(jobs, outcomes, strict=True), start=1):
                job.outcome = outcome
                _attempt(job, Executor())
                self.show("fitting", done / len(jobs), f"{done}/{len(jobs)}")


class Sweeping(ParentJob):
    kinds = ("sweep",)

    def result(self) -> Comparison:
        finished = [each for each in self.members if folder.read_record(each)["status"] in folder.FINISHED]
        failures = [
            folder.failure_json(each, folder.read_record(each))
            for each in self.members
            if each not in finished
        ]
        comparison = Comparison(self.path, [*map(open_fit, finished)], failures)
        comparison.save(self.path)
        reason = f"{len(finished)} of {len(self.members)} members gave a posterior"
        folder.update_record(self.path, status="complete" if finished else "failed", stop_reason=reason)
        return comparison

    def changes_to_resume(self, budget: BudgetKeys) -> list[Change]:
        changes = super().changes_to_resume(budget)
        return [*changes, partial(self.change_config, budget)] if changes and budget else changes


def _attempt(job: Job, executor: Executor) -> None:
    try:
        execute(job, executor)
    except (StorageError, ClusterError):
        raise
    except Exception:  # even a plugin's bug must not cost the other members
        if job.record["status"] != "failed":
            raise


def _run_whole(task: tuple[Plan, Snapshot]) -> Outcome | str:
    runner = Runner(task[0], Executor())
    runner.snapshot = task[1]
    try:
        return runner.examined(runner.run())
    except Exception as error:
        return str(error) or repr(error)


def _label(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(_label(inner, item) for inner, item in value.items())
    if key in ("algorithm", "statistic", "name", "kernel", "distance"):
        return "+".join(_label(key, item) for item in value) if isinstance(value, list) else str(value)
    if key.endswith("file") or key == "model":
        return Path(str(value)).stem
    return f"{key.rpartition('.')[2]}={value if isinstance(value, str) else json.dumps(value)}"
