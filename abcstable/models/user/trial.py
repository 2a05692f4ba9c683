"""Trying a model file before its run, and probing it later to see that it is still the same."""

import ast
import contextlib
import hashlib
import platform
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import UNCHECKED, Check
from abcstable.errors import InputError, ModelError
from abcstable.models.user.calls import Calls
from abcstable.models.user.files import MANIFEST
from abcstable.models.user.isolation import Isolated
from abcstable.summaries.features import Features, finite_summaries

ROWS = 6  # of parameters; a count may come out the same by chance in one or two

_CAUSE = "A file or a program that it uses, or its environment, has changed."


# Telling whether a model is still the one that a run began with.

_ROWS, _REPEATS, _PROBE_STREAM = 2, 10, 5


# Making sure that all the work in one folder is done by one and the same model file. A model can change
# through any file that it or its libraries read, a program that it calls, or an environment variable. No list
# could name them all. So a few calls are recorded when the run begins, and made again later.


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


class Trial:
    def __init__(
        self, code: Isolated, observed: Floats, draw: Callable[[int, int], Floats], *, simulates: bool
    ) -> None:
        """`draw(count, stream)` gives rows from the prior. `simulates` is false under a likelihood."""
        self._code, self._observed, self._draw, self._simulates, self.calls = (
            code,
            observed,
            draw,
            simulates,
            0,
        )
        self._theta = draw(_ROWS + (observed.size == _ROWS), 0)

    def checks(self, features: Features) -> list[Check]:
        code, design, n = self._code, self._code.calls.design, self._observed.size
        self._simulate(self._theta[:1], 0)  # with one row, a wrong shape shows as such
        (first, uses_rng), (again, _) = self._simulate(self._theta, 0), self._simulate(self._theta, 0)
        if not code.calls.any_length:
            finite_summaries(features, first)
        finite = np.isfinite(first).all(axis=1)
        if not finite.any() and not _returns_a_value(code.files.source):
            raise InputError(f"{code.files.path}: simulate gave None, not {n} values. Return them.")
        for name, x in design.inputs.items() if design and not finite.any() else ():
            if np.isnan(x).any():
                raise InputError(
                    f"{code.files.name} gave no finite values, and its input '{name}' is empty in "
                    f"{np.isnan(x).sum():,} "
                    "of the rows that have no data, the first being number "
                    f"{np.isnan(x).argmax() + 1:,}. Fill it in."
                )
        repeats = np.array_equal(first, again, equal_nan=True)
        if repeats and not uses_rng and finite.any():  # a few counts may have come twice by chance
            more = self._simulate(self._theta[finite][[0] * (_REPEATS if n < 10 else 1)], 1)[0]
            if (repeats := bool((more == first[finite][0]).all())) and (np.ptp(first[finite]) or n == 1):
                return [self._without_noise()]
        if repeats or code.timeout < np.inf:
            return []
        seen = "simulate gave different values from the same rng, so a seed will not repeat this run."
        return [Check("simulator", "warn", f"{seen} Draw every random number from its argument rng.")]

    def probe(self, most_calls: int) -> Probe | None:
        """A folder's own config must give that folder's model again, unless the user has edited it there."""
        code, observed = self._code, self._observed
        if (first := recorded(code)) and first.subject == subject_of(code, observed):
            self.calls += len(first.theta)
            return probed_again(code, observed, lambda text: None)
        theta = self._draw(min(ROWS, most_calls - self.calls), _PROBE_STREAM)
        self.calls += len(theta)
        unused = {"log_likelihood"} if self._simulates else set()
        return Probe.of(code, observed, theta, code.run(Calls.functions) - unused)

    def _simulate(self, theta: Floats, seed: int) -> tuple[Floats, bool]:
        """The data sets, and whether they depend on the generator."""
        rng, self.calls = np.random.default_rng(seed), self.calls + len(theta)
        datasets = self._code.simulate(theta, self._observed.size, rng)
        return datasets, rng.bit_generator.state != np.random.default_rng(seed).bit_generator.state

    def _without_noise(self) -> Check:
        seen = f"{self._code.files.name}: simulate gives the same values whatever the rng"
        if not self._simulates:
            advice = "Add the measurement noise to it, as log_likelihood has it, for a check of the fit."
            return Check(
                UNCHECKED, "warn", f"{seen}, so its data sets cannot be compared with yours. {advice}"
            )
        raise InputError(
            f"{seen}, so it has no noise to infer through. Add the measurement noise, as in curve + "
            "rng.normal(0, sd, n), drawn from its argument rng"
            + (
                "; or set algorithm to likelihood"
                if "log_likelihood" in self._code.run(Calls.functions)
                else ""
            )
            + "."
        )


def _returns_a_value(source: bytes) -> bool:
    functions = [node for node in ast.parse(source).body if getattr(node, "name", "") == "simulate"]
    return not functions or any(
        isinstance(node, ast.Return) and node.value for node in ast.walk(functions[-1])
    )
