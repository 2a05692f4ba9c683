"""A user's file as a `Model`."""

import contextlib
import hashlib
import keyword
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PositiveFloat, PrivateAttr, field_validator

from abcstable.arrays import Floats, Mask
from abcstable.checks import Check
from abcstable.data.design import Design, argument_name
from abcstable.errors import InputError, ModelError
from abcstable.models.base import LogLikelihood, Model
from abcstable.models.parameter import Parameter
from abcstable.models.user.calls import Calls
from abcstable.models.user.derived import RESERVED, Derived, derived_at
from abcstable.models.user.files import ModelFiles
from abcstable.models.user.isolation import Isolated, Summarised
from abcstable.models.user.trial import (
    Probe,
    Trial,
    changed_since,
    constancy_checks,
    probed_again,
    recorded,
    subject_of,
)
from abcstable.models.vectors import by_argument
from abcstable.summaries.base import Summary
from abcstable.summaries.features import FEW, Features
from abcstable.summaries.tabular import Tabular

_LENGTHS_TRIED = 8


class UserModel(Model):
    file: str
    batched: bool = Field(
        False, description="each parameter is an array (rows,), and simulate gives (rows, n)"
    )
    timeout: PositiveFloat | None = Field(None, description="seconds after which a call is rejected")
    companions: tuple[str, ...] | None = Field(None, alias="with", description="files for the run to keep")
    keep: bool | None = Field(None, description="keep the simulations for reuse; by default up to 50 MB")
    any_length: bool | None = Field(None, description="its data sets differ in length; by default detected")
    _n: int = PrivateAttr(0)  # what such a simulator is given, if that is not the number of the data's rows
    _summaries: int = PrivateAttr(0)  # how many numbers its summarise gives, once that is known
    _names: tuple[str, ...] = PrivateAttr(())
    _whole: frozenset[str] = PrivateAttr(frozenset())
    _files: ModelFiles | InputError | None = PrivateAttr(None)
    _design: Design | None = PrivateAttr(None)

    @field_validator("companions", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        return given if given is None or isinstance(given, list | tuple) else [given]

    def with_parameters(
        self, names: Sequence[str], whole: Collection[str] = (), unreserved: str = ""
    ) -> Self:
        """A copy that knows its parameters and has read, but not run, its file."""
        for name in by_argument(names):
            if (
                not name.isidentifier()
                or keyword.iskeyword(name)
                or (name in RESERVED and name != unreserved)
            ):
                raise InputError(
                    f"'{name}' cannot name a parameter. Use a Python name other than {', '.join(RESERVED)}."
                )
        if not names:
            raise InputError(
                "a model file needs a prior for each parameter of its simulate, such as priors: "
                "{rate: {dist: uniform, low: 0, high: 5}}."
            )
        files: ModelFiles | InputError = InputError(
            f"{self.file}: the model file cannot be read. Check the path; in a config it is relative to the "
            "config. `abcstable init --model FILE.py` writes one."
        )
        with contextlib.suppress(OSError, ValueError):  # a run folder opens without it
            try:
                files = ModelFiles.at(Path(self.file))
            except InputError as error:
                files = error
        return self.replace(name=Path(self.file).name)._with(
            names=tuple(names), whole=frozenset(whole), files=files
        )

    def for_size(self, n: int | None) -> Self:
        """A copy that knows the n of simulated data, which need not be their length."""
        return self._with(n=n or self._n)

    def for_data(self, observed: Floats) -> Self:
        """If its data sets have any length, a copy for these data, which knows their summaries' size."""
        if not self.any_length:
            return self
        design = self._design or Design.plain(observed.size)
        if design.inputs or design.size < design.present.size or "summarise" not in self.check_functions():
            raise InputError(
                f"{self.name}: data sets of any length need a function summarise(x), and data with no inputs "
                "and no gaps. Add it, or remove them."
            )
        whole = np.ones((observed.size // len(design.columns), len(design.columns)), bool)
        model = self._with(design=Design(design.columns, whole), n=self._n or design.rows)
        return model._with(summaries=Summarised(model.code, observed).size)

    @property
    def design(self) -> Design | None:
        return self._design

    def for_design(self, design: Design) -> Self:
        taken: dict[str, str] = {}
        for name in design.inputs:
            if (argument := argument_name(name)) in map(argument_name, by_argument(self._names)):
                raise InputError(
                    f"'{name}' is both an input and a parameter. Remove it from data.inputs or priors."
                )
            if taken.setdefault(argument, name) != name:
                raise InputError(
                    f"data.inputs: '{taken[argument]}' and '{name}' would both reach the model as "
                    f"{argument}. Rename one of them in the data."
                )
        return self._with(design=design)

    def draw_table(self, row: Floats, n: int, rng: np.random.Generator) -> tuple[tuple[str, ...], Floats]:
        """One whole data set (n, d), with its columns' names, where no data say what to expect."""
        self.check_functions()
        names, table, used = self.code.run(Calls.table, row, n, rng, rows=row[None])
        rng.bit_generator.state = used.bit_generator.state
        return names, table

    def draw_any_length(self, row: Floats, rng: np.random.Generator) -> Floats:
        """The values of one data set, of a model whose data sets have any length."""
        names, table = self.draw_table(row, self._n or (self._design.rows if self._design else 1), rng)
        wanted = self._design.columns if self._design else names
        return (table[:, [names.index(name) for name in wanted]] if {*wanted} <= {*names} else table).ravel()

    def rehearsed(
        self, observed: Floats, draw: Callable[[int, int], Floats], most_calls: int, *, simulates: bool
    ) -> tuple[Self, list[Check], int]:
        """A copy that knows the files it uses and how it answers; the trial's checks; and its calls.

        An exception in the simulator is left for the run to report, with a folder to mend it in.
        """
        try:
            return self.for_data(observed)._rehearsed(observed, draw, most_calls, simulates=simulates)
        except InputError:
            if self.any_length is not None or "summarise" not in self.check_functions():
                raise
            # One wrong length is a fault, and several are the model's nature.
            n = self._n or (self._design.rows if self._design else observed.size)
            if len({*self.code.run(Calls.lengths, draw(_LENGTHS_TRIED, 0), n)}) == 1:
                raise
        model = self.replace(any_length=True).for_data(observed)
        model, checks, calls = model._rehearsed(
            observed, draw, most_calls - _LENGTHS_TRIED - 1, simulates=simulates
        )
        return model, checks, calls + _LENGTHS_TRIED + 1

    def _rehearsed(
        self, observed: Floats, draw: Callable[[int, int], Floats], most_calls: int, *, simulates: bool
    ) -> tuple[Self, list[Check], int]:
        trial, checks, probe = Trial(self.code, observed, draw, simulates=simulates), [], None
        with contextlib.suppress(ModelError):
            checks = trial.checks(self.features(observed, invariant=False))
            probe = trial.probe(most_calls)
        modules, read, names_columns = self.code.run(Calls.survey)
        model = self._with(files=self.files.keeping([*(self.companions or ()), *modules], read))
        if self.design and self.design.is_plain and not names_columns:  # the column's name then plays no part
            model = model.for_design(Design.plain(self.design.rows))
        probe = probe and probe._replace(subject=subject_of(model.code, observed))
        return model._with_probe(probe), checks, trial.calls

    def verified(self, observed: Floats, warn: Callable[[str], None], *, starts_over: bool = False) -> Self:
        """A copy with a new probe, if it is still the model that its run began with; or else a refusal.

        A run that `starts_over` mixes nothing, so there the user may have edited it.
        """
        first = recorded(code := self.for_data(observed).code)
        if starts_over and first and first.subject != subject_of(code, observed):
            return self._with_probe(None)
        return self._with_probe(probed_again(code, observed, warn) or first)

    def differences(self, earlier: Self, observed: Floats, spend: Callable[[int], None]) -> Iterator[str]:
        """In words, each way in which it is not the model of an earlier run, whose data are given."""
        if self.source != earlier.source:
            yield f"the code of {self.name} differs from that run's {earlier.name}"
        ours, theirs = self.files.digests, earlier.files.digests
        for name in sorted(name for name in ours.keys() & theirs.keys() if ours[name] != theirs[name]):
            yield f"{name}, which the model uses, has changed"
        for name in sorted(self._whole ^ earlier._whole):
            yield f"{name} is a whole number in only one of the two"
        plain = Design.plain(observed.size)
        yield from (self.design or plain).differences(earlier.design or plain)
        if first := recorded(earlier.code):
            spend(len(first.theta))
            code = self._with(names=earlier._names, design=earlier._design).for_data(observed).code
            for name in changed_since(first, code, observed):
                yield f"for the same arguments, {name} now gives other values"

    def constancy_checks(self, observed: Floats, spend: Callable[[int], None]) -> list[Check]:
        spend(len(first.theta) if (first := recorded(self.code)) else 0)
        return constancy_checks(self.for_data(observed).code, observed)

    def save(self, folder: Path, *, with_code: bool = True) -> None:
        if with_code:
            self.files.write(folder)
        self.files.save_manifest(folder)

    def _with_probe(self, probe: Probe | None) -> Self:
        return self._with(files=replace(self.files, probe=probe._asdict() if probe else None))

    @property
    def files(self) -> ModelFiles:
        if not isinstance(self._files, ModelFiles):
            raise self._files or InputError(f"{self.file} has no parameters yet.")
        return self._files

    @property
    def source(self) -> bytes:
        return self.files.source

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(map(Parameter, self._names))

    @property
    def code(self) -> Isolated:
        sizes = (self._n, self._summaries) if self._summaries else None
        calls = Calls(self.files.key, self._names, self._whole, self.batched, self._design, sizes)
        return Isolated(self.files, calls, self.timeout or math.inf)

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        if self.any_length:
            raise InputError(
                f"{self.name} gives data sets of any length, which have no next value. Run your simulator on "
                "the rows of samples.csv."
            )
        return self.code.simulate(theta, n, rng)

    def summaries(self, theta: Floats, n: int, bits: np.random.BitGenerator, summary: Summary) -> Floats:
        """Features are taken in the worker, so that the data sets need not travel."""
        if self.any_length and isinstance(summary, Summarised):
            return self.code.simulate(theta, n, np.random.Generator(bits))
        if self.timeout or not isinstance(summary, Features):
            return super().summaries(theta, n, bits, summary)
        return self.code.simulate(theta, n, np.random.Generator(bits), getattr(summary, "in_worker", summary))

    def constraint(self) -> Callable[[Floats], Mask] | None:
        return self.code.allowed if "allowed" in self.check_functions() else None

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        if "summarise" in self.check_functions():
            return Summarised(self.code, observed)
        design = self._design or Design.plain(observed.size)
        is_long_series = design.is_plain and design.size > FEW
        return (
            super().features(observed, invariant=invariant) if is_long_series else Tabular(observed, design)
        )

    def derived(self, theta: Floats) -> Derived:
        return derived_at(self.code, theta)

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return partial(self.code.log_likelihood, observed)

    @property
    def has_likelihood(self) -> bool:
        return "log_likelihood" in self.check_functions()

    def task_rows(self, n: int) -> tuple[float, float]:
        """A row may take any time at all, so tasks are small."""
        return super().task_rows(n) if self.batched else (8, 250)

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        """A regression's error grows with its terms, and so with the parameters."""
        return max(12_000, 400 * len(self._names))

    def check_functions(self) -> set[str]:
        """Those that the file defines. Any that cannot take the arguments it will be given is refused."""
        return self.code.run(Calls.functions)

    def _with(self, **private: Any) -> Self:
        model = self.replace()
        for name, value in private.items():
            setattr(model, f"_{name}", value)
        return model
