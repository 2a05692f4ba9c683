"""The one way in which work is done in a folder: locked, saved now and then, and resumed."""

import contextlib
import json
import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from abcstable.errors import InputError, NoPosterior, StorageError
from abcstable.execution.budget import BudgetMeter, BudgetSpent
from abcstable.execution.executor import Executor
from abcstable.experiment import folder
from abcstable.experiment.config import yaml_text
from abcstable.experiment.config.document import CONFIG, Document, saved_settings
from abcstable.experiment.observer import Observer
from abcstable.storage import read_arrays, reading, write_arrays, write_text

CHECKPOINT = "checkpoint.npz"
START_OVER = "Delete it and resume again: the run then starts over from its config.yaml."

_LEAST_INTERVAL = 0.5  # seconds between two checkpoints
_MOST_TIME_SHARE = 0.03  # of the work's time, for saving them

Change: TypeAlias = Callable[[], None]
BudgetKeys: TypeAlias = Mapping[str, Any]  # such as {"budget.seconds": 60}


class Saved(NamedTuple):
    """A job's state. It is JSON and arrays, and never a pickle, since folders come from other people."""

    notes: dict[str, Any]
    arrays: dict[str, np.ndarray]


class Job:
    """The work that a folder stands for. A subclass says what it is, and `execute` does the rest."""

    kinds: ClassVar[tuple[str, ...]] = ()  # those that it takes, as run.json names them
    source: ClassVar[str] = "series"  # or "groups" or "table"
    larger_budget: ClassVar[str] = "budget.simulations=2e6"  # an example of one that it takes
    by_folder: ClassVar[dict[tuple[str, str], type["Job"]]] = {}

    def __init_subclass__(cls) -> None:
        Job.by_folder |= {(kind, cls.source): cls for kind in vars(cls).get("kinds", ())}

    def __init__(self, path: Path, observer: Observer, label: str = "") -> None:
        """The `label` stands before its progress."""
        self.path, self.observer, self.label = path, observer, label
        self.meter = BudgetMeter()

    def init(self, executor: Executor, saved: Saved | None) -> None:
        """Make ready, from the last checkpoint if there is one. It changes nothing in the folder."""

    def work(self, executor: Executor, save: Callable[[], None]) -> None:
        """It calls `save` after each step, and `show` as often as it likes."""
        raise NotImplementedError

    def result(self) -> Any:
        """Write the results. run.json goes last, so a folder that says it is finished is whole."""
        raise NotImplementedError

    def state(self) -> Saved | None:
        return None

    @property
    def fingerprint(self) -> str:
        """Of all that the state depends on."""
        return ""

    @property
    def keeps_state(self) -> bool:
        """Whether, once the work has ended, `resume` still needs the checkpoint."""
        return False

    def ended(self, budget: BudgetKeys) -> str | None:
        """None if `resume` has work to do. Otherwise any advice to add to "This run has already ended."."""
        if self.record["status"] not in folder.FINISHED or (budget and self.can_go_on):
            return None
        if self.can_go_on:
            return f" To go on, give a larger budget, as in {self.larger_budget}."
        return " A larger budget needs a new run." if budget else ""

    def changes_to_resume(self, budget: BudgetKeys) -> list[Change]:
        """It refuses what cannot go on. The changes are made only once no job has refused."""
        if not budget:
            return []
        document, record = Document.read(self.path / CONFIG), self.record
        before, after = document.validate(), document.overridden(budget).validate()
        for key, limit in after.budget:
            if limit is not None and limit < (record.get(key) or 0) and limit != getattr(before.budget, key):
                raise InputError(
                    f"budget.{key}: {self.path} has already used {record[key]:,.0f}. Give a larger budget."
                )
        saved_state(self)  # A damaged checkpoint is refused before the budget is changed.

        def change() -> None:
            self.change_config({"budget": after.as_settings().get("budget", {})})
            folder.update_record(self.path, status="interrupted", stop_reason="the budget was changed")

        return [change]

    # What follows is for the subclasses to use.

    @property
    def record(self) -> dict[str, Any]:
        return folder.read_record(self.path)

    @property
    def can_go_on(self) -> bool:
        return self.record["status"] not in folder.FINISHED or self.record.get("can_go_on", False)

    def limit_time(self, seconds: float | None) -> None:
        self.meter = BudgetMeter(max_seconds=seconds or math.inf)

    def show(self, phase: str, share: float, detail: str = "") -> None:
        """It raises once the time is spent."""
        self.meter.check_time()
        self.observer.progress(self.label + phase, share, detail)

    def change_config(self, changes: Mapping[str, Any]) -> None:
        settings = Document(saved_settings(self.path)).overridden(changes)
        write_text(self.path / CONFIG, yaml_text.dump(settings.values))


class Draft(NamedTuple):
    """A job whose settings and data are known to be sound, and that has no folder yet."""

    name: str
    fill: Callable[[Path], None]
    job: Callable[[Path, Observer], Job]


def job_class(record: Mapping[str, Any]) -> type[Job] | None:
    """Among those that have been imported."""
    source = "table" if record.get("from_table") else "groups" if "groups" in record else "series"
    return Job.by_folder.get((record["kind"], source))


def job_in(path: Path, observer: Observer, label: str = "") -> Job:
    if not job_class(record := folder.read_record(path)):
        # Importing a job's module is what registers it, and a plain fit imports only a few of them.
        from importlib import import_module
        from pkgutil import walk_packages

        for module in walk_packages([str(Path(__file__).parent)], f"{__package__}."):
            import_module(module.name)
    if not (found := job_class(record)):
        raise InputError(
            f"{path} holds a {record['kind']}, which has nothing to resume. Run its command again."
        )
    return found(path, observer, label)


def execute(job: Job, executor: Executor) -> Any:
    """From the last checkpoint, if there is one, to the result."""
    job.init(executor, saved_state(job))
    due = 0.0

    def save_if_due() -> None:
        nonlocal due
        if (started := time.monotonic()) >= due:
            _save(job)
            due = started + max(_LEAST_INTERVAL, (time.monotonic() - started) / _MOST_TIME_SHARE)

    with folder.running(job.path):
        try:
            job.work(executor, save_if_due)
            _save(job)
            result = job.result()
        except BaseException as error:
            with contextlib.suppress(StorageError):
                _save(job)
            if isinstance(error, BudgetSpent):
                raise NoPosterior(f"No posterior: {error}. Raise it.") from None
            raise
        if not job.keeps_state:
            (job.path / CHECKPOINT).unlink(missing_ok=True)
    return result


def saved_state(job: Job) -> Saved | None:
    if not (path := job.path / CHECKPOINT).exists():
        return None
    with reading(path, START_OVER):
        arrays = read_arrays(path)
        notes = json.loads(arrays.pop("json").tobytes())
        if notes["fingerprint"] != job.fingerprint:
            raise InputError(f"{path} was made with another config.yaml or observed.csv. {START_OVER}")
    return Saved(notes, arrays)


def _save(job: Job) -> None:
    if state := job.state():
        notes = json.dumps(state.notes | {"fingerprint": job.fingerprint}).encode()
        write_arrays(job.path / CHECKPOINT, {"json": np.frombuffer(notes, np.uint8)} | state.arrays)
