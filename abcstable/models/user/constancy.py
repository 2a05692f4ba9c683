"""Making sure that all the work in one folder is done by one and the same model file.

A model can change through any file that it or its libraries read, a program that it calls, or an environment
variable. No list could name them all. So a few calls are recorded when the run begins, and made again later.
"""

import contextlib
import hashlib
import platform
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.errors import InputError, ModelError
from abcstable.models.user.calls import Calls
from abcstable.models.user.files import MANIFEST
from abcstable.models.user.isolation import Isolated

ROWS = 6  # of parameters; a count may come out the same by chance in one or two

_CAUSE = "A file or a program that it uses, or its environment, has changed."


# Telling whether a model is still the one that a run began with.


class Probe(NamedTuple):
    subject: str  # a digest of the code, the parameters' names and the data
    libraries: str  # with others, the same model may draw other numbers
    theta: list[list[float]]
    answers: dict[str, list[str]]  # for each function, a digest of each call's result

    @classmethod
    def of(cls, code: Isolated, observed: Floats, theta: Floats, functions: set[str]) -> "Probe":
        answers = {name: _answers(code, name, observed, theta) for name in sorted(functions)}
        return cls(subject_of(code, observed), libraries(), theta.tolist(), answers)

    def again(self, code: Isolated, observed: Floats) -> "Probe":
        functions = self.answers.keys() & code.run(Calls.functions)
        return Probe.of(code, observed, np.array(self.theta), functions)

    def changed_in(self, later: "Probe", code: Isolated, observed: Floats) -> list[str]:
        """The functions that answer otherwise in a later probe, unless they never answer twice alike."""
        changed = [name for name in self.answers if _differ(self.answers[name], later.answers.get(name))]
        third = Probe.of(code, observed, np.array(self.theta), {*changed} & later.answers.keys())
        return [name for name in changed if third.answers.get(name) == later.answers.get(name)]


def subject_of(code: Isolated, observed: Floats) -> str:
    files, calls = code.files, code.calls
    inputs = [x.tobytes() for x in calls.design.inputs.values()] if calls.design else []
    parts = files.source, sorted(files.kept.items()), calls.names, sorted(calls.whole), calls.batched, inputs
    return hashlib.sha256(repr(parts).encode() + observed.tobytes()).hexdigest()


def libraries() -> str:
    return f"numpy {version('numpy')} and scipy {version('scipy')} on {platform.machine()}"


def _answers(code: Isolated, name: str, observed: Floats, theta: Floats) -> list[str]:
    results: Any
    if name == "simulate":
        # Each row has its own seed, so that one that times out leaves the others as they are.
        rows = enumerate(theta[:, None])
        origin = 0 if code.calls.any_length else observed
        results = [code.simulate(row, observed.size, np.random.default_rng(at)) - origin for at, row in rows]
    elif name == "log_likelihood":
        results = code.log_likelihood(observed, theta)
    elif name == "summarise":
        results = code.run(Calls.summarise, observed[None])
    else:
        results = code.allowed(theta)
    return ["" if code.timeout < np.inf and np.isnan(each).all() else _digest(each) for each in results]


def _digest(result: Any) -> str:
    """Of its leading digits, since another processor may round the last ones otherwise."""
    with np.errstate(over="ignore"):
        rounded = np.nan_to_num(np.asarray(result, np.float32)) + 0
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:16]


def _differ(before: list[str], after: list[str] | None) -> bool:
    """An empty answer may be a timeout, which says nothing of the model."""
    return after is None or any(old and new and old != new for old, new in zip(before, after, strict=True))


def recorded(code: Isolated) -> Probe | None:
    return Probe(**code.files.probe) if code.files.probe else None


def probed_again(code: Isolated, observed: Floats, warn: Callable[[str], None]) -> Probe | None:
    """The calls that a folder recorded, made again. It refuses a model that now answers them otherwise."""
    for file in code.files.changed():
        raise InputError(
            f"{file} has changed since the run began, and the model reads it. Put the old one back, or copy "
            "the one to use into the run folder."
        )
    if not (first := recorded(code)):
        return None
    try:
        later = first.again(code, observed)
        changed = first.changed_in(later, code, observed)
    except ModelError:  # the work itself meets the same fault, and reports it
        return None
    if changed and first.libraries != libraries():
        warn(f"{_seen(code, changed)} The cause may be that it began with {first.libraries}.")
    elif changed and first.subject != later.subject:
        raise InputError(
            f"{_seen(code, changed)} The run's copy of it was edited, and two models must not be mixed. "
            "Undo that, or run the folder's config.yaml anew."
        )
    elif changed:
        raise InputError(
            f"{_seen(code, changed)} {_CAUSE} Put that back, or start a new run from "
            f"{Path(code.files.home, code.files.name)}. If only the machine is another, set probe to null in "
            f"the folder's {MANIFEST}."
        )
    return later


def constancy_checks(code: Isolated, observed: Floats) -> list[Check]:
    """At the end of a run: a model that reads a file in every call may have changed under it."""
    if (first := recorded(code)) and (changed := changed_since(first, code, observed)):
        advice = "The posterior mixes two models. Run it again while nothing changes."
        return [Check("model-changed", "fail", f"{_seen(code, changed)} {_CAUSE} {advice}")]
    return []


def changed_since(first: Probe, code: Isolated, observed: Floats) -> list[str]:
    """The functions that answer otherwise now. A fault in them is left for the work itself to report."""
    with contextlib.suppress(ModelError):
        return first.changed_in(first.again(code, observed), code, observed)
    return []


def _seen(code: Isolated, changed: list[str]) -> str:
    return (
        f"{code.files.name} is not the model that the run began with: for the same arguments, "
        f"{changed[0]} gives other values."
    )
