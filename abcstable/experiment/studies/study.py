"""What the commands that read a run share: a folder of their own, and the run's doubts."""

import contextlib
from collections.abc import Callable, Iterator
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.checks import Check, judge, worst
from abcstable.errors import InputError
from abcstable.experiment import folder
from abcstable.experiment.groups.results import Groups, name_in
from abcstable.experiment.observer import Observer
from abcstable.experiment.run.results import Run
from abcstable.models.user.model import UserModel
from abcstable.text import quoted

SUMMARY = "summary.json"


@contextlib.contextmanager
def new_folder(out: Path, kind: str, name: str, source: Run | None = None) -> Iterator[Path]:
    """It is complete when the block ends."""
    check_outside(out, source)
    fields = {"source": source.path.resolve()} if source else {}
    path = folder.create(
        out,
        f"{kind.removeprefix('study of ')}-{name}",
        lambda draft: folder.start_record(draft, kind, name, **fields),
    )
    with folder.running(path):
        yield path
        folder.update_record(path, status="complete", stop_reason="")


def check_outside(out: Path, source: Run | None) -> None:
    if source and out.resolve().is_relative_to(source.path.resolve()):
        raise InputError(
            f"The output folder {out} lies inside the run that is read. Choose another with --out."
        )


def separately(fit: Run | Groups) -> list[Run]:
    """A run for each group; or the only one."""
    if isinstance(fit, Run):
        return [fit]
    from abcstable.experiment.groups.separate import runs_of  # A plain fit need not wait for it.

    return runs_of(fit)


@contextlib.contextmanager
def forecasting(run: Run) -> Iterator[None]:
    """A refusal names the group, if the run is one of many."""
    try:
        if untold := [name for name in run.parameters if np.isnan(run.samples[name]).any()]:
            raise InputError(
                f"its inputs could not tell {', '.join(untold)}, so its next values are unknown. Fit again "
                "with shared or population priors for the slopes."
            )
        yield
    except InputError as error:
        raise (InputError(f"In {run.group}: {error}") if run.group else error) from None


def verify(run: Run, observer: Observer) -> None:
    """That a model file is still the one that was fitted. Its probe was taken on the first group's data."""
    is_probed = not run.group or run.group == run.record["groups"][0]
    if is_probed and isinstance(model := run.config.model, UserModel):
        model.verified(run.values, observer.warn)


def subject_name(run: Run, column: str) -> str:
    return name_in(run.group, column) if run.group and column else run.group or column


def inherited_check(run: Run, name: str, subject: str) -> Check:
    """A result is no better than the posterior behind it."""
    doubts = [check for check in run.checks if check.status != "pass"]
    if not doubts:
        return Check(name, "pass", f"{subject} passed all its {len(run.checks)} checks.")
    # An exact posterior that stays near its prior is still right, and the result carries its width.
    if not run.config.algorithm.simulates and [(c.name, c.status) for c in doubts] == [("learning", "warn")]:
        return Check(name, "pass", f"{subject} is sound, though it rests in part on its priors (`learning`).")
    names = ", ".join(f"{check.name} ({check.status})" for check in doubts)
    advice = f"This result rests on it. The reasons and remedies: abcstable diagnose {quoted(run.path)}"
    return Check(name, worst(doubts), f"{subject} did not pass these checks: {names}. {advice}")


def sum_checks(run: Run, steps: int) -> list[Check]:
    if steps == 1 or run.quantity != "returns":
        return []
    seen = "The steps are summed, and simple returns do not add up to the return over the period."
    return [judge("horizon", seen, "Fit with --transform log-returns.", warn=True)]


def whole_number(flag: str, value: Any, least: int, most: int) -> int:
    if not (isinstance(value, Real) and not value < least and value <= most and value % 1 == 0):
        raise InputError(f"--{flag} must be a whole number from {least} to {most:,}, not {value}.")
    return int(float(value))


def counter(observer: Observer, label: str, total: float) -> Callable[[float], None]:
    """A function that moves the progress bar on by some of the total."""
    done = 0.0

    def advance(more: float) -> None:
        nonlocal done
        done += more
        observer.progress(label, done / total, "")

    advance(0)
    return advance
