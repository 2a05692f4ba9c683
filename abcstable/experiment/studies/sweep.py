"""Every combination of some settings, each a run of its own inside one parent folder."""

import contextlib
import itertools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from abcstable import limits
from abcstable.data.observations import Observations
from abcstable.errors import ClusterError, InputError, NoPosterior, StorageError
from abcstable.execution.budget import Spent
from abcstable.execution.executor import Executor
from abcstable.experiment import folder
from abcstable.experiment.config.document import Document, write_config
from abcstable.experiment.config.schema import Config
from abcstable.experiment.observer import Observer
from abcstable.experiment.run import single
from abcstable.experiment.run.checkpoint import Checkpoint
from abcstable.experiment.run.kept import Kept
from abcstable.experiment.run.plan import Plan, resolve
from abcstable.experiment.run.results import load_run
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


def expand(document: Document) -> list[Config]:
    """One validated config for each combination."""
    axes, origin = document.values["sweep"], document.origin(("sweep",))
    if not (isinstance(axes, dict) and all(isinstance(values, list) and values for values in axes.values())):
        raise InputError(f"{origin}: sweep: give each key a list of values, such as {{statistic: [S1, S4]}}.")
    size = math.prod(map(len, axes.values()))
    if size > limits.SWEEP_MEMBERS:
        raise InputError(
            f"{origin}: sweep: {size:,} combinations is more than {limits.SWEEP_MEMBERS:,}. Split the sweep."
        )

    base, configs = document.with_value("sweep", None, origin), []
    for values in itertools.product(*axes.values()):
        member = base.with_value("name", " ".join(map(_label, axes, values))[:200], origin)
        # `algorithm` must be set before `algorithm.particles`, whichever was written first.
        for key, value in sorted(zip(axes, values, strict=True), key=lambda item: item[0].count(".")):
            member = member.with_value(key, value, document.origin(("sweep", key)))
        configs.append(member.validate())
    return configs


def set_up_members(path: Path, members: list[Member]) -> list[str]:
    """A run folder for each. Gives their names."""
    names = []
    for at, member in enumerate(members, start=1):
        names.append(f"{at:0{len(str(len(members)))}}_{folder.safe_name(member.config.name)}")
        (path / names[-1]).mkdir()
        single.set_up(path / names[-1], member.plan, member.series.line, member.series)
    return names


def set_up(path: Path, document: Document, members: list[Member]) -> None:
    names, plan = set_up_members(path, members), members[0].plan
    settings, first = dict(document.values), members[0]
    if first.config.data.file and all(member.config.data == first.config.data for member in members):
        save_data(path, first.series.values, first.config.model.design)
        settings["data"] = plan.config.as_settings()["data"]
    if (
        all(dict(member.config.model) == dict(first.config.model) for member in members)
        and "model" in settings
    ):
        plan.save_model(path)
        settings["model"] = plan.config.as_settings().get("model", first.config.model.name)
    write_config(path, settings)
    folder.start_record(path, "sweep", str(settings["name"]), members=names)


def members_of(path: Path) -> list[Path]:
    return [path / name for name in folder.read_record(path)["members"]]


def run_members(members: list[Path], executor: Executor, observer: Observer) -> bool:
    """Those that have not ended, if there are any. One that fails is recorded, and the rest go on."""
    pending = [each for each in members if folder.read_record(each)["status"] in ("running", "interrupted")]
    if executor.remote:
        _on_workers(pending, executor, observer)
    else:
        for member in pending:
            _attempt(
                member, single.carry_on, executor, observer, f"{members.index(member) + 1}/{len(members)} "
            )
    return bool(pending)


def carry_on(path: Path, executor: Executor, observer: Observer) -> Comparison:
    members = members_of(path)
    with folder.running(path):
        if run_members(members, executor, observer):
            folder.discard_report(path)
        comparison = Comparison(path, [])
        for member in members:
            record = folder.read_record(member)
            if record["status"] in folder.FINISHED:
                comparison.runs.append(load_run(member))
            else:
                comparison.failures.append(failure_json(member))
        comparison.save(path)
        reason = f"{len(comparison.runs)} of {len(members)} members gave a posterior"
        folder.update_record(path, status="complete" if comparison.runs else "failed", stop_reason=reason)
    return comparison


def failure_json(path: Path) -> dict[str, Any]:
    return folder.failure_json(path, folder.read_record(path))


def _attempt(member: Path, work: Callable[..., object], *arguments: Any) -> None:
    try:
        work(member, *arguments)
    except (StorageError, ClusterError):
        raise
    except Exception:  # even a plugin's bug must not cost the other members
        if folder.read_record(member)["status"] != "failed":
            raise


def _on_workers(members: list[Path], executor: Executor, observer: Observer) -> None:
    """Workers get whole members and touch no disk; their outcomes are written here."""
    plans = [Plan.to_run(member) for member in members]
    tasks = [
        (plan, Checkpoint(member, plan).load(Runner(plan, Executor()).snapshot))
        for member, plan in zip(members, plans, strict=True)
    ]
    observer.progress("fitting", 0.0, "")
    with contextlib.closing(executor.map(_run_whole, tasks)) as outcomes:
        for done, (member, plan, outcome) in enumerate(zip(members, plans, outcomes, strict=True), start=1):
            _attempt(member, _record_remote, plan, outcome)
            observer.progress("fitting", done / len(members), f"{done}/{len(members)}")


def _run_whole(task: tuple[Plan, Snapshot]) -> Outcome | str:
    runner = Runner(task[0], Executor())
    runner.snapshot = task[1]
    try:
        return runner.examined(runner.run())
    except Exception as error:
        return str(error) or repr(error)


def _record_remote(member: Path, plan: Plan, outcome: Outcome | str) -> None:
    with folder.running(member):
        if isinstance(outcome, str):
            raise NoPosterior(outcome)
        single.record(member, plan, outcome)


def _label(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(_label(inner, item) for inner, item in value.items())
    if key in ("algorithm", "statistic", "name", "kernel", "distance"):
        return "+".join(_label(key, item) for item in value) if isinstance(value, list) else str(value)
    if key.endswith("file") or key == "model":
        return Path(str(value)).stem
    return f"{key.rpartition('.')[2]}={value if isinstance(value, str) else json.dumps(value)}"
