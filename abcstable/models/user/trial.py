"""Trying a model file on a few draws, so that its faults are refused before a folder is made."""

import ast
from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import UNCHECKED, Check
from abcstable.errors import InputError
from abcstable.models.user.calls import Calls
from abcstable.models.user.constancy import ROWS, Probe, probed_again, recorded, subject_of
from abcstable.models.user.isolation import Isolated
from abcstable.summaries.features import Features, finite_summaries

_ROWS, _REPEATS, _PROBE_STREAM = 2, 10, 5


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
