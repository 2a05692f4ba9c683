"""Going on in an existing folder, perhaps with a larger budget. A refusal changes nothing in it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from abcstable.errors import InputError
from abcstable.execution.machines import Machines
from abcstable.experiment import folder, launch
from abcstable.experiment.config import yaml_text
from abcstable.experiment.config.document import Document
from abcstable.experiment.groups.results import open_run
from abcstable.experiment.observer import Observer
from abcstable.experiment.run.checkpoint import CHECKPOINT, Checkpoint
from abcstable.experiment.run.kept import OWN
from abcstable.experiment.run.plan import CONFIG, Plan
from abcstable.experiment.run.results import load_run
from abcstable.experiment.studies import sweep
from abcstable.models.capabilities import IsUsersCode
from abcstable.storage import write_text
from abcstable.text import quoted


def resume(
    path: Path, overrides: Iterable[str] | Mapping[str, Any], machines: Machines, observer: Observer
) -> launch.Result:
    record = folder.read_record(path)
    kind, budget = record["kind"], _budget_changes(overrides)
    if record.get("from_table"):
        if record["status"] not in folder.FINISHED or kind == "calibration":
            from abcstable.experiment.stored import running as stored  # as in `launch`

            return stored.carry_on(path, observer)
        observer.note("This run has already ended. For more simulations, add rows to its table.")
        return open_run(path)
    if "groups" in record:
        if budget:
            raise InputError("The groups of a run must share one budget. Resume without it, or start anew.")
        if record["status"] not in folder.FINISHED or kind == "calibration":
            from abcstable.experiment.groups import running as grouped

            return grouped.resume(path, machines, observer)
        observer.note("This run has already ended.")
        return open_run(path)
    if kind not in ("run", "calibration") and "members" not in record:
        raise InputError(f"{path} holds a {kind}, which has nothing to resume. Run its command again.")
    if budget and kind == "calibration":
        raise InputError(
            "A calibration's replicates must share one budget. Resume without it, or start anew."
        )

    members = sweep.members_of(path) if "members" in record else [path]
    rebudgeted = {member: _with_budget(member, budget) for member in members if budget and _can_go_on(member)}
    if kind == "run" and record["status"] in folder.FINISHED and not rebudgeted:
        hint = (
            " To go on, give a larger budget, as in budget.simulations=2e6."
            if _can_go_on(path)
            else " A larger budget needs a new run." * bool(budget)
        )
        if (path / OWN).exists() and not _can_go_on(path):
            more = f"budget.simulations={budget.get('budget.simulations') or record['simulations']}"
            command = f"abcstable run {quoted(path / CONFIG)} --reuse {quoted(path)} {more}"
            hint = f" To add simulations to it: {command}"
        observer.note(f"This run has already ended.{hint}")
        return load_run(path)
    if record["versions"] != folder.versions():
        observer.warn(
            f"{path} was started with other versions ({record['versions']}), so its "
            "samples may not be reproducible."
        )

    models = {member: _same_model(member, observer) for member in members if _can_go_on(member)}

    with machines.executor() as executor:
        with folder.locked(path):
            for member, model in models.items():
                if model:
                    model.save(member, with_code=False)
            for member, plan in rebudgeted.items():
                plan.save_config(member)
                folder.update_record(member, status="interrupted", stop_reason="the budget was changed")
            if kind == "sweep" and rebudgeted:
                settings = Document(yaml_text.parse((path / CONFIG).read_text("utf-8"))[0]).overridden(budget)
                write_text(path / CONFIG, yaml_text.dump(settings.values))
        return launch.carry_on(path, executor, observer)


def _same_model(path: Path, observer: Observer) -> IsUsersCode | None:
    """A folder's model file, once it is known to be the one that did the work so far."""
    plan = Plan.load(path)
    if not isinstance(model := plan.config.model, IsUsersCode):
        return None
    verified = model.verified(plan.observed, observer.warn, starts_over=not (path / CHECKPOINT).exists())
    if (
        model.digest != folder.read_record(path).get("model_sha256", model.digest)
        and (path / CHECKPOINT).exists()
    ):
        observer.warn(
            f"{path / model.file} has changed, and the steps done so far used the old one. Unless "
            "the change only mends a crash, delete checkpoint.npz there and resume again."
        )
    return verified


def _budget_changes(overrides: Iterable[str] | Mapping[str, Any]) -> dict[str, Any]:
    changes = Document({}).overridden(overrides).values
    if changes.keys() - {"budget"}:
        raise InputError(
            "resume can change only the budget, as in budget.simulations=2e6. For more, start a new run."
        )
    if isinstance(changes.get("budget"), dict):
        return {f"budget.{key}": value for key, value in changes["budget"].items()}
    return changes


def _can_go_on(path: Path) -> bool:
    record = folder.read_record(path)
    return record["status"] not in folder.FINISHED or record.get("can_go_on", False)


def _with_budget(path: Path, changes: dict[str, Any]) -> Plan:
    plan, record = Plan.load(path), folder.read_record(path)
    budget = Document.read(path / CONFIG).overridden(changes).validate().budget
    for key, limit in budget:
        if limit is not None and limit < (record.get(key) or 0) and limit != getattr(plan.config.budget, key):
            raise InputError(
                f"budget.{key}: {path} has already used {record[key]:,.0f}. Give a larger budget."
            )
    checkpoint = Checkpoint(path, plan)
    if checkpoint.path.exists():
        checkpoint.read()  # refuses a damaged one
    return plan._replace(config=plan.config.replace(budget=budget))
