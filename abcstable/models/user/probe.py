"""Telling whether a model is still the one that a run began with.

A model can change through any file that it or its libraries read, a program that it calls, or an environment
variable. No list could name them all. So a few calls are recorded when the run begins, and made again later.
"""

import hashlib
import platform
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.user.calls import Calls
from abcstable.models.user.isolation import Isolated

ROWS = 6  # of parameters; a count may come out the same by chance in one or two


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
