"""Several settings, each a run of its own inside one parent folder."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from abcstable.data.observations import Observations
from abcstable.errors import ClusterError, StorageError
from abcstable.execution.budget import Spent
from abcstable.execution.executor import Executor, one_blas_thread
from abcstable.experiment import folder
from abcstable.experiment.config.document import Document, write_config
from abcstable.experiment.config.schema import Config
from abcstable.experiment.groups.results import open_fit
from abcstable.experiment.job import BudgetKeys, Change, Draft, Job, execute, job_class, job_in, saved_state
from abcstable.experiment.observer import Heard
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


def set_up_members(path: Path, drafts: Iterable[Draft], count: int) -> list[str]:
    """A folder for each. Gives their names."""
    names = []
    for at, each in enumerate(drafts, start=1):
        names.append(f"{at:0{len(str(count))}}_{folder.safe_name(each.name)}")
        (path / names[-1]).mkdir()
        each.fill(path / names[-1])
    return names


def draft(
    document: Document,
    drafts: Iterable[Draft],
    count: int,
    members: Sequence[Member] = (),
    job: type["ParentJob"] | None = None,
) -> Draft:
    """If the drafts are of single series, the folder has a copy of what those `members` share."""
    job = job or Sweeping

    def fill(path: Path) -> None:
        names, settings = set_up_members(path, drafts, count), dict(document.values)
        write_config(path, settings | (_shared(path, members, "model" in settings) if members else {}))
        folder.start_record(path, job.kinds[0], str(settings["name"]), members=names)

    return Draft(str(document.values["name"]), fill, job)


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
        if not executor.remote and len(pending) >= executor.workers > 1 and all(map(_is_built_in, pending)):
            self._side_by_side(pending, executor.in_processes())
            return
        jobs: Iterable[Job] = (
            job_in(member, self.observer, f"{self.members.index(member) + 1}/{len(self.members)} ")
            for member in pending
        )
        if executor.remote:
            jobs = [*jobs]
            self._on_workers([job for job in jobs if isinstance(job, single.Fitting)], executor)
            jobs = [job for job in jobs if not isinstance(job, single.Fitting)]
        for job in jobs:
            attempt(job, executor)

    def ended(self, budget: BudgetKeys) -> None:
        """Never: its result is made again from its members."""
        return None

    def changes_to_resume(self, budget: BudgetKeys) -> list[Change]:
        jobs = (job_in(member, self.observer) for member in self.members)
        return [change for job in jobs if job.can_go_on for change in job.changes_to_resume(budget)]

    def _side_by_side(self, members: list[Path], processes: Executor) -> None:
        """A member keeps one core busier than it can keep several. Each process saves its own checkpoints."""
        self.show("fitting", 0.0)
        with contextlib.closing(processes.map(_execute_in, [each.resolve() for each in members])) as told:
            for done, heard in enumerate(told, start=1):
                heard.tell(self.observer)
                self.show("fitting", done / len(members), f"{done}/{len(members)}")

    def _on_workers(self, jobs: list[single.Fitting], executor: Executor) -> None:
        """Workers get whole runs and touch no disk; their outcomes are written here."""
        for job in jobs:
            job.init(Executor(), saved_state(job))
        self.show("fitting", 0.0)
        tasks = [(job.plan, job.runner.snapshot) for job in jobs]
        with contextlib.closing(executor.map(_run_whole, tasks)) as outcomes:
            for done, (job, outcome) in enumerate(zip(jobs, outcomes, strict=True), start=1):
                job.outcome = outcome
                attempt(job, Executor())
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


def attempt(job: Job, executor: Executor) -> None:
    try:
        execute(job, executor)
    except (StorageError, ClusterError):
        raise
    except Exception:  # even a plugin's bug must not cost the other members
        if job.record["status"] != "failed":
            raise


def _is_built_in(member: Path) -> bool:
    """A model file has worker processes of its own, and so have many groups."""
    record = folder.read_record(member)
    return job_class(record) is single.Fitting and "model_sha256" not in record


def _execute_in(member: Path) -> Heard:
    with one_blas_thread():
        attempt(job_in(member, heard := Heard()), Executor())
    return heard


def _run_whole(task: tuple[Plan, Snapshot]) -> Outcome | str:
    runner = Runner(task[0], Executor())
    runner.snapshot = task[1]
    try:
        return runner.examined(runner.run())
    except Exception as error:
        return str(error) or repr(error)
