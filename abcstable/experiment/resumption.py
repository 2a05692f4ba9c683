"""Going on in an existing folder, perhaps with a larger budget. A refusal changes nothing in it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from abcstable.errors import InputError
from abcstable.execution.machines import Machines
from abcstable.experiment import folder
from abcstable.experiment.config.document import Document
from abcstable.experiment.groups.results import open_run
from abcstable.experiment.job import BudgetKeys, execute, job_in
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import Result


def resume(
    path: Path, overrides: Iterable[str] | Mapping[str, Any], machines: Machines, observer: Observer
) -> Result:
    job, budget = job_in(path, observer), _budget_changes(overrides)
    if (advice := job.ended(budget)) is not None:
        observer.note(f"This run has already ended.{advice}")
        return open_run(path)
    changes = job.changes_to_resume(budget)
    if (versions := job.record["versions"]) != folder.versions():
        observer.warn(
            f"{path} was started with other versions ({versions}), so its samples may not be reproducible."
        )
    with machines.executor() as executor:
        with folder.locked(path):
            for change in changes:
                change()
        observer.resumable(path)
        return execute(job_in(path, observer) if changes else job, executor)  # A new job reads any changes.


def _budget_changes(overrides: Iterable[str] | Mapping[str, Any]) -> BudgetKeys:
    changes = Document({}).overridden(overrides).values
    if changes.keys() - {"budget"}:
        raise InputError(
            "resume can change only the budget, as in budget.simulations=2e6. For more, start a new run."
        )
    if isinstance(changes.get("budget"), dict):
        return {f"budget.{key}": value for key, value in changes["budget"].items()}
    return changes
